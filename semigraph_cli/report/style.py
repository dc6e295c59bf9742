"""A fixed style for each algorithm. The colours are from the colour-blind-safe sets of Okabe and Ito, and Tol."""

import zlib
from collections import Counter
from typing import Any, NamedTuple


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
    "adaptive": Style("Adaptive*", "#666633", "h"),
    "semigraphts_plus": Style("SemiGraphTS+*", "#882255", "P"),
    "graphts": Style("GraphTS*", "#44AA99", "X"),
    "semigraphts": Style("SemiGraphTS", "#D55E00", "o"),
    "semits_ind": Style("SemiTS-Ind", "#E69F00", "s"),
    "semits_sin": Style("SemiTS-Sin", "#CC79A7", "D"),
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
_OTHER_COLORS = ["#AA4499", "#117733", "#661100", "#6699CC", "#555555"]
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1.2, 1, 1.2, 1, 1.2))]
_MARKERS = "hd8H1234"


def algo_title(algo: str) -> str:
    return STYLES[algo].title if algo in STYLES else algo


def has_own(algos: Any) -> bool:
    return any(algo in STYLES and STYLES[algo].title.endswith("*") for algo in algos)


def line_styles(series: dict[str, str]) -> dict[str, dict[str, Any]]:
    """Return styles by label, given each label's algorithm. Lines that share a colour differ in their dashes."""
    styles: dict[str, dict[str, Any]] = {}
    used: Counter[str] = Counter()
    for label, algo in series.items():
        style = STYLES.get(algo) or Style(algo, _OTHER_COLORS[zlib.crc32(algo.encode()) % len(_OTHER_COLORS)], "H")
        lap, dash = divmod(used[style.color], len(_DASHES))
        marker = _MARKERS[(lap - 1) % len(_MARKERS)] if lap else style.marker
        styles[label] = {"color": style.color, "marker": marker, "linestyle": _DASHES[dash]}
        styles[label] |= {"linestyle": "--"} if algo in (LOGGING_POLICY, SINGLE) else {}
        used[style.color] += 1
    return styles
