"""Fit the additive model to the rows of a log: first the columns one by one, and then the pairs that it has missed."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .model import TIME, AdditiveModel
from .regression import ItemRows, Posterior, Regression, Rows
from .terms import CELLS, Terms
from .winsorising import Winsoriser

_MOST_PAIRS = 2
_EXCESS = 2.5  # standard deviations by which a χ² statistic must exceed its expectation
_SEARCHED = 40  # columns, since the search for pairs takes time in their square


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
