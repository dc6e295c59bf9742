"""Contextual bandits for users who are linked by a graph and whose baseline rewards drift."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .release import __version__ as __version__

if TYPE_CHECKING:
    from .api import fit as fit
    from .api import graph_test as graph_test
    from .api import load_results as load_results
    from .api import run as run
    from .envs.base import Rounds as Rounds
    from .errors import InputError as InputError
    from .errors import SemigraphError as SemigraphError
    from .policies.acts import ActionCentredTS as ActionCentredTS
    from .policies.adaptive import Adaptive as Adaptive
    from .policies.auto import AutoGraphTS as AutoGraphTS
    from .policies.base import Policy as Policy
    from .policies.base import load_policy as load_policy
    from .policies.bose import BOSE as BOSE
    from .policies.club import CLUB as CLUB
    from .policies.dyclu import DyClu as DyClu
    from .policies.graphucb import GraphUCB as GraphUCB
    from .policies.gts import GTS as GTS
    from .policies.joint import CoLin as CoLin
    from .policies.joint import GOBLin as GOBLin
    from .policies.lints import LinTS as LinTS
    from .policies.linucb import LinUCB as LinUCB
    from .policies.parts.choice import Choice as Choice
    from .policies.pooled import GraphTS as GraphTS
    from .policies.pooled import SemiGraphTSPlus as SemiGraphTSPlus
    from .policies.sclub import SCLUB as SCLUB
    from .policies.semigraphts import SemiGraphTS as SemiGraphTS
    from .policies.semigraphts import SemiTS as SemiTS
    from .policies.uniform import Random as Random
    from .report.results import Results as Results
    from .serving.recommender import Decision as Decision
    from .serving.recommender import Recommender as Recommender

from .policies import FAMILIES as _FAMILIES

# Imported on first use, so that `semigraph --help` does not wait for Numba, nor an application for Hydra.
_HOMES = {name: f"policies.{family}" for name, family in _FAMILIES.items()} | {
    "Choice": "policies.parts.choice",
    "Decision": "serving.recommender",
    "InputError": "errors",
    "Policy": "policies.base",
    "Recommender": "serving.recommender",
    "Results": "report.results",
    "Rounds": "envs.base",
    "SemigraphError": "errors",
    "fit": "api",
    "graph_test": "api",
    "load_policy": "policies.base",
    "load_results": "api",
    "run": "api",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
