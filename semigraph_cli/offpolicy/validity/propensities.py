"""Check that the items were drawn with the propensities that the log gives.

Each check is a sum whose terms have mean 0 if so, whatever the logging policy and however the rewards depend on each
other.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ...compiled.jit import batch_kernel
from ...data.logs.log import Columns
from ...data.source import cell_text, show

BY_CHANCE = 1e-4  # how often a sound log may fail a check
_OFF = 0.05  # the relative error in a share that is too small to matter
_BENT = 0.25  # the same, for how the share changes with the propensity
_DECIMALS = range(2, 7)  # to which propensities may have been rounded


class Design(NamedTuple):
    """What the log and the config say about how items were assigned. The advice in a warning depends on it."""

    is_constant: bool  # every row with a choice offers all items, and each item has one propensity
    lists_candidates: bool
    has_times: bool
    shares: bool  # this and the rest are the config's keys
    uniform: bool
    propensity_of: Any
    is_shuffled: bool

    @property
    def advice(self) -> str:
        """The advice for propensities that do not fit the items shown."""
        if not self.is_constant or self.lists_candidates:
            return "Correct the propensities."
        key = "replace env.uniform with env.shares=true" if self.uniform else "set env.shares=true"
        return f"If each item had the same probability in every row, {key}. Otherwise give each row's true propensity."


def rounding_error(propensities: np.ndarray) -> float:
    """Return the most by which rounding can have changed a propensity, going by the decimals that they have."""
    for decimals in _DECIMALS:
        if np.allclose(propensities, propensities.round(decimals), rtol=0, atol=1e-7):
            break
    return 0.5 / 10**decimals


def least_z(checks: int) -> float:
    return float(-ndtri(BY_CHANCE / 2 / checks))


def _is_off(terms: np.ndarray, variances: np.ndarray, share: float, rounding: float) -> bool:
    """Test the sum of the terms against 0, by Bernstein's bound, which also holds where they are mostly 0.

    Rounded propensities may account for `rounding` of that sum.
    """
    total, variance = abs(terms.sum()) - rounding, variances.sum()
    return total > share * variance and total**2 > least_z(1) ** 2 * (variance + total * np.abs(terms).max() / 3)


def _level_is_off(is_shown: np.ndarray, chances: np.ndarray, rounding: float) -> bool:
    return _is_off(is_shown - chances, chances * (1 - chances), _OFF, rounding * len(chances))


def _slope_is_off(is_shown: np.ndarray, chances: np.ndarray) -> bool:
    """Test whether the item is shown more often where its chances are higher, by as much as they say.

    A chance is the propensity where the item was shown, and 1 less the other's propensity where it was not. Rounding
    makes these two differ, and so ties the chances to the item shown even if the true ones are constant.
    """
    variances, height = chances * (1 - chances), chances - chances.mean()
    rounding = variances.sum() / 10 ** _DECIMALS[0]
    return _is_off((is_shown - chances) * height, variances * height**2, _BENT, rounding)


def _fits(is_shown: np.ndarray, chances: np.ndarray, rounding: float) -> bool:
    return not (_level_is_off(is_shown, chances, rounding) or _slope_is_off(is_shown, chances))


def _of_two(log: Columns, names: list[str], design: Design) -> str | None:
    """Check a log with two items, where a row's propensity gives the probabilities of both."""
    free = log.counts > 1
    second, given = log.shown()[free] == 1, log.propensities[free]
    chances, rounding = np.where(second, given, 1 - given), rounding_error(given)
    if not free.any() or _fits(second, chances, rounding):
        return None
    for name, is_shown in zip(names, (~second, second), strict=True):
        if not _fits(is_shown, given, rounding):
            continue
        if design.propensity_of is None:
            return (
                f"The propensities do not fit the items shown, but they fit as the chance of {show(name)}, whichever "
                f"was shown. If that is what they are, set env.propensity_of={name}."
            )
        if name.casefold() == cell_text(design.propensity_of).casefold():
            return "The propensities fit the items shown as they stand in the log. Remove env.propensity_of."
    if design.propensity_of is not None and _fits(second, 1 - chances, rounding):
        return "The propensities fit as the chance of the other item. Name that one in env.propensity_of."
    if _level_is_off(second, chances, rounding):
        shares = f"{second.mean():.1%} of the rows, and the propensities say {chances.mean():.1%}"
        return f"{show(names[1])} is shown in {shares}. {design.advice}"
    return f"How often {show(names[1])} is shown does not rise and fall as its propensities do. {design.advice}"


@batch_kernel
def _count_offers(log: Columns, offers: np.ndarray) -> None:
    for row in range(len(log.counts)):
        for item in log.candidates[log.firsts[row] : log.firsts[row] + log.counts[row]]:
            offers[item] += 1


def _of_many(log: Columns, names: list[str], design: Design) -> str | None:
    """Check that an item's rows, weighted by 1/p, are no more than the rows that offered it."""
    shown, offers, weights = log.shown(), np.zeros(len(names)), 1 / log.propensities
    _count_offers(log, offers)
    excess = np.bincount(shown, 1 / (log.propensities + rounding_error(log.propensities)), len(names)) - offers
    variances = np.bincount(shown, weights * (weights - 1), len(names))
    is_over = (excess > _OFF * offers) & (excess**2 > least_z(len(names)) ** 2 * variances)
    if not is_over.any():
        return None
    item = int(np.argmax(np.where(is_over, excess, 0)))
    times = weights[shown == item].sum() / offers[item]
    return f"{show(names[item])} is shown {times:.2f} times as often as its propensities say. {design.advice}"


def propensity_warnings(log: Columns, names: list[str], design: Design) -> list[str]:
    """Warn if the items are not shown as often as their propensities say."""
    if design.shares:  # the shares of the rows fit by construction
        return []
    found = _of_two(log, names, design) if len(names) == 2 else _of_many(log, names, design)
    return [found] if found else []


def availability_warnings(forcing: Mapping[str, bool], has_misfit: bool) -> list[str]:
    """Warn of a column that seems to mark rows without a choice, if its name or a failed check points that way.

    `forcing` has the columns under whose no only one item is shown, and whether each is named for availability.
    """
    return [
        f"Where {show(column)} says no, only one item is ever shown, and yet the others count as candidates. "
        f"If there was no choice in those rows, set env.available={column}."
        for column, is_named in forcing.items()
        if is_named or has_misfit
    ][:1]
