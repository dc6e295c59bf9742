"""The CSV tables of one run."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..config.schemas import ProtocolConfig, RunConfig
from ..envs.base import Environment
from .folders import NOTES, SUMMARY_COLUMNS, band, ratio
from .play import TOTALS
from .protocol import Outcome
from .tuning import winner
from .units import Point


def _by_seed(outcome: Outcome, array: str, columns: list[str]) -> pd.DataFrame:
    frames = [
        pd.DataFrame({"seed": seed, "t": outcome.marks} | dict(zip(columns, entry.arrays[array].T, strict=True)))
        for seed, entry in outcome.seeds.items()
    ]
    return pd.concat(frames, ignore_index=True)


def _beside(results: dict[str, Any], point: Point) -> dict[str, Any]:
    """A plug-in's own parameter must not take the place of a result with the same name."""
    clashes = results.keys() - {"v", "lam"}
    return results | {f"algo.{name}" if name in clashes else name: value for name, value in point.items()}


def _tuning(protocol: ProtocolConfig, outcome: Outcome) -> pd.DataFrame:
    rows = []
    for trials in outcome.trials.values():
        best = winner(trials)
        for trial in trials:
            row = {"v": None, "lam": None, "regret": trial.regret, "selected": trial is best}
            if protocol.tuning == "race" or protocol.retune:
                row |= {"seed": trial.seed, "rounds": trial.rounds}
            rows.append(_beside(row, trial.point))
    return pd.DataFrame(rows)


def _summary(config: RunConfig, env: Environment, outcome: Outcome, regret: pd.DataFrame) -> pd.DataFrame:
    protocol = config.protocol
    final = regret[regret["t"] == protocol.T]
    seconds = sum(entry.facts["seconds"] for entry in outcome.seeds.values())
    values: list[object] = [config.env.name, config.algo.name, None, None, protocol.seeds, protocol.T]
    values += band(ratio(final, "regret_ratio"), protocol.retune)
    values += band(ratio(final, "reward_ratio"), protocol.retune) if env.positive_rewards else [math.nan] * 2
    values += [round(1e6 * seconds / (protocol.seeds * protocol.T), 3)]
    return pd.DataFrame([_beside(dict(zip(SUMMARY_COLUMNS, values, strict=True)), outcome.usual_choice)])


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
        "tuning.csv": _tuning(config.protocol, outcome),
        "summary.csv": _summary(config, env, outcome, regret),
    }
    if config.protocol.diagnostics:
        tables["users.csv"] = _users(env, outcome)
    notes = next(iter(outcome.seeds.values())).facts["notes"]
    if notes and notes[0] in NOTES and (notes[0] != "graph_trust" or env.graph.weights.nnz):
        tables[f"{NOTES[notes[0]]}.csv"] = _by_seed(outcome, "notes", notes)
    return tables
