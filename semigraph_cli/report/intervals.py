"""Confidence intervals as text, and the caveats that go with them."""

import math

from ..experiment.intervals import Estimate
from .comparison import validity_warnings
from .runs import Run

NO_WINNER = "The log failed a validity check, so no winner is named."
CONDITIONAL = "conditional on the tuned values."


def _bounds(estimate: Estimate, decimals: int) -> list[str]:
    return [f"{estimate.mean + side * estimate.half_width:.{decimals}f}" for side in (-1, 1)]


def cell_text(estimate: Estimate, decimals: int, sign: str = "") -> str:
    """Format an estimate for a table, as in 0.140 [0.134, 0.146]."""
    if math.isnan(estimate.mean):
        return "undefined"
    mean = f"{estimate.mean:{sign}.{decimals}f}"
    return mean if math.isnan(estimate.half_width) else f"{mean} [{', '.join(_bounds(estimate, decimals))}]"


def sentence_text(estimate: Estimate, decimals: int) -> str:
    """Format an estimate for a sentence, as in 0.140 (95% CI 0.134 to 0.146)."""
    if math.isnan(estimate.mean + estimate.half_width):
        return cell_text(estimate, decimals)
    return f"{estimate.mean:.{decimals}f} (95% CI {' to '.join(_bounds(estimate, decimals))})"


def some_retuned(runs: list[Run]) -> bool:
    """Return whether some runs were retuned and some were not."""
    return len({run.retuned for run in runs}) > 1


def over_seeds_text(runs: list[Run]) -> str:
    """Say what kind of interval these runs have for a mean over seeds."""
    normal = "95% confidence intervals over seeds (1.96 standard errors)"
    student = "95% Student t confidence intervals over seeds that each repeat the whole protocol"
    if some_retuned(runs):
        return f"{normal}, or with retune=true, {student}"
    return student if runs[0].retuned else normal


def tuning_caveat(runs: list[Run]) -> list[str]:
    """Return the line that goes wherever these runs' intervals are shown, if they need it."""
    if not any(run.omits_tuning_variance for run in runs):
        return []
    which = "Without retune=true, intervals" if any(run.retuned for run in runs) else "Intervals"
    return [f"{which} are {CONDITIONAL} Set tuning=race retune=true to include the variance from tuning."]


def warning_lines(runs: list[Run]) -> list[str]:
    return [NO_WINNER, *warnings] if (warnings := validity_warnings(runs)) else []
