"""The CSV tables of one run."""

import math

import numpy as np
import pandas as pd

from ..config import RunConfig
from ..envs.base import Environment
from ..results import SUMMARY_COLUMNS, band, ratio
from .play import TOTALS
from .protocol import Outcome


def _by_seed(outcome: Outcome, array: str, columns: list[str]) -> pd.DataFrame:
    frames = [
        pd.DataFrame({"seed": seed, "t": outcome.marks} | dict(zip(columns, entry.arrays[array].T, strict=True)))
        for seed, entry in outcome.seeds.items()
    ]
    return pd.concat(frames, ignore_index=True)


def _tuning(outcome: Outcome) -> pd.DataFrame:
    regrets = outcome.regrets or [math.nan]
    rows = [
        {"v": None, "lam": None, "regret": regret, "selected": point is outcome.chosen} | point
        for point, regret in zip(outcome.points, regrets, strict=True)
    ]
    return pd.DataFrame(rows)


def _summary(config: RunConfig, env: Environment, outcome: Outcome, regret: pd.DataFrame) -> pd.DataFrame:
    protocol = config.protocol
    final = regret[regret["t"] == protocol.T]
    seconds = sum(entry.facts["seconds"] for entry in outcome.seeds.values())
    values: list[object] = [config.env.name, config.algo.name, None, None, protocol.seeds, protocol.T]
    values += band(ratio(final, "regret_ratio"))
    values += band(ratio(final, "reward_ratio")) if env.positive_rewards else [math.nan] * 2
    values += [round(1e6 * seconds / (protocol.seeds * protocol.T), 3)]
    row = dict(zip(SUMMARY_COLUMNS, values, strict=True))
    # A plug-in's own parameter must not take the place of a result with the same name.
    clashes = row.keys() - {"v", "lam"}
    return pd.DataFrame([row | {f"algo.{k}" if k in clashes else k: value for k, value in outcome.chosen.items()}])


def _users(env: Environment, outcome: Outcome) -> pd.DataFrame:
    frames, deltas = [], env.delta_norms()
    for seed, entry in outcome.seeds.items():
        sums = pd.DataFrame(entry.arrays["users"], columns=["visits", "regret", *entry.facts["notes"]])
        columns = {
            "seed": seed,
            "user": env.graph.labels or range(env.graph.n_users),
            "visits": sums["visits"].astype(np.int64),
            "regret": sums["regret"],
            "delta_norm": math.nan if deltas is None else deltas,
            "psi": sums["gamma_norm"] / sums["gram_norm"].replace(0, math.nan) if "gram_norm" in sums else math.nan,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def run_tables(config: RunConfig, env: Environment, outcome: Outcome) -> dict[str, pd.DataFrame]:
    regret = _by_seed(outcome, "curve", list(TOTALS))
    regret.insert(0, "env", config.env.name)
    regret.insert(1, "algo", config.algo.name)
    tables = {
        "regret.csv": regret,
        "tuning.csv": _tuning(outcome),
        "summary.csv": _summary(config, env, outcome, regret),
    }
    if config.protocol.diagnostics:
        tables["users.csv"] = _users(env, outcome)
    if (notes := next(iter(outcome.seeds.values())).facts["notes"]) == ["robust_weight"]:
        tables["weight.csv"] = _by_seed(outcome, "notes", notes)
    return tables
