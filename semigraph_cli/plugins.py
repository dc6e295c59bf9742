"""Import the class that a config's `_target_` names, and fingerprint its source."""

import ast
import importlib
import importlib.metadata
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from .errors import InputError, SemigraphError
from .files import PACKAGE, digest, file_digest


def is_builtin(target: type) -> bool:
    return target.__module__.startswith(f"{__package__}.")


def own_traceback(error: BaseException) -> str:
    """The traceback from the plug-in's first frame on."""
    report = traceback.TracebackException.from_exception(error)
    ours = (str(PACKAGE), "<frozen importlib", str(Path(importlib.__file__).parent))
    while report.stack and report.stack[0].filename.startswith(ours):
        del report.stack[0]
    return "".join(report.format()).rstrip()


class PluginError(SemigraphError):
    def __init__(self, name: str, when: str, error: BaseException) -> None:
        super().__init__(f"{name} failed {when}:\n{own_traceback(error)}")


@cache
def load_target(group: str, target: str) -> type:
    """Import `module.Class`, looking in the working folder too. This runs the module's code."""
    module_name, _, class_name = target.rpartition(".")
    if not all(part.isidentifier() for part in (*module_name.split("."), class_name)):
        raise InputError(f"{group}._target_={target}: it must have the form module.Class.")
    if module_name != __package__:
        # Python trusts bytecode by the second and the size, so it can miss an edit that a digest sees.
        sys.dont_write_bytecode = True
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            cure = f"Put {module_name.replace('.', '/')}.py in the working folder, or install it."
            raise InputError(f"{group}._target_={target}: there is no module {module_name}. {cure}") from None
        raise InputError(f"{group}._target_={target} failed on import:\n{own_traceback(error)}") from None
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        where = getattr(module, "__file__", None) or module_name
        raise InputError(f"{group}._target_={target}: {where} has no class {class_name}. Check the name.")
    if not is_builtin(found):
        code_digest(target)  # now, while the files are those that were imported
    return found


def _files_of(name: str) -> list[Path]:
    """The source of a top-level module or package, found without importing it."""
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


@cache
def code_digest(target: str) -> str:
    """Covers the plug-in's package and the local code that it imports; installed libraries count by version."""
    own = target.partition(".")[0]
    libraries = importlib.metadata.packages_distributions()
    found: dict[str, list[str]] = {}
    waiting = [own]
    while waiting:
        name = waiting.pop()
        if name in found or name == __package__ or name in sys.stdlib_module_names:
            continue
        files = _files_of(name)
        if name != own and name in libraries and files and {"site-packages", "dist-packages"} & set(files[0].parts):
            found[name] = [importlib.metadata.version(library) for library in libraries[name]]
        else:
            found[name] = [file_digest(file) for file in files]
            waiting += [imported for file in files for imported in _imported_by(file)]
    return digest(found)


def argument_digests(value: Any) -> dict[str, str]:
    """The content of each file that a plug-in's arguments name."""
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return {name: content for part in parts for name, content in argument_digests(part).items()}
    if isinstance(value, str) and os.path.isfile(os.path.expanduser(value)):
        return {value: file_digest(Path(value).expanduser())}
    return {}
