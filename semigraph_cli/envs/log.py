"""A log as an environment: its rows in batches, with what a replay needs beside them."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..compiled.rng import new_stream, uniform_at
from ..config.schemas import LogConfig
from ..data.logs.log import Log
from ..data.records.features import scaled
from ..evaluation.clusters import Clusters
from ..evaluation.doubts import log_doubts, rare_share
from ..evaluation.reward_model import Predictor, learn, new_predictor, predict, whitened
from ..evaluation.scores import acceptance_rate
from .base import Environment, Logged, blank_logged
from .unit import RewardUnit


class Columns(NamedTuple):
    """The arrays of a `Log` that describe its rows."""

    candidates: np.ndarray
    firsts: np.ndarray
    counts: np.ndarray
    users: np.ndarray
    arms: np.ndarray
    rewards: np.ndarray
    propensities: np.ndarray


@kernel
def _fill(log: Columns, model: Predictor, predicts: bool, rate: float, key: np.uint64, start: int, out: Logged) -> None:
    for t in range(len(out.users)):
        row = start + t
        out.users[t], out.counts[t], out.arms[t] = log.users[row], log.counts[row], log.arms[row]
        user, count, arm = out.users[t], out.counts[t], out.arms[t]
        out.rewards[t], out.propensities[t] = log.rewards[row], log.propensities[row]
        out.bars[t] = uniform_at(key, row) * log.propensities[row] / rate
        for place in range(count):
            out.items[t, place] = log.candidates[log.firsts[row] + place]
        if predicts:
            predict(model, user, out.items[t, :count], out.rewards[t], out.predictions[t])
            learn(model, user, out.items[t, arm], out.rewards[t] - out.predictions[t, arm])


@kernel
def _even_shares(log: Columns, start: int, stop: int, shown: np.ndarray, due: np.ndarray) -> None:
    """How often each item was shown, and how often uniform choice would have shown it."""
    for row in range(start, stop):
        shown[log.candidates[log.firsts[row] + log.arms[row]]] += 1
        for place in range(log.firsts[row], log.firsts[row] + log.counts[row]):
            due[log.candidates[place]] += 1 / log.counts[row]


class Replay(Environment):
    intercept = True
    metric = "value"

    def __init__(self, log: Log, config: LogConfig) -> None:
        self.graph, self.account, self.item_names = log.graph, log.account, log.item_names
        self.features = np.ascontiguousarray(scaled(log.features, config.scale))
        self.n_arms, self.dim = int(log.counts.max()), self.features.shape[1]
        self.columns = Columns(*(getattr(log, name) for name in Columns._fields))
        self.learnt_share = config.sample * acceptance_rate(log.propensities, log.counts, config.quantile)
        self.predicts, self.whitened = config.reward_model, whitened(log.features)
        self.rows, self.start, self.rare_share = len(log.rewards), 0, 1.0
        self.same_page = log.same_page
        self.clusters: Clusters | None = None  # of the rows for evaluation

    def after(self, start: int, count: int) -> "Replay":
        """To evaluate on so many rows from this one. Its account says what they can support."""
        env, log, rows = copy.copy(self), self.columns, slice(start, start + count)
        shown, due = np.zeros((2, len(self.features)))
        _even_shares(log, start, start + count, shown, due)
        env.start, env.rare_share = start, rare_share(log.rewards[rows])
        env.clusters = Clusters(log.users[rows], log.rewards[rows], self.same_page[rows])
        weights = 1 / (log.counts[rows] * log.propensities[rows])
        unshown = {self.item_names[item]: due[item] for item in np.flatnonzero(shown == 0)}
        note = f"Rows {start + 1:,} to {start + count:,} are for evaluation"
        if start:
            note += ", and those before for tuning"
        note += f". A policy learns from a share c = {self.learnt_share:.3g} of them."
        env.account = self.account | {
            "notes": [*self.account["notes"], note],
            "speaks_for": env.clusters.speaks_for(),
            "rate": self.learnt_share,
            "doubts": log_doubts(log.rewards[rows], weights, env.rare_share, self.learnt_share, unshown),
        }
        return env

    def activity(self) -> np.ndarray:
        return np.bincount(self.columns.users, minlength=self.graph.n_users)

    def standard_unit(self) -> RewardUnit:
        return RewardUnit.fitting(self.columns.rewards)

    def for_tuning(self) -> "Replay":
        env = copy.copy(self)
        env.start, env.clusters = 0, None
        return env

    def upside_down(self) -> "Replay":
        """The same rows and scores, but a policy is told the highest reward for the lowest, and so on."""
        env, rewards = copy.copy(self), self.columns.rewards
        env.shown_unit = RewardUnit(origin=rewards.min() + rewards.max(), size=-1.0)
        return env

    def rounds(self, seed: int) -> Iterator[Any]:
        """The seed decides which rows a policy is given. The reward model goes through the tuning rows first."""
        key, room = new_stream(seed)[0], blank_logged(self.n_arms)
        model, size = new_predictor(self.whitened, self.graph.n_users), len(room.users)
        warm_up = [(0, self.start)] if self.predicts else []
        for first, last in [*warm_up, (self.start, self.rows)]:
            for row in range(first, last, size):
                batch = Logged(*(array[: last - row] for array in room))
                _fill(self.columns, model, self.predicts, self.learnt_share, key, row, batch)
                if row >= self.start:
                    yield batch
