"""The formats that hold a graph: GraphML, GML, Pajek, and NetworkX's edge lists and JSON."""

import ast
import io
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..frames import Tie, record_table, tie_record, with_users
from ..names import ROLES
from ..source import Source, show
from .batches import Batches, in_batches, typed_batch
from .text import Text

_EDGE = re.compile(r"(.+?)([ \t,;])(\{.*\})")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


def _edges(source: Source, users: Iterable[Any], ties: Iterable[Tie], undirected: bool) -> Batches:
    source.unit = "edge"
    table = record_table([tie_record(*tie) for tie in ties], ["source", "target"])
    return in_batches(source, with_users(table, users, undirected), first_line=1)


def _check_kind(source: Source) -> None:
    if source.kind != "graph":
        raise source.error(None, f"it holds a graph, and no {source.kind}. Give it as env.graph.")


def _of_graph(source: Source, graph: Any, name: str) -> Batches:
    """Return a graph's edges, with users named by the attribute `name` if each has a distinct one."""
    _check_kind(source)
    names = dict(graph.nodes(data=name))
    if None in names.values() or len(set(map(str, names.values()))) < len(names):
        names = {node: node for node in graph}
    elif any(str(node) != str(label) for node, label in names.items()):
        source.notes.append(f"users go by their {name}")
    usual = graph.graph.get("edge_default", {})
    ties = ((names[one], names[other], usual | facts) for one, other, facts in graph.edges(data=True))
    return _edges(source, names.values(), ties, not graph.is_directed())


def read_graphml(source: Source, text: Text) -> Batches:
    import networkx

    content = re.sub(rb"\A\W*<\?xml[^>]*>", b"", text.whole())  # it is UTF-8 by now, whatever this declares
    if b"<!ENTITY" in content:
        raise source.error(None, "it defines XML entities, which can swell without limit. Save it without them.")
    with warnings.catch_warnings(action="ignore"):  # about attributes with no type
        graph = networkx.read_graphml(io.BytesIO(content), force_multigraph=True)
    made_up = all(re.fullmatch(r"n\d+", node) for node in graph)  # by igraph, which keeps the ids as names
    return _of_graph(source, graph, "name" if made_up else "")


def read_gml(source: Source, text: Text) -> Batches:
    import networkx

    content = text.whole().decode()
    if not re.search(r"\bmultigraph\s+\d", content):  # or else an edge that is given twice is refused
        content = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", content, count=1)
    graph = networkx.parse_gml(content, label=None)
    for _, _, facts in graph.edges(data=True):
        facts.setdefault("weight", facts.pop("value", 1))  # GML's own name for it
    return _of_graph(source, graph, "label" if any(label for _, label in graph.nodes(data="label")) else "name")


def _link(link: Any) -> Tie:
    if isinstance(link, list):
        return link[0], link[1], {"weight": link[2]} if link[2:] else {}
    return (link["from"], link["to"], link) if "from" in link else (link["source"], link["target"], link)


def read_node_link(source: Source, graph: dict[str, Any]) -> Batches:
    nodes: list[Any] = [node.get("id", node.get("name")) if isinstance(node, dict) else node for node in graph["nodes"]]
    if "adjacency" in graph:
        lists = zip(nodes, graph["adjacency"], strict=True)
        ties = [(node, link["id"], link) for node, links in lists for link in links]
    else:
        ties = [_link(link) for link in graph["links" if "links" in graph else "edges"]]
    ends = {end for tie in ties for end in tie[:2]}
    are_places = all(type(end) is int for end in ends) and not any(type(node) is int for node in nodes)
    if are_places and not set(map(str, ends)) <= set(nodes):  # in the list of nodes, as D3 gives them
        ties = [(nodes[one], nodes[other], facts) for one, other, facts in ties]
    return _edges(source, nodes, ties, graph.get("directed") is False)


def _pajek_ties(section: str, first: str, rest: list[str]) -> list[Tie]:
    if section.endswith("list"):
        return [(int(first), int(end), {}) for end in rest]
    try:
        return [(int(first), int(rest[0]), {"weight": float(rest[1])})]
    except (IndexError, ValueError):  # it has no weight, and perhaps a colour
        return [(int(first), int(rest[0]), {})]


def read_pajek(source: Source, text: Text) -> Batches:
    """Read a Pajek file. NetworkX's reader needs a line for every vertex, and reads only one section of edges."""
    _check_kind(source)
    section, count, labels, ties, undirected = "", 0, {}, [], True
    for line, row in text.filled_lines():
        first, *rest = row.split()
        ends = [first, *rest] if section.endswith("list") else [first, rest[0] if rest else ""]
        if first.startswith("*"):
            section = first.casefold()
            if section == "*vertices":
                count = int(rest[0])
            elif section not in ("*network", "*edges", "*arcs", "*edgeslist", "*arcslist"):
                raise source.error(line, f"we do not read Pajek's {first} sections. Save it with *Edges or *Arcs.")
        elif section == "*vertices":
            labels[first] = "".join(re.findall(r'"([^"]*)"|(\S+)', row)[:2][-1])
        elif all(end.isdigit() and 1 <= int(end) <= count for end in ends):
            ties += _pajek_ties(section, first, rest)
            undirected = undirected and not section.startswith("*arcs")
        else:
            raise source.error(line, f"{show(row)} is no tie between two of the {count} vertices. Mend it.")
    source.check_counted(count, len(labels) + len(ties), "vertices")
    numbers = [str(number) for number in range(1, count + 1)]
    names = [labels.get(number, number) for number in numbers]
    if len(set(names)) < count:
        names = numbers
    elif names != numbers:
        source.notes.append("users go by their label")
    return _edges(source, names, ((names[one - 1], names[other - 1], facts) for one, other, facts in ties), undirected)


def read_edge_list(source: Source, text: Text) -> Batches:
    """Read lines of two ids and a dict of attributes. Unlike NetworkX's reader, this skips no line in silence."""
    records = {}
    for line, row in text.filled_lines(is_row=lambda row: _EDGE.fullmatch(row) is not None):
        try:
            ends, separator, attributes = _EDGE.findall(row)[0]
            one, other = ends.split(None if separator == " " else separator)
            facts = dict(ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", attributes)))
        except (IndexError, ValueError, SyntaxError, TypeError):
            raise source.error(line, f"{show(row)} is not two ids and a dict of plain values. Mend the line.") from None
        ids = dict(zip(ROLES[source.kind], (one, other), strict=True))
        records[line] = tie_record(one, other, facts) if source.kind == "graph" else ids | facts | ids
    yield typed_batch(record_table(list(records.values())), np.array(list(records)))
