"""What a run on a log has found: its values with their intervals, whom they speak for, and the doubts about them."""

from typing import Any

import numpy as np
import pandas as pd

from ..config.schemas import RunConfig
from ..envs.log import Replay
from ..evaluation.doubts import MOST_SHARED, luck_doubt, policy_doubts
from ..evaluation.intervals import Shared, dependence_of, log_bands
from .protocol import Outcome


def _mean_of(outcome: Outcome, array: str) -> np.ndarray:
    return np.mean([entry.arrays[array] for entry in outcome.seeds.values()], axis=0)


def cells_table(env: Replay, outcome: Outcome) -> pd.DataFrame:
    """Totals by block of time and group of users, as means over seeds."""
    assert env.clusters is not None
    blocks, groups = env.clusters.rows.nonzero()
    logged, gains = env.clusters.rewards[blocks, groups], _mean_of(outcome, "gains")[blocks, groups]
    rows = env.clusters.rows[blocks, groups]
    return pd.DataFrame({"block": blocks, "group": groups, "rows": rows, "score": logged + gains, "logged": logged})


def _doubts(config: RunConfig, env: Replay, outcome: Outcome, means: dict[str, float]) -> list[str]:
    """Those about the log come first, and make the others idle."""
    if env.account["doubts"]:
        return env.account["doubts"]
    name = config.algo.name
    doubts = policy_doubts(name, config.protocol.T, means, env.rare_share, env.learnt_share)
    if outcome.overlap > MOST_SHARED:
        doubts.append(luck_doubt(name, outcome.overlap))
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
    return results | {"supported": not doubts}, {"doubts": doubts} | shared._asdict()
