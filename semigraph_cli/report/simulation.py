"""How the results of a simulation are presented."""

import numpy as np
import pandas as pd

from ..experiment.folders import ratio
from ..experiment.intervals import Estimate, mean_over_seeds
from .base import Named, Report
from .intervals import over_seeds_text
from .panels import Panel, mean_line
from .runs import Run

_REPEATS = "from an item that had already paid for the same user. With env.repeats=false, nothing pays twice."


class SimulationReport(Report):
    step, time_axis, quantity = "round", "Round t", "ratio"
    has_origin = True
    has_noisy_start = seeds_share_tuning_rounds = False

    def decimals(self, run: Run) -> int:
        return 3

    def tuning_text(self, run: Run, result: float) -> str:
        return f"{result:,.0f}" if result >= 100 else f"{result:.3g}"

    def trajectory(self, run: Run) -> pd.Series:
        return ratio(run.curve, run.metric)

    def _final(self, run: Run) -> pd.DataFrame:
        return run.curve.assign(value=self.trajectory(run))[run.curve["t"] == run.curve["t"].max()].set_index("seed")

    def difference(self, run: Run, other: Run) -> Estimate:
        both = self._final(run).join(self._final(other).add_suffix("_other"), how="inner")
        both = both[np.isclose(both["random_regret"], both["random_regret_other"], rtol=1e-9)]  # truly the same rounds
        return mean_over_seeds((both["value"] - both["value_other"]).dropna(), student=True)

    def panel(self, title: str, runs: Named) -> Panel:
        lines = [
            mean_line(label, run.algo, run.curve["t"], self.trajectory(run), run.retuned) for label, run in runs.items()
        ]
        return Panel(title, self.time_axis, next(iter(runs.values())).measure.axis, lines)

    def interval_text(self, runs: list[Run]) -> str:
        return over_seeds_text(runs)

    def difference_text(self, run: Run) -> str:
        return "a Student t interval, paired by seed"

    def cells(self, run: Run, decimals: int) -> dict[str, str]:
        repeats = {"repeats": f"{run.summary['repeat_share']:.0%}"} if "repeat_share" in run.summary else {}
        return repeats | {"µs per round": f"{run.summary['us_per_round']:,.1f}"}

    def footnotes(self, runs: list[Run], is_ranked: bool) -> list[str]:
        notes = [f"Ratios are relative to random choice. Brackets hold {over_seeds_text(runs)}."]
        if is_ranked:
            notes.append(f"A difference from the best has {self.difference_text(runs[0])}, for that one pair.")
        return notes

    def caveats(self, runs: list[Run]) -> list[str]:
        shares = [run.summary["repeat_share"] for run in runs if run.summary.get("repeat_share")]
        if not shares:
            return []
        if len(runs) > 1:
            return [f"Repeats are the share of the reward that came {_REPEATS}"]
        return [f"{shares[0]:.0%} of the reward came {_REPEATS}"]

    def headline(self, name: str, run: Run) -> list[str]:
        return [f"{name} on {run.env}: {self.score_text(run)}, where random choice has 1."]

    def details(self, run: Run) -> dict[str, str]:
        return {}
