"""A fitted additive model: its predictions, Thompson sampling's probabilities, and its update by one reward."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .regression import LEAST_NOISE, ItemRows, Posterior, Regression, Rows
from .terms import CELLS, Design, Terms

_FEW = 5  # once so many rewards are large, they are taken to be real
_FAR = 3.0  # times the distance of the least of those

_MEMORIES = np.array([30.0, 120.0, 480.0, 1920.0])  # in rows of information; a small change needs a long one
_THRESHOLD = 9.0  # of the squared score over that variance, which is about 4.2 standard deviations

TIME = 0  # the column of the cells that holds it
DRAWS = 64  # from the posterior, for each choice
_SPREAD = 0.5  # of the draws, relative to the posterior's. Sharper draws earn more (Chapelle and Li 2011)
_LEVEL_MEMORY, _NOISE_MEMORY = 200, 10_000  # rewards over which those follow a drift
_NEW_VARIANCE = 0.05  # the prior of a column about which the fit had no evidence, in units of the noise's variance

_MOST_PAIRS = 2
_EXCESS = 2.5  # standard deviations by which a χ² statistic must exceed its expectation
_SEARCHED = 40  # columns, since the search for pairs takes time in their square


# Clip the few rewards that are far beyond all others, since least squares would follow a single typo anywhere.


@dataclass
class Winsoriser:
    median: float
    distances: np.ndarray  # the few largest from the median, in ascending order; none is 0

    @classmethod
    def fitting(cls, rewards: np.ndarray) -> "Winsoriser":
        winsoriser = cls(float(np.median(rewards)), np.zeros(0))
        winsoriser.note(rewards)
        return winsoriser

    def note(self, rewards: Any) -> None:
        """Take account of one or more further rewards."""
        distances = np.append(self.distances, np.abs(rewards - self.median))
        self.distances = np.sort(distances[distances > 0])[-_FEW:].copy()

    @property
    def reach(self) -> float:
        """The distance from the median within which a reward is not among the largest."""
        return float(self.distances[0]) if len(self.distances) == _FEW else 0.0

    def clipped(self, rewards: Any) -> Any:
        limit = _FAR * self.distances[0] if len(self.distances) else 0.0
        return np.minimum(np.maximum(rewards, self.median - limit), self.median + limit)


# Detect that a coefficient has changed since it was learnt, by a sequential score test on the prediction errors.
#
# A coefficient's score is the sum of its regressor times the error, which has mean 0 while the coefficient is right. It
# is divided by the sum of its realised and its expected variance, which makes the test valid for skewed rewards such as
# rare clicks (Bercu and Touati 2008).


@dataclass
class ChangeDetector:
    scores: np.ndarray  # (memories, rows of the coefficients, terms)
    variances: np.ndarray

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "ChangeDetector":
        return cls(np.zeros((len(_MEMORIES), *shape)), np.zeros((len(_MEMORIES), *shape)))

    def changes(
        self, places: np.ndarray, regressors: np.ndarray, error: float, noise: float
    ) -> list[tuple[int, float]]:
        """Add a reward's error. Return the place of each coefficient that has changed, and the variance of its change.

        That variance is of the least change that the test could have seen, in units of the noise's.
        """
        places, regressors = places.ravel(), regressors.ravel()
        everywhere = places + self.scores[0].size * np.arange(len(_MEMORIES))[:, None]
        information = regressors**2
        kept = np.exp(information / -_MEMORIES[:, None])
        scores = kept * self.scores.take(everywhere) + error * regressors
        variances = kept**2 * self.variances.take(everywhere) + (error**2 + noise) * information
        self.scores.put(everywhere, scores)
        self.variances.put(everywhere, variances)
        has_changed = scores**2 > _THRESHOLD * variances
        if not has_changed.any():  # nearly always
            return []
        memories, entries = np.nonzero(has_changed)
        return [
            (places[entry], _THRESHOLD / _MEMORIES[memory]) for memory, entry in zip(memories, entries, strict=True)
        ]

    def restart(self, row: int) -> None:
        self.scores[:, row] = self.variances[:, row] = 0.0

    def take_terms(self, terms: np.ndarray) -> None:
        self.scores, self.variances = self.scores.take(terms, axis=2), self.variances.take(terms, axis=2)

    def add_row(self) -> None:
        padding = (0, 0), (0, 1), (0, 0)
        self.scores, self.variances = np.pad(self.scores, padding), np.pad(self.variances, padding)


@dataclass
class AdditiveModel:
    """The posterior of `Regression`, with independent coefficients."""

    terms: Terms
    winsoriser: Winsoriser
    loadings: np.ndarray  # these two are as in `ItemRows`
    own: np.ndarray
    feature_scale: np.ndarray  # the origin and the unit of the items' features
    means: np.ndarray
    variances: np.ndarray
    own_prior: np.ndarray  # the variances of a new item, in units of the noise's
    level: float
    noise: float  # its variance
    n_rows: int

    @property
    def n_features(self) -> int:
        return self.loadings.shape[1] - 1

    def _sums(self, matrix: np.ndarray, design: Design, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each visit's terms times the shared rows of a matrix, and times each of its candidates' own rows."""
        shared = matrix[: self.loadings.shape[1]].T[design.terms]
        own = matrix.take(self.own[items][:, None, :] * self.terms.count + design.terms[:, :, None])
        values = design.values[:, None, :]
        return (values @ shared)[:, 0], (values @ own)[:, 0]

    def predict(self, design: Design, items: np.ndarray) -> np.ndarray:
        """Return g(x) + τ_a(x) for each visit and each of its candidate `items`."""
        shared, own = self._sums(self.means, design, items)
        return own + (self.loadings[items] @ shared[:, :, None])[:, :, 0]

    def probabilities(self, design: Design, items: np.ndarray, counts: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Return the share of the draws in which each candidate is best. A visit has the first `counts` of its items.

        `normals` has a row for each draw, and a column for each feature of the items and then for each candidate.
        """
        (visits, places), n_features = items.shape, self.n_features
        shared, own = self._sums(self.variances, Design(design.terms, (_SPREAD * design.values) ** 2), items)
        means = np.where(np.arange(places) < counts[:, None], self.predict(design, items), -np.inf)
        draws = np.sqrt(own)[:, None, :] * normals[:, n_features:]
        draws += means[:, None, :]
        if n_features:
            deviations = self.loadings[items, 1:] * np.sqrt(shared[:, None, 1:])
            draws += normals[:, :n_features] @ deviations.transpose(0, 2, 1)
        wins = draws == draws.max(axis=2, keepdims=True)
        if np.count_nonzero(wins) > visits * len(normals):  # items that tie share the draw
            wins = wins / wins.sum(axis=2, keepdims=True)
        return wins.mean(axis=1)

    def learn(
        self, design: Design, items: np.ndarray, arm: int, probs: np.ndarray, reward: float, detector: ChangeDetector
    ) -> None:
        """Update the posterior by one visit's reward, with a step of the diagonal Kalman filter.

        As in SemiGraphTS, the effects are centred on their mean under `probs`, so no drift of the baseline biases them.
        """
        had_no_unit = not len(self.winsoriser.distances)  # all rewards so far were equal
        if abs(reward - self.winsoriser.median) > self.winsoriser.reach:
            self.winsoriser.note(reward)
            reward = float(self.winsoriser.clipped(reward))
        loadings, (terms,), (values,) = self.loadings[items], design.terms, design.values
        n_shared = loadings.shape[1]
        rows = np.concatenate([np.arange(n_shared), self.own[items]])
        places = self.terms.count * rows[:, None] + terms
        means = self.means.take(places)
        shown = np.concatenate([loadings[arm], np.arange(len(items)) == arm])
        error = reward - self.level - shown @ means @ values

        self.n_rows += 1
        self.level += error / _LEVEL_MEMORY
        noise = max(self.noise + (error**2 - self.noise) / min(self.n_rows, _NOISE_MEMORY), LEAST_NOISE)
        if had_no_unit:
            self.variances *= noise / self.noise
        self.noise, variances = noise, self.variances.take(places)

        centred = shown - np.concatenate([probs @ loadings, probs])
        centred[0] = 1.0  # the baseline
        regressors = centred[:, None] * values
        covariances = variances * regressors
        total = self.noise + np.vdot(covariances, regressors)
        self.means.put(places, means + covariances * (error / total))
        self.variances.put(places, variances - covariances**2 / total)

        for place, variance in detector.changes(places, regressors, error, self.noise):
            row, term = divmod(place, self.terms.count)
            is_alike = self.terms.groups == self.terms.groups[term]
            self.variances[row] = np.maximum(self.variances[row], self.noise * variance * is_alike)
            detector.restart(row)

    def start_column(self, column: int, values: np.ndarray, detector: ChangeDetector) -> None:
        """Start to learn a number that was constant in the fit, given a sample of its cells."""
        self.terms, sources = self.terms.with_knots(column, values)
        self.means, self.variances = self.means.take(sources, axis=1), self.variances.take(sources, axis=1)
        self.own_prior, is_new = self.own_prior[sources], self.terms.belong_to(column)
        self.own_prior[is_new] = _NEW_VARIANCE
        is_free = np.arange(len(self.means)) != self.loadings.shape[1]  # that row is for items without their own
        self.variances[np.ix_(is_free, is_new)] = self.noise * _NEW_VARIANCE
        detector.take_terms(sources)

    def add_item(self, features: np.ndarray | None) -> None:
        """Add an item, with an effect of its own that is still unknown. Without features, it has the average ones."""
        origin, unit = self.feature_scale
        loadings = np.zeros(self.n_features) if features is None else (features - origin) / unit
        self.loadings = np.vstack([self.loadings, np.append(1.0, loadings)])
        self.own = np.append(self.own, len(self.means))
        self.means = np.vstack([self.means, np.zeros(self.terms.count)])
        self.variances = np.vstack([self.variances, self.noise * self.own_prior])


# Fit the additive model to the rows of a log: first the columns one by one, and then the pairs that it has missed.


class Loadings(NamedTuple):
    """The items' features as the model takes them. Fits on one log share them, since there may be millions of items."""

    values: np.ndarray  # for each item, 1 and then its centred features, which each have a range of 1
    scale: np.ndarray  # the origin and the unit of each feature

    @classmethod
    def of(cls, features: np.ndarray) -> "Loadings":
        """`features` has a row for each item, and no columns if the items have no features."""
        ranges = np.ptp(features, axis=0)
        origin, unit = features.mean(axis=0), np.where(ranges > 0, ranges, np.inf)
        return cls(np.column_stack([np.ones(len(features)), (features - origin) / unit]), np.array([origin, unit]))


def _item_rows(loadings: np.ndarray, shown: np.ndarray) -> ItemRows:
    """Give an effect of its own to each item that has no features, or that was shown more than once."""
    has_own = (np.bincount(shown, minlength=len(loadings)) > 1) | (loadings.shape[1] == 1)
    return ItemRows(loadings, loadings.shape[1] + has_own * has_own.cumsum())


def _excess(cells: np.ndarray, residuals: np.ndarray) -> float:
    """Return by how many standard deviations the χ² statistic of the cells' mean residuals exceeds its expectation."""
    counts, sums = np.bincount(cells), np.bincount(cells, residuals)
    freedom = np.count_nonzero(counts)
    return ((sums**2 / np.maximum(counts, 1)).sum() - freedom) / math.sqrt(2 * freedom)


def _missed(regression: Regression, posterior: Posterior) -> tuple[bool, list[tuple[int, int]]]:
    """Return whether the items' effects change with time, and the pairs of columns that the residuals depend on."""
    terms, (cells, items, _) = regression.terms, regression.rows
    residuals = regression.residuals(posterior) / math.sqrt(posterior.noise)
    influence = np.bincount(terms.groups, (posterior.means**2).sum(axis=0))[2:] / terms.sizes
    columns = sorted({TIME, *np.argsort(-influence, kind="stable")[:_SEARCHED].tolist()})
    along = np.ascontiguousarray(terms.pair_cells(cells).T)
    excess = {
        (one, other): _excess(CELLS**2 * items + (CELLS * along[one] + along[other]), residuals)
        for one, other in itertools.combinations(columns, 2)
    }
    best = sorted(excess, key=lambda pair: -excess[pair])[:_MOST_PAIRS]
    periods = np.arange(len(items)) * terms.sizes[TIME] // len(items)
    has_seasons = _excess(terms.sizes[TIME] * items + periods, residuals) > _EXCESS
    return has_seasons, [pair for pair in best if excess[pair] > _EXCESS]


def fit_additive(rows: Rows, levels: Sequence[int | None], loadings: Loadings) -> AdditiveModel:
    """Fit the model.

    Args:
        rows: At least one row. The first column of its cells is the time, and the others are the context.
        levels: For each column, its number of levels, or None for a number.
        loadings: The items' features.
    """
    winsoriser = Winsoriser.fitting(rows.rewards)
    rows = rows._replace(rewards=winsoriser.clipped(rows.rewards))
    origin = float(rows.rewards.mean())
    rows = rows._replace(rewards=rows.rewards - origin)
    terms, items = Terms.fitting(rows.cells, levels), _item_rows(loadings.values, rows.items)

    # A choice is always made at the last knot of time, where the fit is least sure. So time is used only if it matters.
    regression = Regression(terms, rows, items)
    posterior = regression.fit(~terms.belong_to(TIME))
    has_seasons, pairs = _missed(regression, posterior)
    if pairs:
        del regression  # to free its memory
        terms = replace(terms, pairs=np.array(pairs))
        regression = Regression(terms, rows, items)
    if pairs or has_seasons:
        posterior = regression.fit(has_seasons | ~terms.belong_to(TIME))
    return AdditiveModel(
        terms=terms,
        winsoriser=winsoriser,
        loadings=items.loadings,
        own=items.own,
        feature_scale=loadings.scale,
        means=posterior.means,
        variances=posterior.noise * posterior.variances,
        own_prior=posterior.own_prior,
        level=origin + float(posterior.levels[-1]),
        noise=posterior.noise,
        n_rows=len(rows.items),
    )
