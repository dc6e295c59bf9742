"""Small files that stand for huge tables, and huge cells. Each is read or refused before it costs much."""

import csv
import io
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from reading import read, rows, saved
from scipy import sparse

from semigraph_cli.data.formats import typed as sheets
from semigraph_cli.errors import InputError

COUNT = 100_000
PAIRS = pd.DataFrame({"user": ["a", "b"], "friend": ["b", "c"]})


def parquet(extra, **options):
    ids = {"user": np.arange(len(extra)) % 7, "friend": np.arange(len(extra)) % 5}
    content = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(ids | {"note": extra}), content, store_schema=False, **options)
    return content.getvalue()


def repeated(length, count=COUNT):
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), ["x" * length])


def workbook(old, new):
    source, content = zipfile.ZipFile(io.BytesIO(saved(PAIRS.to_excel, index=False))), io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as file:
        for name in source.namelist():
            file.writestr(name, source.read(name).replace(old, new) if "worksheets" in name else source.read(name))
    return content.getvalue()


FAR_RIGHT = "".join(f'<row r="{row}"><c r="XFD{row}"/></row>' for row in range(4, 2000)).encode()
MARKET = "%%MatrixMarket matrix coordinate real general\n"
SWOLLEN = {
    "Parquet": ("graph", lambda: parquet(repeated(60_000)), "column 'note' unpacks"),
    "Parquet lists": (
        "graph",
        lambda: parquet(pa.ListArray.from_arrays(np.arange(COUNT + 1, dtype=np.int32), repeated(60_000))),
        "column 'note.*' unpacks",
    ),
    "xlsx": ("graph", lambda: workbook(b'<row r="3"', b'<row r="2000000000"'), "beyond a sheet's last"),
    "wide xlsx": ("graph", lambda: workbook(b"</sheetData>", FAR_RIGHT + b"</sheetData>"), "stray columns"),
    "Pajek": ("graph", lambda: "*Vertices 16000000\n*Edges\n1 2\n", "16,000,000 vertices"),
    "MatrixMarket": ("graph", lambda: MARKET + "16000000 16000000 1\n1 2 1\n", "16,000,000 users"),
    "its entries": ("graph", lambda: MARKET + "9 9 200000000\n1 2 1\n", "ends too soon"),
    "its features": ("items", lambda: MARKET + "2 1000000 1\n1 2 1\n", "1,000,000 features"),
    "its cells": ("items", lambda: MARKET + "500000 1000 1\n1 2 1\n", "500,000,000 cells"),
    "npz": ("graph", lambda: saved(sparse.save_npz, sparse.coo_array((10**7, 10**7))), "10,000,000 users"),
    "npy": (
        "graph",
        lambda: saved(
            np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": (10**8, 3)}
        ),
        "ends too soon",
    ),
}


@pytest.mark.parametrize("form", SWOLLEN)
def test_it_is_refused_before_the_memory_is_spent(form, monkeypatch):
    monkeypatch.setattr(sheets, "_MOST_ROWS", 10_000)  # tracing memory is slow
    monkeypatch.setattr(sheets, "_FREE_CELLS", 10_000)
    kind, content, reason = SWOLLEN[form]
    content = content()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=reason):
            read(kind, content)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_short_lists_cost_no_more_for_the_long_ones_above_them():
    hubs = "".join(f"{hub} {' '.join(map(str, range(1000)))}\n" for hub in range(60))
    tracemalloc.start()
    try:
        assert read("graph", hubs + "".join(f"{user} 1\n" for user in range(60, 10_000)), lists=True).rows == 69_940
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_their_sound_kin_are_read():
    assert read("graph", parquet(repeated(500, 5000))).rows == 5000
    delta = {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}
    assert read("graph", parquet(pa.array(["x" * 500] * 5000), **delta)).rows == 5000
    for nested in ([{"a": "x", "b": [1]}], [["x", None]], pa.array([[("k", "v")]], pa.map_(pa.string(), pa.string()))):
        assert read("graph", parquet(nested)).rows == 1
    assert rows("interactions", MARKET + "90000000 90000000 1\n5 7 1\n") == [("4", "6", 1)]
    assert len(read("graph", "*Vertices 5000\n*Edges\n1 2\n").source.isolated_users) == 5000


@pytest.mark.parametrize("filling", ["x", "7", "a b", "[", "1.", "{"])
@pytest.mark.parametrize("separator", [",", "\t"])
def test_a_cell_of_a_million_characters_is_read(filling, separator):
    csv.field_size_limit(2**17)  # as in a new process
    content = f"user,item,note\nann,tea,{filling * (10**6 // len(filling))}\nbo,rum,x\n".replace(",", separator)
    assert [row[:2] for row in rows("interactions", content)] == [("ann", "tea"), ("bo", "rum")]
