"""Stata's .dta files, which pandas reads."""

import io
import warnings

import pandas as pd

from ..source import Rows, Source
from .frames import frame_table, parquet_bytes
from .parquet import parquet_rows


def stata_rows(source: Source, content: bytes) -> Rows:
    """Read a variable as its value labels if all of its values have one, and otherwise as the numbers."""
    with warnings.catch_warnings(action="ignore"):  # about encodings and labels that pandas handles itself
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        labelled = pd.read_stata(io.BytesIO(content))
    for name, column in labelled.items():
        if column.dtype == "category" and all(isinstance(label, str) for label in column.cat.categories):
            frame[name] = column
    return parquet_rows(source, parquet_bytes(frame_table(frame)))
