"""A table for classification: each row's class, and its standardised numbers and one-hot categories."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..config.schemas import ClassificationConfig
from ..machine import check_fits
from .dataset import blank_account, closed
from .formats import read_batches
from .frames import TEXT
from .names import INDEX, columns_named, plain
from .source import Source, show
from .tables.cells import Ids, decimal_mark, filled, is_number, read_category, rough_numbers, to_ids, to_numbers
from .tables.header import Top, column_of, find_top
from .tables.layout import Layout, asked_columns, holds_titles, no_measures
from .tables.reader import Column, Table, describe
from .tables.rows import collect, open_sheet

MOST_CLASSES, _FEW = 100, 10
_CLASS_NAMES = ("class", "label", "target", "y")
_UNKNOWN = "?"  # as the UCI repository writes a missing value
_NO_CLASS = (_UNKNOWN, "na", "n/a", "nan", "null")


class Labelled(NamedTuple):
    features: np.ndarray  # (rows, dim), with a constant last, and each row of length 1
    classes: np.ndarray
    class_names: list[str]
    account: dict[str, Any]


def _class_column(source: Source, top: Top, label: str | int | None) -> int:
    if label is not None:
        return asked_columns(source, top, "env.label", [label])[0]
    last = top.width - 1
    if (named := columns_named(top.names, _CLASS_NAMES)) and last not in named:
        advice = f"If {show(top.names[named[0]])} is the class, set env.label={named[0] + 1}."
        source.warn(f"the class is taken from the last column, {show(top.names[last])}. {advice}")
    return last


def _holds_numbers(top: Top, column: int) -> bool:
    """Amounts such as $5, 5% and (5) count, so that they are refused, and not taken for categories."""
    cells = [cell.strip("$€£%()- ") for cell in filled(column_of(top.body, column)) if cell != _UNKNOWN]
    return 2 * sum(map(is_number, cells)) > len(cells)


def _layout(source: Source, top: Top, config: ClassificationConfig) -> Layout:
    """Unless they are asked for, ids and times are no features. In a table sorted by class they would give it away."""
    label = _class_column(source, top, config.label)
    asked = asked_columns(source, top, source.key("columns"), source.options.columns or [])
    columns = [column for column in asked or range(top.width) if column != label]
    coded = asked_columns(source, top, "env.categories", config.categories or [])
    coded += [column for column in columns if top.names and top.names[column] in source.categorical]
    left_out = {}
    if not asked:
        left_out = {column: "a title" for column in columns if holds_titles(top, column)} | no_measures(top, columns)
        left_out |= {column: "a row number" for column in columns if _numbers_rows(top, column)}
    left_out |= {column: "empty" for column in columns if not any(column_of(top.body, column))}
    roles = {
        column: "feature" if _holds_numbers(top, column) and column not in coded else "category"
        for column in columns
        if column not in left_out
    }
    if not roles:
        raise source.error(top.line, f"it has no feature beside the class. List some in {source.key('columns')}.")
    return Layout(top, [label], roles, bool(asked), left_out)


def _numbers_rows(top: Top, column: int) -> bool:
    if top.header and plain(top.header[column]) in INDEX:
        return True
    numbers = rough_numbers(column_of(top.body, column))
    return len(numbers) == len(top.body) > 20 and bool((np.diff(numbers) == 1).all())


def _classes(source: Source, layout: Layout, cells: pa.Array, lines: np.ndarray) -> Ids:
    labels, codes = classes = to_ids(source, "class", cells, lines)
    name, advice = layout.name(layout.ids[0]), "Set env.label to the name or the position of the column of classes."
    if named := [column for column in columns_named(layout.top.names, _CLASS_NAMES) if column not in layout.ids]:
        advice = f"If {layout.name(named[0])} is the class, set env.label={named[0] + 1}."
    is_amount = len(labels) > _FEW and bool((np.nan_to_num(rough_numbers(labels[:1000])) % 1).any())
    if is_amount or not 2 <= len(labels) <= min(MOST_CLASSES, max(_FEW, len(codes) / 2)):
        problem = f"{name} has {len(labels):,} distinct value(s) in {len(codes):,} rows, such as {show(labels[:3])}"
        raise source.error(None, f"{problem}. Those are not 2 to {MOST_CLASSES} classes. {advice}")
    if unknown := [code for code, label in enumerate(labels) if label.casefold() in _NO_CLASS]:
        problem = f"the class {show(labels[unknown[0]])} looks missing. Remove such rows, or rename that class."
        raise source.error(int(lines[np.argmax(codes == unknown[0])]), problem)
    spellings = {label.casefold().rstrip("."): label for label in labels}
    if twins := [label for label in labels if label not in spellings.values()]:
        twin = spellings[twins[0].casefold().rstrip(".")]
        source.warn(f"{show(twins[0])} and {show(twin)} are two classes. If they are one, write them alike.")
    return classes


def _blanked(cells: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(cells, r"^\s*\?\s*$", "") if cells.type == TEXT else cells


def read_labelled(source: Source, config: ClassificationConfig) -> Table:
    """Return the classes as the table's ids. A number that is missing is NaN."""
    if isinstance(config.label, str) and source.options.header is None:
        source.options = replace(source.options, header=True)
    sheet = open_sheet(source, read_batches(source))
    if len(sheet.head) == 1:
        raise source.error(sheet.head[0][0], "it has one line only. Check env.table.")
    layout = _layout(source, find_top(source, sheet.head), config)
    cells, lines = collect(source, sheet, layout.top, [], [*layout.ids, *layout.values], layout.top.width - 1)
    classes = _classes(source, layout, cells[layout.ids[0]], lines)
    numbers = {column: _blanked(cells[column]) for column, role in layout.values.items() if role == "feature"}
    levels = {c: read_category(source, layout.name(c), cells[c]) for c in layout.values if c not in numbers}
    width = len(numbers) + sum(len(each.labels) for each in levels.values())
    check_fits("the features of env.table", 24 * len(lines) * width, f"its rows, or {source.key('columns')}")
    mark = decimal_mark(source, list(numbers.values()), lines)
    parts = [to_numbers(source, layout.name(c), its, mark, lines, gaps=True) for c, its in numbers.items()]
    measures = [Column(layout.name(column), "feature") for column in numbers]
    for column, (labels, codes) in levels.items():
        parts.append(codes[:, None] == np.arange(len(labels)))
        measures += [Column(f"{layout.name(column)} = {show(label)}", "category") for label in labels]
    columns = describe(source, layout, {layout.ids[0]: "class"} | layout.values)
    return Table(source, [classes], np.column_stack(parts).astype(float), lines, measures, columns, len(lines))


def load_labelled(table: Table) -> Labelled:
    x = np.column_stack([table.numbers, np.ones(table.rows)])
    if missing := int(np.isnan(x).sum()):
        table.source.warn(f"{missing:,} numbers are missing, and each is taken for its column's mean.")
    for column, measure in enumerate(table.measures):
        if measure.role == "feature":
            known = x[~np.isnan(x[:, column]), column]
            varies = len(known) > 0 and known.min() < known.max()
            x[:, column] = np.nan_to_num((x[:, column] - known.mean()) / known.std()) if varies else 0.0
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    labels, codes = table.ids[0]
    account = blank_account() | {"kept": {"rows": table.rows, "classes": len(labels), "features": x.shape[1]}}
    return Labelled(x, codes, labels, closed(account, [table]))
