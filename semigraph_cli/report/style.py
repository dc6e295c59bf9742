"""One fixed look for each algorithm. The colours are from the colour-blind-safe sets of Okabe and Ito, and of Tol."""

import zlib
from collections import Counter
from typing import Any, NamedTuple


class Look(NamedTuple):
    title: str
    color: str
    marker: str


class NoteText(NamedTuple):
    title: str
    axis: str
    caption: str
    meaning: str


LOGGER, SINGLE = "The logger", "The best single item"
LOOKS = {
    "auto": Look("AutoGraphTS*", "#000000", "*"),
    "adaptive": Look("Adaptive*", "#666633", "h"),
    "semigraphts_plus": Look("SemiGraphTS+*", "#882255", "P"),
    "graphts": Look("GraphTS*", "#44AA99", "X"),
    "semigraphts": Look("SemiGraphTS", "#D55E00", "o"),
    "semits_ind": Look("SemiTS-Ind", "#E69F00", "s"),
    "semits_sin": Look("SemiTS-Sin", "#CC79A7", "D"),
    "graphucb": Look("GraphUCB", "#009E73", "^"),
    "goblin": Look("GOB.Lin", "#225522", "1"),
    "colin": Look("CoLin", "#BBCC33", "2"),
    "club": Look("CLUB", "#DDCC77", "d"),
    "sclub": Look("SCLUB", "#999933", "v"),
    "dyclu": Look("DyClu", "#332288", "p"),
    "linucb_ind": Look("LinUCB-Ind", "#AA3377", "3"),
    "linucb_sin": Look("LinUCB-Sin", "#EE6677", "4"),
    "lints_ind": Look("LinTS-Ind", "#0072B2", "<"),
    "lints_sin": Look("LinTS-Sin", "#56B4E9", ">"),
    "random": Look("Random", "#999999", "."),
    "column": Look("Your column", "#117733", "8"),
    LOGGER: Look(LOGGER, "#444444", ""),
    SINGLE: Look(SINGLE, "#AA7744", ""),
}
OWN_NOTE = "* This project's own policy, not the paper's."
METRICS = {"regret_ratio": "Cumulative regret / random's", "reward_ratio": "Cumulative reward / random's"}
METRICS |= {"value": "Value: mean reward so far", "cost": "Mean cost so far"}
NOTE_TEXTS = {
    "robust_weight": NoteText(
        "Adaptive's weight: high means confounded",
        "Weight on SemiGraphTS+",
        "The mixing weight.",
        "near 1 means that the baseline is confounded",
    ),
    "graph_trust": NoteText(
        "AutoGraphTS's trust in the graph",
        "Trust β",
        "How far users follow their friends.",
        "near 1, users follow their friends, and near 0 the graph is ignored",
    ),
    "forgotten": NoteText(
        "What AutoGraphTS has forgotten",
        "Share of all rounds so far",
        "The share of its past that it has let go, when tastes seemed to change.",
        "the share of its past that it let go when tastes seemed to change",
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
_SPARE = ["#AA4499", "#117733", "#661100", "#6699CC", "#555555"]
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1.2, 1, 1.2, 1, 1.2))]
_MARKERS = "hd8H1234"


def algo_title(algo: str) -> str:
    return LOOKS[algo].title if algo in LOOKS else algo


def has_own(algos: Any) -> bool:
    return any(algo in LOOKS and LOOKS[algo].title.endswith("*") for algo in algos)


def line_styles(series: dict[str, str]) -> dict[str, dict[str, Any]]:
    """Styles by label, given each label's algorithm. Lines that share a colour differ in their dashes."""
    styles: dict[str, dict[str, Any]] = {}
    used: Counter[str] = Counter()
    for label, algo in series.items():
        look = LOOKS.get(algo) or Look(algo, _SPARE[zlib.crc32(algo.encode()) % len(_SPARE)], "H")
        lap, dash = divmod(used[look.color], len(_DASHES))
        marker = _MARKERS[(lap - 1) % len(_MARKERS)] if lap else look.marker
        styles[label] = {"color": look.color, "marker": marker, "linestyle": _DASHES[dash]}
        styles[label] |= {"linestyle": "--"} if algo in (LOGGER, SINGLE) else {}
        used[look.color] += 1
    return styles
