"""Contextual bandits for users who are linked by a graph and whose baseline rewards drift."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .release import __version__ as __version__

if TYPE_CHECKING:
    from .api import fit as fit
    from .api import graph_test as graph_test
    from .api import load_results as load_results
    from .api import make_env as make_env
    from .api import run as run
    from .envs.base import Rounds as Rounds
    from .envs.public import Env as Env
    from .errors import InputError as InputError
    from .errors import SemigraphError as SemigraphError
    from .policies import *  # noqa: F403
    from .policies.base import Policy as Policy
    from .policies.choice import Choice as Choice
    from .policies.saving import load_policy as load_policy
    from .report.results import Results as Results
    from .serving.recommender import Decision as Decision
    from .serving.recommender import Recommender as Recommender

from .policies import FAMILIES as _FAMILIES

# Imported on first use, so that `semigraph --help` does not wait for Numba, nor an application for Hydra.
_HOMES = dict.fromkeys(_FAMILIES, "policies") | {
    "Choice": "policies.choice",
    "Decision": "serving.recommender",
    "Env": "envs.public",
    "InputError": "errors",
    "Policy": "policies.base",
    "Recommender": "serving.recommender",
    "Results": "report.results",
    "Rounds": "envs.base",
    "SemigraphError": "errors",
    "fit": "api",
    "graph_test": "api",
    "load_policy": "policies.saving",
    "load_results": "api",
    "make_env": "api",
    "run": "api",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
