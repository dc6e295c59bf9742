"""Run the validity checks on a log, before any policy is evaluated on it."""

import numpy as np

from ...compiled.jit import kernel
from ...config.schemas import LogConfig
from ...data.logs.log import Columns, Log
from ..sampling import acceptance_rate
from .leakage import leakage_warnings
from .propensities import Design, availability_warnings, propensity_warnings
from .repeats import (
    copy_warnings,
    item_order_warnings,
    reward_order_warnings,
    user_warnings,
    users_mostly_keep_their_item,
)
from .sample_size import length_warnings, reward_warnings, support_warnings
from .shares import column_findings, drift_warnings


@kernel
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
