"""The hyperparameters that tuning chose, as text."""

from collections import Counter
from typing import Any

from .runs import Run
from .settings import shown

_MOST_CHOICES = 3  # that a row of the table lists


def point_text(point: dict[str, Any]) -> str:
    return ", ".join(f"{'λ' if name == 'lam' else name}={shown(value)}" for name, value in point.items())


def choices_text(run: Run) -> str:
    """List the values that were played, and if seeds chose differently, how many chose each."""
    counts = Counter(map(point_text, run.manifest["chosen_by_seed"].values())).most_common()
    if len(counts) == 1:
        return counts[0][0]
    listed = [f"{point} (×{count})" for point, count in counts[:_MOST_CHOICES]]
    if len(counts) > _MOST_CHOICES:
        listed.append(f"{len(counts) - _MOST_CHOICES} more")
    return "; ".join(listed)


def on_edge(run: Run) -> list[str]:
    """Return the keys of the grids whose least or greatest value was chosen, by any seed. Nothing lies below v = 0."""
    settings, edges = run.manifest["settings"], []
    for name in run.manifest["chosen"]:
        for key in (f"grid.{name}", f"algo.tune.{name}"):
            values = settings.get(key, [])
            if values and all(type(each) in (int, float) for each in values):
                chosen = {point[name] for point in run.manifest["chosen_by_seed"].values()}
                ends = {min(values), max(values)} - ({0} if key == "grid.v" else set())
                edges += [key] if chosen & ends else []
    return edges


def wider_grid(runs: list[Run]) -> str:
    """Return advice for runs whose choice lies on an edge."""
    reaches_further = any(  # it adds larger values of λ, and no smaller ones
        run.manifest["choices"].get("grid") == "paper" and point.get("lam") == max(run.manifest["settings"]["grid.lam"])
        for run in runs
        if "grid.lam" in on_edge(run)
        for point in run.manifest["chosen_by_seed"].values()
    )
    return "A wider grid, such as grid=wide, may do better." if reaches_further else "A wider grid may do better."
