"""Decide which rows of a log a policy learns from. Every row is scored, whether or not it is learnt from."""

from typing import Protocol

import numpy as np

from ..compiled.jit import kernel
from ..compiled.rng import new_stream, uniform_at
from ..config.schemas import LogConfig
from ..data.logs.batches import LogRows
from ..data.logs.log import Columns, Log
from ..policies.parts.loops import Selection

_FEWEST_ROWS = 10  # that it takes to set c, since a single tiny propensity would otherwise discard the whole log
_ROUNDING = 0.02  # by which constant probabilities may fail to add up to 1
_ALWAYS, _NEVER = -1.0, 2.0  # thresholds below and above any probability


def acceptance_rate(propensities: np.ndarray, counts: np.ndarray, quantile: float) -> float:
    """Return c, which is this quantile of the propensities of all candidates, shown or not.

    A row stands for 1/p candidates like the one that it showed. Among the rows alone, rare items would hardly count.
    """
    order, mass = np.argsort(propensities), quantile * len(counts)
    weights = np.minimum(1 / (counts * propensities), mass / _FEWEST_ROWS)[order]
    return float(propensities[order[min(int(np.cumsum(weights).searchsorted(mass)), len(order) - 1)]])


@kernel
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
