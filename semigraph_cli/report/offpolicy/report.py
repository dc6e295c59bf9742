"""The tables, figures and text of runs on a log."""

import math

import numpy as np
import pandas as pd

from ...experiment.intervals import Estimate
from ...offpolicy.differences import StoredScores, difference_on_log
from ...offpolicy.intervals import SeedDependence, value_intervals
from ..base import Named, RunReport
from ..comparison import best_of
from ..intervals import cell_text, sentence_text
from ..panels import Line, Panel, thinned
from ..runs import Run
from ..significance import Contrast
from ..style import LOGGING_POLICY, SINGLE
from .findings import (
    beside_logging_policy,
    decimals_of,
    fit_finding,
    learns_all,
    logging_policy,
    personalising,
    policy_personalises,
)

_GAINS = {"over the logging policy": "gain", "over the best single item": "over_single"}


def _stored(run: Run) -> StoredScores:
    shared = SeedDependence(run.manifest.get("overlap", 0.0), run.manifest.get("dependence", 0.0))
    return StoredScores(run.curve, run.cells, shared)


def _references(runs: list[Run]) -> dict[str, Estimate]:
    """Return the values of fixed policies. The items keep their own order, so that none is named a winner."""
    references = {"logging policy": runs[0].estimate("logged_value")}
    if "uniform_value" in runs[0].summary:
        references["uniform choice"] = runs[0].estimate("uniform_value")
    if with_items := [run for run in runs if "single_value" in run.summary]:
        references["best single item"] = with_items[0].estimate("single_value")
        rows = with_items[0].fixed.itertuples(index=False)
        references |= {f"always {item}": Estimate(value, half_width) for item, value, half_width in rows}
    return references


def _covered(runs: list[Run]) -> str:
    if any(run.summary["seeds"] == 1 for run in runs):
        return "the log's sampling error, but with one seed, not the variance across training runs"
    return "the log's sampling error and the variance across training runs"


def _scope(run: Run) -> str:
    """Say what population and what period the run's intervals describe."""
    if not (population := run.account.get("speaks_for")):
        return "A run of an earlier release took rows to be independent, so its intervals may be far too narrow."
    period = "over the period of the log."
    if times := run.account.get("only_times"):
        period = (
            f"on these {times:,} date(s) or timestamp(s) alone. They are too few to show how the values vary from one "
            "to the next, so the intervals leave that variation out."
        )
    return f"Intervals apply to {population}, {period}"


class OffPolicyReport(RunReport):
    step, time_axis = "row", "Row of the log"
    has_origin = False
    has_noisy_start = seeds_share_tuning_rounds = True

    def decimals(self, run: Run) -> int:
        return decimals_of(run)

    def trajectory(self, run: Run) -> pd.Series:
        return run.curve["score"] / run.curve["t"]

    def contrast(self, run: Run, other: Run) -> Contrast:
        return Contrast(*difference_on_log(_stored(run), _stored(other)))

    def panel(self, title: str, runs: Named) -> Panel:
        first, lines = next(iter(runs.values())), []
        rate = 1.0 if learns_all(first) else first.account["rate"]
        for label, run in runs.items():
            curve, cells, shared = _stored(run)
            values = thinned(value_intervals(curve, "score", cells, shared))
            lines.append(Line(label, run.algo, rate * values.index.to_numpy(), *values.to_numpy().T))
        for name, column in [(LOGGING_POLICY, "logged"), (SINGLE, "single")]:
            if column in first.curve:
                totals = thinned(first.curve.groupby("t")[column].first())
                rows = totals.index.to_numpy()
                lines.append(Line(name, name, rate * rows, totals.to_numpy() / rows, np.zeros(len(rows))))
        across = "Rows scored" if learns_all(first) else f"Rounds learnt (c = {rate:.3g} of the rows)"
        return Panel(title, across, first.measure.axis, lines, noisy_start=True)

    def interval_text(self, runs: list[Run]) -> str:
        return f"95% confidence intervals that cover {_covered(runs)}"

    def difference_text(self, run: Run) -> str:
        return f"paired by row and by seed, and covers {_covered([run])}"

    def test_text(self, run: Run) -> str:
        return f"a test that is {self.difference_text(run)}"

    def cells(self, run: Run, decimals: int) -> dict[str, str]:
        cells = {
            heading: cell_text(run.estimate(column), decimals, "+")
            for heading, column in _GAINS.items()
            if column in run.summary
        }
        counts = {"rounds learnt": "rounds_learnt", "effective sample size": "effective_rows"}
        return cells | {heading: f"{run.summary[column]:,.0f}" for heading, column in counts.items()}

    def metric_notes(self, runs: list[Run]) -> list[str]:
        notes = []
        for run in runs:
            whose = "has learnt from the log so far" if learns_all(run) else "learns online, from the rounds learnt"
            mean = "A value is the mean reward" if run.measure.sign > 0 else "A cost is the mean cost"
            notes.append(f"{mean} of a policy that {whose}.")
        if any(len(run.fixed) for run in runs):
            notes.append("The best single item is whichever led on the earlier rows. Each item's value uses all rows.")
        return list(dict.fromkeys(notes))

    def caveats(self, runs: list[Run]) -> list[str]:
        skips = [
            f"{run.algo} skipped {math.ceil(skipped):,} row(s) whose reward or features it took for outliers. "
            "They are scored, but are not among the rounds learnt."
            for run in runs
            if (skipped := run.manifest.get("rounds_skipped"))
        ]
        return [*dict.fromkeys(map(_scope, runs)), *skips, *super().caveats(runs)]

    def headline(self, name: str, run: Run) -> list[str]:
        return self.findings({name: run})

    def details(self, run: Run) -> dict[str, str]:
        label, decimals = f"{run.measure.name} of {run.algo}", self.decimals(run)
        if explore := run.manifest["chosen"].get("explore", run.manifest["settings"].get("algo.explore")):
            label += f", with explore={explore}"
        estimates = {label: run.score} | _references([run])
        for name in ("uniform choice", "best single item"):  # the headline has them
            estimates.pop(name, None)
        details = {name: sentence_text(estimate, decimals) for name, estimate in estimates.items()}
        sizes = f"{run.summary['effective_rows']:,.0f}, with {run.summary['rounds_learnt']:,.0f} rounds learnt"
        return details | {"effective sample size": sizes}

    def findings(self, runs: Named) -> list[str]:
        findings = [fit_finding(run) for run in runs.values()]
        best = best_of(list(runs.values()))
        findings.append(logging_policy(next(iter(runs.values()))))
        if not best.manifest.get("fit") and not any(run.doubts for run in runs.values()):
            findings.append(beside_logging_policy(next(name for name in runs if runs[name] is best), best))
        return list(filter(None, [*findings, personalising(runs), best.manifest.get("selection")]))

    def shows_item_shares(self, run: Run) -> bool:
        return policy_personalises(run)

    def verdict_entries(self, run: Run) -> dict[str, list[str]]:
        return {"doubts": run.doubts}

    def reference_rows(self, runs: list[Run], decimals: int) -> list[tuple[str, str]]:
        return [(name, cell_text(estimate, decimals)) for name, estimate in _references(runs).items()]
