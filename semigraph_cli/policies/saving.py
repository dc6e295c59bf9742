"""Saved policies: one .npz file of plain arrays and a JSON header, with no pickle. See docs/reference/formats.md."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from scipy import sparse

from .. import policies
from ..files import PRIVATE, atomic, is_database, user_path
from ..graph import UserGraph
from ..release import __version__
from . import FAMILIES
from .state import Stateful, check_roster, leaves

if TYPE_CHECKING:
    from .base import Policy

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


def write_policy(path: str | os.PathLike[str], header: Header, arrays: Arrays) -> None:
    write_archive(path, header | {"users": header["users"] and [_plain(label) for label in header["users"]]}, arrays)


class Saveable(Stateful):
    """Takes a policy apart for its file. Pickles and copies go the same way, so that they name no private class."""

    _format: ClassVar[int] = 2  # of its file: the last in which its arrays changed
    _stored: ClassVar[tuple[str, ...]] = ("roster", "models", "rng")  # the fields that `save` writes
    _settings: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            header, arrays = self._packed()
            arrays = {name: array.copy() for name, array in arrays.items()}
        ours = vars(_blank(header["policy"], np.zeros((1, 1)), 1))  # any other attribute is a subclass's or a caller's
        return {"header": header, "arrays": arrays, "own": {k: v for k, v in vars(self).items() if k not in ours}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["header"]["format"] > FORMAT:
            raise too_new("this pickle", state["header"])
        vars(self).update(vars(put_together(state["header"], state["arrays"])) | state["own"])

    @classmethod
    def _built_in(cls) -> type:
        return next(kind for kind in cls.__mro__ if kind.__module__ == f"{__package__}.{FAMILIES.get(kind.__name__)}")

    def _packed(self) -> tuple[Header, Arrays]:
        self._fit_graph()
        header, arrays = packed(self._format, self._built_in().__name__, self._graph, self._dim, self._settings)
        return header, arrays | self._arrays()

    def _arrays(self) -> dict[str, np.ndarray]:
        """Return views of all that the policy has learnt, by their names in a saved file."""
        lengths = {"models": int(self._state.roster.used[0]), "roster": self._graph.n_users}
        return {"rng": self._rng} | {
            name: array[: lengths.get(field)]
            for field in self._stored
            for name, array in leaves(getattr(self._state, field), field)
        }

    def _unpacked(self, arrays: Arrays, number: int) -> Arrays:
        """Convert the arrays of a file of this format to the names and the shapes that `_arrays` has."""
        return arrays

    def _fit_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        """Resize the state so that `_arrays` has the sizes of these stored ones."""
        self._fit_slots(int(arrays["roster.used"][0]))
        self._state.roster.used[:] = arrays["roster.used"]

    def _added_since_format_1(self, arrays: Arrays) -> Arrays:
        """Return the arrays that a file of format 1 lacks. Policies that drew nothing had no random stream."""
        return {"rng": self._rng}

    def _check_indices(self) -> None:
        """Raise ValueError if what was loaded would lead a kernel outside an array."""
        check_roster(self._state.roster, self._capacity, getattr(self._state, "shared", False))

    def _resume(self) -> None:
        """Derive whatever is not stored from what was loaded."""


def _blank(name: str, graph: Any, dim: int, **settings: Any) -> "Policy":
    return getattr(policies, name)(graph, dim, **settings)


def taken_apart(policy: "Policy") -> tuple[Header, Arrays]:
    """Return the header and arrays to save. The arrays are views of the state, so copy them before it changes."""
    return policy._packed()


def put_together(header: Header, arrays: Arrays) -> "Policy":
    """Build a policy from the header and arrays that `taken_apart` returned, in this or an earlier format."""
    if header["format"] > FORMAT:
        raise too_new("its policy", header)
    policy = _blank(header["policy"], graph_of(header, arrays), header["dim"], **header["settings"])
    arrays = policy._unpacked(arrays, header["format"])
    policy._fit_arrays(arrays)
    if header["format"] == 1:
        arrays = policy._added_since_format_1(arrays) | arrays
    for name, array in policy._arrays().items():
        if arrays[name].shape != array.shape:
            raise ValueError(f"{name} has the wrong shape")
        array[...] = arrays[name]
    policy._check_indices()
    policy._resume()
    return policy


def load_policy(path: str | os.PathLike[str]) -> "Policy":
    """Open a saved policy, which goes on exactly as if it had not stopped.

    Args:
        path: A file that `Policy.save` wrote, in this or an earlier release.

    Returns:
        The policy.

    Raises:
        ValueError: If the file is damaged, is not a saved policy, or has a newer format.
    """

    def with_labels(header: Header, arrays: Arrays) -> "Policy":
        users = header["users"] and [_hashable(label) for label in header["users"]]
        return put_together(header | {"users": users}, arrays)

    return read_archive(path, "policy", FORMAT, with_labels)
