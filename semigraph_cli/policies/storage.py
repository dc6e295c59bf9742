"""Saved policies: one .npz file of plain arrays and a JSON header, with no pickle. See docs/formats.md."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import semigraph_cli

from ..files import atomic
from ..graph import UserGraph
from .base import Policy

FORMAT = 1


def _plain(label: Any) -> Any:
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    if not isinstance(label, str | int | float):
        raise TypeError(f"cannot save the user {label!r}: label users with strings, numbers or tuples of them")
    return label


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label


def save_policy(policy: Policy, path: str | os.PathLike[str]) -> None:
    name, graph = type(policy).__name__, policy._graph
    if getattr(semigraph_cli, name, None) is not type(policy):
        raise TypeError(f"cannot save a {name}: load_policy rebuilds the built-in policies only")
    header = {
        "format": FORMAT,
        "version": semigraph_cli.__version__,
        "policy": name,
        "dim": policy.dim,
        "settings": {key: np.asarray(value).tolist() for key, value in policy._settings.items()},
        "users": None if graph.labels is None else [_plain(label) for label in graph.labels],
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "graph.start": graph.weights.indptr,
        "graph.friend": graph.weights.indices,
        "graph.weight": graph.weights.data,
    }
    arrays |= policy._arrays()
    with atomic(Path(path)) as file:
        np.savez(file, **arrays)


def _restore(header: dict[str, Any], stored: dict[str, np.ndarray]) -> Policy:
    kind = getattr(semigraph_cli, header["policy"])
    if not issubclass(kind, Policy):
        raise ValueError(f"{header['policy']} is not a policy")
    n_users = len(stored["graph.start"]) - 1
    weights = sparse.csr_array(
        (stored["graph.weight"], stored["graph.friend"], stored["graph.start"]), shape=(n_users, n_users)
    )
    weights.check_format()
    labels = None if header["users"] is None else [_hashable(label) for label in header["users"]]
    if labels is not None and len(labels) != n_users:
        raise ValueError("the users do not match the graph")
    policy: Policy = kind(UserGraph(weights, labels), header["dim"], **header["settings"])
    policy._fit_arrays(stored)
    for name, array in policy._arrays().items():
        if stored[name].shape != array.shape or np.isnan(stored[name]).any():
            raise ValueError(f"{name} has the wrong shape or holds a NaN")
        array[...] = stored[name]
    slot, used = policy._state.roster
    if slot.min() < 0 or not slot.max() < used[0] <= policy._capacity:
        raise ValueError("a user points to no model")
    return policy


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Open a file written by `Policy.save`. The policy goes on exactly as if it had not stopped."""
    with open(path, "rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a complete .npz archive")
            file.seek(0)
            stored = dict(np.load(file, allow_pickle=False))
            header = json.loads(stored["header"].tobytes())
            if header["format"] <= FORMAT:
                return _restore(header, stored)
        except (ValueError, LookupError, TypeError, AttributeError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"{path} is not a saved policy, or is damaged: {error}") from error
    raise ValueError(f"{path} has format {header['format']}, and this release reads up to {FORMAT}: upgrade it")
