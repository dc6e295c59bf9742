"""The graph formats that NetworkX reads and writes: GraphML, GML, Pajek and its own edge lists."""

import ast
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

from ..names import ROLES
from ..source import Rows, Source, show
from .objects import record_rows, tie_rows, weighed
from .text import filled_lines

PAIRED = ("graph", "interactions")  # the tables that an edge list can hold
_EDGE = re.compile(r"(.+?)([ \t,;])(\{.*\})")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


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
