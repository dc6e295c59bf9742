"""A log as an environment: its rows in batches, with what a replay needs beside them."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..compiled.rng import new_stream, uniform_at
from ..config.schemas import LogConfig
from ..data.logs.encoder import Cells, cross, spread_row, spread_rows, width_of
from ..data.logs.log import EVERYONE, Columns, Log
from ..data.records.features import scaled
from ..evaluation import reward_model
from ..evaluation.clusters import Clusters
from ..evaluation.doubts import length_doubts, rare_share, reward_doubts, support_doubts
from ..evaluation.draws import (
    Design,
    availability_doubts,
    has_constant_propensities,
    order_doubts,
    propensity_doubts,
    user_doubts,
)
from ..evaluation.favours import Bands
from ..evaluation.fixed import MOST_ITEMS, leaders_of
from ..evaluation.leaks import leak_doubts
from ..evaluation.reward_model import Effects, Predictor, add_effects, learn, learn_effects, predict
from ..evaluation.scores import acceptance_rate
from ..evaluation.shares import column_findings, drift_doubts
from ..evaluation.teaching import Centring, centre, centring_of
from .base import Environment, Logged, blank_logged
from .unit import RewardUnit

_SAMPLE = 4 * 10**6  # features of the context, over the rows that settle how the reward model whitens them
_ALWAYS, _NEVER = -1.0, 2.0  # bars below and above any probability


class Feed(NamedTuple):
    """All that goes into one seed's batches."""

    log: Columns
    cells: Cells
    leaders: np.ndarray  # empty if the items are too many
    centring: Centring
    model: Predictor
    effects: Effects
    predicts: bool
    rate: float
    key: np.uint64


@kernel
def _predict(feed: Feed, t: int, out: Logged) -> None:
    model, effects, user, arm = feed.model, feed.effects, out.users[t], out.arms[t]
    items, has_context = out.items[t, : out.counts[t]], len(effects.context) > 0
    predict(model, user, items, out.rewards[t], out.predictions[t])
    if has_context:
        add_effects(effects, model.features, out.x[t], items, out.predictions[t])
    error = out.rewards[t] - out.predictions[t, arm]
    learn(model, user, items[arm], error)
    if has_context:
        learn_effects(effects, model.features[items[arm]], model.seen[-1], error)


@kernel
def _fill(feed: Feed, start: int, out: Logged) -> None:
    log = feed.log
    for t in range(len(out.users)):
        row = start + t
        out.users[t], out.counts[t], out.arms[t] = log.users[row], log.counts[row], log.arms[row]
        count, arm, propensity, luck = out.counts[t], out.arms[t], log.propensities[row], uniform_at(feed.key, row)
        out.rewards[t], out.propensities[t], out.skipped[t] = log.rewards[row], propensity, 0
        for place in range(count):
            out.items[t, place] = log.candidates[log.firsts[row] + place]
        spread_row(feed.cells, row, out.users[t], out.x[t])
        if out.centres.shape[1]:
            out.bars[t] = _ALWAYS if luck < feed.rate else _NEVER
            out.matched[t] = luck < feed.rate * centre(feed.centring, count, arm, propensity, out.centres[t])
        else:
            out.bars[t] = luck * propensity / feed.rate
        if feed.predicts:
            _predict(feed, t, out)
        if len(feed.leaders):
            out.singles[t] = out.predictions[t, feed.leaders[row]]
            if feed.leaders[row] == arm:
                out.singles[t] += (out.rewards[t] - out.predictions[t, arm]) / propensity


@kernel
def _even_shares(log: Columns, shown: np.ndarray, due: np.ndarray) -> None:
    """How often each item was shown, and how often uniform choice would have shown it."""
    for row in range(len(log.counts)):
        shown[log.candidates[log.firsts[row] + log.arms[row]]] += 1
        for place in range(log.firsts[row], log.firsts[row] + log.counts[row]):
            due[log.candidates[place]] += 1 / log.counts[row]


class Replay(Environment):
    intercept = True
    metric = "value"

    def __init__(self, log: Log, config: LogConfig) -> None:
        self.log, self.graph, self.account, self.item_names = log, log.graph, log.account, log.item_names
        self.config = config
        self.columns, self.fields, self.cells = log.columns, log.fields, log.cells
        self.features, self.width = np.ascontiguousarray(scaled(log.features, config.scale)), width_of(self.fields)
        self.n_arms, self.dim = int(log.counts.max()), self.features.shape[1] * self.width
        self.rows, self.start, self.rare_share = len(log.rewards), 0, 1.0
        self.has_costs, self.sign = log.has_costs, -1 if log.has_costs else 1
        self.shown_unit = RewardUnit(size=float(self.sign))

        self.learns_all, self.learnt_share, self.centring = (
            config.learn == "all",
            config.sample,
            Centring(np.zeros(0), 1.0),
        )
        if self.learns_all:
            self.centring = centring_of(self.columns, len(self.features), config.quantile)
        else:
            self.learnt_share *= acceptance_rate(log.propensities, log.counts, config.quantile)
        # c, where a policy's own choices decide which rows it learns from, and otherwise 0
        self.rejection_rate = 0.0 if self.learns_all or len(log.own_policy) else self.learnt_share

        self.predicts, self.whitened = config.reward_model, reward_model.whitened(log.features)
        self.whitening = reward_model.context_whitening(self._some_contexts())
        self.has_few_items = len(self.features) <= MOST_ITEMS
        self.leaders = np.zeros(0, np.int8)
        if self.has_few_items:
            self.leaders = leaders_of(self.columns, len(self.features), self.sign)
        self.clusters: Clusters | None = None  # of the rows for evaluation
        self.bands: Bands | None = None

    def _some_contexts(self) -> np.ndarray:
        rows = np.arange(0, self.rows, -(-self.rows * self.width // _SAMPLE))
        sample = np.empty((len(rows), self.width))
        spread_rows(self.cells, rows, self.columns.users, sample)
        return sample

    def _design(self) -> Design:
        return Design(
            is_constant=has_constant_propensities(self.columns, len(self.item_names)),
            lists_candidates=self.log.lists_candidates,
            has_times=self.log.has_times,
            shares=self.config.shares,
            uniform=self.config.uniform,
            propensity_of=self.config.propensity_of,
            is_shuffled=self.config.shuffle_rows is not None,
        )

    def _check(self, rows: slice) -> tuple[list[str], list[str]]:
        """Run the validity checks, and return the warnings that withhold a verdict and those that do not.

        How the items were drawn is judged on the whole log, and the rest on these rows for evaluation. A fault in the
        assignment trips several checks, so only the one that explains it best is reported.
        """
        log, part, design = self.columns, self.columns.part(rows), self._design()
        doubts = reward_doubts(part.rewards, self.rare_share, self.log.has_binary_rewards)
        untrue = propensity_doubts(log, self.item_names, design)
        by_column, warnings, named = column_findings(self.log, design)
        untrue = availability_doubts(self.account.get("forcing", {}), bool(untrue or by_column)) or untrue
        unordered = user_doubts(log)
        if not unordered and not untrue:
            unordered = drift_doubts(self.log, design) or order_doubts(log, design)
        if unordered:
            return unordered + by_column + doubts, warnings
        shown, due = np.zeros((2, len(self.features)))
        _even_shares(part, shown, due)
        unshown = {self.item_names[item]: due[item] for item in np.flatnonzero(shown == 0)}
        untrue += support_doubts(1 / (part.counts * part.propensities), unshown)
        doubts += untrue or leak_doubts(log, self.features, self.cells, self.fields, named) + by_column
        if self.rejection_rate:
            rate_can_rise = self.rejection_rate < self.config.sample * acceptance_rate(log.propensities, log.counts, 1)
            doubts += length_doubts(self.rejection_rate * len(part.rewards), rate_can_rise)
        return doubts, warnings

    def _note(self, start: int, count: int) -> str:
        note = f"Rows {start + 1:,} to {start + count:,} are for evaluation"
        if not self.learns_all:
            note += ", and those before for tuning" if start else ""
            return f"{note}. A policy learns from a share c = {self.learnt_share:.3g} of them."
        note += ". Each is scored by a policy that has learnt from the rows before it."
        if self.centring.floor < 0.95:
            note += " The logger's other probabilities are not known, so a centred policy gets only about "
            note += f"{self.centring.floor:.0%} of the rows, thinned to look uniform. "
            note += "A plug-in counts as centred if it sets needs_all_probabilities = True."
        return note

    def after(self, start: int, count: int) -> "Replay":
        """To evaluate on so many rows from this one. Its account says what they can support."""
        env, log, rows = copy.copy(self), self.columns, slice(start, start + count)
        env.start, env.rare_share = start, rare_share(log.rewards[rows])
        env.head_start = start if self.learns_all and not len(self.log.own_policy) else 0
        env.clusters = Clusters(log.users[rows], log.rewards[rows], self.log.same_page[rows])
        if self.fields and self.has_few_items:
            env.bands = Bands(self.fields, self.cells, log.users, self.item_names)
        doubts, warnings = env._check(rows)
        env.account = self.account | {
            "warnings": self.account["warnings"] + warnings,
            "notes": [*self.account["notes"], self._note(start, count)],
            "speaks_for": "rows like the log's" if self.graph.labels == [EVERYONE] else env.clusters.speaks_for(),
            "rate": self.learnt_share,
            "only_times": int(env.clusters.n_times) if env.clusters.splits_times else None,
            "doubts": doubts,
        }
        return env

    def contexts(self, rows: Logged, t: int) -> np.ndarray:
        """Of one row's candidates, in an array of their own."""
        contexts = np.empty((rows.counts[t], self.dim))
        cross(self.features, rows.items[t, : rows.counts[t]], rows.x[t], contexts)
        return contexts

    def activity(self) -> np.ndarray:
        return np.bincount(self.columns.users, minlength=self.graph.n_users)

    def standard_unit(self) -> RewardUnit:
        origin, size = RewardUnit.fitting(self.columns.rewards)
        return RewardUnit(origin, self.sign * size)

    def for_tuning(self) -> "Replay":
        env = copy.copy(self)
        env.start, env.head_start, env.clusters = 0, 0, None
        return env

    def upside_down(self) -> "Replay":
        """The same rows and scores, but a policy is told the highest reward for the lowest, and so on."""
        env, rewards = copy.copy(self), self.columns.rewards
        env.shown_unit = RewardUnit(origin=rewards.min() + rewards.max(), size=-float(self.sign))
        return env

    def rounds(self, seed: int) -> Iterator[Any]:
        """The seed decides which rows a policy is given. The reward model goes through the tuning rows first."""
        model = reward_model.new_predictor(self.whitened, self.graph.n_users)
        effects = reward_model.new_effects(self.whitened, self.whitening)
        given = self.columns, self.cells, self.leaders, self.centring
        feed = Feed(*given, model, effects, self.predicts, self.learnt_share, new_stream(seed)[0])
        room = blank_logged(self.n_arms, self.width, self.learns_all)
        warm_up = [(0, self.start)] if self.predicts else []
        for first, last in [*warm_up, (self.start, self.rows)]:
            for row in range(first, last, len(room.users)):
                batch = Logged(*(array[: last - row] for array in room))
                _fill(feed, row, batch)
                if row >= self.start:
                    yield batch
