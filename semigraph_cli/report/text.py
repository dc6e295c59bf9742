"""A run's estimates and tuned values as text, with the caveats that go with them."""

import math
from typing import Any, NamedTuple

from ..stats import Estimate
from .comparison import validity_warnings
from .names import listed, shown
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


def printed_caveats(runs: list[Run]) -> list[str]:
    """Return the note, if any, without which a printed table of these runs would mislead."""
    said = warning_lines(runs)[:1] + [CONDITIONAL] * any(run.omits_tuning_variance for run in runs)
    return [" ".join(said)] if said else []


# The hyperparameters that tuning chose, and those that failed, as text.


def _point_text(point: dict[str, Any]) -> str:
    return ", ".join(f"{'λ' if name == 'lam' else name}={shown(value)}" for name, value in point.items())


def _commonest(run: Run) -> dict[str, Any]:
    """Return the point that was chosen most often. A tie goes to the earliest."""
    points = list(run.manifest["chosen_by_seed"].values())
    return max(points, key=points.count)


def choices_text(run: Run) -> str:
    """Give the commonest choice, and if there were others, how often it was made. tuning.csv has them all."""
    points, commonest = list(run.manifest["chosen_by_seed"].values()), _commonest(run)
    count = points.count(commonest)
    return _point_text(commonest) + (f" ({count} of {len(points)})" if count < len(points) else "")


def at_tuned_values(name: str, run: Run) -> str:
    """Name what a result is of: the algorithm, or if it was tuned only once, the algorithm at those values."""
    return f"{name} at {choices_text(run)}" if run.omits_tuning_variance else name


def on_edge(run: Run) -> list[str]:
    """Return the keys of the grids whose least or greatest value the commonest choice has. Nothing lies below 0."""
    edges = []
    for name, chosen in _commonest(run).items():
        for key in (f"grid.{name}", f"algo.tune.{name}"):
            values = run.manifest["settings"].get(key, [])
            if values and all(type(each) in (int, float) for each in values):
                edges += [key] if chosen in {min(values) or None, max(values)} else []
    return edges


def edge_text(runs: list[Run]) -> str:
    """Name the keys on whose edge these runs' choices lie, with advice."""
    reaches_further = any(  # it adds larger values of λ, and no smaller ones
        run.manifest["choices"].get("grid") == "paper"
        and _commonest(run)["lam"] == max(run.manifest["settings"]["grid.lam"])
        for run in runs
        if "grid.lam" in on_edge(run)
    )
    keys = listed(dict.fromkeys(key for run in runs for key in on_edge(run)))
    return f"edge of {keys}. A wider grid{', such as grid=wide,' if reaches_further else ''} may do better."


def failure_cautions(runs: dict[str, Run]) -> list[str]:
    """Say which of these runs, given by label, had grid points that failed in tuning."""
    cautions = []
    for label, run in runs.items():
        if failures := [each.manifest["failed_trials"] for each in run.originals if "failed_trials" in each.manifest]:
            count, (first, *rest) = sum(each["count"] for each in failures), failures[0]["first"].splitlines()
            cautions.append(
                f"{label} failed in {count} trial(s) of a grid point, which tuning.csv marks. Tuning went on without "
                f"them. The first was in {' '.join([first, *rest[-1:]])}"
            )
    return cautions
