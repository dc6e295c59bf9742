"""Read a log: its roles and its context, as numbers."""

from array import array

import numpy as np
import pyarrow as pa

from ...config.schemas import LogConfig
from ..formats import find_format, read_format
from ..formats.vowpal import read_examples
from ..names import names_probability
from ..source import Source
from ..tables.cells import coded, filled, rough_numbers
from ..tables.header import column_of, find_top
from ..tables.layout import Layout
from ..tables.lists import split_cells
from ..tables.reader import describe
from ..tables.rows import Sheet, body, open_sheet
from ..tables.times import Times, is_dated
from .columns import IdColumn, NumberColumn, ProbabilityColumn, TraitColumn, append, mark_in
from .examples import table_of
from .layout import forcing_columns, log_layout
from .strata import StratumColumn
from .table import LogTable, is_category

_SAMPLE = 200  # rows that the candidates' mark is worked out from


def _number_column(source: Source, layout: Layout, role: str, column: int) -> NumberColumn | Times:
    name, first = layout.name(column), layout.top.body[:1]
    if role == "time" and first and is_dated(text := column_of(first, column)[0]):
        return Times(source, name, first[0][0], text)
    return NumberColumn(source, name, answers=role in ("reward", "available", "policy"), gaps=role == "reward")


def _trait_column(source: Source, layout: Layout, column: int, config: LogConfig) -> TraitColumn:
    name = layout.top.header[column] if layout.top.header and layout.top.header[column] else f"column {column + 1}"
    return TraitColumn(source, name, is_category(name, config), "drop it from env.context")


def _candidates_mark(source: Source, layout: Layout, places: dict[str, int]) -> str:
    cells, shown = (column_of(layout.top.body[:_SAMPLE], places[role]) for role in ("candidates", "item"))
    return mark_in(source, cells, shown)


def _with_an_item(cells: list[pa.Array], lines: np.ndarray, item: int) -> tuple[list[pa.Array], np.ndarray]:
    """Return a batch without the rows whose item is blank."""
    labels, codes = coded(cells[item])
    is_kept = np.array([bool(label) for label in labels])[codes]
    return [column.filter(is_kept) for column in cells], lines[is_kept]


def _read(source: Source, sheet: Sheet, config: LogConfig) -> LogTable:
    layout, places, context, spare, uses = log_layout(source, find_top(source, sheet.head), config)
    ids: dict[str, IdColumn] = {role: IdColumn() for role in ("user", "item", "candidates") if role in places}
    if "policy" in places and holds_items(source, layout, places, config.own_holds):
        ids["policy"] = IdColumn()
    unread = ["probabilities", "propensity"] if config.shares else ["probabilities"]
    lists_probabilities = "probabilities" in places and not (config.shares or config.uniform)
    probabilities = ProbabilityColumn(source) if lists_probabilities else None
    numbers = {
        role: _number_column(source, layout, role, places[role]) for role in places if role not in (*ids, *unread)
    }
    traits = {column: _trait_column(source, layout, column, config) for column in context}
    mark = _candidates_mark(source, layout, places) if "candidates" in places else ""
    strata = {column: StratumColumn(layout.name(column), use) for column, use in uses.items()}
    counts, all_lines, read = array("i"), array("I"), 0
    for cells, lines in body(source, sheet, layout.top, max(layout.ids)):
        read += len(lines)
        if config.missing == "drop":
            cells, lines = _with_an_item(cells, lines, places["item"])
        if not len(lines):
            continue
        append(all_lines, lines)
        for role, column in (ids | numbers).items():
            if role == "candidates":
                lengths, values = split_cells(source, cells[places[role]], mark, lines)
                if not lengths.all():
                    problem = "the row has no candidates. List the items that could have been shown."
                    raise source.error(int(lines[lengths.argmin()]), problem)
                append(counts, lengths)
                column.add(values, np.repeat(lines, lengths))
            else:
                column.add(cells[places[role]], lines)
        if probabilities:
            probabilities.add(cells[places["probabilities"]], lines)
        for place, trait in traits.items():
            trait.add(cells[place], lines)
        for place, stratum in strata.items():
            stratum.add(cells[place])
    if not all_lines:
        problem = "none of its rows has an item" if read else "it has a header and no rows"
        raise source.error(sheet.head[-1][0], f"{problem}. Check env.log.")
    return LogTable(
        source,
        {role: column.ids(source, role.removesuffix("s")) for role, column in ids.items()},
        {role: column.values() for role, column in numbers.items()},
        np.asarray(counts) if mark else None,
        np.asarray(all_lines),
        describe(source, layout, layout.values),
        [traits.pop(column).trait() for column in context],
        forcing_columns(layout, places, spare),
        {"rows with no item": read - len(all_lines)} if read > len(all_lines) else {},
        tuple(strata.pop(column).stratum() for column in uses),
        probabilities=probabilities.lists() if probabilities else None,
    )


def holds_costs(source: Source) -> bool:
    """Return whether a log's format has costs in place of rewards, without parsing its rows."""
    return read_examples(source, find_format(source)[2]) is not None


def read_log(source: Source, config: LogConfig) -> LogTable:
    name, reader, content = find_format(source)
    if (examples := read_examples(source, content)) is None:
        table = _read(source, open_sheet(source, read_format(source, name, reader, content)), config)
        pa.default_memory_pool().release_unused()
    else:
        table = table_of(source, examples, config)
        source.check_unchanged()
    return table


# The column of algo=column: the item that the user's own policy would show, or its probability of the one shown.


def holds_items(source: Source, layout: Layout, roles: dict[str, int], holds: str | None) -> bool:
    """Return whether the column holds items. If the items are called 0 and 1, the column's name decides."""
    if holds is not None:
        return holds == "item"
    column, body = roles["policy"], layout.top.body
    numbers = rough_numbers(cells := filled(column_of(body, column)))
    if not ((numbers >= 0) & (numbers <= 1)).all():
        return True
    items = filled(column_of(body, roles["item"]))
    if not {*numbers} <= {*rough_numbers(items)} or not cells:
        return False
    is_item = not (layout.top.names and names_probability(layout.top.names[column]))
    taken, other = ("item", "probability") if is_item else ("probability", "item")
    source.notes.append(f"{layout.name(column)} is taken as algo.holds={taken}, and could be algo.holds={other}")
    return is_item
