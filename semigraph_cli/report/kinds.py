"""How each kind of run is presented: a simulation, or pooled runs. Runs on a log are in logs.py."""

import math
import statistics
from functools import cache
from typing import cast

import numpy as np
import pandas as pd

from ..runner.folders import ratio
from ..stats import Contrast, Estimate, half_width, paired_t_test
from .base import Named, Report, RunReport
from .comparison import PooledRun
from .names import grouped, listed
from .panels import Line, Panel, mean_line
from .runs import Run
from .text import SPREADS, at_tuned_values, over_seeds_text

_REPEATS = "from an item that had already paid for the same user. With env.repeats=false, nothing pays twice."
_SAME_ROUNDS = (
    "With env.pools all seeds meet the same rounds, so a result's own interval covers only its policy's randomness. "
    "A difference is also tested across blocks of the rounds."
)
_BLOCKS = 10


def _is_recorded(run: Run) -> bool:
    return "first_row" in run.manifest["settings"]


def _by_block(run: Run) -> pd.DataFrame:
    """Return the final metric that each block of rounds would give if all were like it, with a column for each seed."""
    total = run.measure.total or run.metric.removesuffix("_ratio")
    totals = run.curve.pivot(index="t", columns="seed", values=total)
    ends = totals.iloc[np.unique(np.ceil(np.linspace(0, len(totals), _BLOCKS + 1)[1:]).astype(int) - 1)]
    per_round = pd.DataFrame(np.diff(ends, axis=0, prepend=0), columns=ends.columns).div(
        np.diff([0, *ends.index]), axis=0
    )
    of_random = 1 if run.measure.total else run.last_rows.set_index("seed")[f"random_{total}"]
    return per_round * ends.index[-1] / of_random


class SimulationReport(RunReport):
    step, time_axis = "round", "Round t"
    has_origin = True
    has_noisy_start = seeds_share_tuning_rounds = False

    def decimals(self, run: Run) -> int:
        return (1 if abs(run.score.mean) >= 10 else 2) if run.measure.total else 3

    def tuning_text(self, run: Run, result: float) -> str:
        return f"{result:,.0f}" if result >= 100 else f"{result:.3g}"

    def trajectory(self, run: Run) -> pd.Series:
        return run.curve[run.measure.total] if run.measure.total else ratio(run.curve, run.metric)

    def contrast(self, run: Run, other: Run) -> Contrast:
        ours, theirs = run.finals.align(other.finals, join="inner", axis=0)
        same_rounds = np.isclose(ours["random_regret"], theirs["random_regret"], rtol=1e-9)
        by_seed = paired_t_test((ours["value"] - theirs["value"])[same_rounds])
        if not _is_recorded(run) or math.isnan(by_seed.p_value):
            return by_seed
        seeds = ours.index[same_rounds]
        by_block = paired_t_test((_by_block(run)[seeds] - _by_block(other)[seeds]).mean(axis=1))
        half_width = np.max([by_seed.difference.half_width, by_block.difference.half_width])
        difference = by_seed.difference._replace(half_width=float(half_width))
        return by_seed._replace(difference=difference, p_value=float(np.max([by_seed.p_value, by_block.p_value])))

    def panel(self, title: str, runs: Named) -> Panel:
        lines = [
            mean_line(label, run.algo, run.curve["t"], self.trajectory(run), run.spread) for label, run in runs.items()
        ]
        return Panel(title, self.time_axis, next(iter(runs.values())).measure.axis, lines)

    def interval_text(self, runs: list[Run]) -> str:
        return over_seeds_text(runs)

    def difference_text(self, run: Run) -> str:
        return "a Student t interval, paired by seed"

    def test_text(self, run: Run) -> str:
        return "a t test, paired by seed" + " or by block of rounds, whichever is less sure" * _is_recorded(run)

    def cells(self, run: Run, decimals: int) -> dict[str, str]:
        repeats = {"repeats": f"{run.summary['repeat_share']:.0%}"} if "repeat_share" in run.summary else {}
        return repeats | {"µs per round": f"{run.summary['us_per_round']:,.1f}"}

    def metric_notes(self, runs: list[Run]) -> list[str]:
        return [] if runs[0].measure.total else ["Ratios are relative to random choice."]

    def cautions(self, runs: Named) -> list[str]:
        return [_SAME_ROUNDS] if any(map(_is_recorded, runs.values())) else []

    def caveats(self, runs: list[Run]) -> list[str]:
        shares = [run.summary["repeat_share"] for run in runs if run.summary.get("repeat_share")]
        notes = super().caveats(runs)
        if shares and len(runs) > 1:
            notes.append(f"Repeats are the share of the reward that came {_REPEATS}")
        elif shares:
            notes.append(f"{shares[0]:.0%} of the reward came {_REPEATS}")
        return notes

    def headline(self, name: str, run: Run) -> list[str]:
        total = run.measure.total
        of_random = f"{run.last_rows[f'random_{total}'].mean():.{self.decimals(run)}f}" if total else "1"
        return [
            f"{at_tuned_values(name, run)} on {run.env}: {self.score_text(run)}, where random choice has {of_random}."
        ]

    def details(self, run: Run) -> dict[str, str]:
        return {}


def _pooled(run: Run) -> PooledRun:
    return cast(PooledRun, run)


def _mean_line(lines: list[Line], spread: str) -> Line:
    """Average the replications' lines, as far as the shortest reaches."""
    x = min((line.x for line in lines), key=lambda x: x[-1])
    values = pd.DataFrame([np.interp(x, line.x, line.y) for line in lines])
    widths = half_width(values.std(skipna=False), len(lines), spread)
    return lines[0]._replace(x=x, y=values.mean(skipna=False).to_numpy(), half_width=widths.to_numpy())


class PooledReport(Report):
    replications, paired_by = "replications", "replication"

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


@cache
def _reports(table: str) -> tuple[RunReport, PooledReport]:
    single: RunReport = SimulationReport()
    if table == "value":
        from .logs import OffPolicyReport  # a simulation loads nothing for logs

        single = OffPolicyReport()
    return single, PooledReport(single)


def run_report_for(run: Run) -> RunReport:
    return _reports(run.measure.table)[0]


def report_for(run: Run) -> Report:
    single, pooled = _reports(run.measure.table)
    return pooled if isinstance(run, PooledRun) else single


def by_report(runs: list[Run]) -> dict[Report, list[Run]]:
    return grouped(runs, report_for)


def averaged_over(runs: list[Run]) -> str:
    """Say what the means of these runs are taken over."""
    return " or ".join(dict.fromkeys(report.averaged_over(its) for report, its in by_report(runs).items()))


def paired_difference(run: Run, other: Run) -> Estimate:
    """Return one run's metric less another's, with its 95% confidence interval."""
    return report_for(run).contrast(run, other).difference
