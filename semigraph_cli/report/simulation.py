"""How the results of a simulation are presented."""

import numpy as np
import pandas as pd

from ..experiment.folders import ratio
from .base import Named, RunReport
from .choices import at_tuned_values
from .intervals import over_seeds_text
from .panels import Panel, mean_line
from .runs import Run
from .significance import Contrast, paired_t_test

_REPEATS = "from an item that had already paid for the same user. With env.repeats=false, nothing pays twice."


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
        return paired_t_test((ours["value"] - theirs["value"])[same_rounds])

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
        return "a t test, paired by seed"

    def cells(self, run: Run, decimals: int) -> dict[str, str]:
        repeats = {"repeats": f"{run.summary['repeat_share']:.0%}"} if "repeat_share" in run.summary else {}
        return repeats | {"µs per round": f"{run.summary['us_per_round']:,.1f}"}

    def metric_notes(self, runs: list[Run]) -> list[str]:
        return [] if runs[0].measure.total else ["Ratios are relative to random choice."]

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
