"""The hyperparameters that tuning chose, and those that failed, as text."""

from typing import Any

from .runs import Run
from .settings import listed, shown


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
