"""Import the class that a config's `_target_` names, and fingerprint its source."""

import ast
import importlib
import importlib.metadata
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from ..errors import InputError, SemigraphError
from ..files import digest, file_digest, user_path
from ..release import PACKAGE
from .schemas import MOVED_TARGETS, AlgoConfig

_OURS = PACKAGE.name
_given: dict[str, type] = {}  # classes that were handed over in Python, by `_target_`
_imported: dict[str, list[str]] = {}  # the local modules that were first imported here, and their source then
_distributions: dict[str, list[str]] = {}  # of each installed top-level module
_launch: str | None = None  # the one that `load_target` last served


def is_builtin(target: type) -> bool:
    return target.__module__.startswith(f"{_OURS}.")


def own_traceback(error: BaseException) -> str:
    """Return the traceback from the plug-in's first frame on."""
    report = traceback.TracebackException.from_exception(error)
    ours = (str(PACKAGE), "<frozen importlib", str(Path(importlib.__file__).parent))
    while report.stack and report.stack[0].filename.startswith(ours):
        del report.stack[0]
    return "".join(report.format()).rstrip()


class PluginError(SemigraphError):
    def __init__(self, name: str, when: str, error: BaseException) -> None:
        super().__init__(f"{name} failed {when}:\n{own_traceback(error)}")


def _source_of(name: str) -> list[str]:
    return [os.getcwd(), *(file_digest(file) for file in _files_of(name) if file.exists())]


@contextmanager
def loading(launch: str, given: dict[str, type]) -> Iterator[None]:
    """Let each `_target_` mean its files as they are at this launch, since a notebook or a worker serves many."""
    global _launch
    if launch != _launch:
        _launch = launch
        _load.cache_clear()
        importlib.invalidate_caches()
        if any(_source_of(name) != source for name, source in _imported.items()):
            for module in [module for module in sys.modules if module.partition(".")[0] in _imported]:
                del sys.modules[module]
            _imported.clear()
    before = dict(_given), list(sys.path), sys.dont_write_bytecode
    _given.update(given)
    sys.path.append(os.getcwd())
    sys.dont_write_bytecode = True  # Python trusts bytecode by the second and the size, and can miss an edit
    try:
        yield
    finally:
        _given.clear()
        _given.update(before[0])
        if sys.path.count(os.getcwd()) > before[1].count(os.getcwd()):
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(os.getcwd())]
        sys.dont_write_bytecode = before[2]


def _import(group: str, target: str) -> type:
    module_name, _, class_name = target.rpartition(".")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            advice = f"Put {module_name.replace('.', '/')}.py in the working folder, or install it."
            raise InputError(f"{group}._target_={target}: there is no module {module_name}. {advice}") from None
        raise InputError(f"{group}._target_={target} failed on import:\n{own_traceback(error)}") from None
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        where = getattr(module, "__file__", None) or module_name
        raise InputError(f"{group}._target_={target}: {where} has no class {class_name}. Check the name.")
    return found


def _runs_as_written(name: str) -> bool:
    """Return whether a module's files are what is running. One that others imported may be older than its files."""
    started = psutil.Process().create_time()
    return name in _imported or all(
        max(file.stat().st_mtime, file.stat().st_ctime) < started for file in _files_of(name)
    )


@cache
def _load(group: str, target: str) -> tuple[type, str | None]:
    if "." not in target or not all(part.isidentifier() for part in target.split(".")):
        raise InputError(f"{group}._target_={target}: it must have the form module.Class.")
    own = target.partition(".")[0]
    if own == _OURS:
        return _import(group, MOVED_TARGETS.get(target, target)), None
    local, libraries = _code_behind(own)
    _imported.update({name: _source_of(name) for name in local if name not in sys.modules and _is_python(name)})
    unloaded = local.keys() - sys.modules.keys()
    found = _import(group, target)
    sure = own != "__main__" and own in local and all(map(_runs_as_written, local.keys() - unloaded))
    return found, digest([local, libraries]) if sure else None


def load_target(group: str, target: str) -> type:
    """Import `module.Class`, looking in the working folder too. This runs the module's code."""
    return _given.get(target) or _load(group, target)[0]


def code_digest(group: str, target: str) -> str | None:
    """Return a digest of a plug-in's package and the local code that it imports. Libraries count by version.

    None if files cannot tell what is running, as for a class defined in a notebook.
    """
    return None if target in _given else _load(group, target)[1]


def _files_of(name: str) -> list[Path]:
    """Return the source files of a top-level module or package, without importing it."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations:
        found = (file for folder in spec.submodule_search_locations for file in Path(folder).rglob("*"))
        return sorted(file for file in found if file.suffix in (".py", ".so", ".pyd"))
    return [Path(spec.origin)] if spec.origin and spec.has_location else []


def _imported_by(file: Path) -> Iterator[str]:
    try:
        nodes = ast.walk(ast.parse(file.read_bytes()))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _is_python(name: str) -> bool:
    """Return whether a module is pure Python, and so can be imported again."""
    return all(file.suffix == ".py" for file in _files_of(name))


def _distributions_of(name: str) -> list[str]:
    """Return the distributions that provide an installed module."""
    if name not in _distributions:  # listing them all is slow, but a notebook may have installed this one since
        _distributions.update(importlib.metadata.packages_distributions())
    return _distributions.get(name, [])


def _code_behind(own: str) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """Return the digests of the local modules that this one imports, directly or not, and the libraries' versions."""
    local: dict[str, list[str]] = {}
    libraries: dict[str, list[str]] = {}
    waiting = [own]
    while waiting:
        name = waiting.pop()
        if name in local or name in libraries or name == _OURS or (name != own and name in sys.stdlib_module_names):
            continue
        files = _files_of(name)
        is_installed = files and {"site-packages", "dist-packages"} & set(files[0].parts)
        if name != own and is_installed and (distributions := _distributions_of(name)):
            libraries[name] = [importlib.metadata.version(library) for library in distributions]
        elif files:
            local[name] = [file_digest(file) for file in files]
            waiting += [imported for file in files for imported in _imported_by(file)]
    return local, libraries


def argument_digests(value: Any) -> dict[str, str]:
    """Return a digest of each file that a plug-in's arguments name."""
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return {name: content for part in parts for name, content in argument_digests(part).items()}
    if isinstance(value, str) and os.path.isfile(user_path(value)):
        return {value: file_digest(user_path(value))}
    return {}


def plugin_digests(algo: AlgoConfig) -> dict[str, Any]:
    """Return digests of a plug-in's `code` and of the files that its arguments name. A built-in algorithm has none."""
    if is_builtin(load_target("algo", algo.target)):
        return {}
    return {"code": code_digest("algo", algo.target), **argument_digests([algo.arguments, algo.axes])}
