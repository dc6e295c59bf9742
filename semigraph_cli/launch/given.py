"""Graphs, tables and policy classes that a caller hands over in Python, in place of files."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore

from ..config import plugins
from ..config.overrides import key_of, literal
from ..config.schemas import stand_in
from ..data.formats.frames import table_bytes
from ..errors import InputError
from ..files import CONF

_GROUP = "given"  # of options under `algo`
_IMPLIED = {"log": "env=log", "interactions": "env=custom"}


def _built_in_option(kind: type) -> str | None:
    """Return the config option of a built-in class, which holds the settings that the command line gives it."""
    for file in sorted((CONF / "algo").glob("*.yaml")):
        if yaml.safe_load(file.read_bytes())["_target_"] == f"semigraph_cli.{kind.__name__}":
            return file.stem
    return None


@dataclass
class Given:
    tables: dict[str, bytes] = field(default_factory=dict)  # by kind, as a file would hold them
    classes: dict[str, type] = field(default_factory=dict)  # by `_target_`
    configs: dict[str, dict[str, Any]] = field(default_factory=dict)  # by option

    def with_tables(self, overrides: list[str], tables: dict[str, Any]) -> list[str]:
        """Return the overrides, with those that stand for these tables."""
        keys, added = set(map(key_of, overrides)), []
        for kind, table in tables.items():
            if table is None:
                continue
            if f"env.{kind}" in keys:
                raise InputError(f"both {kind}=… and env.{kind} are given. Remove one.")
            if not isinstance(table, str | os.PathLike):
                self.tables[kind], table = table_bytes(kind, table), stand_in(kind)
            added.append(f"env.{kind}={literal(table)}")
        implied = [env for kind, env in _IMPLIED.items() if tables[kind] is not None and "env" not in keys]
        return implied[:1] + overrides + added

    def _option(self, algo: Any) -> str:
        if isinstance(algo, str):
            return algo
        if isinstance(algo, type) and plugins.is_builtin(algo) and (option := _built_in_option(algo)):
            return option
        config = dict(algo) if isinstance(algo, Mapping) else {"_target_": algo}
        kind = config.get("_target_")
        if not isinstance(kind, type):
            raise InputError(
                f"algos holds {algo!r}. List names of algorithms, classes (not instances of them), or dicts with a "
                "class under `_target_`."
            )
        name = str(config.get("name") or kind.__name__)
        option = "Policy" if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) else name
        if option in self.configs:
            option += f"_{len(self.configs) + 1}"
        target = f"semigraph_cli.{kind.__name__}" if plugins.is_builtin(kind) else f"{_GROUP}.{option}"
        if not plugins.is_builtin(kind):
            self.classes[target] = kind
        self.configs[option] = config | {"_target_": target, "name": name}
        return f"{_GROUP}/{option}"

    def with_algos(self, overrides: list[str], algos: Any) -> list[str]:
        """Return the overrides, with these algorithms after any that they name."""
        algos = list(algos) if isinstance(algos, Iterable) and not isinstance(algos, str | Mapping) else [algos]
        if not algos:
            return overrides
        named = [override.partition("=")[2] for override in overrides if key_of(override) == "algo"]
        others = [override for override in overrides if key_of(override) != "algo"]
        return [f"algo={','.join([*named[-1:], *map(self._option, algos)])}", *others]

    @contextmanager
    def in_use(self, launch: str) -> Iterator[None]:
        """Let configs name these classes."""
        store = ConfigStore.instance()
        outermost = bool(self.configs) and _GROUP not in store.repo.get("algo", {})
        try:
            for option, config in self.configs.items() if outermost else ():
                store.store(option, config, group=f"algo/{_GROUP}")
            with plugins.loading(launch, self.classes):
                yield
        finally:
            if outermost:
                store.repo.get("algo", {}).pop(_GROUP, None)
