"""Tables from Polars, Arrow, Stata and partitioned Parquet, and typed columns, give what the same CSV gives."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import semigraph_cli as sg
from semigraph_cli.data.frames import given_table
from semigraph_cli.data.source import Source, cell_text
from semigraph_cli.data.tables.reader import read_table

pytestmark = pytest.mark.usefixtures("cli")


@pytest.fixture
def log():
    rng, rows = np.random.default_rng(0), 600
    columns = {"user": rng.integers(1, 9, rows), "item": rng.choice(["mail", "none"], rows)}
    columns |= {"reward": rng.integers(2, size=rows), "propensity": 0.5, "age": rng.integers(18, 80, rows)}
    return pd.DataFrame(columns | {"day": np.repeat(np.arange(12), 50)})


def run(log, *words, **tables):
    keys = ["algo=auto", "env.learn=all", "env.context=[age,day]", "seeds=1", "figures=false"]
    return sg.run(*keys, *words, log=log, quiet=True, **tables).runs[0]


def saved(path, write):
    write(path)
    return path


FORMS = {
    "Polars": pl.from_pandas,
    "a lazy Polars frame": lambda log: pl.from_pandas(log).with_columns(pl.col("item").cast(pl.Categorical)).lazy(),
    "Arrow": pa.Table.from_pandas,
    "Stata 114": lambda log: saved("log.dta", lambda path: log.to_stata(path, write_index=False)),
    "Stata with labels": lambda log: saved(
        "log.dta", lambda path: log.astype({"item": "category"}).to_stata(path, write_index=False, version=118)
    ),
    "Stata with a label for one age": lambda log: saved(
        "log.dta", lambda path: log.to_stata(path, write_index=False, value_labels={"age": {79: "79 or over"}})
    ),
    "partitions": lambda log: saved("log", lambda path: log.to_parquet(path, partition_cols=["day"], index=False)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_result_of_the_csv(log, form):
    log.to_csv("log.csv", index=False)
    found, expected = run(FORMS[form](log)), run("log.csv")
    assert (found.summary["value"], list(found.fixed["item"])) == (expected.summary["value"], ["mail", "none"])


def test_a_folder_is_read_again_when_a_file_changes(log):
    Path("log").mkdir()
    Path("log/_SUCCESS").touch()
    log[:300].to_parquet("log/part-2.parquet", index=False)
    assert run("log").account["kept"]["rows"] == 300
    log[300:][log.columns[::-1]].to_parquet("log/part-10.parquet", index=False)
    assert run("log").summary["value"] == run(log).summary["value"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: Path("log/notes.txt").write_text("x"), "notes.txt in it is not Parquet"),
        (lambda log: log[["item"]].to_parquet("log/z.parquet"), r"z.parquet has the columns \['item'\]"),
        (lambda log: Path("log/z.parquet").write_bytes(b"PAR1 cut short"), "cannot read it as a folder of Parquet"),
        (lambda log: Path("log/_delta_log").mkdir(), "Delta Lake"),
    ],
)
def test_a_folder_that_is_not_one_table_is_refused(log, spoil, message):
    Path("log").mkdir()
    log.to_parquet("log/a.parquet", index=False)
    spoil(log)
    with pytest.raises(sg.InputError, match=message):
        run("log")


def test_the_files_of_a_folder_may_give_a_column_different_types():
    Path("ties").mkdir()
    pd.DataFrame({"user": [1, 2], "friend": [2.0, 3.0]}).to_parquet("ties/a.parquet")
    pd.DataFrame({"user": ["3", "x"], "friend": [1, 1]}).to_parquet("ties/b.parquet")
    assert read_table(Source(Path("ties"), "graph")).ids[0].labels == ["1", "2", "3", "x"]


def test_a_frame_keeps_its_types_and_its_digest_follows_its_values(log):
    def digest(frame):
        return Source(Path("log"), "log", content=given_table("log", frame)).digest()

    log = log.astype({"item": "category"})
    assert given_table("log", log).schema.field("propensity").type == pa.float64()
    assert digest(log) == digest(log.copy())
    assert digest(log) != digest(log.assign(item=log["item"].cat.rename_categories(["post", "zero"])))
    assert digest(log) != digest(log.assign(age=log["age"][::-1].to_numpy()))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_typed_times_order_the_rows_as_their_text_does(log, unit):
    times = pd.date_range("2026-03-01", periods=600, freq="h", tz="Europe/Oslo", unit=unit)[::-1]
    log.assign(time=times).to_csv("log.csv", index=False)
    expected = run(log[::-1]).summary["value"]
    assert run(log.assign(time=times)).summary["value"] == run("log.csv").summary["value"] == expected


def test_partition_values_stay_text(log):
    log.assign(user=log["user"].map("00{}/é".format)).to_parquet("log", partition_cols=["user"], index=False)
    users = sg.fit("env.context=[]", "algo=auto", log="log", quiet=True).recommender._state.model.policy
    assert "007/é" in users


def test_decimal_ids_are_the_users_of_other_tables(log):
    ids = pa.array(map(Decimal, log["user"].tolist()), pa.decimal128(38, 9))
    pq.write_table(pa.Table.from_pandas(log).set_column(0, "user", ids), "log.parquet")
    users = pd.DataFrame({"user": range(1, 9), "height": np.linspace(150, 190, 8)})
    assert run("log.parquet", users=users).summary["value"] == run(log, users=users).summary["value"]
    assert [cell_text(Decimal(text)) for text in ("0E-9", "100.000", "1.500", "1E+2")] == ["0", "100", "1.5", "100"]


def test_rows_without_an_item_are_dropped_and_counted():
    Path("log.csv").write_text("item,reward,p\na,1,0.5\nb,0,0.5\n,1,\na,0,0.5\nb,1,0.5\n ,,0.5\na,,0.5\n")
    with pytest.raises(sg.InputError, match="line 4"):
        run("log.csv", "env.context=[]")
    account = run("log.csv", "env.context=[]", "env.missing=drop").account
    assert (account["kept"]["rows"], account["dropped"]) == (4, {"rows with no item": 2, "rows with no reward": 1})
