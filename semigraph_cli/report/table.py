"""The table of results, as text for the terminal and the page."""

import math
from typing import Any, NamedTuple

from .comparison import Comparison, best_of, paired_difference, shown
from .runs import Run
from .style import OWN_NOTE, has_own

METRIC_NAMES = {"regret_ratio": "regret ratio", "reward_ratio": "reward ratio"}
LEGEND = (
    "Ratios are relative to random choice, ± 1.96·sd/√seeds. The difference from the best is paired by seed, "
    "± a 95% Student t interval."
)


class Row(NamedTuple):
    algorithm: str
    tuned: str
    result: str
    difference: str
    microseconds: str


class Section(NamedTuple):
    """The runs that met the same rounds."""

    world: str
    metric: str
    rows: list[Row]


def with_band(mean: float, half_width: float, sign: str = "") -> str:
    if math.isnan(mean):
        return "undefined"
    return f"{mean:{sign}.3f}" + ("" if math.isnan(half_width) else f" ± {half_width:.3f}")


def point_text(point: dict[str, Any]) -> str:
    return ", ".join(f"{'λ' if name == 'lam' else name}={shown(value)}" for name, value in point.items())


def on_edge(run: Run) -> list[str]:
    """The keys of the grids whose least or greatest value was chosen."""
    settings, edges = run.manifest["settings"], []
    for name, value in run.manifest["chosen"].items():
        for key in (f"grid.{name}", f"algo.tune.{name}"):
            values = settings.get(key, [])
            if values and all(type(each) in (int, float) for each in values) and value in (min(values), max(values)):
                edges.append(key)
    return edges


def sections(comparison: Comparison) -> list[Section]:
    found = []
    for world, runs in comparison.worlds().items():
        best = best_of(runs)
        rows = [
            Row(
                comparison.series(run),
                point_text(run.manifest["chosen"]) + " †" * bool(on_edge(run)),
                with_band(*run.score),
                ("best" if len(runs) > 1 else "") if run is best else with_band(*paired_difference(run, best), "+"),
                f"{run.summary['us_per_round']:,.1f}",
            )
            for run in runs
        ]
        found.append(Section(world, METRIC_NAMES[best.metric], rows))
    return found


def footnotes(comparison: Comparison) -> list[str]:
    notes = [LEGEND]
    if any(map(on_edge, comparison.runs)):
        notes.append("† On the edge of its grid: a wider grid may do better.")
    return notes + [OWN_NOTE] * has_own(run.algo for run in comparison.runs)
