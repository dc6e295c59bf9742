"""Finished work, stored under a digest of everything that decided it."""

import hashlib
import io
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..files import atomic, digest, source_digest

# Taken at import, while the files are those that are running. Reports and commands decide no result.
CODE = digest(
    [
        source_digest(["compiled", "data", "envs", "experiment", "policies", "config.py", "graph.py", "settings.py"]),
        [version(library) for library in ("numpy", "scipy", "numba")],
    ]
)


class Entry(NamedTuple):
    arrays: dict[str, np.ndarray]
    facts: dict[str, Any]


class Cache:
    """Processes may share one: an entry appears whole, and two that compute it write equal results."""

    def __init__(self, folder: str | None) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)

    def _path(self, key: Any) -> Path | None:
        name = digest([CODE, key])
        return None if self.folder is None else self.folder / name[:2] / name[2:]

    def get(self, key: Any) -> Entry | None:
        """None for an entry that is missing or damaged."""
        path = self._path(key)
        if path is None:
            return None
        try:
            content = path.read_bytes()
        except OSError:
            return None
        if content[:32] != _seal(path, content[32:]):
            return None
        arrays = dict(np.load(io.BytesIO(content[32:]), allow_pickle=False))
        return Entry(arrays, json.loads(arrays.pop("facts").tobytes()))

    def put(self, key: Any, entry: Entry) -> None:
        path = self._path(key)
        if path is not None:
            arrays: dict[str, Any] = entry.arrays | {"facts": np.frombuffer(json.dumps(entry.facts).encode(), np.uint8)}
            payload = io.BytesIO()
            np.savez(payload, **arrays)
            with atomic(path) as file:
                file.write(_seal(path, payload.getvalue()) + payload.getvalue())


def _seal(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()
