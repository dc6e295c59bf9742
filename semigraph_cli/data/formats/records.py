"""JSON and JSON Lines, in the shapes that pandas, NetworkX and public data sets write."""

import csv
import json
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from ..frames import record_table, tie_record
from ..names import ROLES, columns_named
from ..source import Source, show
from .batches import ROWS, Batches, typed_batch
from .graphs import read_node_link
from .text import Text, read_rows

_KEYS = 2000  # of an object, which show its shape


def _checked(source: Source, shape: type, records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    for place, record in records:
        if not isinstance(record, shape):
            raise source.error(place, f"{show(record)} is no row of this table. Write one object for each row.")
        yield place, record


def _read_records(source: Source, records: Iterator[tuple[int, Any]]) -> Batches:
    """Read objects or lists, each with its place in the file. A key that an object lacks is an empty cell."""
    first = list(islice(records, 1))
    if first and isinstance(first[0][1], list):
        yield from read_rows(source, (row for _, row in _checked(source, list, chain(first, records))), csv.QUOTE_ALL)
        return
    records, tables = _checked(source, dict, chain(first, records)), []
    while part := dict(islice(records, ROWS)):
        tables.append((record_table(list(part.values())), np.array(list(part))))
    names = list(dict.fromkeys(name for table, _ in tables for name in table.column_names))
    for table, places in tables:
        columns = {name: table[name] if name in table.column_names else pa.nulls(len(places)) for name in names}
        yield typed_batch(pa.table(columns), places)


def _names_roles(source: Source, keys: Iterable[str]) -> bool:
    asked = [name for name in source.options.columns or () if isinstance(name, str)]
    names = list(keys)
    return any(columns_named(names, usual) for usual in ROLES[source.kind].values()) or bool({*asked} & {*names})


def _keyed(source: Source, table: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Read an object whose keys are users or items. Each has a list, an object of values by id, or a row."""
    owner, other = [*ROLES[source.kind], "features"][:2]
    inner = {key for value in islice(table.values(), _KEYS) if isinstance(value, dict) for key in value}
    is_row = not source.is_pairs or _names_roles(source, inner)
    has_id = columns_named([*inner], ROLES[source.kind][owner])
    for key, value in table.items():
        if not isinstance(value, dict):
            yield {owner: key, other: value}
        elif is_row:
            yield value if has_id else {owner: key} | value
        elif source.kind == "graph":
            source.isolated_users.append(key)
            yield from (tie_record(key, name, on if type(on) is dict else {"weight": on}) for name, on in value.items())
        else:
            for name, facts in value.items():
                yield {owner: key, other: name} | (facts if type(facts) is dict else {"value": facts})


def _by_columns(source: Source, table: dict[str, Any]) -> Iterable[dict[str, Any]] | None:
    """Read an object whose keys name columns. Each has a list, an object by row as pandas writes it, or one value."""
    names = [key for key in islice(table, _KEYS) if len(table) < 4 or not any(map(str.isdigit, key))]  # user1 is an id
    if not _names_roles(source, names):
        return None
    if not any(isinstance(value, list | dict) for value in table.values()):
        return [table]
    if all(isinstance(value, dict) for value in table.values()):
        places = dict.fromkeys(place for column in table.values() for place in column)
        return ({name: column.get(place) for name, column in table.items()} for place in places)
    if len({len(value) if isinstance(value, list) else -1 for value in table.values()}) == 1:
        return (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))
    return None


def _records(source: Source, document: Any) -> Iterable[Any]:
    if not isinstance(document, dict):
        return document
    if isinstance(document.get("columns"), list) and "data" in document:  # pandas's orient="split"
        return (dict(zip(document["columns"], row, strict=True)) for row in document["data"])
    # A few keys that are words, around the table itself
    tables = [key for key, rows in document.items() if rows and type(rows) is list and type(rows[0]) in (dict, list)]
    is_wrapper = len(document) < 10 and not any(character.isdigit() for key in document for character in key)
    if source.options.variable is not None or (tables and is_wrapper):
        return _records(source, document[source.choose("variable", tables or [*document], "tables")])
    return _by_columns(source, document) or _keyed(source, document)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("a key stands twice in one object")
    return found


def parse_json(source: Source, line: int, text: str | bytes, hook: Any = None) -> Any:
    try:
        return json.loads(text, object_pairs_hook=hook)
    except json.JSONDecodeError as error:
        problem = f"this is not JSON ({error.msg}, at character {error.colno})."
        advice = "Mend it. If this is Python's notation, with single quotes, write it with json.dumps."
        raise source.error(line + error.lineno - 1, f"{problem} {advice}") from None


def read_json(source: Source, text: Text) -> Batches:
    first = [row for _, row in islice(text.filled_lines(), 2)]
    if len(first) == 2 and first[0][-1] in "}]" and first[1][0] in "{[":
        source.forms[-1] = "JSON Lines"
        return _read_records(source, ((line, parse_json(source, line, row)) for line, row in text.filled_lines()))
    document = parse_json(source, source.options.skip + 1, text.whole(), _unique)
    source.unit = "row"
    if isinstance(document, dict) and "nodes" in document and document.keys() & {"links", "edges", "adjacency"}:
        return read_node_link(source, document)
    return _read_records(source, enumerate(_records(source, document), 1))
