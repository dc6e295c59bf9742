"""Were the items drawn as the log says: afresh for each row, and with its propensities?

Each check is a sum whose terms have mean 0 if so, whatever the logger and however the rewards depend on each other.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from ..compiled.jit import kernel
from ..data.logs.log import Columns
from ..data.source import show

BY_CHANCE = 1e-4  # how often a sound log may fail a check
_OFF = 0.05  # by which a share may be off, since propensities are rounded
_BENT = 0.25  # the same, for how the share changes with the propensity
_REPEATING = 0.1  # the share of the rows that may repeat an item beyond chance, as when a page is loaded again
_RETURNING, _SWITCHING = 20, 0.05  # so many users come back, and less than this share of them see a second item
_MEND = "If each item had a constant chance, set env.shares=true; otherwise mend the propensities."


def least_z(checks: int) -> float:
    return float(-ndtri(BY_CHANCE / 2 / checks))


def _is_off(terms: np.ndarray, variances: np.ndarray, share: float) -> bool:
    """By Bernstein's bound for terms within ±1, which also holds where they are mostly 0."""
    total, variance = abs(terms.sum()), variances.sum()
    return total > share * variance and total**2 > least_z(1) ** 2 * (variance + total * np.abs(terms).max() / 3)


def _fits(is_shown: np.ndarray, chances: np.ndarray) -> bool:
    """Whether an item is shown as often as these chances say, both where they are high and where they are low."""
    errors, variances, height = is_shown - chances, chances * (1 - chances), chances - chances.mean()
    return not (_is_off(errors, variances, _OFF) or _is_off(errors * height, variances * height**2, _BENT))


def _of_two(log: Columns, names: list[str]) -> str | None:
    """With two items, a row's propensity gives both of their chances."""
    free = log.counts > 1
    second, given = log.shown()[free] == 1, log.propensities[free]
    if not free.any() or _fits(second, chances := np.where(second, given, 1 - given)):
        return None
    for name, is_shown in zip(names, (~second, second), strict=True):
        if _fits(is_shown, given):
            return (
                f"The propensities do not fit the items shown, but they fit as the chance of {show(name)}, whichever "
                f"was shown. If that is what they are, set env.propensity_of={name}."
            )
    if _is_off(second - chances, chances * (1 - chances), _OFF):
        shares = f"{second.mean():.1%} of the rows, and the propensities say {chances.mean():.1%}"
        return f"{show(names[1])} is shown in {shares}. {_MEND}"
    return f"How often {show(names[1])} is shown does not rise and fall as its propensities do. {_MEND}"


@kernel
def _count_offers(log: Columns, offers: np.ndarray) -> None:
    for row in range(len(log.counts)):
        for item in log.candidates[log.firsts[row] : log.firsts[row] + log.counts[row]]:
            offers[item] += 1


def _of_many(log: Columns, names: list[str]) -> str | None:
    """An item's rows, weighted by 1/p, stand for all that offered it. They may fall short where its chance was 0."""
    shown, offers, weights = log.shown(), np.zeros(len(names)), 1 / log.propensities
    _count_offers(log, offers)
    excess = np.bincount(shown, weights, len(names)) - offers
    variances = np.bincount(shown, weights * (weights - 1), len(names))
    is_over = (excess > _OFF * offers) & (excess**2 > least_z(len(names)) ** 2 * variances)
    if not is_over.any():
        return None
    item = int(np.argmax(np.where(is_over, excess, 0)))
    times = 1 + excess[item] / offers[item]
    return f"{show(names[item])} is shown {times:.2f} times as often as its propensities say. {_MEND}"


def propensity_doubts(log: Columns, names: list[str], forcing: Mapping[str, bool]) -> list[str]:
    """`forcing` has the columns under whose no only one item is shown, and whether each is named for availability."""
    doubt = _of_two(log, names) if len(names) == 2 else _of_many(log, names)
    for column, is_named in forcing.items():
        if is_named or doubt:
            return [
                f"Where {show(column)} says no, only one item is ever shown, and yet the others count as candidates. "
                f"If there was no choice in those rows, set env.available={column}."
            ]
    return [doubt] if doubt else []


@kernel
def _count_repeats(log: Columns, shown: np.ndarray) -> tuple[float, float, float]:
    """How many rows could repeat the item of the one before; how many do, weighted by 1/p; and that sum's variance."""
    due = repeats = variance = 0.0
    for row in range(1, len(shown)):
        for item in log.candidates[log.firsts[row] : log.firsts[row] + log.counts[row]]:
            if item == shown[row - 1]:
                due += 1
        if shown[row] == shown[row - 1]:
            weight = 1 / log.propensities[row]
            repeats += weight
            variance += weight * (weight - 1)
    return due, repeats, variance


def _users_keep_their_item(log: Columns, shown: np.ndarray) -> bool:
    """Whether they do, though the propensities say that many would not."""
    rows, last = np.bincount(log.users), np.zeros(log.users.max() + 1, shown.dtype)
    last[log.users] = shown
    switching = np.count_nonzero(np.bincount(log.users, shown != last[log.users]))
    staying = np.exp(np.bincount(log.users, np.log(log.propensities)) * (1 - 1 / np.maximum(rows, 1)))
    due = (1 - staying).sum()
    return bool(due >= _RETURNING and switching < _SWITCHING * due)


def order_doubts(log: Columns, blames_order: bool) -> list[str]:
    """Wrong propensities make repeats too, so the order is blamed only where those are sound."""
    shown = log.shown()
    if _users_keep_their_item(log, shown):
        return [
            "Each user keeps to one item, so it was drawn once for the user, and not for each row. "
            "Give one row for each user, with its whole reward."
        ]
    due, repeats, variance = _count_repeats(log, shown)
    if not blames_order or repeats - due <= least_z(1) * math.sqrt(variance):
        return []
    if np.mean(shown[1:] == shown[:-1]) * (1 - due / repeats) <= _REPEATING:
        return []
    return [
        f"The order of the rows follows the item: a row repeats the last one's {repeats / due:.1f} times as often as "
        "chance would have it. If the log was sorted, give its times, or set env.shuffle_rows=0 for a random order."
    ]
