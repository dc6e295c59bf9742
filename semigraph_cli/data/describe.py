"""The parts of `semigraph inspect`'s output that are the same for simulations and logs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..graph import UserGraph
from .names import ROLES
from .source import Source, show
from .tables.reader import Table, read_table

Say = Callable[[str], None]
FIRST_ROWS, FIRST_NUMBERS, _MOST_LISTED = 5, 6, 60


def aligned(rows: list[list[str]], indent: int = 2) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [" " * indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows[:_MOST_LISTED]]
    if len(rows) > _MOST_LISTED:
        lines.append(f"{' ' * indent}and {len(rows) - _MOST_LISTED:,} more")
    return lines


def first_rows(table: Table) -> list[list[str]]:
    measures = table.measures[:FIRST_NUMBERS]
    return [
        [*ROLES[table.source.kind], *(name if role in ("feature", "category") else role for name, role in measures)]
    ] + [
        [show(labels[codes[row]]) for labels, codes in table.ids]
        + [f"{number:.6g}" for number in table.numbers[row, :FIRST_NUMBERS]]
        for row in range(min(FIRST_ROWS, len(table.lines)))
    ]


def table_text(table: Any, first: list[list[str]]) -> str:
    """Describe a table's format and columns, and show its `first` rows as they were understood."""
    source = table.source
    ids = ", with places from 0 for ids" if any(source.counts) else ""
    lines = [
        f"env.{source.kind}: {source.path}",
        f"  {'; '.join([', '.join(source.forms), f'{table.rows:,} rows', *source.notes[1:]])}",
        "  Columns",
        *aligned([list(column) for column in table.columns], 4),
        f"  First rows, as understood{ids}",
        *aligned(first, 4),
        "",
    ]
    return "\n".join(lines)


def read_aloud(sources: dict[str, Source], say: Say, read: Callable[[Source], Table] = read_table) -> dict[str, Table]:
    """Read the tables, and describe each at once, since joining them may fail."""
    tables = {}
    for kind, source in sources.items():
        tables[kind] = read(source)
        say(table_text(tables[kind], first_rows(tables[kind])))
    return tables


def _counts(heading: str, counts: dict[str, int]) -> list[str]:
    return [heading, *aligned([[f"{what}:", f"{count:,}"] for what, count in counts.items()]), ""] if counts else []


def spread_lines(heading: str, counts: np.ndarray) -> list[str]:
    least, median, most = np.percentile(counts, [0, 50, 100], method="nearest")
    return [f"{heading}: least {least:,}, median {median:,}, mean {counts.mean():,.1f}, most {most:,}"]


def feature_lines(values: np.ndarray, names: list[str], scale: str) -> list[str]:
    facts = zip(names, values.min(axis=0), values.max(axis=0), values.mean(axis=0), values.std(axis=0), strict=True)
    rows = [[name, *(f"{number:.6g}" for number in numbers)] for name, *numbers in facts]
    return [f"Features, before env.scale={scale}", *aligned([["name", "least", "greatest", "mean", "sd"], *rows]), ""]


def summary_text(account: dict[str, Any], lines: list[str], graph: UserGraph, tables: dict[str, Any]) -> str:
    """Put the counts before these lines, and the graph's degrees, the notes and the warnings after them."""
    dropped = {what: count for what, count in account.get("dropped", {}).items() if count}
    lines = _counts("Kept", account["kept"]) + _counts("Dropped", dropped) + lines
    lines += spread_lines("Degrees (friends of a user)", np.diff(graph.weights.indptr))
    if len(weights := graph.weights.data):
        equal = weights.min() == weights.max()
        lines.append("Edges are unweighted." if equal else f"Weights: {weights.min():g} to {weights.max():g}")
    numbering = [f"env.{kind}: {table.source.notes[-1]}." for kind, table in tables.items() if any(table.source.counts)]
    remarks = [f"Note: {note}" for note in numbering + account.get("notes", [])]
    remarks += [f"WARNING: {warning}" for warning in account.get("warnings", [])] or ["No warnings."]
    return "\n".join([*lines, "", *remarks])
