"""What a run keeps so that it can be repeated: its local code, the versions installed, and digests of its data."""

import hashlib
import os
import platform
import subprocess
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ..config.plugins import Plugin, current_launch
from ..files import CONF, atomic, short_path
from ..release import __version__
from .folders import CODE_FOLDER

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "hydra-core", "networkx", "pyarrow", "scikit-learn")


@cache
def installed(library: str) -> str | None:
    """Return the version of a library, of Python or of this package, or None if it is not installed."""
    try:
        return {"semigraph": __version__, "python": platform.python_version()}.get(library) or version(library)
    except PackageNotFoundError:
        return None


def versions(plugins: Iterable[Plugin] = ()) -> dict[str, str | None]:
    ours = {library: installed(library) for library in ("semigraph", "python", *_LIBRARIES)}
    return ours | {library: number for plugin in plugins for library, number in plugin.code.libraries.items()}


@lru_cache
def _git_state(folder: Path, launch: str | None) -> dict[str, Any] | None:
    """Return the commit of the repository that holds a folder, as it was when a launch first asked."""
    command = "git -c core.fsmonitor=false --no-optional-locks status --porcelain=v2 --branch -uno".split()
    try:
        lines = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout.splitlines()
    except (OSError, subprocess.CalledProcessError):  # no git, or no repository
        return None
    commit = next(line.split()[-1].decode() for line in lines if line.startswith(b"# branch.oid"))
    return None if commit == "(initial)" else {"commit": commit, "modified": not lines[-1].startswith(b"#")}


def store_code(plugins: Iterable[Plugin], folder: Path) -> dict[str, Any]:
    """Write the plug-ins' local modules as they were imported. Return their digests, and the git commit."""
    sources = {name: source for plugin in plugins for name, source in plugin.sources().items()}
    for name, source in sources.items():
        with atomic(folder / CODE_FOLDER / name, sync=False) as file:
            file.write(source.content)
    home = next((source.path.parent for source in sources.values()), Path.cwd())
    digests = {name: hashlib.sha256(source.content).hexdigest() for name, source in sources.items()}
    return {"files": digests, "git": _git_state(home, current_launch())}


def files_read(found: dict[str, str | None]) -> dict[str, str]:
    """Return the digest of each file that plug-ins read, apart from modules and our configs."""
    paths = {Path(key.removeprefix("file ")): state for key, state in found.items() if key.startswith("file ")}
    return {
        os.fspath(short_path(path)): state
        for path, state in sorted(paths.items())
        if state and path.suffix != ".py" and not path.is_relative_to(CONF)
    }
