"""The CSV tables of one run."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..config.schemas import ProtocolConfig, RunConfig
from ..envs.base import Environment
from ..envs.catalog import Catalog
from ..envs.log import Replay
from .folders import NOTES, SUMMARY_COLUMNS, band, ratio
from .log_results import log_results, log_tables
from .protocol import Outcome
from .totals import tally_for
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


def _tuning(protocol: ProtocolConfig, env: Environment, outcome: Outcome) -> pd.DataFrame:
    rows = []
    for trials in outcome.trials.values():
        best = winner(trials)
        for trial in trials:
            result = {"regret": trial.loss}
            if isinstance(env, Replay):
                result = {"value": -env.sign * trial.loss / max(trial.rounds, 1)}
            row = {"v": None, "lam": None, **result, "selected": trial is best}
            if protocol.tuning == "race" or protocol.retune:
                row |= {"seed": trial.seed, "rounds": trial.rounds}
            rows.append(_beside(row, trial.point))
    return pd.DataFrame(rows)


def _ratios(config: RunConfig, env: Environment, final: pd.DataFrame) -> dict[str, Any]:
    results = {}
    for metric in ["regret_ratio", "reward_ratio"][: 1 + env.positive_rewards]:
        results[metric], results[f"{metric}_ci"] = band(ratio(final, metric), config.protocol.retune)
    return results


def _repeat_share(outcome: Outcome, final: pd.DataFrame) -> float:
    """Of all seeds' rewards, those from an item that had paid for the same user before."""
    firsts, total = sum(int(entry.arrays["first_rewards"]) for entry in outcome.seeds.values()), final["reward"].sum()
    return 1 - firsts / total if total else 0.0


def _summary(config: RunConfig, outcome: Outcome, results: dict[str, Any]) -> pd.DataFrame:
    protocol, seconds = config.protocol, sum(entry.facts["seconds"] for entry in outcome.seeds.values())
    row = dict.fromkeys(SUMMARY_COLUMNS) | results | {"env": config.env.name, "algo": config.algo.name}
    row |= {"seeds": protocol.seeds, "T": protocol.T}
    row["us_per_round"] = round(1e6 * seconds / (protocol.seeds * protocol.T), 3)
    return pd.DataFrame([_beside(row, outcome.usual_choice)])


def _users(env: Environment, outcome: Outcome) -> pd.DataFrame:
    frames, deltas, each = [], env.delta_norms(), tally_for(env).each
    for seed, entry in outcome.seeds.items():
        sums = pd.DataFrame(entry.arrays["users"], columns=["visits", each, *entry.facts["notes"]])
        columns = {
            "seed": seed,
            "user": env.graph.labels or range(env.graph.n_users),
            "visits": sums["visits"].astype(np.int64),
            each: sums[each],
            "delta_norm": math.nan if deltas is None else deltas,
            "psi": sums["gamma_norm"] / sums["gram_norm"].replace(0, math.nan) if "gram_norm" in sums else math.nan,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _note_tables(env: Environment, outcome: Outcome) -> dict[str, pd.DataFrame]:
    notes = next(iter(outcome.seeds.values())).facts["notes"]
    noted = _by_seed(outcome, "notes", notes)
    if not env.graph.weights.nnz:
        noted = noted.drop(columns="graph_trust", errors="ignore")
    return {f"{stem}.csv": noted[["seed", "t", note]] for note, stem in NOTES.items() if note in noted}


def run_tables(config: RunConfig, env: Environment, outcome: Outcome) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables by their files' names, and what the manifest must say of them."""
    curve = _by_seed(outcome, "curve", list(tally_for(env).columns))
    curve.insert(0, "env", config.env.name)
    curve.insert(1, "algo", config.algo.name)
    final = curve[curve["t"] == config.protocol.T]
    if isinstance(env, Replay):
        tables = log_tables(config, env, outcome, curve)
        results, facts = log_results(config, env, outcome, final, tables["cells.csv"])
    else:
        tables, results, facts = {"regret.csv": curve}, _ratios(config, env, final), {}
    if isinstance(env, Catalog):
        results["repeat_share"] = _repeat_share(outcome, final)
    tables["tuning.csv"] = _tuning(config.protocol, env, outcome)
    tables["summary.csv"] = _summary(config, outcome, results)
    if config.protocol.diagnostics:
        tables["users.csv"] = _users(env, outcome)
    return tables | _note_tables(env, outcome), facts
