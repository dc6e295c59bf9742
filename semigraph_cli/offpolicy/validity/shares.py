"""Check the claim that each item had the same probability in every row.

If it is true, the items' shares are the same in any group of rows that is defined before the choice: a period of time,
a user, or a value of a column. A column that was measured after the choice may differ by item too, and the data cannot
tell the two cases apart, so a warning gives both explanations.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ...data.logs.log import Log
from ...data.logs.strata import Stratum
from ...data.source import some
from .propensities import Design, least_z

# Of the Dirichlet distribution. The highest stands for a correlation of 0.02 between item and group.
_CONCENTRATIONS = np.geomspace(0.25, 2500, 13)
_LAGS = (1, 2)


class Findings(NamedTuple):
    warnings: list[str]  # warnings that withhold a verdict
    remarks: list[str]  # those that do not
    columns: list[str]  # that the first kind names


def design_effect(items: np.ndarray) -> float:
    """Return how much the variance of a share is inflated because nearby rows repeat an item, as after a reload."""
    by_chance = ((np.bincount(items) / len(items)) ** 2).sum()
    if by_chance == 1 or len(items) <= max(_LAGS):
        return 1.0
    correlations = [(np.mean(items[lag:] == items[:-lag]) - by_chance) / (1 - by_chance) for lag in _LAGS]
    return max(1.0, 1 + 2 * float(sum(correlations)))


def heterogeneity(items: np.ndarray, groups: np.ndarray, inflation: float = 1.0) -> float:
    """Return the likelihood-ratio statistic for shares of the items that differ between groups.

    The null is one multinomial distribution. Under the alternative, each group's shares are drawn from a Dirichlet
    distribution around the overall shares. Unlike Pearson's χ², this keeps its level with rare items and tiny groups.
    Counts are divided by the design effect, `inflation`.
    """
    shares = np.bincount(items) / len(items)
    cells, rows = np.unique(groups.astype(np.int64) * len(shares) + items, return_counts=True)
    expected, counts, sizes = shares[cells % len(shares)], rows / inflation, np.bincount(groups) / inflation
    null = counts @ np.log(expected)
    alternatives = [
        (gammaln(alpha * expected + counts) - gammaln(alpha * expected)).sum()
        - (gammaln(alpha + sizes) - gammaln(alpha)).sum()
        for alpha in _CONCENTRATIONS
    ]
    return float(2 * (max(alternatives) - null))


def _shares_differ(log: Log, groupings: list[np.ndarray]) -> list[bool]:
    """Test each grouping of the rows, on those that had a choice, with Bonferroni's correction."""
    free = log.counts > 1
    items = log.columns.shown()[free]
    if not len(items):
        return [False] * len(groupings)
    inflation, critical = design_effect(items), least_z(len(groupings)) ** 2
    return [heterogeneity(items, groups[free], inflation) > critical for groups in groupings]


def _claim(design: Design) -> str:
    return "env.shares=true" if design.shares else "env.uniform=true" if design.uniform else "constant propensities"


def _advice(design: Design) -> str:
    return "give each row's true propensity" + (", and remove that key" if design.shares or design.uniform else "")


def drift_warnings(log: Log, design: Design) -> list[str]:
    """Warn if the shares changed over time. Long periods show a slow change best, and short ones a brief one."""
    if (
        not design.is_constant
        or not log.periods.any()
        or not any(_shares_differ(log, [log.periods // 10, log.periods]))
    ):
        return []
    found = (
        f"The items' shares changed over time, which is evidence against {_claim(design)}. Any trend in the rewards "
        f"would pass for a difference between the items, so {_advice(design)}."
    )
    if design.has_times:
        return [found]
    return [f"{found} If the file is not in the order of time, add a column with the times."]


def _describes_the_item(log: Log, stratum: Stratum) -> bool:
    """Return whether each item has a single value of the column, as with its name or its price."""
    shown, of_item = log.columns.shown(), np.zeros(len(log.item_names), stratum.groups.dtype)
    of_item[shown] = stratum.groups
    return bool((of_item[shown] == stratum.groups).all())


def _both_explanations(strata: list[Stratum], design: Design) -> str:
    names = some([stratum.name for stratum in strata])
    text = (
        f"The items' shares differ by {names}. Either assignment may depend on {names}, in which case "
        f"{_claim(design)} is wrong and the values are confounded: {_advice(design)}. "
    )
    uses = {stratum.use for stratum in strata}
    if uses == {"ignored"}:
        return f"{text}Or it was measured after the choice, which env.ignore is taken to mean."
    advice = "move it from env.context to env.ignore" if "context" in uses else "list it in env.ignore"
    return f"{text}Or it was measured after the choice, as an outcome is: only in that case, {advice}."


def column_findings(log: Log, design: Design) -> Findings:
    """Compare the items' shares between users, and between the values of each other column.

    Under env.shares=true the constant probabilities are only inferred, so a difference withholds the verdict unless
    the user has ignored the column, or it describes the item. Under env.uniform=true the user knows the design.
    """
    if not design.shares and not log.strata:
        return Findings([], [], [])
    by_user, *differ = _shares_differ(log, [log.users, *(stratum.groups for stratum in log.strata)])
    serious, plain, ignored = [], [], []
    for stratum in (stratum for stratum, differs in zip(log.strata, differ, strict=True) if differs):
        if stratum.use == "ignored":
            ignored += [] if _describes_the_item(log, stratum) else [stratum]
        elif design.shares and (stratum.use == "context" or not _describes_the_item(log, stratum)):
            serious.append(stratum)
        else:
            plain.append(stratum)
    warnings = [_both_explanations(serious, design)] if serious else []
    if design.shares and by_user and not warnings:
        warnings.append(
            "The items' shares differ between users, which is evidence against env.shares=true. If each user was "
            f"assigned once, give one row for each user. Otherwise {_advice(design)}."
        )
    remarks = [_both_explanations(strata, design) for strata in (plain, ignored) if strata]
    return Findings(warnings, remarks, [stratum.name for stratum in serious])
