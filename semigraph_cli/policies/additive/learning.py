"""Fit the additive model to the rows of a log: first the columns one by one, and then the pairs that it has missed."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .model import TIME, AdditiveModel
from .regression import ItemRows, Posterior, Regression, Rows
from .terms import CELLS, Terms
from .winsorising import Winsoriser

_MOST_PAIRS = 2
_EXCESS = 2.5  # standard deviations by which a χ² statistic must exceed its expectation
_SEARCHED = 40  # columns, since the search for pairs takes time in their square


def _item_rows(features: np.ndarray, shown: np.ndarray) -> tuple[ItemRows, np.ndarray]:
    """Return the items' rows, and the origin and the unit of each feature.

    An item that has features gets an effect of its own only if it was shown twice, since there may be millions.
    """
    counts, ranges = np.bincount(shown, minlength=len(features)), np.ptp(features, axis=0)
    scale = np.array([counts @ features / len(shown), np.where(ranges > 0, ranges, np.inf)])
    loadings = np.column_stack([np.ones(len(features)), (features - scale[0]) / scale[1]])
    has_own = (counts > 1) | (features.shape[1] == 0)
    return ItemRows(loadings, loadings.shape[1] + has_own * has_own.cumsum()), scale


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


def fit_additive(rows: Rows, levels: Sequence[int | None], features: np.ndarray) -> AdditiveModel:
    """Fit the model.

    Args:
        rows: At least one row. The first column of its cells is the time, and the others are the context.
        levels: For each column, its number of levels, or None for a number.
        features: A row for each item. It has no columns if the items have no features.
    """
    winsoriser = Winsoriser.fitting(rows.rewards)
    rows = rows._replace(rewards=winsoriser.clipped(rows.rewards))
    origin = float(rows.rewards.mean())
    rows = rows._replace(rewards=rows.rewards - origin)
    terms, (items, feature_scale) = Terms.fitting(rows.cells, levels), _item_rows(features, rows.items)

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
        feature_scale=feature_scale,
        means=posterior.means,
        variances=posterior.noise * posterior.variances,
        own_prior=posterior.own_prior,
        level=origin + float(posterior.levels[-1]),
        noise=posterior.noise,
        n_rows=len(rows.items),
    )
