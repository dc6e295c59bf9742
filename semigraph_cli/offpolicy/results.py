"""The results of a run on a log: its tables, its values with their confidence intervals, and its validity warnings."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..compiled.jit import batch_kernel
from ..config.schemas import LogConfig, RunConfig
from ..data.logs.log import Columns, Log
from ..policies import RANDOM
from ..runner.evaluator import Measurements, Outcome
from ..stats import Estimate, t_half_width
from .accumulator import DIFFERENCES
from .intervals import Clusters, SeedDependence, dependence_of, paired_interval, sampling_error, value_intervals
from .item_shares import ItemShares
from .personalisation import Finding, verdict
from .players import holds_probabilities
from .validity.sample_size import MOST_SHARED, overlap_warning, policy_warnings

# The results that are rewards, or their totals, means or differences
_REWARDS = {"score", "logged", "single", "value", "logged_value", "single_value", "gain", "over_single"}
_REWARDS |= {"uniform", "uniform_value", "context_free", "mix", "fitted", "effect", *DIFFERENCES}
_Results = TypeVar("_Results", pd.DataFrame, dict[str, Any])

MOST_ITEMS = 20  # whose values are listed one by one


class EvaluatedRows(NamedTuple):
    """The rows for evaluation, and what is known of them before any policy is run."""

    rows: slice
    rare_share: float  # of their rewards that are not the commonest
    rejection_rate: float  # c, if a policy's own probabilities decide which rows it learns from, and otherwise 0
    clusters: Clusters
    leaders: np.ndarray  # the best single item in each row of the log
    can_personalise: bool
    item_shares: ItemShares | None
    validity_warnings: list[str]


def as_logged(log: Log, results: _Results) -> _Results:
    """Convert results back to costs, if the log has costs."""
    converted = results.copy()
    for name in _REWARDS.intersection(results):
        converted[name] = log.as_logged(results[name])
    return converted


def _tables(
    config: LogConfig, log: Log, evaluated: EvaluatedRows, outcome: Outcome, curve: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    logged, comparators = evaluated.clusters.rewards, ["uniform", *["context_free", "mix"] * evaluated.can_personalise]
    totals = {"score": logged + outcome.mean("gains"), "logged": logged, "single": outcome.mean("singles")}
    totals |= {name: outcome.mean(name) for name in comparators}
    tables = {"value.csv": curve, "cells.csv": evaluated.clusters.table(**totals)}
    if len(log.item_names) <= MOST_ITEMS:
        rows = slice(evaluated.rows.stop)  # nothing is tuned for a fixed item, so the tuning rows count too
        columns = log.columns.part(rows)
        tables["fixed.csv"] = fixed_values(columns, log.same_timestamp[rows], log.item_names, config.reward_model)
    if evaluated.item_shares and (not holds_probabilities(log.own_policy) or log.counts.max() == 2):
        tables["favours.csv"] = evaluated.item_shares.table(outcome.mean("shares"))
    return tables


def _differences(outcome: Outcome, cells: pd.DataFrame, shared: SeedDependence) -> dict[str, Estimate]:
    """Return those of the DIFFERENCES whose policies were scored."""
    rows, logged, found = cells["rows"].sum(), cells["logged"].sum(), {}
    totals = pd.DataFrame(
        {"logged": logged, "score": logged + arrays["gains"].sum(), "single": arrays["singles"].sum()}
        | {name: arrays[name].sum() for name in ("uniform", "context_free", "mix")}
        for arrays, _ in outcome.seeds.values()
    )
    for name, (one, other) in DIFFERENCES.items():
        if other in cells:
            by_seed, squares = (totals[one] - totals[other]).to_numpy() / rows, float(outcome.mean(f"{name}_squares"))
            found[name] = paired_interval(cells, cells[one] - cells[other], squares, by_seed, shared)
    return found


def _personalisation(
    log: Log, rows: slice, outcome: Outcome, gains: dict[str, Estimate], try_trees: Callable[[], Finding]
) -> dict[str, Any]:
    count = rows.stop - rows.start
    resolution = t_half_width(math.sqrt(outcome.mean("item_variance") / count), count)
    return verdict([gains["personalisation"], gains["over_mix"]], resolution, log, rows, try_trees)


def measurements(
    config: RunConfig,
    log: Log,
    evaluated: EvaluatedRows,
    outcome: Outcome,
    curve: pd.DataFrame,
    overlap: float,
    try_trees: Callable[[], Finding],
) -> Measurements:
    """Return the tables, the summary and the manifest's entries, as the log has its rewards or costs."""
    assert isinstance(config.env, LogConfig)
    name, rows = config.algo.name, config.protocol.T
    tables, final = _tables(config.env, log, evaluated, outcome, curve), curve[curve["t"] == rows]
    effective = (final["weight"] ** 2 / final["weight_squares"]).fillna(0)
    means = final.assign(effective_rows=effective).mean(numeric_only=True).to_dict()
    means["largest_squares"] = outcome.mean("largest_squares").sum()
    shared = SeedDependence(overlap, dependence_of(tables["cells.csv"], evaluated.clusters.variance))

    warnings = evaluated.validity_warnings
    if not warnings:  # a fault of the log would make those about the policy idle
        warnings = policy_warnings(name, rows, means, evaluated.rare_share, evaluated.rejection_rate, log)
        if overlap > MOST_SHARED:
            warnings.append(overlap_warning(name, overlap, config.env.sample, config.protocol.seeds))

    def estimate(what: str, column: str) -> dict[str, float]:
        mean, half_width = value_intervals(final, what, tables["cells.csv"], shared).iloc[0]
        return {column: mean, f"{column}_ci": half_width}

    summary: dict[str, Any] = {
        **estimate("score", "value"),
        "logged_value": final["logged"].iloc[0] / rows,
        **estimate("gain", "gain"),
        "rounds_learnt": means["rounds_learnt"],
        "effective_rows": means["effective_rows"],
        "supported": not warnings,
        "single_value": final["single"].iloc[0] / rows,
        **estimate("over_single", "over_single"),
        "uniform_value": tables["cells.csv"]["uniform"].sum() / rows,
    }
    differences = _differences(outcome, tables["cells.csv"], shared)
    for column, (mean, half_width) in differences.items():
        summary |= {column: mean, f"{column}_ci": half_width}
    manifest = {
        "doubts": warnings,
        "has_costs": log.has_costs,
        "can_personalise": evaluated.can_personalise,
        "rounds_skipped": max(0.0, float(outcome.mean("rounds_skipped"))),
        "overlap": shared.overlap,
        "dependence": shared.dependence,
    }
    if evaluated.can_personalise:
        has_verdict = not warnings and config.algo.target != RANDOM
        found = _personalisation(log, evaluated.rows, outcome, differences, try_trees) if has_verdict else None
        summary["personalisation_pays"] = found is not None and found["outcome"] == "pays"
        manifest["personalisation"] = found
    return Measurements(
        {file: as_logged(log, table) for file, table in tables.items()}, as_logged(log, summary), manifest
    )


# The plain A/B test: the value of always showing one item, by inverse propensity scoring, and the best so far.


@batch_kernel
def _weights_of(log: Columns, item: int, weights: np.ndarray) -> None:
    """Write the importance weights of always showing an item, and of uniform choice where it is not a candidate."""
    for row in range(len(weights)):
        chance = 1 / log.counts[row]
        for place in range(log.counts[row]):
            if log.candidates[log.firsts[row] + place] == item:
                chance = 1.0 if place == log.arms[row] else 0.0
        weights[row] = chance / log.propensities[row]


def _value(log: Columns, clusters: Clusters, weights: np.ndarray, normalised: bool) -> tuple[float, float]:
    if not weights.any():
        return math.nan, math.nan
    value = weights @ log.rewards / (weights.sum() if normalised else len(weights))
    errors = weights * (log.rewards - value) / weights.mean() if normalised else weights * log.rewards - value
    if np.count_nonzero(weights) < 2:
        return value, math.nan
    cells = clusters.table(error=clusters.totals(log.users, errors))
    independent = t_half_width(errors.std(ddof=1), len(errors))
    return value, np.fmax(independent, sampling_error(cells, cells["error"]))


def fixed_values(log: Columns, same_timestamp: np.ndarray, names: list[str], normalised: bool) -> pd.DataFrame:
    """Return each item's mean reward, weighted by 1/p. With a constant propensity, that is the mean of its rows.

    If `normalised`, this is self-normalised IPS, which divides by the sum of the weights and not by the rows.
    """
    clusters, weights, values = Clusters(log.users, log.rewards, same_timestamp), np.empty(len(log.users)), []
    for item, name in enumerate(names):
        _weights_of(log, item, weights)
        values.append((name, *_value(log, clusters, weights, normalised)))
    return pd.DataFrame(values, columns=["item", "value", "value_ci"])


@batch_kernel
def _follow_leaders(log: Columns, rewards: np.ndarray, weights: np.ndarray, leaders: np.ndarray) -> None:
    for row in range(len(leaders)):
        items, best = log.candidates[log.firsts[row] : log.firsts[row] + log.counts[row]], -math.inf
        for place, item in enumerate(items):
            if weights[item] > 0 and rewards[item] / weights[item] > best:
                leaders[row], best = place, rewards[item] / weights[item]
        if len(items) > 1:
            rewards[items[log.arms[row]]] += log.rewards[row] / log.propensities[row]
            weights[items[log.arms[row]]] += 1 / log.propensities[row]


def leaders_of(log: Columns, n_items: int) -> np.ndarray:
    """Return, for each row, the place of the candidate whose weighted mean reward was best over the earlier rows."""
    leaders = np.zeros(len(log.users), np.int32)
    _follow_leaders(log, np.zeros(n_items), np.zeros(n_items), leaders)
    return leaders
