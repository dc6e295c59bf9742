"""A folder of Parquet files as one table, as pandas, Spark and DuckDB write it. pyarrow finds the partitions."""

import re
from pathlib import Path

import pyarrow as pa

from ..source import Rows, Source, cell_text, show
from .parquet import parquet_rows

_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}  # these keep the files of deleted rows too


def _natural_order(path: Path) -> list[str | int]:
    """Return a sort key by which day=2 comes before day=10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", path.as_posix()))]


def _partition(folder: Path, file: Path) -> dict[str, str]:
    """Return the columns that a file's folders give, as in day=2. They are text, so that 007 stays 007."""
    import pyarrow.dataset

    path = file.relative_to(folder)
    names = [part.partition("=")[0] for part in path.parts[:-1] if "=" in part]
    partitioning = pyarrow.dataset.HivePartitioning(pa.schema([(name, pa.string()) for name in names]))
    values = pyarrow.dataset.get_partition_keys(partitioning.parse(path.as_posix()))
    return {name: cell_text(values.get(name)) for name in names}


def folder_rows(source: Source) -> Rows:
    """Yield the header, and then the rows of every file, in the natural order of the files' paths."""
    for mark, name in _VERSIONED.items():
        if (source.path / mark).exists():
            raise source.error(None, f"this is a {name} table, which we do not read. Export it as plain Parquet.")
    header: list[str] = []
    line = 1
    with source.reading("a folder of Parquet files"):
        for file in sorted(source.files(), key=_natural_order):
            partition, rows = _partition(source.path, file), parquet_rows(source, file.read_bytes())
            stored = next(rows)[1]
            added = {name: value for name, value in partition.items() if name not in stored}
            names = [*stored, *added]
            if not header:
                header = names
                yield line, header
            if sorted(names) != sorted(header):
                problem = f"{file.relative_to(source.path)} has the columns {show(names)}, and not {show(header)}."
                raise source.error(None, f"{problem} Move it out of the folder.")
            order = range(len(names)) if names == header else [names.index(name) for name in header]
            for _, cells in rows:
                line += 1
                cells += added.values()
                yield line, [cells[place] for place in order]
