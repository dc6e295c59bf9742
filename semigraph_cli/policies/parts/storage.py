"""Saved policies: one .npz file of plain arrays and a JSON header, with no pickle. See docs/reference/formats.md."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any, TypeVar

import numpy as np
from scipy import sparse

from ...files import PRIVATE, atomic, is_database, user_path
from ...graph import UserGraph
from ...release import __version__

FORMAT = 5  # the newest
# What reading a damaged file can raise. The last is zipfile's, for an unknown kind of compression.
SIGNS_OF_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    zipfile.BadZipFile,
    zlib.error,
    NotImplementedError,
)
_OPENERS = {"policy": "load_policy", "recommender": "Recommender.load"}
Header = dict[str, Any]
Arrays = dict[str, np.ndarray]
Built = TypeVar("Built")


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


def packed(number: int, name: str, graph: UserGraph, dim: int, settings: dict[str, Any]) -> tuple[Header, Arrays]:
    """Return the header and arrays from which a policy that has learnt nothing can be built."""
    header = {
        "format": number,
        "version": __version__,
        "policy": name,
        "dim": dim,
        "settings": {key: np.asarray(value).tolist() for key, value in settings.items()},
        "users": None if graph.labels is None else list(graph.labels),
    }
    weights = graph.weights
    return header, {"graph.start": weights.indptr, "graph.friend": weights.indices, "graph.weight": weights.data}


def graph_of(header: Header, arrays: Arrays) -> UserGraph:
    n_users, labels = len(arrays["graph.start"]) - 1, header["users"]
    parts = (arrays["graph.weight"], arrays["graph.friend"], arrays["graph.start"])
    weights = sparse.csr_array(parts, shape=(n_users, n_users))
    if labels is not None and len(labels) != n_users:
        raise ValueError("the users do not match the graph")
    return UserGraph(UserGraph.of(weights).weights, labels)


def too_new(what: Any, header: Header, newest: int = FORMAT) -> ValueError:
    return ValueError(f"{what} has format {header['format']}, and this release reads up to {newest}: upgrade it")


def dump_archive(file: IO[bytes], header: Header, arrays: Arrays) -> None:
    content: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}
    np.savez(file, **content)


def write_archive(path: str | os.PathLike[str], header: Header, arrays: Arrays) -> None:
    with atomic(user_path(path), mode=PRIVATE) as file:  # it names the users
        dump_archive(file, header, arrays)


def parse_archive(
    file: IO[bytes], name: Any, kind: str, newest: int, build: Callable[[Header, Arrays], Built]
) -> Built:
    """Read a saved policy or recommender, and pass it to `build`. A header that names no kind is a policy's."""
    try:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is not a complete .npz archive")
        file.seek(0)
        arrays = dict(np.load(file, allow_pickle=False))
        header = json.loads(arrays.pop("header").tobytes())
        if (found := header.get("kind", "policy")) != kind:
            raise ValueError(f"it is a {found}, which {_OPENERS[found]} opens")
        if header["format"] <= newest:
            if any(np.isnan(array).any() for array in arrays.values()):
                raise ValueError("it holds a NaN")
            return build(header, arrays)
    except SIGNS_OF_DAMAGE as error:
        raise ValueError(f"{name} is not a saved {kind}, or is damaged: {error}") from error
    raise too_new(name, header, newest)


def read_archive(
    path: str | os.PathLike[str], kind: str, newest: int, build: Callable[[Header, Arrays], Built]
) -> Built:
    if is_database(user_path(path)):
        advice = f"If it is a decision store, call Recommender.load(store={os.fspath(path)!r})"
        raise ValueError(f"{path} is not a saved {kind}, but an SQLite database. {advice}")
    with open(user_path(path), "rb") as file:
        return parse_archive(file, path, kind, newest, build)


def write(path: str | os.PathLike[str], header: Header, arrays: Arrays) -> None:
    write_archive(path, header | {"users": header["users"] and [_plain(label) for label in header["users"]]}, arrays)


def read(path: str | os.PathLike[str], build: Callable[[Header, Arrays], Built]) -> Built:
    def with_labels(header: Header, arrays: Arrays) -> Built:
        return build(header | {"users": header["users"] and [_hashable(label) for label in header["users"]]}, arrays)

    return read_archive(path, "policy", FORMAT, with_labels)
