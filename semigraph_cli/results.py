"""The format of stored results, and the statistics in them: shared by the writer and the reports."""

import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from .files import write_text

RUN_FORMAT = 1
MANIFEST, SWEEP = "manifest.json", "sweep.json"
RUN_FILES = [f"{name}.csv" for name in ("regret", "tuning", "summary", "users", "weight")] + ["report.html"]
RUN_FILES += [f"{name}.{kind}" for name in ("regret", "tuning", "weight") for kind in ("png", "pdf")]
SUMMARY_COLUMNS = ["env", "algo", "v", "lam", "seeds", "T"]
SUMMARY_COLUMNS += ["regret_ratio", "regret_ratio_ci", "reward_ratio", "reward_ratio_ci", "us_per_round"]
Z_95 = 1.96
LASTFM_CREDIT = (
    "The LastFM data is from Last.fm (www.last.fm), released by Cantador, Brusilovsky and Kuflik for "
    "HetRec 2011. It is for non-commercial use only."
)

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def _as_text(value: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_csv(path: Path, table: pd.DataFrame) -> None:
    texts = {name: column.map(_as_text) for name, column in table.items() if column.dtype.kind == "O"}
    write_text(path, table.assign(**texts).rename(columns=_as_text).to_csv(index=False, lineterminator="\n"))


def ratio(rows: pd.DataFrame, metric: str) -> pd.Series:
    """`regret_ratio` or `reward_ratio` for rows of regret.csv; NaN where random choice totals nothing."""
    total = metric.removesuffix("_ratio")
    return rows[total] / rows[f"random_{total}"].where(rows[f"random_{total}"] > 0)


def band(values: pd.Series) -> tuple[float, float]:
    """The mean over seeds, and the half-width 1.96·sd/√seeds, which is NaN for one seed."""
    return float(values.mean(skipna=False)), float(Z_95 * values.std(skipna=False) / math.sqrt(len(values)))
