"""Finished work, stored under a digest of everything that decided it."""

import io
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .config.reads import Reads, is_unchanged
from .files import PUBLIC, digest, read_checked, user_path, write_checked
from .release import edited, source_digest

# Reports decide no result.
DECISIVE = ("compiled", "config", "data", "envs", "offpolicy", "policies", "runner", "cache.py", "graph.py", "stats.py")
CODE = digest([source_digest(*DECISIVE), [version(library) for library in ("numpy", "scipy", "numba", "networkx")]])


class Entry(NamedTuple):
    arrays: dict[str, np.ndarray]
    facts: dict[str, Any]


class Cache:
    """A folder of results. Processes may share it: an entry appears whole, and two that compute it agree."""

    def __init__(self, folder: str | None) -> None:
        self.folder = None if folder is None or edited(*DECISIVE) else user_path(folder)
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)

    def _path(self, key: Any) -> Path | None:
        name = digest([CODE, key])
        return None if self.folder is None else self.folder / name[:2] / name[2:]

    def get(self, key: Any, reads: Reads | None = None) -> Entry | None:
        """Return an entry, or None if it is missing, is damaged, or came from files that have changed since.

        What plug-ins read to make it is added to `reads`.
        """
        path = self._path(key)
        content = None if path is None else read_checked(path)
        if content is None:
            return None
        arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
        facts, found = json.loads(arrays.pop("facts").tobytes())
        if not is_unchanged(found):
            return None
        if reads:
            reads.found |= found
        return Entry(arrays, facts)

    def put(self, key: Any, entry: Entry, reads: Reads | None = None, mode: int = PUBLIC) -> None:
        """Store an entry with what plug-ins read to make it, unless that is not fully known."""
        path, reads = self._path(key), reads or Reads()
        if path is not None and not reads.unknown:
            facts = np.frombuffer(json.dumps([entry.facts, reads.found]).encode(), np.uint8)
            arrays: dict[str, Any] = entry.arrays | {"facts": facts}
            payload = io.BytesIO()
            np.savez(payload, **arrays)
            try:
                write_checked(path, payload.getvalue(), mode)
            except PermissionError:  # Windows cannot replace an entry that another process has open
                if not path.exists():
                    raise
