"""A fitted additive model: its predictions, Thompson sampling's probabilities, and its update by one reward."""

from dataclasses import dataclass

import numpy as np

from .changes import ChangeDetector
from .regression import LEAST_NOISE
from .terms import Design, Terms
from .winsorising import Winsoriser

TIME = 0  # the column of the cells that holds it
DRAWS = 64  # from the posterior, for each choice
_SPREAD = 0.5  # of the draws, relative to the posterior's. Sharper draws earn more (Chapelle and Li 2011)
_LEVEL_MEMORY, _NOISE_MEMORY = 200, 10_000  # rewards over which those follow a drift
_NEW_VARIANCE = 0.05  # the prior of a column about which the fit had no evidence, in units of the noise's variance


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
