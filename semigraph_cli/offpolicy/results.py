"""The results of a run on a log: its tables, its values with their confidence intervals, and its validity warnings."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..config.schemas import RANDOM, LogConfig, RunConfig
from ..data.logs.log import Log
from ..experiment.evaluator import Measurements
from ..experiment.intervals import Estimate, t_half_width
from ..experiment.tasks import Outcome
from .clusters import Clusters
from .column import holds_probabilities
from .comparators import DIFFERENCES
from .intervals import SeedDependence, dependence_of, paired_interval, value_intervals
from .item_shares import ItemShares
from .personalisation import verdict
from .single_items import MOST_ITEMS, fixed_values
from .trees import Finding
from .validity.sample_size import MOST_SHARED, overlap_warning, policy_warnings

# The results that are rewards, or their totals, means or differences
_REWARDS = {"score", "logged", "single", "value", "logged_value", "single_value", "gain", "over_single"}
_REWARDS |= {"uniform", "uniform_value", "context_free", "mix", "fitted", "effect", *DIFFERENCES}
Columns = TypeVar("Columns", pd.DataFrame, dict[str, Any])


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


def as_logged(log: Log, results: Columns) -> Columns:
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
