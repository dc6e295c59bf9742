"""JSON and JSON Lines, in the shapes that pandas, NetworkX and public data sets write."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from ..cells import cell_text
from ..names import ROLES, columns_named, is_known
from ..source import HEAD, Rows, Source, show
from .text import filled_lines

Values = Iterator[tuple[int, Any]]  # with their places in the file


def _text(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else cell_text(value)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()  # JSON allows half a letter


def record_rows(source: Source, records: Values) -> Rows:
    """Objects become rows under a header of their keys, and lists become rows as they are."""
    first = list(islice(records, HEAD))
    if not first:
        return
    shape = dict if isinstance(first[0][1], dict) else list
    keys = dict.fromkeys(key for _, record in first if isinstance(record, dict) for key in record)
    if shape is dict:
        source.named_columns = True
        yield first[0][0], [str(key) for key in keys]
    for place, record in chain(first, records):
        if not isinstance(record, shape):
            raise source.error(place, f"{show(record)} is no row of this table. Write one object for each row.")
        if isinstance(record, list):
            yield place, [_text(value) for value in record]
            continue
        for key in () if record.keys() <= keys.keys() else filter(is_known, map(str, record.keys() - keys)):
            raise source.error(place, f"none of the first {HEAD:,} rows has {show(key)}. Give it in the first row too.")
        yield place, [_text(record.get(key)) for key in keys]


def tie_rows(source: Source, users: Iterable[Any], ties: Iterable[tuple[Any, Any, dict[str, Any]]]) -> Rows:
    """A graph's users, and its ties with their attributes."""
    source.loners, source.unit = [_text(user) for user in users], "edge"
    rows = (({"source": one, "target": other} | weighed(facts)) for one, other, facts in ties)
    if (first := next(rows, None)) is None:
        source.named_columns = True
        return iter([(0, ["source", "target"])])
    return record_rows(source, enumerate(chain([first], rows), 1))


def weighed(facts: dict[str, Any]) -> dict[str, Any]:
    """A tie's other attributes. As in NetworkX, one with no weight has weight 1."""
    others = {str(key).casefold(): value for key, value in facts.items()}
    return {"weight": 1} | {key: value for key, value in others.items() if key not in ("source", "target")}


def _node_link_rows(source: Source, graph: dict[str, Any]) -> Rows:
    nodes = [node.get("id", node.get("name")) if isinstance(node, dict) else node for node in graph["nodes"]]
    source.undirected = graph.get("directed") is False
    if "adjacency" in graph:
        ties = [(node, tie["id"], tie) for node, ties in zip(nodes, graph["adjacency"], strict=True) for tie in ties]
        return tie_rows(source, nodes, ties)
    links = graph.get("links", graph.get("edges"))
    ties = [(*tie[:2], {"weight": (*tie, 1)[2]}) if isinstance(tie, list) else (*_ends(tie), tie) for tie in links]
    if all(type(end) is int for tie in ties for end in tie[:2]) and not any(type(node) is int for node in nodes):
        known = set(map(str, nodes))
        if not all(str(end) in known for tie in ties for end in tie[:2]):  # D3 gives places in the list of nodes
            ties = [(nodes[one], nodes[other], facts) for one, other, facts in ties]
    return tie_rows(source, nodes, ties)


def _ends(tie: dict[str, Any]) -> tuple[Any, Any]:
    return (tie["from"], tie["to"]) if "from" in tie else (tie["source"], tie["target"])


def _names_roles(source: Source, keys: Iterable[str]) -> bool:
    asked = [name for name in source.options.columns or () if isinstance(name, str)]
    names = list(keys)
    return any(columns_named(names, usual) for usual in ROLES[source.kind].values()) or bool({*asked} & {*names})


def _keyed(source: Source, table: dict[str, Any]) -> Iterable[dict[str, Any]]:
    """An object whose keys are users or items. Each has a list, an object of values by id, or a row."""
    owner, *other = ROLES[source.kind]
    objects = [value for value in islice(table.values(), HEAD) if isinstance(value, dict)]
    inner = {key for value in objects for key in value}
    is_row = not other or _names_roles(source, inner)
    for key, value in table.items():
        if isinstance(value, dict) and is_row:
            yield value if columns_named([*inner], ROLES[source.kind][owner]) else {owner: key} | value
        elif isinstance(value, dict):
            source.loners += [key] * (source.kind == "graph")
            for name, facts in value.items():
                facts = facts if isinstance(facts, dict) else {"weight" if source.kind == "graph" else "value": facts}
                yield {owner: key, other[0]: name} | (weighed(facts) if source.kind == "graph" else facts)
        elif other:
            yield {owner: key, other[0]: value}
        else:
            yield {owner: key} | {f"feature {n}": x for n, x in enumerate(value if type(value) is list else [value], 1)}


def _records(source: Source, document: Any) -> Iterable[Any]:
    if not isinstance(document, dict):
        return document
    if isinstance(document.get("columns"), list) and "data" in document:  # pandas's orient="split"
        return (dict(zip(document["columns"], row, strict=True)) for row in document["data"])
    keys = [key for key in islice(document, HEAD) if not any(map(str.isdigit, key)) or len(document) < 4]
    if (
        _names_roles(source, keys)
        and len({len(v) if isinstance(v, list | dict) else -1 for v in document.values()}) == 1
    ):
        columns = [column.values() if isinstance(column, dict) else column for column in document.values()]
        if not isinstance(next(iter(document.values())), list | dict):
            return [document]
        if not any(isinstance(value, dict) for value in islice(columns[0], 1)):
            return (dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True))
    tables = [key for key, value in document.items() if isinstance(value, list) and value and type(value[0]) is dict]
    wrapped = tables and all(_names_roles(source, document[key][0]) for key in tables) and len(document) < 10
    if source.options.variable is not None or wrapped:
        return _records(source, document[source.choose("variable", tables or [*document], "tables")])
    return _keyed(source, document)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("a key stands twice in one object")
    return found


def _bad_json(source: Source, line: int, error: json.JSONDecodeError) -> Exception:
    cure = "Mend it. If this is Python's notation, with single quotes, write it with json.dumps."
    return source.error(line, f"this is not JSON ({error.msg}, at character {error.colno}). {cure}")


def _json_lines(source: Source, content: bytes) -> Values:
    for line, text in filled_lines(source, content):
        try:
            yield line, json.loads(text)
        except json.JSONDecodeError as error:
            raise _bad_json(source, line, error) from None


def json_rows(source: Source, content: bytes) -> Rows:
    first = [text for _, text in islice(filled_lines(source, content), 2)]
    if len(first) == 2 and first[0][-1] in "}]" and first[1][0] in "{[":
        source.forms[-1] = "JSON Lines"
        return record_rows(source, _json_lines(source, content))
    try:
        document = json.loads(content, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise _bad_json(source, error.lineno, error) from None
    source.unit = "row"
    if isinstance(document, dict) and "nodes" in document and document.keys() & {"links", "edges", "adjacency"}:
        return _node_link_rows(source, document)
    return record_rows(source, enumerate(_records(source, document), 1))
