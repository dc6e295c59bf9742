"""A fixed style for each algorithm. The colours are from the colour-blind-safe sets of Okabe and Ito, and Tol."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from .panels import Line


class Style(NamedTuple):
    title: str
    color: str
    marker: str


class TrackedText(NamedTuple):
    title: str
    axis: str
    caption: str
    meaning: str


LOGGING_POLICY, SINGLE = "Logging policy", "Best single item"
STYLES = {
    "auto": Style("AutoGraphTS*", "#000000", "*"),
    "additive": Style("Additive*", "#AA4499", "H"),
    "adaptive": Style("Adaptive*", "#666633", "h"),
    "semigraphts_plus": Style("SemiGraphTS+*", "#882255", "P"),
    "graphts": Style("GraphTS*", "#44AA99", "X"),
    "semigraphts": Style("SemiGraphTS", "#D55E00", "o"),
    "semits_ind": Style("SemiTS-Ind", "#E69F00", "s"),
    "semits_sin": Style("SemiTS-Sin", "#CC79A7", "D"),
    "bose": Style("BOSE", "#661100", "x"),
    "acts": Style("ACTS", "#EE8866", "+"),
    "gts": Style("G-TS", "#6699CC", "|"),
    "graphucb": Style("GraphUCB", "#009E73", "^"),
    "goblin": Style("GOB.Lin", "#225522", "1"),
    "colin": Style("CoLin", "#BBCC33", "2"),
    "club": Style("CLUB", "#DDCC77", "d"),
    "sclub": Style("SCLUB", "#999933", "v"),
    "dyclu": Style("DyClu", "#332288", "p"),
    "linucb_ind": Style("LinUCB-Ind", "#AA3377", "3"),
    "linucb_sin": Style("LinUCB-Sin", "#EE6677", "4"),
    "lints_ind": Style("LinTS-Ind", "#0072B2", "<"),
    "lints_sin": Style("LinTS-Sin", "#56B4E9", ">"),
    "random": Style("Random", "#999999", "."),
    "column": Style("Your column", "#117733", "8"),
    LOGGING_POLICY: Style(LOGGING_POLICY, "#444444", ""),
    SINGLE: Style(SINGLE, "#AA7744", ""),
}
OWN_NOTE = "* This project's own policy, not the paper's."
TRACKED_TEXTS = {
    "robust_weight": TrackedText(
        "Adaptive's weight: high means confounded",
        "Weight on SemiGraphTS+",
        "The mixing weight.",
        "near 1 means that the baseline is confounded",
    ),
    "graph_trust": TrackedText(
        "AutoGraphTS's trust in the graph",
        "Trust β",
        "How far users follow their friends.",
        "near 1, users follow their friends, and near 0 the graph is ignored",
    ),
    "forgotten": TrackedText(
        "What AutoGraphTS has forgotten",
        "Share of all rounds so far",
        "The share of its past that it has discounted at change points.",
        "the share of its past that it discounted at change points",
    ),
}
KEYS = {
    "env.gamma": "Graph strength γ (env.gamma)",
    "env.flip": "Share of users reversed (env.flip)",
    "env.n_users": "Users n",
    "env.dim": "Features d",
    "env.n_arms": "Arms N",
    "lam": "λ",
}
# For variants and plug-ins. The first set is safe for colour-blind readers, and the second is for crowded figures.
_SAFE_COLORS = "#0072B2 #D55E00 #009E73 #000000 #CC79A7 #E69F00 #56B4E9".split()
_MORE_COLORS = (
    "#882255 #332288 #117733 #999933 #661100 #AA4499 #44AA99 #777777 #EE3377 #0033DD #CC0000 #66BB00 #8833EE".split()
)
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1.2, 1, 1.2, 1, 1.2))]
_MARKERS = "sD^oPvX<>*pdhx+1234H8"


def algo_title(algo: str) -> str:
    return STYLES[algo].title if algo in STYLES else algo


def has_own(labelled: Iterable[tuple[str, str]]) -> bool:
    """Return whether any of these pairs of an algorithm and its label has the star of our own policies."""
    return any(algo in STYLES and "*" in algo_title(algo) and algo_title(algo) in label for algo, label in labelled)


def _farthest_color(used: list[Any]) -> str:
    """Return the spare colour that is least like any in use."""
    from matplotlib.colors import to_rgb

    def distance(color: str) -> float:
        return min(math.dist(to_rgb(color), to_rgb(other)) for other in ["white", *used])

    return max([color for color in _SAFE_COLORS if distance(color) > 0] or _MORE_COLORS, key=distance)


def line_styles(lines: list[Line], all_dashed: bool, cycle: list[Any] | None = None) -> dict[str, dict[str, Any]]:
    """Return each label's colour, marker and dashes.

    A built-in algorithm has its own style. Its further variants and plug-ins get colours and markers that no other line
    has. The variants of an algorithm differ in their dashes too, and with `all_dashed`, so do neighbours in the legend.
    A `cycle` of colours takes the place of ours.
    """
    by_label = {line.label: line for line in lines}
    firsts = {line.algo: label for label, line in reversed(by_label.items())}
    own = {label: STYLES[algo] for algo, label in firsts.items() if algo in STYLES}
    colors: dict[str, Any] = {label: style.color for label, style in own.items()}
    if cycle:
        colors = dict(zip(by_label, itertools.cycle(cycle)))
    colors |= {label: line.color for label, line in by_label.items() if line.color}
    taken = {style.marker for style in own.values()}
    markers = itertools.cycle([marker for marker in _MARKERS if marker not in taken] or _MARKERS)
    styles = {}
    variants: Counter[str] = Counter()
    for place, (label, line) in enumerate(by_label.items()):
        if label not in colors:
            colors[label] = _farthest_color(list(colors.values()))
        dashes = _DASHES[(place if all_dashed else variants[line.algo]) % len(_DASHES)]
        if line.algo in (LOGGING_POLICY, SINGLE):
            dashes = "--" if line.algo == LOGGING_POLICY else ":"
        marker = own[label].marker if label in own else next(markers)
        styles[label] = {"color": colors[label], "marker": marker, "linestyle": dashes}
        variants[line.algo] += 1
    return styles
