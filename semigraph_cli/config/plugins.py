"""Import the class that a config's `_target_` names, and run its code so that it repeats and its reads are known."""

import importlib
import os
import pickle
import sys
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..files import digest, file_digest, user_path
from ..release import PACKAGE
from .reads import Code, Reads, SourceFile, code_behind, local_modules, start_afresh, variables_at_launch, watching
from .schemas import AlgoConfig

# The modules that have a global generator, and their functions that get, set and seed its state
_GENERATORS = {
    "random": ("getstate", "setstate", "seed"),
    "numpy.random": ("get_state", "set_state", "seed"),
    "torch": ("get_rng_state", "set_rng_state", "manual_seed"),
}


@dataclass
class Plugin:
    """The class that a `_target_` names, with what is known of its inputs. A built-in class has none."""

    target: type
    code: Code = field(default_factory=Code)
    own_reads: Reads = field(default_factory=Reads)
    runs_as_written: bool = False  # whether its files hold the code that is running, which they do not in a notebook

    @property
    def modules(self) -> set[str]:
        return self.code.local.keys() | self.code.missing

    @property
    def digest(self) -> str | None:
        """A digest of its local code and its libraries' versions, or None if other code may be running."""
        contents = {name: list(files.values()) for name, files in self.code.local.items()}
        return digest([contents, self.code.libraries]) if self.runs_as_written else None

    @property
    def place(self) -> list[str]:
        """Where it runs, which decides what its relative paths mean."""
        return [os.getcwd(), *sorted(self.code.files)] if self.code.local else []

    def sources(self) -> dict[str, SourceFile]:
        """Return its local files by their place on the path, with any that it imported by a computed name."""
        sources, read = dict(self.code.sources), self.own_reads.found
        for module in local_modules() if read else []:
            if f"file {module.__file__}" in read:
                sources = code_behind(module.__name__.partition(".")[0]).sources | sources
        return sources

    def reads(self) -> Reads:
        """Return what it has read so far. A module that it shares may hold what another plug-in read."""
        reads = Reads() | self.own_reads
        for other in _loaded.values():
            if other.modules & self.modules:
                reads |= other.own_reads
        return reads


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """Hold PyTorch to one thread, as BLAS is. It would take every core in each process."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Scope:
    """The context in which one instance of a plug-in runs. Its reads are followed.

    The global generators are its own: they start from `seed`, and keep their states while other code runs.
    """

    def __init__(self, reads: Reads, seed: int) -> None:
        self._reads, self._seed = reads, seed
        self._states: dict[str, Any] = {}

    @contextmanager
    def __call__(self) -> Iterator[None]:
        importlib.import_module("numpy.random")  # NumPy puts that off until it is used
        modules, outer = {name: sys.modules[name] for name in _GENERATORS if name in sys.modules}, {}
        for name, module in modules.items():
            get, put, seed = (getattr(module, function) for function in _GENERATORS[name])
            outer[name] = get()
            if name in self._states:
                put(self._states[name])
            else:
                seed(self._seed)
        try:
            with _one_torch_thread(), watching(self._reads):
                yield
        finally:
            for name, module in modules.items():
                get, put, _ = (getattr(module, function) for function in _GENERATORS[name])
                self._states[name] = get()
                put(outer[name])


_PLAIN = f"{PACKAGE.name}.policies.plain."
GIVEN = "given"  # the module that a `_target_` names for a class that was handed over in Python
_given: dict[str, type] = {}  # classes that were handed over in Python, by `_target_`
_loaded: dict[str, Plugin] = {}  # in this launch, by `_target_`
_foreign: set[str] = set()  # the modules that were there before this launch
_launch: str | None = None
_is_open = False  # whether that launch is still going on


def current_launch() -> str | None:
    return _launch if _is_open else None


def is_ours(target: str) -> bool:
    """Return whether a `_target_` or a module belongs to this package."""
    return target.startswith(f"{PACKAGE.name}.")


def is_builtin(target: type) -> bool:
    """Return whether a class is one of our compiled policies. Those in plain NumPy are run as any plug-in is."""
    return is_ours(target.__module__) and not target.__module__.startswith(_PLAIN)


def _own_traceback(error: BaseException) -> str:
    """Return the traceback from the plug-in's first frame on."""
    report = traceback.TracebackException.from_exception(error)
    ours = (str(PACKAGE), "<frozen importlib", str(Path(importlib.__file__).parent))
    while report.stack and report.stack[0].filename.startswith(ours):
        del report.stack[0]
    return "".join(report.format()).rstrip()


def failure_text(name: str, when: str, error: BaseException) -> str:
    return f"{name} failed {when}:\n{_own_traceback(error)}"


def _unload() -> None:
    """Drop the local modules that the last launch imported. Each may hold what it read then."""
    ours = {name for plugin in _loaded.values() for name in plugin.modules} - _foreign
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in ours and not str(getattr(module, "__file__", "")).endswith((".so", ".pyd")):
            del sys.modules[name]
    _loaded.clear()
    _foreign.clear()
    _foreign.update(sys.modules)
    importlib.invalidate_caches()
    start_afresh()


@contextmanager
def loading(launch: str, given: dict[str, type]) -> Iterator[None]:
    """Let each `_target_` mean its files as they are at this launch, since a notebook or a worker serves many."""
    global _launch, _is_open
    if launch != _launch:
        _launch = launch
        _unload()
    before = dict(_given), list(sys.path), sys.dont_write_bytecode, _is_open
    _is_open = True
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
        sys.dont_write_bytecode, _is_open = before[2:]


class Launch(NamedTuple):
    """What another process needs in order to load the same plug-ins."""

    id: str
    variables: dict[str, str]  # of the environment, before a plug-in could change it
    classes: bytes  # pickled: those whose files may not hold what is running, by `_target_`

    @classmethod
    def current(cls, targets: list[str]) -> "Launch":
        """The user's modules go as they are in memory, since a notebook may have set their globals."""
        import cloudpickle

        imported = {target: _loaded[target] for target in targets if target in _loaded}
        classes = {target: plugin.target for target, plugin in imported.items() if not plugin.runs_as_written}
        classes |= {target: _given[target] for target in targets if target in _given}
        with ExitStack() as stack:
            for module in local_modules():
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return cls(str(_launch), variables_at_launch(), cloudpickle.dumps(classes))

    def joined(self) -> AbstractContextManager[None]:
        os.environ.clear()
        os.environ.update(self.variables)
        return loading(self.id, pickle.loads(self.classes))


def _import(group: str, target: str) -> type:
    module_name, _, class_name = target.rpartition(".")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            advice = f"Put {module_name.replace('.', '/')}.py in the working folder, or install it."
            raise InputError(f"{group}._target_={target}: there is no module {module_name}. {advice}") from None
        raise InputError(failure_text(f"{group}._target_={target}", "on import", error)) from None
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        where = getattr(module, "__file__", None) or module_name
        raise InputError(f"{group}._target_={target}: {where} has no class {class_name}. Check the name.")
    return found


def _load(group: str, target: str) -> None:
    own = target.partition(".")[0]
    plugin = _loaded[target] = Plugin(object, code_behind(own))  # listed already, so that a failed import is unloaded
    reads = plugin.own_reads = Reads(sources=plugin.code.files)
    with Scope(reads, 0)():
        plugin.target = _import(group, target)
    plugin.code = code_behind(own)  # the import may have added to the path
    if not plugin.code.local:
        reads.unknown = "no file tells what code it runs"
    elif earlier := plugin.code.local.keys() & _foreign:
        reads.unknown = f"{min(earlier)} was imported before this run, and may differ from its file"
    else:
        plugin.runs_as_written, reads.unknown = True, reads.unknown or plugin.code.opaque


def load_plugin(group: str, target: str) -> Plugin:
    """Import `module.Class`, looking in the working folder too. This runs the module's code."""
    if target in _given:
        return Plugin(_given[target], own_reads=Reads(unknown="no file tells what code it runs"))
    if "." not in target or not all(part.isidentifier() for part in target.split(".")):
        raise InputError(f"{group}._target_={target}: it must have the form module.Class.")
    if is_ours(target):
        return Plugin(_import(group, target))
    if target not in _loaded or _loaded[target].target is object:
        _load(group, target)
    return _loaded[target]


def load_target(group: str, target: str) -> type:
    return load_plugin(group, target).target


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
    plugin = load_plugin("algo", algo.target)
    return {} if is_ours(algo.target) else {"code": plugin.digest, **argument_digests([algo.arguments, algo.axes])}
