"""Bayesian ridge regression of the additive model, with a prior variance for each group of coefficients.

The coefficients form a matrix with a column for each term. Its first rows are shared by all items, and are multiplied
by their loadings: 1 for the baseline g, and then each feature. Each further row is one item's own effect. Every block
of time also has a level ν, which is not penalised. Variances are in units of the noise's variance.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from .terms import Terms, chunks

LEAST_NOISE = 1e-60  # the variance if all rewards are equal
_EVIDENCE_STEPS = 10
_SOLVER = {"rtol": 1e-6, "maxiter": 200}  # for each of those steps, which starts from the last one's solution
_SAMPLE = 100  # rows from which the terms' usual values are taken, which decide only the speed
_FLAT = 1e8  # a prior variance that is as good as no penalty
_LEAST_ITEM_VARIANCE = 0.01  # of items' constants: however alike they seem, each is free to differ after 100 rows


class Rows(NamedTuple):
    """The rows to learn from, in the order of time."""

    cells: np.ndarray
    items: np.ndarray
    rewards: np.ndarray


class ItemRows(NamedTuple):
    """Which rows of the coefficients make up each item's reward."""

    loadings: np.ndarray  # (items, shared rows)
    own: np.ndarray  # each item's own row. Those that have none point to the row after the shared ones, which stays 0


class Posterior(NamedTuple):
    means: np.ndarray
    variances: np.ndarray
    own_prior: np.ndarray  # the variances of an item that has not been shown
    levels: np.ndarray  # of the blocks of time
    noise: float  # its variance


def _usual_values(terms: Terms, cells: np.ndarray) -> np.ndarray:
    """Return the value that each term has in most rows, or 0 if it has none. The constant gets 0."""
    sample = terms.of(cells[:: math.ceil(len(cells) / _SAMPLE)])
    values = np.zeros((len(sample.terms), terms.count))
    np.put_along_axis(values, sample.terms, sample.values, axis=1)
    medians = np.median(values, axis=0)
    is_usual = (values == medians).mean(axis=0) > 0.5
    return np.where(is_usual & (np.arange(terms.count) > 0), medians, 0)


class Regression:
    """The least-squares problem for these terms. It is solved by conjugate gradients, so its matrices stay sparse.

    The design matrix has a column for each item shown and term, and then for each block of time. `_expand` turns the
    coefficients into the weights of those columns, and `_collect` is its transpose.
    """

    def __init__(self, terms: Terms, rows: Rows, items: ItemRows) -> None:
        shown, places = np.unique(rows.items, return_inverse=True)
        self.terms, self.rows = terms, rows._replace(items=places)
        self.n_blocks = math.ceil(math.sqrt(len(places)) / 2)
        self.shape = items.own.max() + 1, terms.count
        self.loadings, self.own = items.loadings[shown], items.own[shown]
        self.has_own = self.own > self.loadings.shape[1]

        # XᵀX is far smaller than X, unless the items are so many that each has only a few rows.
        entries = terms.of(rows.cells[:1]).terms.size
        keeps_gram = len(shown) * (terms.count**2 - terms.sizes.max() ** 2) < 2 * len(places) * entries
        size = len(shown) * terms.count + self.n_blocks
        self._usual = _usual_values(terms, rows.cells)
        self._gram: Any = sparse.csr_array((size, size))  # of the design matrix less its usual values
        sparser = []
        self.sums, self.squares, self.moments = np.zeros((3, size))
        for part, design in self._designs():
            self.sums += design.sum(axis=0)
            self.squares += design.power(2).sum(axis=0)
            self.moments += rows.rewards[part] @ design
            design = self._less_usual(design, places[part])
            if keeps_gram:
                self._gram += design.T @ design
            else:
                sparser.append(design)
        if not keeps_gram:
            whole = sparse.vstack(sparser, "csr")
            self._gram = aslinearoperator(whole.T) @ aslinearoperator(whole)

    def _less_usual(self, design: sparse.csr_array, items: np.ndarray) -> sparse.csr_array:
        """Subtract each term's usual value. Columns of flags, or of counts that are mostly 0, then have few entries."""
        terms = np.flatnonzero(self._usual)
        columns, starts = terms + self.terms.count * items[:, None], len(terms) * np.arange(len(items) + 1)
        return design - sparse.csr_array(
            (np.tile(self._usual[terms], len(items)), columns.ravel(), starts), design.shape
        )

    def _gram_times(self, weights: np.ndarray) -> np.ndarray:
        """Return XᵀX times these weights. The usual values act as one more constant for each item."""
        shifted = weights.copy()
        by_item, _ = self._split(shifted)
        by_item[:, 0] += by_item @ self._usual
        product = self._gram @ shifted
        by_item, _ = self._split(product)
        by_item += np.outer(by_item[:, 0], self._usual)
        return product

    def _designs(self) -> Iterator[tuple[slice, sparse.csr_array]]:
        """Yield the design matrix, some rows at a time."""
        count, first_block = len(self.rows.items), len(self.own) * self.terms.count
        for part in chunks(self.rows.cells):
            terms, values = self.terms.of(self.rows.cells[part])
            blocks = np.arange(part.start, part.stop) * self.n_blocks // count
            columns = np.column_stack([terms + self.terms.count * self.rows.items[part, None], first_block + blocks])
            values = np.column_stack([values, np.ones(len(values))])
            starts = np.arange(0, columns.size + 1, columns.shape[1])
            shape = len(columns), first_block + self.n_blocks
            yield part, sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)

    def _split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a vector's matrix, with a column for each term, and its entries for the blocks of time."""
        return vector[: -self.n_blocks].reshape(-1, self.terms.count), vector[-self.n_blocks :]

    def _expand(self, coefficients: np.ndarray) -> np.ndarray:
        matrix, levels = self._split(coefficients)
        return np.append(self.loadings @ matrix[: self.loadings.shape[1]] + matrix[self.own], levels)

    def _stacked(self, shared: np.ndarray, own: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """Arrange values for the shared rows, for each item shown and for the blocks, as the coefficients are."""
        matrix = np.zeros(self.shape)
        matrix[: len(shared)], matrix[self.own[self.has_own]] = shared, own[self.has_own]
        return np.append(matrix, blocks)

    def _collect(self, vector: np.ndarray, power: int = 1) -> np.ndarray:
        by_item, blocks = self._split(vector)
        return self._stacked((self.loadings**power).T @ by_item, by_item, blocks)

    def _information(self) -> np.ndarray:
        """Return how much the rows say about each coefficient: its column's sum of squares, once that is centred.

        This diagonal stands in for the whole posterior precision, whose inverse would be too large to compute. A term
        is centred because the constant takes its mean, and an item's features and indicator because the baseline does.
        """
        (sums, _), (squares, blocks) = self._split(self.sums), self._split(self.squares)
        counts, is_varying = sums[:, :1], np.arange(self.terms.count) > 0
        means = is_varying * sums.sum(axis=0) / counts.sum()
        loadings = self.loadings.copy()
        loadings[:, 1:] -= np.average(loadings[:, 1:], axis=0, weights=counts[:, 0])
        shared = (loadings**2).T @ (squares - 2 * means * sums + counts * means**2)
        totals = squares.sum(axis=0)
        own = (squares - is_varying * sums**2 / counts) * (1 - squares / np.where(totals > 0, totals, 1))
        return np.maximum(self._stacked(shared, own, blocks), 0)

    def _solve(self, prior: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return the posterior mean. The system is scaled to a unit diagonal, so a prior variance may be 0."""
        penalty = 1 / (1 + prior * self._collect(self.squares, power=2))
        scale = np.sqrt(prior * penalty)

        def times(vector: np.ndarray) -> np.ndarray:
            return scale * self._collect(self._gram_times(self._expand(scale * vector))) + penalty * vector

        system = LinearOperator((len(prior), len(prior)), times, dtype=float)
        solution, _ = cg(system, scale * self._collect(self.moments), _ratio(start, scale), **_SOLVER)
        return scale * solution

    def _noise(self, coefficients: np.ndarray) -> float:
        """Return the variance of the noise. At the posterior mean, rᵀ(r − Xw) is the squared error plus the penalty."""
        total, freedom = self.rows.rewards @ self.rows.rewards, max(len(self.rows.rewards) - self.n_blocks, 1)
        return max(total - self._expand(coefficients) @ self.moments, total / _FLAT, LEAST_NOISE) / freedom

    def fit(self, is_used: np.ndarray) -> Posterior:
        """Choose the prior variances by evidence maximisation (MacKay 1992). Terms that are not used stay at 0."""
        n_shared, n_groups = self.loadings.shape[1], self.terms.groups[-1] + 1
        kinds = np.searchsorted([1, n_shared], np.arange(self.shape[0]), "right")  # baseline, features, items' own
        groups = np.append(n_groups * kinds[:, None] + self.terms.groups, np.full(self.n_blocks, 3 * n_groups))
        is_free = np.append(np.outer(np.arange(self.shape[0]) != n_shared, is_used), np.ones(self.n_blocks))
        information = is_free * self._information()

        def by_group(values: np.ndarray) -> np.ndarray:
            return np.bincount(groups, values)

        def bounded(variances: np.ndarray) -> np.ndarray:
            variances[2 * n_groups], variances[-1] = max(variances[2 * n_groups], _LEAST_ITEM_VARIANCE), _FLAT
            return np.minimum(variances, _FLAT)

        # At first, a coefficient owes as much to its prior as to the rows.
        variances = bounded(by_group(is_free) / np.maximum(by_group(information), 1))
        prior = is_free * variances[groups]
        coefficients = self._solve(prior, np.zeros(len(prior)))
        for _ in range(_EVIDENCE_STEPS):
            determined = by_group(prior * information / (1 + prior * information))
            variances = bounded(_ratio(by_group(coefficients**2), self._noise(coefficients) * determined))
            prior = is_free * variances[groups]
            coefficients = self._solve(prior, coefficients)
        means, levels = self._split(coefficients)
        spread, _ = self._split(prior / (1 + prior * information))
        own_prior = is_used * variances[2 * n_groups + self.terms.groups]
        return Posterior(means, spread, own_prior, levels, self._noise(coefficients))

    def residuals(self, posterior: Posterior) -> np.ndarray:
        weights = self._expand(np.append(posterior.means, posterior.levels))
        return self.rows.rewards - np.concatenate([design @ weights for _, design in self._designs()])


def _ratio(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """Divide, with 0 where the denominator is 0."""
    return np.divide(numerators, denominators, out=np.zeros(len(numerators)), where=denominators > 0)
