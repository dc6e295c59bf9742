"""algo=additive on a log: it is fitted again at a few points in time, and each fit scores the rows up to the next."""

import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..config.schemas import LogConfig, RunConfig
from ..data.logs.encoder import CELL, LogRows
from ..data.logs.log import Log
from ..errors import InputError
from ..policies.additive.model import DRAWS, AdditiveModel, Loadings, fit_additive
from ..policies.additive.regression import Rows
from ..policies.additive.terms import KNOTS, Design
from ..policies.parts.loops import PolicyOutput
from ..policies.uniform import Random
from ..runner.episode import Played, Player
from .doubly_robust import Batch, RewardModel, online_linear_models
from .players import row_draws

_GROWTH = 1.25  # of the rows from one fit to the next, so that all fits together cost about five times the last
_FEWEST_ROWS = 50  # between two fits


class Additive(Random):
    """The `_target_` of algo=additive, which declares its keys. It is never played: `Refits` takes its place."""

    @classmethod
    def checked_job(cls, config: RunConfig) -> RunConfig:
        name = f"algo={config.algo.name}"
        if not isinstance(config.env, LogConfig):
            raise InputError(f"{name} learns from a log's columns. Set env=log env.learn=all, or choose algo=auto.")
        if config.env.learn != "all":
            raise InputError(f"{name} is fitted on all earlier rows, and not by rejection sampling. Set env.learn=all.")
        return config


def _fit_points(start: int, rows: int) -> np.ndarray:
    """Return the rows at which a fit is made. Before `start` they are further apart, since few runs score those."""
    points = [start]
    while points[0] >= 2 * _FEWEST_ROWS:
        points.insert(0, points[0] // 2)
    while points[-1] < rows:
        points.append(max(int(_GROWTH * points[-1]), points[-1] + _FEWEST_ROWS))
    return np.unique([0, *points])


def memory_to_fit(log: Log) -> int:
    """Return about how many bytes a fit on all rows takes."""
    sizes = [KNOTS + 2 if field.levels is None else len(field.levels) + 1 for field in log.fields] + [KNOTS + 2]
    rows, terms = len(log.rewards), sum(sizes)
    items = min(len(log.item_names), rows)
    nonzero = min(items * (terms**2 - max(sizes) ** 2), 4 * rows * len(sizes))
    return rows * (50 + 12 * len(sizes)) + 24 * nonzero + 200 * items * terms


class Refits:
    """The additive models of a log, each fitted on the rows before some point. Threads and seeds share them.

    With a `share` below 1, they learn only from that share of the rows, which the seed picks.
    """

    def __init__(self, log: Log, features: np.ndarray, start: int, share: float = 1.0, seed: int = 0) -> None:
        self.log, self.features, self.share, self.seed = log, features, share, seed
        self._points, self._lock = _fit_points(start, len(log.rewards)), threading.Lock()
        self._models: dict[int, AdditiveModel | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @cached_property
    def _loadings(self) -> Loadings:
        return Loadings.of(self.features if self.log.has_item_features else self.features[:, :0])

    def _cells(self, positions: np.ndarray) -> np.ndarray:
        return np.column_stack([positions.astype(CELL), self.log.context_cells(positions)])

    def _is_learnt(self, positions: np.ndarray) -> np.ndarray:
        return row_draws(positions, self.seed) < self.share

    def model_before(self, row: int) -> AdditiveModel | None:
        """Return the model of the rows before this one, or None if it has none to learn from."""
        log = self.log
        with self._lock:
            if row not in self._models:
                positions = np.flatnonzero(self._is_learnt(np.arange(row)))
                rows = Rows(self._cells(positions), log.columns.shown()[positions], log.rewards[positions])
                levels = [None, *(None if field.levels is None else len(field.levels) for field in log.fields)]
                self._models[row] = fit_additive(rows, levels, self._loadings) if len(positions) else None
            return self._models[row]

    def _parts(self, rows: LogRows) -> Iterator[tuple[np.ndarray, AdditiveModel, Design]]:
        """Yield each model that scores some of these rows, with a mask of those rows and their terms."""
        latest = self._points[self._points.searchsorted(rows.positions, "right") - 1]
        for point in np.unique(latest).tolist():
            if model := self.model_before(point):
                part = latest == point
                yield part, model, model.terms.of(self._cells(rows.positions[part]))

    def player(self, explore: float, seed: int) -> Player:
        """Return the player of Thompson sampling. All rows share its draws, so the size of a batch changes nothing."""
        columns = self._loadings.scale.shape[1] + self.log.counts.max()
        normals = np.random.default_rng(seed).standard_normal((DRAWS, columns))

        def play(batch: Batch, position: int) -> Played:
            rows = batch.rows
            probs = rows.uniform
            for part, model, design in self._parts(rows):
                probs[part] = model.probabilities(design, rows.items[part], rows.counts[part], normals)
            probs = (1 - explore) * probs + explore * rows.uniform
            return PolicyOutput.blank(rows)._replace(probs=probs, learnt=self._is_learnt(rows.positions)), {}

        return Player(play)

    def reward_model(self) -> RewardModel:
        """Return a reward model: the latest fit, plus a drifting level and each user's level for its errors."""
        levels_only = self.log.without_context()._replace(features=np.zeros((len(self.features), 1)))
        predict_errors = online_linear_models(levels_only)()

        def predict(rows: LogRows) -> np.ndarray:
            predictions = np.zeros(rows.items.shape)
            for part, model, design in self._parts(rows):
                predictions[part] = model.predict(design, rows.items[part])
            return predictions + predict_errors(rows._replace(rewards=rows.rewards - predictions[rows.is_shown]))

        return predict
