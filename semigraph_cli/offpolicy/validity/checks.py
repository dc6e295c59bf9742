"""Run the validity checks on a log, before any policy is evaluated on it."""

import numpy as np

from ...compiled.jit import batch_kernel
from ...config.schemas import LogConfig
from ...data.logs.encoder import FIRST, Cells, Field, plan_of, spread_row, width_of
from ...data.logs.log import Columns, Log
from ...data.source import show
from ..players import acceptance_rate
from .propensities import Design, availability_warnings, least_z, propensity_warnings
from .repeats import (
    copy_warnings,
    item_order_warnings,
    reward_order_warnings,
    user_warnings,
    users_mostly_keep_their_item,
)
from .sample_size import length_warnings, reward_warnings, support_warnings
from .shares import column_findings, drift_warnings

_CLIP = 3.0  # standard deviations, so that a rare large value does not hide the usual ones
_OFF = 0.02  # the least correlation that counts, since propensities are rounded
_RARE = 0.01  # the share of the candidates whose weights may be higher than the bound allows for


@batch_kernel
def _count_shown_and_due(log: Columns, shown: np.ndarray, due: np.ndarray) -> None:
    """Count how often each item was shown, and how often uniform choice would have shown it."""
    for row in range(len(log.counts)):
        shown[log.candidates[log.firsts[row] + log.arms[row]]] += 1
        for place in range(log.firsts[row], log.firsts[row] + log.counts[row]):
            due[log.candidates[place]] += 1 / log.counts[row]


def _support_warnings(rows: Columns, names: list[str]) -> list[str]:
    shown, due = np.zeros((2, len(names)))
    _count_shown_and_due(rows, shown, due)
    unshown = {names[item]: due[item] for item in np.flatnonzero(shown == 0)}
    return support_warnings(1 / (rows.counts * rows.propensities), unshown)


def _design(log: Log, config: LogConfig) -> Design:
    return Design(
        is_constant=log.columns.constant_propensities(log.counts > 1, len(log.item_names)) is not None,
        lists_candidates=log.lists_candidates,
        has_times=log.has_times,
        shares=config.shares,
        uniform=config.uniform,
        propensity_of=config.propensity_of,
        is_shuffled=config.shuffle_rows is not None,
    )


def check_log(
    log: Log, features: np.ndarray, config: LogConfig, rows: slice, rare: float, rejection_rate: float
) -> tuple[list[str], list[str]]:
    """Return the validity warnings, which withhold a verdict, and the remarks on the data, which do not.

    How the items were assigned is judged on the whole log, and the rest on the `rows` for evaluation. A fault in the
    assignment trips several checks, so only the one that explains it best is reported. `rare` is those rows'
    `rare_share`.
    """
    whole, evaluated, design = log.columns, log.columns.part(rows), _design(log, config)
    warnings = reward_warnings(evaluated.rewards, rare, log.has_binary_rewards)
    untrue = propensity_warnings(whole, log.item_names, design)
    by_column, remarks, named = column_findings(log, design)
    untrue = availability_warnings(log.account.get("forcing", {}), bool(untrue or by_column)) or untrue
    by_user = user_warnings(log)
    unordered = by_user if by_user and users_mostly_keep_their_item(log) else reward_order_warnings(log, design)
    if not unordered and not untrue:
        unordered = drift_warnings(log, design) or item_order_warnings(log, design)
    if unordered:
        return unordered + by_column + warnings, remarks
    untrue += _support_warnings(evaluated, log.item_names)
    untrue = untrue or leakage_warnings(whole, features, log.cells, log.fields, named) + by_column
    warnings += untrue or by_user or copy_warnings(log)
    if rejection_rate:
        rate_can_rise = rejection_rate < config.sample * acceptance_rate(log.propensities, log.counts, 1)
        warnings += length_warnings(rejection_rate * len(evaluated.rewards), rate_can_rise)
    return warnings, remarks


# Check for leakage: a column of the context that was measured after the choice, and so reveals the item shown.
#
# With w = 1/(N·p), the sum of w·(f_a − f̄)·x has mean 0 for every feature f of the items and x of the context, however
# the logging policy used x. A column that the item does not change, but that reveals the reward, cannot be found so.


@batch_kernel
def _clipped(cells: Cells, row: int, user: int, x: np.ndarray) -> None:
    spread_row(cells, row, user, x)
    for place in range(len(x)):
        x[place] = min(max(x[place], -_CLIP), _CLIP)


@batch_kernel
def _add_moments(log: Columns, cells: Cells, x: np.ndarray, moments: np.ndarray) -> None:
    for row, user in enumerate(log.users):
        _clipped(cells, row, user, x)
        for place in range(len(x)):
            moments[0, place] += x[place]
            moments[1, place] += x[place] ** 2
            moments[2, place] = max(moments[2, place], abs(x[place]))


@batch_kernel
def _add_terms(
    log: Columns,
    features: np.ndarray,
    cells: Cells,
    means: np.ndarray,
    x: np.ndarray,
    mean_item: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the terms and their squares to `sums`, by the feature of the items and that of the context."""
    for row, user in enumerate(log.users):
        _clipped(cells, row, user, x)
        items = log.candidates[log.firsts[row] : log.firsts[row] + log.counts[row]]
        is_new = row == 0 or log.firsts[row] != log.firsts[row - 1]  # rows that list no candidates share theirs
        for col in range(features.shape[1]):
            if is_new:  # relative to one candidate, so that a feature that they all share gives exactly 0
                mean_item[col] = 0.0
                for item in items:
                    mean_item[col] += (features[item, col] - features[items[0], col]) / len(items)
            lead = features[items[log.arms[row]], col] - features[items[0], col] - mean_item[col]
            lead /= len(items) * log.propensities[row]
            for place in range(len(x)):
                term = lead * (x[place] - means[place])
                sums[0, col, place] += term
                sums[1, col, place] += term**2


def leakage_warnings(
    log: Columns, features: np.ndarray, cells: Cells, fields: list[Field], named: list[str]
) -> list[str]:
    """Warn of each field that depends on the item shown, except those that another warning has `named`."""
    if not fields:
        return []
    rows, width = len(log.users), width_of(fields)
    x, moments, sums = np.zeros(width), np.zeros((3, width)), np.zeros((2, features.shape[1], width))
    _add_moments(log, cells, x, moments)
    means = moments[0] / rows
    _add_terms(log, features, cells, means, x, np.zeros(features.shape[1]), sums)
    totals, deviations = np.abs(sums[0]), np.sqrt(np.maximum(moments[1] / rows - means**2, 0))
    # A total may also be large because the rows with the greatest weights were never drawn.
    heaviest = 1 / acceptance_rate(log.propensities * log.counts, np.ones(rows), _RARE)
    unseen = totals * heaviest * np.outer(np.ptp(features, axis=0), moments[2]) / 4
    is_sure = totals**2 > least_z(totals.size) ** 2 * (sums[1] + unseen)
    leaks = (is_sure & (totals > _OFF * rows * np.outer(features.std(axis=0), deviations))).any(axis=0)
    found = []
    for field, first in zip(fields, plan_of(fields)[:, FIRST], strict=True):
        if leaks[first : first + len(field.feature_names)].any() and show(field.name) not in named:
            what = f"Whether {show(field.name)} is missing" if field.has_gaps and not leaks[first] else show(field.name)
            found.append(
                f"{what} depends on the item shown, beyond what the propensities explain. Either assignment may "
                "depend on it, in which case the values are confounded: give each row's true propensity and "
                "candidates. Or it was measured after the choice: only in that case, drop it from the context."
            )
    return found
