"""How pooled runs are presented. Every mean and interval is over their replications."""

import statistics
from typing import cast

import numpy as np
import pandas as pd

from ..experiment.intervals import half_width
from .base import Named, Report
from .intervals import SPREADS
from .panels import Line, Panel
from .pooling import PooledRun
from .runs import Run
from .settings import listed
from .significance import Contrast, paired_t_test


def _pooled(run: Run) -> PooledRun:
    return cast(PooledRun, run)


def _mean_line(lines: list[Line], spread: str) -> Line:
    """Average the replications' lines, as far as the shortest reaches."""
    x = min((line.x for line in lines), key=lambda x: x[-1])
    values = pd.DataFrame([np.interp(x, line.x, line.y) for line in lines])
    widths = half_width(values.std(skipna=False), len(lines), spread)
    return lines[0]._replace(x=x, y=values.mean(skipna=False).to_numpy(), half_width=widths.to_numpy())


class PooledReport(Report):
    replications = "replications"

    def __init__(self, single: Report) -> None:
        self.single = single  # the report of each replication
        self.step, self.time_axis = single.step, single.time_axis

    def decimals(self, run: Run) -> int:
        return self.single.decimals(run)

    def contrast(self, run: Run, other: Run) -> Contrast:
        ours, theirs = _pooled(run).scores, _pooled(other).scores
        return paired_t_test(pd.Series([ours[each] - theirs[each] for each in ours if each in theirs], dtype=float))

    def panel(self, title: str, runs: Named) -> Panel:
        lines: dict[str, list[Line]] = {label: [] for label in runs}
        for replication in dict.fromkeys(each for run in runs.values() for each in _pooled(run).replications):
            by_label = {label: _pooled(run).replications.get(replication) for label, run in runs.items()}
            panel = self.single.panel(title, {label: run for label, run in by_label.items() if run})
            for line in panel.lines:
                lines.setdefault(line.label, []).append(line)
        spread = next(iter(runs.values())).spread
        return panel._replace(lines=[_mean_line(same, spread) for same in lines.values()])

    def averaged_over(self, runs: list[Run]) -> str:
        counts, pool = {len(run.originals) for run in runs}, _pooled(runs[0]).pool
        what = "graphs (env.world_seed)" if pool == ["env.world_seed"] else f"values of {listed(pool)}"
        return f"{'up to ' * (len(counts) > 1)}{max(counts)} {what}"

    def interval_text(self, runs: list[Run]) -> str:
        return f"{SPREADS[runs[0].spread].name} over {self.averaged_over(runs)}, each averaged over its seeds"

    def test_text(self, run: Run) -> str:
        return "a t test, paired by replication"

    def cells(self, run: Run, decimals: int) -> dict[str, str]:
        time = statistics.fmean(each.summary["us_per_round"] for each in run.originals)
        return {"runs pooled": str(len(run.originals)), f"µs per {self.step}": f"{time:,.1f}"}

    def metric_notes(self, runs: list[Run]) -> list[str]:
        return self.single.metric_notes([run.originals[0] for run in runs])

    def cautions(self, runs: Named) -> list[str]:
        cautions = []
        if len({frozenset(_pooled(run).replications) for run in runs.values()}) > 1:
            cautions.append("Some algorithms lack some replications. A difference uses only those that both have.")
        if any(_pooled(run).shares_streams for run in runs.values()):  # later runs are not pooled at all if they do
            cautions.append(
                "These runs are of an earlier release, in which replications with the same seeds shared random "
                "numbers. The intervals may be too narrow. Run them again."
            )
        return cautions
