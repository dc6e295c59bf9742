"""Take a policy through the rows of a log."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..compiled.jit import batch_kernel
from ..compiled.rng import new_stream, uniform_at
from ..config.schemas import LogConfig, RunConfig
from ..data.logs.encoder import LogRows, cross
from ..data.logs.log import Columns, Log
from ..envs.base import RewardScale
from ..errors import InputError
from ..policies.base import Policy
from ..policies.choice import Choice
from ..policies.parts.loops import PolicyOutput, Selection
from ..policies.uniform import Random
from ..runner.episode import CheckedPolicy, Played, Player, check_finished, own_probes
from .doubly_robust import Batch

_FEWEST_ROWS = 10  # that it takes to set c, since a single tiny propensity would otherwise discard the whole log
_ROUNDING = 0.02  # by which constant probabilities may fail to add up to 1
_ALWAYS, _NEVER = -1.0, 2.0  # thresholds below and above any probability

_PATIENCE = 20  # times as many tries as a plug-in should need, by its own probabilities, to choose the log's arm


# Decide which rows of a log a policy learns from. Every row is scored, whether or not it is learnt from.


def acceptance_rate(propensities: np.ndarray, counts: np.ndarray, quantile: float) -> float:
    """Return c, which is this quantile of the propensities of all candidates, shown or not.

    A row stands for 1/p candidates like the one that it showed. Among the rows alone, rare items would hardly count.
    """
    order, mass = np.argsort(propensities), quantile * len(counts)
    weights = np.minimum(1 / (counts * propensities), mass / _FEWEST_ROWS)[order]
    return float(propensities[order[min(int(np.cumsum(weights).searchsorted(mass)), len(order) - 1)]])


@batch_kernel
def _fill_uniform(key: np.uint64, positions: np.ndarray, out: np.ndarray) -> None:
    for place, position in enumerate(positions):
        out[place] = uniform_at(key, position)


def row_draws(positions: np.ndarray, seed: int) -> np.ndarray:
    """Return a uniform number for each row, which depends only on the seed and the row's position."""
    draws = np.empty(len(positions))
    _fill_uniform(new_stream(seed)[0], positions, draws)
    return draws


class Sampler(Protocol):
    rate: float  # about what share of the rows a policy learns from
    is_rejection: bool  # whether the policy's own probabilities decide which

    def select(self, rows: LogRows, seed: int, needs_all_probabilities: bool) -> Selection: ...

    def describe(self) -> str:
        """Return a sentence or two for the run's data summary."""


class RejectionSampler:
    """env.learn=replay: accept a row with probability min(1, c·π(a)/p), so that the policy learns as if online.

    Dudík, Erhan, Langford and Li 2012.
    """

    is_rejection = True

    def __init__(self, log: Columns, config: LogConfig) -> None:
        self.rate = config.sample * acceptance_rate(log.propensities, log.counts, config.quantile)

    def select(self, rows: LogRows, seed: int, needs_all_probabilities: bool) -> Selection:
        return Selection(
            row_draws(rows.positions, seed) * rows.propensities / self.rate, np.empty((len(rows.users), 0))
        )

    def describe(self) -> str:
        return f"A policy learns from a share c = {self.rate:.3g} of them, by rejection sampling."


def _constant_probabilities(log: Columns, many: np.ndarray, n_items: int) -> np.ndarray | None:
    """Return each item's probability, if it is the same in all the rows marked by `many`."""
    probs = log.constant_propensities(many, n_items)
    return probs / probs.sum() if probs is not None and abs(probs.sum() - 1) < _ROUNDING else None


class FullSampler:
    """env.learn=all: give a policy every row, with the logging policy's probabilities.

    A policy that centres its contexts needs the probabilities of all candidates. They are known if the row lists them,
    if there are two, or if they never change. Otherwise it gets a row with probability `thinning`/(N·p), so that
    those rows look uniform.
    """

    is_rejection = False

    def __init__(self, log: Log, config: LogConfig) -> None:
        self.listed = log.probabilities
        self.is_listed = ~np.isnan(self.listed[:, 0]) if self.listed.size else np.zeros(len(log.counts), np.bool_)
        many = (log.counts > 2) & ~self.is_listed
        self.rate, self.thinning = config.sample, 1.0
        self.constant = _constant_probabilities(log.columns, many, len(log.item_names)) if many.any() else None
        if many.any() and self.constant is None:
            relative = log.propensities[many] * log.counts[many]
            self.thinning = acceptance_rate(relative, np.ones(len(relative)), config.quantile)

    def select(self, rows: LogRows, seed: int, needs_all_probabilities: bool) -> Selection:
        probs = rows.with_remainder_spread(np.where(rows.counts > 1, rows.propensities, 1.0))
        is_listed = self.is_listed[rows.positions]
        kept, many = np.ones(len(probs)), (rows.counts > 2) & ~is_listed
        if is_listed.any():
            listed = self.listed[rows.positions[is_listed], : probs.shape[1]].astype(float)
            listed[rows.is_shown[is_listed]] = rows.propensities[is_listed]  # which may have more digits
            probs[is_listed] = listed / listed.sum(axis=1, keepdims=True)
        if self.constant is not None:
            probs[many] = self.constant
        elif needs_all_probabilities:
            probs[many] = rows.uniform[many]
            kept[many] = np.minimum(1.0, self.thinning / (rows.counts * rows.propensities))[many]
        return Selection(np.where(row_draws(rows.positions, seed) < self.rate * kept, _ALWAYS, _NEVER), probs)

    def describe(self) -> str:
        text = "Each is scored by a policy that has learnt from the rows before it."
        if self.thinning < 0.95:
            text += (
                " Where no `probabilities` list the other candidates', a policy that centres its contexts gets only "
                f"about {self.thinning:.0%} of the rows, thinned to look uniform. A plug-in is treated so if it sets "
                "needs_all_probabilities = True."
            )
        return text


def sampler_for(log: Log, config: LogConfig) -> Sampler:
    return FullSampler(log, config) if config.learn == "all" else RejectionSampler(log.columns, config)


# Players for the rows of a log. Their output is the policy's probabilities, and which rows it learnt from.


class Training(NamedTuple):
    """How an online policy is trained on a log."""

    features: np.ndarray  # of the items
    scale: RewardScale
    sampler: Sampler
    seed: int  # decides which rows it is given

    def prepared(self, rows: LogRows, policy: Policy | CheckedPolicy) -> tuple[LogRows, Selection]:
        """Return the rows with their rewards on the policy's scale, and which of them it is to learn from."""
        selection = self.sampler.select(rows, self.seed, policy.needs_all_probabilities)
        return rows._replace(rewards=self.scale.of(rows.rewards)), selection

    def contexts(self, rows: LogRows, t: int) -> np.ndarray:
        """Return the contexts of one row's candidates, in a new array."""
        contexts = np.empty((rows.counts[t], self.features.shape[1] * rows.x.shape[1]))
        cross(self.features, rows.items[t, : rows.counts[t]], rows.x[t], contexts)
        return contexts


def _compiled(name: str, policy: Policy, training: Training, empty: Batch) -> Player:
    def play(batch: Batch, position: int) -> Played:
        output = policy.replay_batch(*training.prepared(batch.rows, policy), training.features)
        check_finished(name, len(output.learnt), len(batch.users), position)
        return output, {}

    play(empty, 0)  # compiles or loads the kernels outside the timed part
    return Player(play, own_probes(policy))


def _as_logged_choice(policy: CheckedPolicy, own: Any, arm: int, probs: np.ndarray) -> Any:
    """Return the log's choice, in the form that the plug-in's own choices have."""
    if policy.needs_all_probabilities or getattr(own, "probs", None) is not None:
        return Choice(arm, probs.copy())
    return Choice(arm, None) if hasattr(own, "arm") else arm


def _play_row(
    policy: CheckedPolicy, training: Training, rows: LogRows, selection: Selection, output: PolicyOutput, t: int
) -> None:
    user, shown, count = int(rows.users[t]), int(rows.arms[t]), int(rows.counts[t])
    choice, arm = policy.choose(user, contexts := training.contexts(rows, t))
    probs = output.probs[t, :count] = policy.probabilities(choice, arm, count)
    if not probs[shown] > selection.thresholds[t]:
        return
    if not training.sampler.is_rejection:
        choice = _as_logged_choice(policy, choice, shown, selection.probs[t, :count])
    elif probs[shown] < 1:
        # A plug-in may rely on being updated with its own latest choice, so it is asked until it makes the log's.
        # The first choice is set aside, since its probabilities have already favoured this row once.
        for _ in range(int(_PATIENCE * max(1 / probs[shown], count))):
            choice, arm = policy.choose(user, contexts := training.contexts(rows, t))
            if arm == shown:
                break
        else:
            return
    output.learnt[t] = True
    policy.update(user, contexts, choice, rows.rewards[t])


def _plugin(policy: CheckedPolicy, training: Training) -> Player:
    def play(batch: Batch, position: int) -> Played:
        rows, selection = training.prepared(batch.rows, policy)
        output = PolicyOutput.blank(rows)
        with policy.scope():
            for t in range(len(rows.users)):
                policy.round = position + t + 1
                _play_row(policy, training, rows, selection, output, t)
        return output, {}

    return Player(play, own_probes(policy))


def online_player(name: str, policy: Any, training: Training, rounds: int, empty: Batch) -> Player:
    """Return the player of a policy that learns row by row, with room for its share of this many rows."""
    if isinstance(policy, CheckedPolicy):
        return _plugin(policy, training)
    policy.reserve(math.ceil(rounds * training.sampler.rate))
    return _compiled(name, policy, training, empty)


def without_context(player: Player) -> Player:
    """Return a player that is shown neither the context nor who the user is."""

    def play(batch: Batch, position: int) -> Played:
        rows = batch.rows._replace(users=np.zeros_like(batch.users), x=np.ones((len(batch.users), 1)))
        return player.play(batch._replace(rows=rows), position)

    return Player(play)


# algo=column: the user's own policy, whose choices or probabilities stand in a column of the log.


class Column(Random):
    """The `_target_` of algo=column, which declares its keys. It is never played: `column_player` takes its place."""

    def __init__(self, graph: Any, dim: int, *, seed: int | None = None, column: Any = None, holds: Any = None) -> None:
        super().__init__(graph, dim, seed=seed)

    @classmethod
    def checked_job(cls, config: RunConfig) -> RunConfig:
        arguments = config.algo.arguments
        if not isinstance(config.env, LogConfig) or "column" not in arguments:
            problem = "algo=column needs env=log, and algo.column to name one of its columns"
            raise InputError(f"{problem}. See docs/how-to/logs.md.")
        env = replace(config.env, own_column=arguments["column"], own_holds=arguments.get("holds"))
        return replace(config, env=env)


def holds_probabilities(column: np.ndarray) -> bool:
    """Return whether the column gives the probability of the item shown, rather than the item to show."""
    return len(column) > 0 and column.dtype.kind == "f"


def column_player(column: np.ndarray) -> Player:
    def play(batch: Batch, position: int) -> Played:
        rows = batch.rows
        if holds_probabilities(column):
            probs = rows.with_remainder_spread(column[rows.positions])
        else:
            probs = (rows.is_candidate & (rows.items == column[rows.positions, None])).astype(float)
        return PolicyOutput.blank(rows)._replace(probs=probs), {}

    return Player(play)
