"""The format of stored results, which the runner writes and the reports read."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ..files import digest, write_text

# A folder takes a new number only if its own kind has changed, so that earlier releases still read all that they can.
RUN_FORMAT = 9  # of a simulation; docs/reference/formats.md says what the earlier ones lack
LOG_FORMAT = 10  # of a run on a log
TEST_FORMAT = 4  # of a graph test with shuffled controls; in format 2 they were rewired
SWEEP_FORMAT = 2
NEWEST_FORMAT = 10
MANIFEST, SWEEP, VERDICT = "manifest.json", "sweep.json", "verdict.json"
CAPTION = "caption.txt"  # the ending of the file beside a figure for print
FIGURE_KINDS = ("png", "pdf", "svg", CAPTION)
TABLE_FILES = ["table.tex", "table.md", f"table.{CAPTION}", "contrasts.csv", "exponents.csv"]
TABLE_FILES += ["hyperparameters.tex", "hyperparameters.md", "times.tex", "times.md"]
RECOMMENDER = "recommender.npz"
CODE_FOLDER = "stored_code"  # has the local modules of a run's plug-ins
STATISTICS, ESTIMATION_ERROR = "statistics.csv", "estimation_error"
# The series of built-in policies that also have files of their own, and those files' stems
TRACKED = {"robust_weight": "weight", "graph_trust": "trust", "forgotten": "forgetting"}
OUTLIER_COUNTS = ["held_back", "let_in"]  # further ones, which share outliers.csv and have no figure
RUN_FILES = [f"{name}.csv" for name in ("regret", "tuning", "summary", "users", "outliers", *TRACKED.values())]
RUN_FILES += [STATISTICS, "report.html"]
RUN_FILES += [f"{name}.{kind}" for name in ("regret", "tuning", *TRACKED.values()) for kind in FIGURE_KINDS]
FILES_BY_FORMAT = {3: ["value.csv", *(f"value.{kind}" for kind in FIGURE_KINDS)]}
FILES_BY_FORMAT[4] = [*FILES_BY_FORMAT[3], "cells.csv"]
FILES_BY_FORMAT[5] = [*FILES_BY_FORMAT[4], "fixed.csv", "favours.csv", *(f"favours.{kind}" for kind in FIGURE_KINDS)]
FILES_BY_FORMAT[6] = FILES_BY_FORMAT[8] = FILES_BY_FORMAT[10] = FILES_BY_FORMAT[5]
COMPARISON_FIGURES = ("comparison", "heatmap", "favours", *TRACKED.values())  # and one for each swept key
GRAPH_TEST_FILES = ("report.html", "summary.csv", *(f"graph_test.{kind}" for kind in FIGURE_KINDS))
SUMMARY_COLUMNS = ["env", "algo", "v", "lam", "seeds", "T"]
SUMMARY_COLUMNS += ["regret_ratio", "regret_ratio_ci", "reward_ratio", "reward_ratio_ci", "us_per_round"]

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def series_figure(name: str) -> str:
    """Return the stem of the figure of a series. Its name is the user's, and may hold anything."""
    if name in TRACKED:
        return TRACKED[name]
    plain = re.sub(r"[^a-z0-9_]", "_", name.lower())[:60]
    return f"statistics_{plain}" if plain == name else f"statistics_{plain}_{digest(name)[:6]}"


def run_files(folder: Path) -> list[Path]:
    """Return what the run in this folder may have written, apart from its manifest. The user's own files stay out."""
    manifest = stored_manifest(folder)
    names = RUN_FILES + FILES_BY_FORMAT.get(manifest.get("format", RUN_FORMAT), [])
    names += [f"{series_figure(name)}.{kind}" for name in manifest.get("series", []) for kind in FIGURE_KINDS]
    code, listed = folder / CODE_FOLDER, manifest.get("code", {}).get("files", {})
    sources = [file for file in code.rglob("*") if file.relative_to(code).as_posix() in listed]
    return [file for name in dict.fromkeys(names) if (file := folder / name).exists()] + sources


def _as_text(value: Any) -> Any:
    """Put an apostrophe before a cell that starts like a formula, which a spreadsheet would otherwise run."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def as_written(cell: str) -> str:
    """Return a cell without the apostrophe that `write_csv` put first."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def write_csv(path: Path, table: pd.DataFrame) -> None:
    texts = {name: column.map(_as_text) for name, column in table.items() if column.dtype.kind == "O"}
    write_text(path, table.assign(**texts).rename(columns=_as_text).to_csv(index=False, lineterminator="\n"))


def ratio(rows: pd.DataFrame, metric: str) -> pd.Series:
    """Return `regret_ratio` or `reward_ratio` for rows of regret.csv, or NaN where random choice totals nothing."""
    total = metric.removesuffix("_ratio")
    return rows[total] / rows[f"random_{total}"].where(rows[f"random_{total}"] > 0)


def stored_manifest(folder: Path) -> dict[str, Any]:
    """Return the manifest in this folder, or nothing if it is missing or damaged."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    return {}


def is_run_or_sweep(folder: Path) -> bool:
    return (folder / MANIFEST).exists() or (folder / SWEEP).exists()


def holds_results(folder: Path) -> bool:
    return is_run_or_sweep(folder) or (folder / VERDICT).exists()


def is_graph_test(folder: Path) -> bool:
    return (folder / VERDICT).exists() and not is_run_or_sweep(folder)


def graph_folders(folder: Path, controls: int) -> list[Path]:
    """Return where a graph test keeps its runs: with the real graph, with none, and with each control."""
    return [folder / "runs" / str(name) for name in ("real", "empty", *range(1, controls + 1))]
