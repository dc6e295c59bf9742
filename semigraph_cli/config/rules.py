"""Check values against type hints, which carry their rules as in `Annotated[int, between(1, 10)]`."""

import difflib
from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

from ..errors import InputError

_KINDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    list: "a list, as in [a,b]",
    dict: "names with their values, as in {a:1,b:2}",
}
Schema = TypeVar("Schema")


class Rule(NamedTuple):
    holds: Callable[[Any], bool]
    wanted: str  # completes "it must be"
    error: type[InputError] = InputError


def between(low: float, high: float) -> Rule:
    return Rule(lambda value: low <= value <= high, f"from {low:,} to {high:,}")


def one_of(*options: str) -> Rule:
    return Rule(lambda value: value in options, f"one of {', '.join(options)}")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    close = difflib.get_close_matches(key, list(known), n=1, cutoff=0.75)
    hint = f"Did you mean {close[0]}?" if close else "`semigraph run --help` lists the keys."
    return InputError(f"unknown key {key}. {hint}")


def checked(key: str, value: Any, hint: Any) -> Any:
    """Return a key's value as the type that the hint names, or refuse it by name."""
    if is_dataclass(hint):
        return build(hint, value, f"{key}.")  # type: ignore[arg-type]
    if type(None) in get_args(hint):
        return None if value is None else checked(key, value, get_args(hint)[0])
    refusal = f"{key}={'null' if value is None else value}: it must be"
    if get_origin(hint) is Annotated:
        kind, rule = get_args(hint)
        if not rule.holds(value := checked(key, value, kind)):
            raise rule.error(f"{refusal} {rule.wanted}.")
        return value
    kind = get_origin(hint) or hint
    if is_number(value) and (kind in (float, str) or (kind is int and value % 1 == 0)):
        value = kind(value)
    if kind is not Any and type(value) is not kind:
        raise InputError(f"{refusal} {_KINDS[kind]}.")
    return [checked(key, each, get_args(hint)[0]) for each in value] if kind is list else value


def build(schema: type[Schema], values: Any, prefix: str = "") -> Schema:
    """Build a dataclass from a mapping, checking each value."""
    if not isinstance(values, dict):
        raise InputError(f"{prefix[:-1]}={values}: it is a group of keys. Set one, as in {prefix}key=value.")
    hints = {each.name: each.type for each in fields(schema)}  # type: ignore[arg-type]
    for name in values.keys() - hints.keys():
        raise unknown_key(f"{prefix}{name}", [prefix + known for known in hints])
    return schema(**{name: checked(prefix + name, value, hints[name]) for name, value in values.items()})
