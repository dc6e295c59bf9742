"""Read and check the keys under `report`.

They are taken off the command line before Hydra sees it. They belong to no job, and labels are free text, which Hydra's
grammar would refuse.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from ..errors import InputError
from .rules import build, unknown_key
from .schemas import ReportConfig

_LISTS, _MAPPINGS, _NUMBERS = ("pool", "only", "formats"), ("labels", "colors"), ("width", "height")
_QUOTED = r"""\s*(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")\s*"""
# Text runs to the next separator that is not escaped, in quotes or in round brackets.
_NAME = rf"{_QUOTED}(?=:)|(?:\\.|\([^()]*\)|[^:,])+"
_VALUE = rf"{_QUOTED}(?=,|$)|(?:\\.|\([^()]*\)|[^,])+"


class Selector(NamedTuple):
    """Names an algorithm, as in `mine`, or some of its variants, as in `mine(use_graph=false)`."""

    algo: str
    settings: dict[str, str]

    @classmethod
    def of(cls, text: str) -> "Selector":
        match = re.fullmatch(r"(.+?)\s*\(([\w.]+=.*)\)", text)
        if not match:
            return cls(text, {})
        pairs = (part.partition("=") for part in re.split(r",\s*(?=[\w.]+=)", match[2]))
        return cls(match[1], {key.removeprefix("algo.").removeprefix("env."): value for key, _, value in pairs})


def _unquoted(text: str) -> str:
    text = text.strip()[1:-1] if re.fullmatch(_QUOTED, text) else text.strip()
    return re.sub(r"""(\$[^$]+\$)|\\([ ,:=()\[\]{}'"])""", r"\1\2", text)  # a formula keeps its backslashes


def _inside(text: str, brackets: str) -> str:
    return text[1:-1].strip() if text[:1] + text[-1:] == brackets else text


def _value(name: str, text: str) -> Any:
    if text == "null":
        return getattr(ReportConfig(), name) if name in _LISTS + _MAPPINGS else None
    if name in _LISTS:
        return [_unquoted(item) for item in re.findall(_VALUE, _inside(text, "[]"))]
    if name in _MAPPINGS:
        pair, text = rf"({_NAME}):({_VALUE})", _inside(text, "{}")
        if re.sub(pair, "", text).strip(", "):
            advice = "Write {algorithm:text,other:text}, with quotes around any text that has a comma"
            raise InputError(f"cannot read report.{name}={{{text}}}. {advice}, and quote it all for the shell.")
        return {_unquoted(key): _unquoted(value) for key, value in re.findall(pair, text)}
    if name in _NUMBERS:
        with suppress(ValueError):
            return float(text)
    if name == "math":
        return {"true": True, "false": False}.get(text.lower(), text)
    return _unquoted(text)


def take_report_keys(arguments: Iterable[str]) -> tuple[dict[str, Any], list[str]]:
    """Return the values of the `report` keys among these arguments, and the other arguments."""
    values: dict[str, Any] = {}
    others = []
    for argument in arguments:
        match = re.fullmatch(r"\+*report\.(\w+)(?:\.([^=]+))?=(.*)", argument, re.DOTALL)
        if not match:
            others.append(argument)
            continue
        name, algo, text = match.groups()
        if name not in vars(ReportConfig()) or (algo and name not in _MAPPINGS):
            raise unknown_key(argument.partition("=")[0], [f"report.{known}" for known in vars(ReportConfig())])
        if name in _MAPPINGS:
            values[name] = values.get(name, {}) | ({algo: _unquoted(text)} if algo else _value(name, text))
        else:
            values[name] = _value(name, text.strip())
    return values, others


def parse_report(*layers: Mapping[str, Any] | None) -> ReportConfig:
    """Check and combine sets of values. A later one overrides an earlier one, and adds to its labels and colours."""
    values: dict[str, Any] = {}
    for layer in layers:
        if not isinstance(layer, Mapping | None):
            raise InputError(f"report={layer}: it is a group of keys. Set one, as in report.style=paper.")
        for name, value in (layer or {}).items():
            if name in _MAPPINGS and isinstance(value, Mapping) and value:
                value = values.get(name, {}) | {str(key): str(each) for key, each in value.items()}
            elif name in _LISTS and isinstance(value, str | list | tuple):
                value = list(dict.fromkeys([value] if isinstance(value, str) else map(str, value)))
            values[name] = value
    return build(ReportConfig, values, "report.")
