"""The type and the range of each key. A bad value is refused by name."""

import codecs
import difflib
import math
from collections.abc import Callable, Iterable
from dataclasses import is_dataclass
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from ..errors import InputError, UnfitError
from ..files import table_files, user_path
from . import schemas

Schema = TypeVar("Schema")
Rule = tuple[Callable[[Any], bool], str]

_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text", list: "a list, as in [a,b]"}
_KINDS[dict] = "names with their values, as in {a:1,b:2}"


def _between(low: float, high: float) -> Rule:
    return (lambda value: low <= value <= high), f"from {low:,} to {high:,}"


def _one_of(*options: str) -> Rule:
    return (lambda value: value in options), f"one of {', '.join(options)}"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_seed(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**32


def _is_encoding(name: str) -> bool:
    try:
        return codecs.lookup(name)._is_text_encoding
    except LookupError:
        return False


def _is_table(path: str) -> bool:
    if user_path(path).is_dir():
        return bool(table_files(user_path(path)))
    return path in map(schemas.stand_in, schemas.TABLES) or user_path(path).exists()


_SEPARATORS = ("tab", "semicolon", "comma", "pipe", "space", "::")
# By the last part of the key. The upper limits keep counts within what the kernels' integers hold.
_RULES: dict[str, Rule] = {
    **dict.fromkeys(["t0", "T", "log_every", "rounds"], _between(1, 10**12)),
    **dict.fromkeys(["seed", "world_seed", "skip"], _between(0, 2**32 - 1)),
    **dict.fromkeys(["seeds", "n_arms", "dim", "n_blocks"], _between(1, 10**6)),
    **dict.fromkeys(["edge_prob", "flip", "mixing", "quantile", "explore"], _between(0, 1)),
    **dict.fromkeys(["gamma", "noise", "budget"], _between(0, 10**6)),
    **dict.fromkeys(schemas.TABLES, (_is_table, "a file that exists, or a folder of Parquet files")),
    "sample": (lambda share: 0 < share <= 1, "above 0, and at most 1"),
    "n_users": _between(1, 10**8),
    "draws": _between(1, 10**9),
    "v": (lambda v: _is_number(v) and 0 <= v <= 1e12, "a number from 0 to 1e12"),
    "lam": (lambda lam: _is_number(lam) and 1e-12 <= lam <= 1e12, "a number above 0, from 1e-12 to 1e12"),
    "jobs": (lambda jobs: jobs == "auto" or (type(jobs) is int and jobs > 0), "auto, or a whole number above 0"),
    "data": (lambda path: user_path(path).exists(), "the folder or the zip of hetrec2011-lastfm-2k"),
    "rewire": (
        lambda seed: seed in (None, schemas.EMPTY) or _is_seed(seed),
        f"null, {schemas.EMPTY}, or a seed: a whole number from 0",
    ),
    **dict.fromkeys(
        ["shuffle", "shuffle_rows"],
        (lambda seed: seed is None or _is_seed(seed), "null, or a seed: a whole number from 0"),
    ),
    **dict.fromkeys(
        ["context", "ignore"], (lambda columns: {*map(type, columns)} <= {int, str}, "names, or positions from 1")
    ),
    **dict.fromkeys(
        ["available", "column"],
        (lambda column: column is None or type(column) in (int, str), "a column's name, or its position from 1"),
    ),
    "holds": _one_of("probability", "item"),
    "learn": _one_of("replay", "all"),
    "missing": _one_of("refuse", "drop"),
    "propensity_of": (lambda item: not isinstance(item, list | dict), "null, or one item"),
    "only": (lambda items: len(set(map(str, items))) > 1, "a list of two items or more"),
    "item_costs": (
        lambda costs: all(_is_number(cost) and abs(cost) < 1e30 for cost in costs.values()),
        "a number for each item that has a cost, as in {mail:0.05}",
    ),
    "clip": _between(0, 0.5),
    "max_gib": _between(1e-9, 10**6),
    "controls": _between(19, 10**5),
    "tuning": _one_of(*schemas.TUNINGS),
    "baseline": _one_of(*schemas.BASELINES),
    "arm_shape": _one_of(*schemas.ARM_SHAPES),
    "graph_model": _one_of(*schemas.GRAPH_MODELS),
    "algorithms": (lambda names: names is None or (type(names) is list and len(names) > 0), "null, or a list of names"),
    "spread": _one_of(*schemas.SPREADS),
    "metric": _one_of("ratio", "cumulative"),
    **dict.fromkeys(["width", "height"], (lambda inches: 2 <= inches <= 40, "from 2 to 40 inches")),
    "formats": (
        lambda formats: len(formats) > 0 and all(each in schemas.FORMATS for each in formats),
        f"a list of some of {', '.join(schemas.FORMATS)}",
    ),
    "scale": _one_of(*schemas.SCALES),
    "merge_weights": _one_of(*schemas.MERGES),
    "negative_ties": _one_of("refuse", "drop"),
    "min_rating": (
        lambda least: least in (None, schemas.AUTO) or (_is_number(least) and math.isfinite(least)),
        "auto, a finite number, or null",
    ),
    "categories": (
        lambda asked: isinstance(asked, bool) or (type(asked) is list and {*map(type, asked)} <= {int, str}),
        "true for every column of text, false for none, or a list of columns, as in [brand,colour]",
    ),
    "dates": _one_of("day_first", "month_first", "year_first"),
    "first_id": _between(0, 1),
    "lists": (
        lambda lists: isinstance(lists, bool | None) or lists in ("pipe", "comma", "semicolon", "space"),
        "true for one list to a line, false for no lists, or what parts a cell: pipe, comma, semicolon or space",
    ),
    "decimal": _one_of("point", "comma"),
    "separator": (
        lambda mark: mark in _SEPARATORS or (len(mark) == 1 and mark not in '"\r\n'),
        f"{', '.join(_SEPARATORS)}, or one character",
    ),
    "encoding": (_is_encoding, "the name of an encoding, such as utf-8 or cp1250"),
    "columns": (lambda columns: {*map(type, columns)} <= {int, str, type(None)}, "names, or positions from 1"),
}


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    close = difflib.get_close_matches(key, list(known), n=1, cutoff=0.75)
    hint = f"Did you mean {close[0]}?" if close else "`semigraph run --help` lists the keys."
    return InputError(f"unknown key {key}. {hint}")


def checked(key: str, value: Any, rule: str | None = None) -> Any:
    holds, wanted = _RULES.get(rule or key.rpartition(".")[2], (lambda _: True, ""))
    if not holds(value):
        raise (UnfitError if holds is _is_table else InputError)(f"{key}={value}: it must be {wanted}.")
    return value


def typed(key: str, value: Any, hint: Any) -> Any:
    if is_dataclass(hint):
        return build(hint, value, f"{key}.")  # type: ignore[arg-type]
    optional = type(None) in get_args(hint)
    if value is None and optional:
        return None
    kind = get_args(hint)[0] if optional else hint
    kind = get_origin(kind) or kind
    if _is_number(value) and (kind in (float, str) or (kind is int and math.isfinite(value) and value % 1 == 0)):
        value = kind(value)
    if kind is not Any and type(value) is not kind:
        raise InputError(f"{key}={'null' if value is None else value}: it must be {_KINDS[kind]}.")
    return checked(key, value)


def build(schema: type[Schema], values: Any, prefix: str = "") -> Schema:
    """Build a dataclass from a mapping, checking each value's type and range."""
    if not isinstance(values, dict):
        raise InputError(f"{prefix[:-1]}={values}: it is a group of keys. Set one, as in {prefix}key=value.")
    hints = get_type_hints(schema)
    for name in values.keys() - hints.keys():
        raise unknown_key(f"{prefix}{name}", [prefix + known for known in hints])
    return schema(**{name: typed(prefix + name, value, hints[name]) for name, value in values.items()})
