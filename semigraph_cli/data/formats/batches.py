"""What every format gives: the batches of an Arrow table, with each row's place in the file."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..frames import GRAPH, TEXT
from ..source import Source

ROWS = 2**16  # in a batch


class Batch(NamedTuple):
    """Consecutive rows. In delimited text, a row that is too short ends in nulls."""

    names: list[str] | None  # None if the header, if there is one, is among the rows
    columns: list[pa.Array]
    lines: np.ndarray
    overflow: dict[int, list[str]]  # by line, the further cells of a row that is too long


Batches = Iterator[Batch]


def _decoded(column: pa.Array) -> pa.Array:
    """Return a column with one type for all text, and with no dictionary."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _decoded(column.dictionary).take(column.indices)
    if pa.types.is_string(kind) or pa.types.is_string_view(kind) or pa.types.is_null(kind):
        return column.cast(TEXT)
    return column.cast(pa.float32()) if pa.types.is_float16(kind) else column


def typed_batch(table: pa.Table | pa.RecordBatch, lines: np.ndarray) -> Batch:
    table.validate(full=True)
    whole = [column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column for column in table.columns]
    return Batch(table.schema.names, [_decoded(column) for column in whole], lines, {})


def in_batches(source: Source, table: pa.Table, first_line: int = 2) -> Batches:
    """Yield a table that has typed columns. Its rows count from `first_line`, as they would under a header."""
    source.categorical |= {field.name for field in table.schema if pa.types.is_dictionary(field.type)}
    if graph := (table.schema.metadata or {}).get(GRAPH):
        source.isolated_users, source.undirected = json.loads(graph)
    for start in range(0, max(len(table), 1), ROWS):
        part = table.slice(start, ROWS)
        yield typed_batch(part, np.arange(len(part)) + first_line + start)
