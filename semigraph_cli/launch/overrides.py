"""The arguments of a command line: Hydra's flags, and overrides whose values are taken as they were typed."""

import argparse
import os
import re
from functools import lru_cache
from typing import Any, NoReturn

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from ..config.schemas import TABLES
from ..errors import InputError

_INPUTS = {"env.data", *(f"env.{table}" for table in TABLES)}
_OUTPUTS = {"hydra.run.dir", "hydra.sweep.dir", "cache_dir"}
_COMMA = re.compile(r"(?<!\\),(?![^{]*\})")  # not escaped, and not inside an interpolation


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def escaped(text: str | os.PathLike[str]) -> str:
    """Return text as a config holds it when it is not to be interpolated."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", os.fspath(text))


def literal(text: str | os.PathLike[str]) -> str:
    """Quote text so that Hydra reads it as it is, with no interpolation."""
    return _quoted(escaped(text))


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+")


@lru_cache
def _parsed(value: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return None


def _is_text(value: str, several: bool = False) -> bool:
    """Return whether Hydra reads a value as text or null, and not as a number or a list."""
    override = _parsed(value)
    if override is None or override.is_sweep_override():
        return several and override is not None and not re.search(r"(^|,)[\d.]+(,|$)", value)
    return isinstance(override.value(), str | None)


def _path(value: str, several: bool) -> str:
    if _is_text(value, several):
        return value
    return ",".join(each if _is_text(each) else _quoted(each) for each in (_COMMA.split(value) if several else [value]))


def _text(value: str) -> str:
    """Quote what is plainly text. Anything else is left for Hydra to refuse."""
    listed = re.fullmatch(r"\[([^\[\]]*)\]", value)
    parts = _COMMA.split(listed[1] if listed else value)
    if any(re.search(r"""^\s*(\w+\(|['"])|[\[\]]|(?<!\$)\{""", part) for part in parts):
        return value
    texts = ",".join(part if _parsed(part) else _quoted(os.path.expanduser(part.strip())) for part in parts)
    return f"[{texts}]" if listed else texts


def _is_other_value(value: str) -> bool:
    """Return whether a value is numbers or a list, and no file's name. A plug-in may use a table's key for those."""
    is_so = _parsed(value) is not None and re.fullmatch(r"[-\d.,]+|\[.*\]", value)
    return bool(is_so) and not any(map(os.path.exists, value.split(",")))


def as_typed(override: str) -> str:
    """Add the quotes that Hydra's grammar needs for ~, brackets and letters beyond ASCII."""
    start, equals, value = override.partition("=")
    key, exists = key_of(override), value != "null" and os.path.exists(os.path.expanduser(value))
    if not value:
        return override
    if key in _INPUTS and exists:
        value = value if re.fullmatch(r"[\w/.-]+", value, re.ASCII) and _is_text(value) else literal(value)
    elif key in _OUTPUTS or (key in _INPUTS and not _is_other_value(value)):
        value = _path(value, several=not key.startswith("hydra."))
    elif _parsed(value) is None:
        value = literal(os.path.expanduser(value)) if exists else _text(value)
    return start + equals + value


def is_sweep(override: str) -> bool:
    parsed = _parsed(override.partition("=")[2])
    return parsed is not None and parsed.is_sweep_override()


class Parser(argparse.ArgumentParser):
    """Parses a command's flags, which may stand among its overrides."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. `{self.prog} --help` says what it takes.")


def keys_parser(command: str, **texts: Any) -> Parser:
    """Return a parser of the overrides, and of the folder of a user's own configs."""
    parser = Parser(f"semigraph {command}", **texts)
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="a key, and its value or values")
    parser.add_argument("-cd", "--config-dir", metavar="DIR", help="a folder with configs of your own")
    return parser


def job_parser(command: str, **texts: Any) -> Parser:
    """Return a parser that also has Hydra's flags for replacing our configs."""
    parser = keys_parser(command, **texts)
    parser.add_argument("-cp", "--config-path", metavar="DIR", help="a folder of configs to use in place of ours")
    parser.add_argument("-cn", "--config-name", metavar="NAME", help="the config to start from")
    return parser


def run_parser() -> Parser:
    parser = job_parser("run", add_help=False)
    parser.add_argument("-m", "--multirun", action="store_true", help="run a sweep")
    parser.add_argument("-r", "--run", action="store_true", help="run one job, as is the default")
    return parser


def source_flags(options: argparse.Namespace) -> list[str]:
    """Return the flags that say where a command's configs are."""
    values = {name: getattr(options, f"config_{name}") for name in ("dir", "path", "name")}
    return [f"--config-{name}={value}" for name, value in values.items() if value]
