"""Confidence intervals and other spreads as text, and the caveats that go with them."""

import math
from typing import NamedTuple

from ..experiment.intervals import Estimate
from .comparison import validity_warnings
from .runs import Run


class Spread(NamedTuple):
    heading: str  # follows the metric's name in a table
    name: str
    is_interval: bool = True  # if so it is shown by its bounds, and otherwise after ±


SPREADS = {
    "ci": Spread("[95% CI]", "95% Student t confidence intervals"),
    "paper": Spread("[± 1.96 SE]", "the paper's 1.96 standard errors"),
    "se": Spread("± SE", "standard errors", is_interval=False),
    "sd": Spread("± SD", "standard deviations", is_interval=False),
}
NO_WINNER = "The log failed a validity check, so no winner is named."
CONDITIONAL = "With retune=false, results are those of the tuned values, and not of the algorithm."


def _bounds(estimate: Estimate, decimals: int) -> list[str]:
    return [f"{estimate.mean + side * estimate.half_width:.{decimals}f}" for side in (-1, 1)]


def cell_text(estimate: Estimate, decimals: int, sign: str = "", spread: str = "ci") -> str:
    """Format an estimate for a table, as in 0.140 [0.134, 0.146] or 0.140 ± 0.002."""
    if math.isnan(estimate.mean):
        return "undefined"
    mean = f"{estimate.mean:{sign}.{decimals}f}"
    if math.isnan(estimate.half_width):
        return mean
    if SPREADS[spread].is_interval:
        return f"{mean} [{', '.join(_bounds(estimate, decimals))}]"
    return f"{mean} ± {estimate.half_width:.{decimals}f}"


def sentence_text(estimate: Estimate, decimals: int, spread: str = "ci") -> str:
    """Format an estimate for a sentence, as in 0.140 (95% CI 0.134 to 0.146) or 0.140 ± 0.002 (SE)."""
    if math.isnan(estimate.mean + estimate.half_width):
        return cell_text(estimate, decimals)
    mean, label = f"{estimate.mean:.{decimals}f}", SPREADS[spread].heading.strip("[± ]")
    if spread == "ci":
        return f"{mean} ({label} {' to '.join(_bounds(estimate, decimals))})"
    return f"{mean} ± {estimate.half_width:.{decimals}f} ({label})"


def some_retuned(runs: list[Run]) -> bool:
    """Return whether some runs were tuned for each seed, and some only once."""
    return len({run.retuned for run in runs if run.tuned}) > 1


def over_seeds_text(runs: list[Run]) -> str:
    """Say what kind of spread these runs have for a mean over seeds."""
    text = f"{SPREADS[runs[0].spread].name} over seeds"
    return f"{text}, each with its own tuning" if {run.retuned for run in runs if run.tuned} == {True} else text


def tuning_caveat(runs: list[Run]) -> list[str]:
    """Return the line that goes wherever these runs' results are shown, if they need it."""
    if not any(run.omits_tuning_variance for run in runs):
        return []
    return [f"{CONDITIONAL} Set retune=true to include the variance from tuning."]


def warning_lines(runs: list[Run]) -> list[str]:
    return [NO_WINNER, *warnings] if (warnings := validity_warnings(runs)) else []
