"""The verdict on whether personalising pays: it does, it does not, or the log has too little data to tell."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..data.logs.encoder import LogRows
from ..data.logs.log import Log
from ..runner.episode import Player, sliced
from ..stats import Estimate
from .accumulator import Comparators
from .doubly_robust import Batch, dr_scores
from .intervals import Clusters, SeedDependence, paired_interval

_GROWTH = 1.5  # of the rows from one fit to the next
_FIRST_FIT = 1 / 8  # of the rows, at the earliest
_MOST_ITEMS = 20  # that get trees; a rarer one gets its mean
_FEWEST_ROWS, _MOST_ROWS = 100, 50_000  # of an item, for its trees to learn from
_MOST_LEVELS = 254  # of a category, for scikit-learn; the rarer ones count as missing
_ENOUGH = 10_000  # rows on which the columns' importance is measured

_WORTHWHILE = 0.1  # of the rewards' mean distance from their median; for rare clicks, that distance is the click rate
_ROUNDING = 1e-9  # of that gain: two policies that choose alike differ by no more
_POWER = 2.0  # times the rows at which an interval just excludes a gain, for a chance of 80% that it does


# Boosted trees: a second learner, which must also fail before the gain from personalising is given a bound.
#
# They find what an additive or a linear model cannot, such as an interaction of three columns.


class Finding(NamedTuple):
    """What the trees gain over the two comparators, and the columns that the gain depends on most."""

    over_context_free: Estimate
    over_mix: Estimate
    columns: list[str]


class _Trees:
    """Boosted trees for each item, fitted to the first rows of a log. `targets` has a value for each of those."""

    def __init__(self, log: Log, targets: np.ndarray) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor

        shown = log.columns.shown()[: len(targets)]
        counts = np.bincount(shown, minlength=len(log.item_names))
        self.means = np.bincount(shown, targets, len(counts)) / (counts + _FEWEST_ROWS)  # shrunk toward no effect
        self.log, self.models, self.held_out = log, {}, list[Batch]()
        categories = [place for place, field in enumerate(log.fields) if field.levels is not None]
        for item in np.argsort(-counts, kind="stable")[:_MOST_ITEMS].tolist():
            if counts[item] < _FEWEST_ROWS:
                break
            rows = np.flatnonzero(shown == item)[-_MOST_ROWS:]
            cells = log.context_cells(rows)
            for place in categories:
                levels, sizes = np.unique(cells[:, place], return_counts=True)
                cells[~np.isin(cells[:, place], levels[np.argsort(-sizes)[:_MOST_LEVELS]]), place] = np.nan
            cells[:, np.isnan(cells).all(axis=0)] = 0
            model = HistGradientBoostingRegressor(categorical_features=categories or None, random_state=0)
            with threadpool_limits(1):
                self.models[item] = model.fit(cells, targets[rows])

    def _choices(self, rows: LogRows, cells: np.ndarray) -> np.ndarray:
        """Return the place of the best candidate in each row, given the rows' contexts."""
        predictions = self.means[rows.items]
        with threadpool_limits(1):
            for item, model in self.models.items():
                predictions = np.where(rows.items == item, model.predict(cells)[:, None], predictions)
        return np.where(rows.is_candidate, predictions, -np.inf).argmax(axis=1)

    def choose(self, batch: Batch) -> np.ndarray:
        if sum(len(each.users) for each in self.held_out) < _ENOUGH:
            self.held_out.append(batch)
        return self._choices(batch.rows, self.log.context_cells(batch.rows.positions))

    def _score_without(self, column: int | None) -> float:
        """Return the total score of the rows that it has chosen for, with one column's values permuted."""
        total = 0.0
        for rows, predictions in self.held_out:
            cells = self.log.context_cells(rows.positions)
            if column is not None:
                np.random.default_rng(0).shuffle(cells[:, column])
            total += dr_scores(rows, rows.certain(self._choices(rows, cells)), predictions).sum()
        return total

    def columns_used(self) -> list[str]:
        """Return the columns whose permutation importance is at least half of the highest."""
        losses = self._score_without(None) - np.array([*map(self._score_without, range(len(self.log.fields)))])
        return [self.log.fields[place].name for place in np.flatnonzero(losses >= losses.max() / 2)]


def _fit_points(rows: slice) -> list[int]:
    points = [max(rows.start, int(_FIRST_FIT * rows.stop), 1)]
    while _GROWTH * points[-1] < 0.9 * rows.stop:  # a last fit would score too few rows to matter
        points.append(int(_GROWTH * points[-1]) + 1)
    return points


def _places(batch: Batch, start: int, stop: int) -> slice:
    """Return the places in a batch of the log's rows from `start` to before `stop`."""
    return slice(*batch.rows.positions.searchsorted([start, stop]))


def try_trees(log: Log, batches: Iterable[Batch], scored: slice, clusters: Clusters, context_free: Player) -> Finding:
    """Score the policy of trees that are fitted on earlier rows, as any policy is scored.

    They learn each reward less the reward model's mean over the candidates, so that the baseline and its drift do not
    hide the effects. Until their first fit, they choose as `context_free` does.
    """
    points, targets = _fit_points(scored), np.zeros(len(log.rewards))
    trees: _Trees | None = None
    comparators, totals = Comparators(clusters, len(log.item_names), context_free), clusters.blank()
    for batch in batches:
        baseline = batch.predictions.mean(axis=1, where=batch.rows.is_candidate)
        targets[batch.rows.positions] = batch.rows.rewards - baseline
        batch = sliced(batch, _places(batch, scored.start, scored.stop))
        rows, predictions = batch
        if not len(rows.positions):
            continue
        probs = context_free.play(batch, int(rows.positions[0]))[0].probs
        for point, end in itertools.pairwise([*points, scored.stop]):
            if point in rows.positions:
                trees = _Trees(log, targets[:point])
            places = _places(batch, point, end)
            if trees and places.start < places.stop:
                part = sliced(batch, places)
                probs[places] = part.rows.certain(trees.choose(part))
        scores, before = dr_scores(rows, probs, predictions), int(rows.positions[0]) - scored.start
        comparators.add(batch, probs, before, scores, scores)
        clusters.add(totals, before, rows.users, scores)

    def gain(name: str, comparator: str) -> Estimate:
        cells = clusters.table(gain=totals - comparators.totals[comparator])
        return paired_interval(cells, cells["gain"], comparators.squares[name], np.zeros(1), SeedDependence())

    over_context_free, over_mix = gain("personalisation", "context_free"), gain("over_mix", "mix")
    if not trees or not over_context_free.mean > over_context_free.half_width:
        return Finding(over_context_free, over_mix, [])
    return Finding(over_context_free, over_mix, trees.columns_used())


def worthwhile_gain(rewards: np.ndarray) -> float:
    """Return the gain that a log must be able to show, before the lack of one means anything."""
    return _WORTHWHILE * float(np.abs(rewards - np.median(rewards)).mean())


def sorting_column(log: Log) -> str | None:
    """Return a column of the context by which a log without times is sorted or grouped, if there is one.

    A learner then meets each of its values too late, and what it does learn passes for a change over time.
    """
    if log.has_times or not log.fields:
        return None
    for field, values in zip(log.fields, log.context_cells(np.arange(len(log.users))).T, strict=True):
        values = values[~np.isnan(values)]
        steps = np.diff(values)
        if field.levels is None:
            is_sorted = (steps >= 0).all() or (steps <= 0).all()
        else:
            is_sorted = np.count_nonzero(steps) < len(np.unique(values)) < len(values) / 2
        if is_sorted and steps.any():
            return field.name
    return None


def _first_unproven(gains: list[Estimate], worthwhile: float) -> Estimate | None:
    return next((gain for gain in gains if not gain.mean > gain.half_width + _ROUNDING * worthwhile), None)


def verdict(
    gains: list[Estimate], resolution: float, log: Log, rows: slice, try_trees: Callable[[], Finding]
) -> dict[str, Any]:
    """Return the manifest's record of the verdict, given the policy's gains over its two comparators.

    `resolution` is the half-width of a single item's value. No claim is finer than that, since a learner with few rows
    finds no effect, and then differs from its comparators by 0 with a narrow interval.
    """
    worthwhile = worthwhile_gain(log.rewards[rows])
    if not (gain := _first_unproven(gains, worthwhile)):
        return {"outcome": "pays"}
    if column := sorting_column(log):
        return {"outcome": "sorted", "columns": [column]}
    half_width = float(np.fmax(gain.half_width, resolution))
    if half_width > worthwhile or math.isnan(gain.half_width):
        target = max(worthwhile, gain.mean)
        needed = math.ceil(_POWER * rows.stop * max(half_width / target, 1) ** 2) if target > 0 else None
        return {"outcome": "too little data", "detectable": target, "rows_needed": needed}
    at_most = max(resolution, gain.mean + gain.half_width)
    if not log.fields:
        return {"outcome": "does not pay", "at_most": at_most}
    trees = try_trees()
    record = {"trees": {"gain": trees.over_context_free.mean, "gain_ci": trees.over_context_free.half_width}}
    if gain := _first_unproven([trees.over_context_free, trees.over_mix], worthwhile):
        return {"outcome": "does not pay", "at_most": max(at_most, gain.mean + gain.half_width), **record}
    return {"outcome": "pays", "columns": trees.columns, **record}
