"""How runs on a log are presented."""

import math

import numpy as np
import pandas as pd

from ..data.source import show, some
from ..offpolicy.intervals import SeedDependence, StoredScores, difference_on_log, value_intervals
from ..policies import ADDITIVE, COLUMN
from ..stats import Contrast, Estimate
from .base import Named, RunReport
from .comparison import best_of, learners, validity_warnings
from .panels import Line, Panel, thinned
from .runs import Run
from .styles import LOGGING_POLICY, SINGLE, Style
from .text import cell_text, sentence_text

NOT_SERVABLE = (
    "Items that have features of their own in each row, such as a price, cannot be served by name. The recommender "
    "has an item for each combination of features in the log, and would serve those old values. To serve current "
    "ones, pass each round's features to a policy such as AutoGraphTS."
)

_GAINS = {"over the logging policy": "gain", "over the best single item": "over_single"}


# The conclusions of runs on a log: whether a policy beats the logging policy, and whether personalising pays.


def learns_all(run: Run) -> bool:
    return run.manifest["settings"]["env.learn"] == "all"


def decimals_of(run: Run) -> int:
    """Return how many decimals to print. A value is in the log's own unit, so this follows its interval's width."""
    value, width = (-math.floor(math.log10(abs(size))) if abs(size) > 0 else None for size in run.score)
    if width is None:
        wanted = 3 if value is None else 2 + value
    else:
        wanted = width + 2 if value is None or value >= width else width + 1
    return min(max(wanted, 0), 15)


def _worded(run: Run, improvement: Estimate) -> str:
    return f"{'gain' if run.measure.sign > 0 else 'saving'} {sentence_text(improvement, decimals_of(run))}"


def _improvement(run: Run, column: str) -> tuple[Estimate, str]:
    """Return a difference of the summary with the sign that makes more better, and the same as text."""
    mean, half_width = run.estimate(column)
    improvement = Estimate(run.measure.sign * mean, half_width)
    return improvement, _worded(run, improvement)


def beside_logging_policy(name: str, run: Run) -> str:
    gain, amount = _improvement(run, "gain")
    if math.isnan(gain.half_width):
        return f"There are too few rows to test {name} against the logging policy: {amount} per row."
    standing = "cannot be told apart from"
    if abs(gain.mean) > gain.half_width:
        standing = "beats" if gain.mean > 0 else "is worse than"
    return f"{name} {standing} the logging policy: {amount} per row."


def fit_finding(run: Run) -> str:
    """Return what a fit says first, or nothing for any other run. Validity warnings take the place of its verdict."""
    if not run.manifest.get("fit"):
        return ""
    sentences = [NOT_SERVABLE] if run.account.get("features_vary") else []
    return " ".join(sentences if run.doubts else [*sentences, beside_logging_policy("The fitted policy", run)])


def logging_policy(run: Run) -> str:
    """Say what the logging policy earned, beside uniform choice and the best single item if the log can tell."""
    decimals, summary = decimals_of(run), run.summary
    verb = "earned" if run.measure.sign > 0 else "cost"
    earned = f"The logging policy {verb} {summary['logged_value']:.{decimals}f} per row"
    # Warnings about the evaluated policy do not touch this comparison. Runs before format 6 lack it.
    if run.account.get("doubts") or "uniform_value" not in summary:
        return f"{earned}."
    uniform, single = (f"{summary[column]:.{decimals}f}" for column in ("uniform_value", "single_value"))
    gains = [sentence_text(_improvement(run, f"logged_over_{name}")[0], decimals) for name in ("uniform", "single")]
    return (
        f"{earned}, uniform choice {uniform}, and the best single item {single}. The logging policy's "
        f"{'gain' if run.measure.sign > 0 else 'saving'} over those two is {gains[0]} and {gains[1]}."
    )


def personalising_pays(run: Run) -> bool:
    """Return the run's verdict. Before format 6, that rested on the gain over the best single item."""
    if "personalisation_pays" in run.summary:
        return bool(run.summary["personalisation_pays"])
    gain, _ = _improvement(run, "over_single")
    return run.manifest["format"] < 6 and not run.doubts and gain.mean > gain.half_width


def policy_personalises(run: Run) -> bool:
    """Return whether it pays for the run's own policy, and not only for boosted trees."""
    return personalising_pays(run) and "trees" not in run.manifest.get("personalisation", {})


def _target(run: Run) -> str:
    return run.manifest["settings"]["algo._target_"]


def _is_built_in_learner(run: Run) -> bool:
    return _target(run).startswith("semigraph_cli.") and _target(run) != COLUMN


def _verdict(name: str, run: Run) -> str:
    if "personalisation" not in run.manifest:
        outcome = "Personalising pays" if personalising_pays(run) else "No evidence that personalising helps"
        return f"{outcome}: {_improvement(run, 'over_single')[1]} for {name} over the best single item."
    verdict, decimals = run.manifest["personalisation"], decimals_of(run)
    (gain, amount), (_, over_mix) = _improvement(run, "personalisation"), _improvement(run, "over_mix")
    rival = "the same learner" if _is_built_in_learner(run) else "additive"
    evidence = f"{amount} for {name} over {rival} without context"
    if policy_personalises(run):
        return f"Personalising pays: {evidence}."
    columns = some([show(column) for column in verdict.get("columns", [])])
    if verdict["outcome"] == "pays":
        found = _worded(run, Estimate(verdict["trees"]["gain"], verdict["trees"]["gain_ci"]))
        using = f", which mostly use {columns}" if columns else ""
        return f"Personalising pays: {found} for boosted trees{using}. But {name} does not capture it: {evidence}."
    if verdict["outcome"] == "sorted":
        return (
            f"The rows are sorted by {columns}, so a gain from personalising by it could not show. Give the log's "
            "times, or set env.shuffle_rows=0 for a random order."
        )
    if gain.mean > gain.half_width:
        evidence += f", but {over_mix} over its own mix of items given out regardless of context"
    if verdict["outcome"] == "does not pay":
        at_most = math.ceil(verdict["at_most"] * 10**decimals) / 10**decimals
        trees = " Boosted trees found no gain either." if "trees" in verdict else ""
        return f"Personalising does not pay more than {at_most:.{decimals}f} per row: {evidence}.{trees}"
    text = f"There is too little data to tell whether personalising pays: {evidence}."
    if verdict["rows_needed"]:
        rows = float(f"{verdict['rows_needed']:.2g}")
        text += f" A log of about {rows:,.0f} rows would show a gain of {verdict['detectable']:.2g} per row."
    return text


def _advice(run: Run, runs: list[Run]) -> str:
    """Say what might find a gain that this run did not."""
    has_context = "features of the context" in run.account.get("kept", {})
    tried_additive = ADDITIVE in map(_target, runs) or "selection" in run.manifest
    if has_context and not tried_additive:
        linear = "This policy is linear in the context. " if _is_built_in_learner(run) else ""
        return f" {linear}algo=additive env.learn=all also finds curves and interactions, and learns from every row."
    if run.summary["rounds_learnt"] and not learns_all(run):
        return " It learnt from a part of the rows; env.learn=all gives it every one."
    if personalising_pays(run) and _target(run) == ADDITIVE:
        return " To let it, add a column that combines those."
    return ""


def personalising(named: Named) -> str:
    """Say whether personalising pays for the best learner, or nothing if these runs cannot tell."""
    runs = [run for run in learners(list(named.values())) if "over_single" in run.summary and len(run.fixed) != 1]
    if not runs or validity_warnings(named.values()):
        return ""
    if not (runs := [run for run in runs if run.manifest["can_personalise"]]):
        return "The policy has no context and no users to personalise by. To give it some, set env.context."
    best = best_of(runs)
    name = next(name for name, run in named.items() if run is best)
    return _verdict(name, best) + ("" if policy_personalises(best) else _advice(best, runs))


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
            lines.append(Line(label, Style(run.algo), rate * values.index.to_numpy(), *values.to_numpy().T))
        for name, column in [(LOGGING_POLICY, "logged"), (SINGLE, "single")]:
            if column in first.curve:
                totals = thinned(first.curve.groupby("t")[column].first())
                rows = totals.index.to_numpy()
                lines.append(Line(name, Style(name), rate * rows, totals.to_numpy() / rows, np.zeros(len(rows))))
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
