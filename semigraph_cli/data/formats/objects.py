"""JSON, and the formats that hold a graph."""

import ast
import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from ..names import ROLES, columns_named, plain
from ..source import HEAD, Rows, Source, cell_text, show
from .text import filled_lines

Values = Iterator[tuple[int, Any]]  # with their places in the file

PAIRED = ("graph", "interactions")  # the tables that an edge list can hold
_EDGE = re.compile(r"(.+?)([ \t,;])(\{.*\})")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


# JSON and JSON Lines, in the shapes that pandas, NetworkX and public data sets write.


def _text(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else cell_text(value)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()  # JSON allows half a letter


def record_rows(source: Source, records: Values) -> Rows:
    """Yield records as rows: objects under a header of their keys, and lists as they are."""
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
        for key in () if record.keys() <= keys.keys() else map(str, record.keys() - keys):
            if plain(key) in source.traits.telling or key in source.needed:
                problem = f"none of the first {HEAD:,} rows has {show(key)}. Give it in the first row too."
                raise source.error(place, problem)
        yield place, [_text(record.get(key)) for key in keys]


def tie_rows(source: Source, users: Iterable[Any], ties: Iterable[tuple[Any, Any, dict[str, Any]]]) -> Rows:
    """Return a graph's edges with their attributes, and record its users."""
    source.isolated_users, source.unit = [_text(user) for user in users], "edge"
    rows = (({"source": one, "target": other} | weighed(facts)) for one, other, facts in ties)
    if (first := next(rows, None)) is None:
        source.named_columns = True
        return iter([(0, ["source", "target"])])
    return record_rows(source, enumerate(chain([first], rows), 1))


def weighed(facts: dict[str, Any]) -> dict[str, Any]:
    """Return an edge's attributes with a weight, which as in NetworkX is 1 unless given."""
    others = {str(key).casefold(): value for key, value in facts.items()}
    return {"weight": 1} | {key: value for key, value in others.items() if key not in ("source", "target")}


def _tie(link: Any) -> tuple[Any, Any, dict[str, Any]]:
    if isinstance(link, list):
        return link[0], link[1], {"weight": link[2]} if link[2:] else {}
    return (link["from"], link["to"], link) if "from" in link else (link["source"], link["target"], link)


def _node_link_rows(source: Source, graph: dict[str, Any]) -> Rows:
    nodes = [node.get("id", node.get("name")) if isinstance(node, dict) else node for node in graph["nodes"]]
    source.undirected = graph.get("directed") is False
    if "adjacency" in graph:
        lists = zip(nodes, graph["adjacency"], strict=True)
        return tie_rows(source, nodes, [(node, link["id"], link) for node, links in lists for link in links])
    ties = [_tie(link) for link in graph["links" if "links" in graph else "edges"]]
    ends = {end for tie in ties for end in tie[:2]}
    are_places = all(type(end) is int for end in ends) and not any(type(node) is int for node in nodes)
    if are_places and not set(map(str, ends)) <= set(nodes):  # in the list of nodes, as D3 gives them
        ties = [(nodes[one], nodes[other], facts) for one, other, facts in ties]
    return tie_rows(source, nodes, ties)


def _names_roles(source: Source, keys: Iterable[str]) -> bool:
    asked = [name for name in source.options.columns or () if isinstance(name, str)]
    names = list(keys)
    return any(columns_named(names, usual) for usual in ROLES[source.kind].values()) or bool({*asked} & {*names})


def _keyed(source: Source, table: dict[str, Any]) -> Iterable[dict[str, Any]]:
    """Read an object whose keys are users or items. Each has a list, an object of values by id, or a row."""
    owner, *other = ROLES[source.kind]
    objects = [value for value in islice(table.values(), HEAD) if isinstance(value, dict)]
    inner = {key for value in objects for key in value}
    is_row = not other or _names_roles(source, inner)
    for key, value in table.items():
        if isinstance(value, dict) and is_row:
            yield value if columns_named([*inner], ROLES[source.kind][owner]) else {owner: key} | value
        elif isinstance(value, dict):
            if source.kind == "graph":
                source.isolated_users.append(key)
            for name, facts in value.items():
                facts = facts if isinstance(facts, dict) else {"weight" if source.kind == "graph" else "value": facts}
                yield {owner: key, other[0]: name} | (weighed(facts) if source.kind == "graph" else facts)
        elif other:
            yield {owner: key, other[0]: value}
        else:
            yield {owner: key} | {f"feature {n}": x for n, x in enumerate(value if type(value) is list else [value], 1)}


def _by_columns(source: Source, table: dict[str, Any]) -> Iterable[dict[str, Any]] | None:
    """Read an object whose keys name columns. Each has a list, an object by row as pandas writes it, or one value."""
    names = [key for key in islice(table, HEAD) if len(table) < 4 or not any(map(str.isdigit, key))]  # user1 is an id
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
    tables = [
        key for key, value in document.items() if value and type(value) is list and type(value[0]) in (dict, list)
    ]
    is_wrapper = len(document) < 10 and not any(character.isdigit() for key in document for character in key)
    if source.options.variable is not None or (tables and is_wrapper):
        return _records(source, document[source.choose("variable", tables or [*document], "tables")])
    return _by_columns(source, document) or _keyed(source, document)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("a key stands twice in one object")
    return found


def bad_json(source: Source, line: int, error: json.JSONDecodeError) -> Exception:
    advice = "Mend it. If this is Python's notation, with single quotes, write it with json.dumps."
    return source.error(line, f"this is not JSON ({error.msg}, at character {error.colno}). {advice}")


def _json_lines(source: Source, content: bytes) -> Values:
    for line, text in filled_lines(source, content):
        try:
            yield line, json.loads(text)
        except json.JSONDecodeError as error:
            raise bad_json(source, line, error) from None


def json_rows(source: Source, content: bytes) -> Rows:
    first = [text for _, text in islice(filled_lines(source, content), 2)]
    if len(first) == 2 and first[0][-1] in "}]" and first[1][0] in "{[":
        source.forms[-1] = "JSON Lines"
        return record_rows(source, _json_lines(source, content))
    try:
        document = json.loads(content, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise bad_json(source, error.lineno, error) from None
    source.unit = "row"
    if isinstance(document, dict) and "nodes" in document and document.keys() & {"links", "edges", "adjacency"}:
        return _node_link_rows(source, document)
    return record_rows(source, enumerate(_records(source, document), 1))


# The graph formats that NetworkX reads and writes: GraphML, GML, Pajek and its own edge lists.


def _no_graph(source: Source) -> Exception:
    return source.error(None, f"it holds a graph, and no {source.kind}. Give it as env.graph.")


def _graph_rows(source: Source, graph: Any, name: str = "") -> Rows:
    """Return a graph's edges, with users named by the attribute `name` if each has a distinct one."""
    if source.kind != "graph":
        raise _no_graph(source)
    names = {node: facts.get(name) for node, facts in graph.nodes(data=True)}
    if None in names.values() or len(set(map(str, names.values()))) < len(names):
        names = {node: node for node in graph}
    elif any(str(node) != str(label) for node, label in names.items()):
        source.notes.append(f"users go by their {name}")
    source.undirected, usual = not graph.is_directed(), graph.graph.get("edge_default", {})
    return tie_rows(source, names.values(), ((names[a], names[b], usual | on) for a, b, on in graph.edges(data=True)))


def graphml_rows(source: Source, content: bytes) -> Rows:
    import networkx

    if b"<!ENTITY" in content:
        raise source.error(None, "it defines XML entities, which can swell without limit. Save it without them.")
    content = re.sub(rb"\A\W*<\?xml[^>]*>", b"", content)  # it is UTF-8 by now, whatever this declares
    with warnings.catch_warnings(action="ignore"):  # about attributes with no type
        graph = networkx.read_graphml(io.BytesIO(content), force_multigraph=True)
    made_up = all(re.fullmatch(r"n\d+", node) for node in graph)  # by igraph, which keeps the ids as names
    return _graph_rows(source, graph, "name" if made_up else "")


def gml_rows(source: Source, content: bytes) -> Rows:
    import networkx

    text = content.decode("utf-8-sig")
    if not re.search(r"\bmultigraph\s+\d", text):  # or else an edge that is given twice is refused
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    graph = networkx.parse_gml(text, label=None)
    for _, _, facts in graph.edges(data=True):
        facts.setdefault("weight", facts.pop("value", 1))  # GML's own name for it
    return _graph_rows(source, graph, "label" if any(label for _, label in graph.nodes(data="label")) else "name")


def _pajek_ties(section: str, first: str, rest: list[str]) -> list[tuple[int, int, dict[str, Any]]]:
    if section.endswith("list"):
        return [(int(first), int(end), {}) for end in rest]
    try:
        return [(int(first), int(rest[0]), {"weight": float(rest[1])})]
    except (IndexError, ValueError):  # it has no weight, and perhaps a colour
        return [(int(first), int(rest[0]), {})]


def pajek_rows(source: Source, content: bytes) -> Rows:
    """Read a Pajek file. NetworkX's reader needs a line for every vertex, and reads only one section of edges."""
    if source.kind != "graph":
        raise _no_graph(source)
    section, count, labels, ties = "", 0, {}, []
    source.undirected = True
    for line, text in filled_lines(source, content):
        first, *rest = text.split()
        ends = [first, *rest] if section.endswith("list") else [first, rest[0] if rest else ""]
        if first.startswith("*"):
            section = first.casefold()
            if section == "*vertices":
                count = int(rest[0])
            elif section not in ("*network", "*edges", "*arcs", "*edgeslist", "*arcslist"):
                raise source.error(line, f"we do not read Pajek's {first} sections. Save it with *Edges or *Arcs.")
        elif section == "*vertices":
            labels[first] = "".join(re.findall(r'"([^"]*)"|(\S+)', text)[:2][-1])
        elif all(end.isdigit() and 1 <= int(end) <= count for end in ends):
            ties += _pajek_ties(section, first, rest)
            source.undirected = source.undirected and not section.startswith("*arcs")
        else:
            raise source.error(line, f"{show(text)} is no tie between two of the {count} vertices. Mend it.")
    source.check_counted(count, len(labels) + len(ties), "vertices")
    numbers = [str(number) for number in range(1, count + 1)]
    names = [labels.get(number, number) for number in numbers]
    if len(set(names)) < count:
        names = numbers
    elif names != numbers:
        source.notes.append("users go by their label")
    return tie_rows(source, names, ((names[one - 1], names[other - 1], facts) for one, other, facts in ties))


def edge_list_rows(source: Source, content: bytes) -> Rows:
    """Read lines of two ids and a dict of attributes. Unlike NetworkX's reader, this skips no line in silence."""

    def records() -> Iterator[tuple[int, dict[str, Any]]]:
        for line, text in filled_lines(source, content, is_row=lambda text: _EDGE.fullmatch(text) is not None):
            try:
                ends, separator, attributes = _EDGE.findall(text)[0]
                ids = dict(zip(ROLES[source.kind], ends.split(None if separator == " " else separator), strict=True))
                facts = dict(ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", attributes)))
            except (IndexError, ValueError, SyntaxError, TypeError):
                problem = f"{show(text)} is not two ids and a dict of plain values. Mend the line."
                raise source.error(line, problem) from None
            yield line, ids | (weighed(facts) if source.kind == "graph" else facts) | ids

    return record_rows(source, records())
