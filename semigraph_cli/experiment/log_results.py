"""What a run on a log has found: its values with their intervals, whom they speak for, and the doubts about them."""

from typing import Any

import numpy as np
import pandas as pd

from ..config.schemas import RunConfig
from ..envs.log import Replay
from ..evaluation.doubts import MOST_SHARED, luck_doubt, policy_doubts
from ..evaluation.fixed import fixed_values
from ..evaluation.intervals import Shared, dependence_of, log_bands
from ..evaluation.scores import OF_SINGLE
from .protocol import Outcome


def _mean_of(outcome: Outcome, array: str) -> np.ndarray:
    return np.mean([entry.arrays[array] for entry in outcome.seeds.values()], axis=0)


def log_tables(config: RunConfig, env: Replay, outcome: Outcome, curve: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """cells.csv has the totals by block of time and group of users, as means over seeds."""
    assert env.clusters is not None
    logged = env.clusters.rewards
    cells = env.clusters.table(
        score=logged + _mean_of(outcome, "gains"), logged=logged, single=_mean_of(outcome, "singles")
    )
    if not env.has_few_items:
        return {"value.csv": curve.drop(columns=list(OF_SINGLE)), "cells.csv": cells.drop(columns="single")}
    rows = slice(env.start + config.protocol.T)  # nothing is tuned for a fixed item, so those rows count too
    fixed = fixed_values(env.columns.part(rows), env.log.same_page[rows], env.item_names, env.predicts)
    tables = {"value.csv": curve, "cells.csv": cells, "fixed.csv": fixed}
    if env.bands and (env.log.own_policy.dtype.kind == "i" or not len(env.log.own_policy) or env.n_arms == 2):
        tables["favours.csv"] = env.bands.table(_mean_of(outcome, "favours"))
    return tables


def _doubts(config: RunConfig, env: Replay, outcome: Outcome, means: dict[str, float]) -> list[str]:
    """Those about the log come first, and make the others idle."""
    if env.account["doubts"]:
        return env.account["doubts"]
    name = config.algo.name
    doubts = policy_doubts(name, config.protocol.T, means, env.rare_share, env.rejection_rate, env.log)
    if outcome.overlap > MOST_SHARED:
        doubts.append(luck_doubt(name, outcome.overlap, env.config.sample, config.protocol.seeds))
    return doubts


def log_results(
    config: RunConfig, env: Replay, outcome: Outcome, final: pd.DataFrame, cells: pd.DataFrame
) -> tuple[dict[str, Any], dict[str, Any]]:
    """For the summary, and for the manifest. `final` has each seed's last totals."""
    effective = (final["weight"] ** 2 / final["weight_squares"]).fillna(0)
    means = final.assign(effective_rows=effective).mean(numeric_only=True).to_dict()
    means["largest_squares"] = _mean_of(outcome, "largest_squares").sum()
    assert env.clusters is not None
    shared = Shared(outcome.overlap, dependence_of(cells, env.clusters.variance))
    value, value_ci = log_bands(final, "score", cells, shared).iloc[0]
    gain, gain_ci = log_bands(final, "gain", cells, shared).iloc[0]
    doubts = _doubts(config, env, outcome, means)
    results = {"value": value, "value_ci": value_ci, "logged_value": final["logged"].iloc[0] / config.protocol.T}
    results |= {"gain": gain, "gain_ci": gain_ci} | {name: means[name] for name in ("rounds_learnt", "effective_rows")}
    results["supported"] = not doubts
    if env.has_few_items:
        results["single_value"] = final["single"].iloc[0] / config.protocol.T
        results["over_single"], results["over_single_ci"] = log_bands(final, "over_single", cells, shared).iloc[0]
    personal = bool(env.fields) or env.graph.n_users > 1 or bool(len(env.log.own_policy))
    facts = {"doubts": doubts, "has_costs": env.has_costs, "can_personalise": personal}
    facts["rounds_skipped"] = max(0.0, float(_mean_of(outcome, "rounds_skipped")))
    return results, facts | shared._asdict()
