"""The conclusions of runs on a log: whether a policy beats the logging policy, and whether personalising pays."""

import math

from ...experiment.intervals import Estimate
from ..base import Named
from ..comparison import best_of, learners, validity_warnings
from ..intervals import sentence_text
from ..runs import Run

NOT_SERVABLE = (
    "Items that have features of their own in each row, such as a price, cannot be served by name. The recommender "
    "has an item for each combination of features in the log, and would serve those old values. To serve current "
    "ones, pass each round's features to a policy such as AutoGraphTS."
)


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


def _improvement(run: Run, column: str) -> tuple[Estimate, str]:
    """Return a difference of the summary with the sign that makes more better, and the same as text."""
    mean, half_width = run.estimate(column)
    improvement = Estimate(run.measure.sign * mean, half_width)
    return improvement, f"{'gain' if run.measure.sign > 0 else 'saving'} {sentence_text(improvement, decimals_of(run))}"


def beside_logging_policy(name: str, run: Run) -> str:
    gain, amount = _improvement(run, "gain")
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


def personalising(named: Named) -> str:
    """Say whether the best learner beats the best single item, or nothing if these runs cannot tell."""
    runs = [run for run in learners(list(named.values())) if len(run.fixed) > 1]
    if not runs or validity_warnings(named.values()):
        return ""
    if not (runs := [run for run in runs if run.manifest["can_personalise"]]):
        return "The run has no context and no users to personalise by. To give it some, set env.context."
    best = best_of(runs)
    name = next(name for name, run in named.items() if run is best)
    gain, amount = _improvement(best, "over_single")
    evidence = f"{amount} for {name} over the best single item."
    if gain.mean > gain.half_width:
        return f"Personalising pays: {evidence}"
    if best.summary["rounds_learnt"] and not learns_all(best):
        evidence += " It learnt from a part of the rows; env.learn=all gives it every one."
    return f"No evidence that personalising helps: {evidence}"
