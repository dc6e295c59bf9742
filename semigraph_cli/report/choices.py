"""The hyperparameters that tuning chose, as text."""

from collections import Counter
from typing import Any

from .runs import Run
from .settings import shown

_MOST_CHOICES = 3  # that a row of the table lists


def point_text(point: dict[str, Any]) -> str:
    return ", ".join(f"{'λ' if name == 'lam' else name}={shown(value)}" for name, value in point.items())


def _edges_at(run: Run, point: dict[str, Any]) -> list[str]:
    """Return the keys of the grids whose least or greatest value this point has. Nothing lies below v = 0."""
    edges = []
    for name, chosen in point.items():
        for key in (f"grid.{name}", f"algo.tune.{name}"):
            values = run.manifest["settings"].get(key, [])
            if values and all(type(each) in (int, float) for each in values):
                ends = {min(values), max(values)} - ({0} if key == "grid.v" else set())
                edges += [key] if chosen in ends else []
    return edges


def on_edge(run: Run) -> list[str]:
    """Return the keys of the grids on whose edge any seed's choice lies."""
    points = run.manifest["chosen_by_seed"].values()
    return list(dict.fromkeys(key for point in points for key in _edges_at(run, point)))


def choices_text(run: Run, edge_mark: str = "") -> str:
    """List the values that were played, and if seeds chose differently, how many chose each.

    `edge_mark` follows each choice that lies on the edge of its grid.
    """
    points = run.manifest["chosen_by_seed"].values()
    marks = {point_text(point): edge_mark if _edges_at(run, point) else "" for point in points}
    counts = Counter(map(point_text, points)).most_common()
    if len(counts) == 1:
        return counts[0][0] + marks[counts[0][0]]
    listed = [f"{text} (×{count}){marks[text]}" for text, count in counts[:_MOST_CHOICES]]
    if others := [marks[text] for text, _ in counts[_MOST_CHOICES:]]:
        listed.append(f"{len(others)} more{edge_mark if any(others) else ''}")
    return "; ".join(listed)


def wider_grid(runs: list[Run]) -> str:
    """Return advice for runs whose choice lies on an edge."""
    reaches_further = any(  # it adds larger values of λ, and no smaller ones
        run.manifest["choices"].get("grid") == "paper" and point.get("lam") == max(run.manifest["settings"]["grid.lam"])
        for run in runs
        if "grid.lam" in on_edge(run)
        for point in run.manifest["chosen_by_seed"].values()
    )
    return "A wider grid, such as grid=wide, may do better." if reaches_further else "A wider grid may do better."
