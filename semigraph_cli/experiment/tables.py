"""The CSV tables of one run."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..config.schemas import RunConfig
from .evaluator import Evaluator
from .folders import OUTLIER_COUNTS, SUMMARY_COLUMNS, TRACKED
from .tasks import Outcome, Point
from .tuning import winner


def _by_seed(outcome: Outcome, array: str, columns: list[str]) -> pd.DataFrame:
    frames = [
        pd.DataFrame({"seed": seed, "t": outcome.checkpoints} | dict(zip(columns, entry.arrays[array].T, strict=True)))
        for seed, entry in outcome.seeds.items()
    ]
    return pd.concat(frames, ignore_index=True)


def _with_point(results: dict[str, Any], point: Point) -> dict[str, Any]:
    """Add the hyperparameters to a row. One that has the name of a result gets the prefix `algo.`."""
    clashes = results.keys() - {"v", "lam"}
    return results | {f"algo.{name}" if name in clashes else name: value for name, value in point.items()}


def _tuning(evaluator: Evaluator, outcome: Outcome) -> pd.DataFrame:
    protocol, rows = evaluator.config.protocol, []
    for trials in outcome.trials.values():
        best = winner(trials)
        for trial in trials:
            result = evaluator.tuning_columns(trial.loss, trial.rounds)
            row = {"v": None, "lam": None, **result, "selected": trial is best}
            if protocol.tuning == "race" or protocol.retune:
                row |= {"seed": trial.seed, "rounds": trial.rounds}
            rows.append(_with_point(row | {"failed": bool(trial.error)}, trial.point))
    return pd.DataFrame(rows)


def _summary(config: RunConfig, outcome: Outcome, results: dict[str, Any]) -> pd.DataFrame:
    protocol, seconds = config.protocol, sum(entry.facts["seconds"] for entry in outcome.seeds.values())
    row = dict.fromkeys(SUMMARY_COLUMNS) | results | {"env": config.env.name, "algo": config.algo.name}
    row |= {"seeds": protocol.seeds, "T": protocol.T}
    row["us_per_round"] = round(1e6 * seconds / (protocol.seeds * protocol.T), 3)
    return pd.DataFrame([_with_point(row, outcome.usual_choice)])


def _users(evaluator: Evaluator, outcome: Outcome) -> pd.DataFrame:
    frames, graph = [], evaluator.graph
    for seed, entry in outcome.seeds.items():
        sums = pd.DataFrame(entry.arrays["users"], columns=["visits", "total", *entry.facts["tracked"]])
        columns = {
            "seed": seed,
            "user": graph.labels or range(graph.n_users),
            "visits": sums["visits"].astype(np.int64),
            **evaluator.user_columns(sums["total"]),
            "psi": sums["gamma_norm"] / sums["gram_norm"].replace(0, math.nan) if "gram_norm" in sums else math.nan,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _tracked_tables(evaluator: Evaluator, outcome: Outcome) -> dict[str, pd.DataFrame]:
    table = _by_seed(outcome, "tracked", next(iter(outcome.seeds.values())).facts["tracked"])
    if not evaluator.graph.weights.nnz:
        table = table.drop(columns="graph_trust", errors="ignore")
    tables = {f"{stem}.csv": table[["seed", "t", name]] for name, stem in TRACKED.items() if name in table}
    if table.filter(OUTLIER_COUNTS).any(axis=None):
        tables["outliers.csv"] = table[["seed", "t", *OUTLIER_COUNTS]].astype(np.int64)
    return tables


def run_tables(evaluator: Evaluator, outcome: Outcome) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables by file name, and the evaluator's entries for the manifest."""
    config = evaluator.config
    curve = _by_seed(outcome, "curve", list(evaluator.columns))
    curve.insert(0, "env", config.env.name)
    curve.insert(1, "algo", config.algo.name)
    tables, summary, manifest = evaluator.measure(outcome, curve)
    tables["tuning.csv"] = _tuning(evaluator, outcome)
    tables["summary.csv"] = _summary(config, outcome, summary)
    if config.protocol.diagnostics:
        tables["users.csv"] = _users(evaluator, outcome)
    return tables | _tracked_tables(evaluator, outcome), manifest
