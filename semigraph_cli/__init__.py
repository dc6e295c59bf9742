"""Contextual bandits for users who are linked by a graph and whose baseline rewards drift."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .envs.base import Rounds as Rounds
    from .policies.adaptive import Adaptive as Adaptive
    from .policies.base import Policy as Policy
    from .policies.choice import Choice as Choice
    from .policies.dyclu import DyClu as DyClu
    from .policies.graphucb import GraphUCB as GraphUCB
    from .policies.lints import LinTS as LinTS
    from .policies.pooled import GraphTS as GraphTS
    from .policies.pooled import SemiGraphTSPlus as SemiGraphTSPlus
    from .policies.sclub import SCLUB as SCLUB
    from .policies.semigraphts import SemiGraphTS as SemiGraphTS
    from .policies.semigraphts import SemiTS as SemiTS
    from .policies.storage import load_policy as load_policy
    from .policies.uniform import Random as Random

# Imported on first use, so that `semigraph --help` does not wait for Numba.
_HOMES = {
    "Adaptive": "policies.adaptive",
    "Choice": "policies.choice",
    "DyClu": "policies.dyclu",
    "GraphTS": "policies.pooled",
    "GraphUCB": "policies.graphucb",
    "LinTS": "policies.lints",
    "Policy": "policies.base",
    "Random": "policies.uniform",
    "Rounds": "envs.base",
    "SCLUB": "policies.sclub",
    "SemiGraphTS": "policies.semigraphts",
    "SemiGraphTSPlus": "policies.pooled",
    "SemiTS": "policies.semigraphts",
    "load_policy": "policies.storage",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
