"""The code behind a plug-in: its local modules, the libraries that they import, and what could hide a read."""

import ast
import importlib.metadata
import importlib.util
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ..files import file_digest
from ..release import PACKAGE

_COMPILED = (".so", ".pyd", ".dll", ".dylib")
# Compiled libraries that open files through Python, where that is seen, apart from the calls below.
_TRANSPARENT = {"numpy", "scipy", "pandas", "scikit-learn", "numba", "statsmodels", "matplotlib", "pyyaml", "psutil"}
_TRANSPARENT |= {"torch", "jax", "jaxlib", "regex", "markupsafe", "pydantic-core", "semigraph-cli"}
_OPAQUE_NAMES = {"read_parquet", "read_feather", "read_orc", "read_hdf", "mmread", "from_file", "jit.load"}
_OPAQUE_NAMES |= {"import_module", "__import__", "multiprocessing", "ProcessPoolExecutor", "Parallel", "shelve", "dbm"}

_distributions: dict[str, list[str]] = {}  # of each installed top-level module


@dataclass
class Code:
    local: dict[str, dict[str, str]] = field(default_factory=dict)  # the digest of each file of each top-level module
    libraries: dict[str, str] = field(default_factory=dict)  # their versions
    missing: set[str] = field(default_factory=set)  # modules that are imported somewhere, and are not on the path yet
    opaque: str = ""  # why some of its reads may not be seen

    @property
    def files(self) -> set[str]:
        return {file for files in self.local.values() for file in files}


def _files_of(name: str) -> list[Path]:
    """Return the source files of a top-level module or package, without importing it."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations:
        found = (file for folder in spec.submodule_search_locations for file in Path(folder).absolute().rglob("*"))
        return sorted(file for file in found if file.suffix in (".py", *_COMPILED))
    return [file] if spec.has_location and (file := Path(str(spec.origin)).absolute()).exists() else []


def _nodes(file: Path) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):
        return []


def _imports(nodes: list[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _names(nodes: list[ast.AST]) -> Iterator[str]:
    """Yield the names that a module imports or uses, and each attribute also with the name before it."""
    yield from _imports(nodes)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            yield from (node.attr, ".".join(ast.unparse(node).split(".")[-2:]))
        elif isinstance(node, ast.Name | ast.alias):
            yield node.id if isinstance(node, ast.Name) else node.name


def _distributions_of(name: str, file: Path) -> list[str]:
    """Return the distributions that provide a module, if it is installed."""
    if not {"site-packages", "dist-packages"} & set(file.parts):
        return []
    if name not in _distributions:  # listing them all is slow, but a notebook may have installed this one since
        _distributions.update(importlib.metadata.packages_distributions())
    return _distributions.get(name, [])


@cache
def _opens_files_unseen(library: str) -> bool:
    """Return whether a library, or one that it needs, has compiled code that may open files by itself."""
    waiting, seen = [library], set(_TRANSPARENT)
    while waiting:
        if (name := waiting.pop().lower().replace("_", "-")) in seen:
            continue
        seen.add(name)
        for distribution in importlib.metadata.distributions(name=name):
            if any(file.suffix in _COMPILED for file in distribution.files or []):
                return True
            waiting += [re.split(r"[^\w.-]", need)[0] for need in distribution.requires or [] if "extra" not in need]
    return False


def code_behind(own: str) -> Code:
    """Return the code that a top-level module imports, directly or not, from the path as it is now."""
    code, waiting, seen = Code(), [own], {PACKAGE.name, *sys.stdlib_module_names} - {own}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if not (files := _files_of(name)):
            code.missing.add(name)
            continue
        libraries = _distributions_of(name, files[0])
        code.libraries |= {library: importlib.metadata.version(library) for library in libraries}
        if libraries and name != own:
            if any(map(_opens_files_unseen, libraries)):
                code.opaque = f"it imports {name}, whose reads cannot be followed"
            continue
        code.local[name] = {str(file): file_digest(file) for file in files}
        for file in files:
            nodes = _nodes(file)
            waiting += _imports(nodes)
            if opaque := {file.name} if file.suffix in _COMPILED else _OPAQUE_NAMES.intersection(_names(nodes)):
                code.opaque = f"it uses {min(opaque)}, whose reads cannot be followed"
    return code
