"""The registry of the built-in algorithms. Each family has a file or a folder, which is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .acts import ActionCentredTS as ActionCentredTS
    from .adaptive import Adaptive as Adaptive
    from .auto import AutoGraphTS as AutoGraphTS
    from .bose import BOSE as BOSE
    from .club import CLUB as CLUB
    from .dyclu import DyClu as DyClu
    from .graphucb import GraphUCB as GraphUCB
    from .gts import GTS as GTS
    from .joint import CoLin as CoLin
    from .joint import GOBLin as GOBLin
    from .lints import LinTS as LinTS
    from .linucb import LinUCB as LinUCB
    from .pooled import GraphTS as GraphTS
    from .pooled import SemiGraphTSPlus as SemiGraphTSPlus
    from .sclub import SCLUB as SCLUB
    from .semigraphts import SemiGraphTS as SemiGraphTS
    from .semigraphts import SemiTS as SemiTS
    from .uniform import Random as Random


class Algorithm(NamedTuple):
    policy: str  # its module and class, if that is a public name
    title: str  # with a star if it is this project's own
    color: str  # from the colour-blind-safe sets of Okabe and Ito, and of Tol
    marker: str


# By the name of the config
ALGORITHMS = {
    "auto": Algorithm("auto.AutoGraphTS", "AutoGraphTS*", "#000000", "*"),
    "additive": Algorithm("", "Additive*", "#AA4499", "H"),
    "adaptive": Algorithm("adaptive.Adaptive", "Adaptive*", "#666633", "h"),
    "semigraphts_plus": Algorithm("pooled.SemiGraphTSPlus", "SemiGraphTS+*", "#882255", "P"),
    "graphts": Algorithm("pooled.GraphTS", "GraphTS*", "#44AA99", "X"),
    "semigraphts": Algorithm("semigraphts.SemiGraphTS", "SemiGraphTS", "#D55E00", "o"),
    "semits_ind": Algorithm("semigraphts.SemiTS", "SemiTS-Ind", "#E69F00", "s"),
    "semits_sin": Algorithm("semigraphts.SemiTS", "SemiTS-Sin", "#CC79A7", "D"),
    "bose": Algorithm("bose.BOSE", "BOSE", "#661100", "x"),
    "acts": Algorithm("acts.ActionCentredTS", "ACTS", "#EE8866", "+"),
    "gts": Algorithm("gts.GTS", "G-TS", "#6699CC", "|"),
    "graphucb": Algorithm("graphucb.GraphUCB", "GraphUCB", "#009E73", "^"),
    "goblin": Algorithm("joint.GOBLin", "GOB.Lin", "#225522", "1"),
    "colin": Algorithm("joint.CoLin", "CoLin", "#BBCC33", "2"),
    "club": Algorithm("club.CLUB", "CLUB", "#DDCC77", "d"),
    "sclub": Algorithm("sclub.SCLUB", "SCLUB", "#999933", "v"),
    "dyclu": Algorithm("dyclu.DyClu", "DyClu", "#332288", "p"),
    "linucb_ind": Algorithm("linucb.LinUCB", "LinUCB-Ind", "#AA3377", "3"),
    "linucb_sin": Algorithm("linucb.LinUCB", "LinUCB-Sin", "#EE6677", "4"),
    "lints_ind": Algorithm("lints.LinTS", "LinTS-Ind", "#0072B2", "<"),
    "lints_sin": Algorithm("lints.LinTS", "LinTS-Sin", "#56B4E9", ">"),
    "locb": Algorithm("", "LOCB", "#774411", "D"),
    "neural_ts": Algorithm("", "NeuralTS", "#BB2244", "^"),
    "neural_ucb": Algorithm("", "NeuralUCB", "#114477", "v"),
    "squarecb": Algorithm("", "SquareCB", "#77AA77", "s"),
    "neural_ts_ind": Algorithm("", "NeuralTS-Ind", "#EE3377", "P"),
    "neural_ucb_ind": Algorithm("", "NeuralUCB-Ind", "#0099BB", "X"),
    "squarecb_ind": Algorithm("", "SquareCB-Ind", "#447744", "p"),
    "semigraphts_numpy": Algorithm("", "SemiGraphTS (NumPy)", "#993300", "o"),
    "random": Algorithm("uniform.Random", "Random", "#999999", "."),
    "column": Algorithm("", "Your column", "#117733", "8"),
}
FAMILIES = {name: module for module, _, name in (each.policy.partition(".") for each in ALGORITHMS.values()) if name}
# The `_target_`s that reports tell from the others. The first two exist on a log only.
COLUMN, ADDITIVE = "semigraph_cli.offpolicy.players.Column", "semigraph_cli.offpolicy.refitting.Additive"
RANDOM = "semigraph_cli.Random"


def __getattr__(name: str) -> Any:
    if name not in FAMILIES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{FAMILIES[name]}"), name)
