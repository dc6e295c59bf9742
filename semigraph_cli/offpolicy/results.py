"""The results of a run on a log: its tables, its values with their confidence intervals, and its validity warnings."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..config.schemas import LogConfig, RunConfig
from ..data.logs.log import Log
from ..experiment.evaluator import Measurements
from ..experiment.tasks import Outcome
from .accumulator import OF_SINGLE
from .clusters import Clusters
from .column import holds_probabilities
from .intervals import SeedDependence, dependence_of, value_intervals
from .item_shares import ItemShares
from .single_items import fixed_values
from .validity.sample_size import MOST_SHARED, overlap_warning, policy_warnings

# The results that are rewards, or their totals, means or differences
_REWARDS = {"score", "logged", "single", "value", "logged_value", "single_value", "gain", "over_single"}
Columns = TypeVar("Columns", pd.DataFrame, dict[str, Any])


class EvaluatedRows(NamedTuple):
    """The rows for evaluation, and what is known of them before any policy is run."""

    rows: slice
    rare_share: float  # of their rewards that are not the commonest
    rejection_rate: float  # c, if a policy's own probabilities decide which rows it learns from, and otherwise 0
    clusters: Clusters
    leaders: np.ndarray | None  # the best single item in each row of the log, unless the items are too many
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
    logged = evaluated.clusters.rewards
    cells = evaluated.clusters.table(
        score=logged + outcome.mean("gains"), logged=logged, single=outcome.mean("singles")
    )
    if evaluated.leaders is None:
        return {"value.csv": curve.drop(columns=list(OF_SINGLE)), "cells.csv": cells.drop(columns="single")}
    rows = slice(evaluated.rows.stop)  # nothing is tuned for a fixed item, so the tuning rows count too
    fixed = fixed_values(log.columns.part(rows), log.same_timestamp[rows], log.item_names, config.reward_model)
    tables = {"value.csv": curve, "cells.csv": cells, "fixed.csv": fixed}
    if evaluated.item_shares and (not holds_probabilities(log.own_policy) or log.counts.max() == 2):
        tables["favours.csv"] = evaluated.item_shares.table(outcome.mean("shares"))
    return tables


def measurements(
    config: RunConfig, log: Log, evaluated: EvaluatedRows, outcome: Outcome, curve: pd.DataFrame, overlap: float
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
    }
    if evaluated.leaders is not None:
        summary |= {"single_value": final["single"].iloc[0] / rows, **estimate("over_single", "over_single")}
    manifest = {
        "doubts": warnings,
        "has_costs": log.has_costs,
        "can_personalise": bool(log.fields) or log.graph.n_users > 1 or bool(len(log.own_policy)),
        "rounds_skipped": max(0.0, float(outcome.mean("rounds_skipped"))),
        "overlap": shared.overlap,
        "dependence": shared.dependence,
    }
    return Measurements(
        {file: as_logged(log, table) for file, table in tables.items()}, as_logged(log, summary), manifest
    )
