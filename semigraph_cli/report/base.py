"""The interface between the shared tables, figures and pages, and what differs between kinds of runs."""

from abc import ABC, abstractmethod

import pandas as pd

from ..stats import Contrast
from .panels import Panel
from .runs import Run
from .text import sentence_text

Named = dict[str, Run]  # runs that met the same rounds, by their labels


def _outlier_note(run: Run) -> str:
    counts = run.table("outliers.csv").groupby("seed").last().mean().round(1)
    note = (
        f"{run.algo} on {run.env} held back {counts['held_back']:g} outlying reward(s) per seed, and let in "
        f"{counts['let_in']:g} as rare large rewards; outliers.csv says when."
    )
    return note + (" Those let in count in full, so correct them if they are errors." if counts["let_in"] else "")


class Report(ABC):
    """Says how one kind of run is compared, in tables and figures. `report_for` chooses it."""

    step: str  # what t counts
    time_axis: str
    replications = "seeds"  # what a test needs several of
    paired_by = "seed"

    @abstractmethod
    def decimals(self, run: Run) -> int:
        """Return how many decimals to print the metric with."""

    @abstractmethod
    def contrast(self, run: Run, other: Run) -> Contrast:
        """Return one run's metric less another's, paired on the rounds that they share."""

    @abstractmethod
    def panel(self, title: str, runs: Named) -> Panel:
        """Return the metric over time."""

    @abstractmethod
    def interval_text(self, runs: list[Run]) -> str:
        """Say what kind of interval the metric has, and what it covers."""

    @abstractmethod
    def test_text(self, run: Run) -> str:
        """Say what test gives the p-value and the interval of a difference from this run."""

    @abstractmethod
    def cells(self, run: Run, decimals: int) -> dict[str, str]:
        """Return the run's further cells in the table of results, by heading."""

    @abstractmethod
    def metric_notes(self, runs: list[Run]) -> list[str]:
        """Say what the metric means."""

    def averaged_over(self, runs: list[Run]) -> str:
        return "seeds"

    def cautions(self, runs: Named) -> list[str]:
        """Return reasons why a comparison of these runs may be unfair."""
        return []

    def caveats(self, runs: list[Run]) -> list[str]:
        """Return the limits of these runs' results, if any apply."""
        return [_outlier_note(run) for run in runs if "outliers.csv" in run.manifest["files"]]

    def findings(self, runs: Named) -> list[str]:
        """Return the conclusions about these runs, besides which of them is best."""
        return []

    def shows_item_shares(self, run: Run) -> bool:
        """Return whether the items that this run's policy prefers are worth a figure."""
        return False

    def reference_rows(self, runs: list[Run], decimals: int) -> list[tuple[str, str]]:
        """Return the fixed policies that the table shows beside the runs, each with its result."""
        return []


class RunReport(Report):
    """Also says how a run of one kind is presented alone, or in a graph test. `run_report_for` chooses it."""

    has_origin: bool  # whether 0 means something, so that a gain can be given as a percentage
    has_noisy_start: bool  # whether the start of a curve should be left out of the axis's range
    seeds_share_tuning_rounds: bool

    @abstractmethod
    def trajectory(self, run: Run) -> pd.Series:
        """Return the metric at each row of the run's curve."""

    @abstractmethod
    def difference_text(self, run: Run) -> str:
        """Say what kind of interval a difference from this run has."""

    @abstractmethod
    def headline(self, name: str, run: Run) -> list[str]:
        """Return the answer of a single run."""

    @abstractmethod
    def details(self, run: Run) -> dict[str, str]:
        """Return the facts that follow a single run's answer, by label."""

    def tuning_text(self, run: Run, result: float) -> str:
        """Format a grid point's result."""
        return f"{result:.{self.decimals(run)}f}"

    def verdict_entries(self, run: Run) -> dict[str, list[str]]:
        """Return further entries for a graph test's verdict.json."""
        return {}

    def score_text(self, run: Run) -> str:
        return f"{run.measure.name} {sentence_text(run.score, self.decimals(run), run.spread)}"
