"""The arguments of a command line: Hydra's flags, and overrides whose values are taken as they were typed."""

import argparse
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NoReturn

from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from ..errors import InputError
from .schemas import TABLES

_INPUTS = {"env.data", *(f"env.{table}" for table in TABLES)}
_OUTPUTS = {"hydra.run.dir", "hydra.sweep.dir", "cache_dir"}
_FLAGS_WITH_VALUE = "--cfg -c --package -p --config-path -cp --config-name -cn --config-dir -cd".split()
_FLAGS_WITH_VALUE += ["--experimental-rerun"]
_COMMA = re.compile(r"(?<!\\),(?![^{]*\})")  # not escaped, and not inside an interpolation


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def literal(text: str | os.PathLike[str]) -> str:
    """Quote text so that Hydra reads it as it is, with no interpolation."""
    return _quoted(re.sub(r"(\\*)\$\{", r"\1\1\\${", os.fspath(text)))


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


def as_typed(override: str) -> str:
    """Add the quotes that Hydra's grammar needs for ~, brackets and letters beyond ASCII."""
    start, equals, value = override.partition("=")
    key, exists = key_of(override), value != "null" and os.path.exists(os.path.expanduser(value))
    if not value:
        return override
    if key in _INPUTS and exists:
        value = value if re.fullmatch(r"[\w/.-]+", value, re.ASCII) and _is_text(value) else literal(value)
    elif key in _INPUTS or key in _OUTPUTS:
        value = _path(value, several=not key.startswith("hydra."))
    elif _parsed(value) is None:
        value = literal(os.path.expanduser(value)) if exists else _text(value)
    return start + equals + value


def is_sweep(override: str) -> bool:
    parsed = _parsed(override.partition("=")[2])
    return parsed is not None and parsed.is_sweep_override()


@contextmanager
def _help_unchecked() -> Iterator[None]:
    """Disable the check of help texts in Python 3.14's argparse, since one of Hydra's is not a string."""
    kind: Any = argparse.ArgumentParser
    check = vars(kind).get("_check_help")
    kind._check_help = lambda parser, action: None
    try:
        yield
    finally:
        del kind._check_help
        if check:
            kind._check_help = check


def _refuse(message: str) -> NoReturn:
    raise InputError(f"{message}. `semigraph run --hydra-help` lists the flags.")


def hydra_parser() -> argparse.ArgumentParser:
    with _help_unchecked():
        parser: Any = get_args_parser()
    parser.error = _refuse
    for action in parser._actions:
        if action.dest == "shell_completion":
            action.help = 'Install completion for bash, zsh or fish: eval "$(semigraph run -sc install=bash)"'
    return parser


def parse_arguments(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse Hydra's flags and the `overrides`, which may be mixed, though Hydra's parser needs them together."""
    overrides: list[str] = []
    flags: list[str] = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if (
            argument.startswith("-")
            or before in _FLAGS_WITH_VALUE
            or (before in ("--info", "-i") and "=" not in argument)
        ):
            flags.append(argument)
        else:
            overrides.append(argument)
    options = hydra_parser().parse_args(flags)
    options.overrides = [as_typed(override) for override in overrides + options.overrides]
    return options
