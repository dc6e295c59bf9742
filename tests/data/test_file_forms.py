"""Files as people save them give the very result of clean ones."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import manifest
from reading import saved

USERS = ["007", "7", "NA", "1234567890123456789", "1234567890123456788", "Zoë", "null", "€5"]
ITEMS = [f"i{number}" for number in range(8)] + ["08", "8", "nan", "café"]


def tables():
    rng = np.random.default_rng(0)
    edges = [(a, b) for a in USERS for b in USERS if a < b and rng.random() < 0.6]
    plays = [(user, item) for user in USERS for item in rng.choice(ITEMS, 6, replace=False)]
    features = pd.DataFrame(rng.normal(size=(12, 3)).round(4), columns=["tempo", "mood", "age"])
    return {
        "graph": pd.DataFrame(edges, columns=["user", "friend"]).assign(weight=rng.integers(1, 40, len(edges)) / 10),
        "interactions": pd.DataFrame(plays, columns=["user", "item"]),
        "items": pd.concat([pd.Series(ITEMS, name="item"), features], axis=1),
    }


def text(frame, **options):
    return frame.to_csv(**{"index": False} | options)


FORMS = {
    "semicolon": lambda t: text(t, sep=";"),
    "tab": lambda t: text(t, sep="\t"),
    "space": lambda t: text(t, sep=" "),
    "aligned spaces": lambda t: t.to_string(index=False),
    "decimal comma": lambda t: text(t, sep=";", decimal=","),
    "decimal comma, quoted": lambda t: text(t, decimal=","),
    "decimal comma, tab": lambda t: text(t, sep="\t", decimal=","),
    "all quoted": lambda t: text(t, quoting=1),
    "UTF-8 with a BOM": lambda t: text(t).encode("utf-8-sig"),
    "UTF-16": lambda t: text(t, sep="\t").encode("utf-16"),
    "UTF-16, big-endian": lambda t: ("\ufeff" + text(t)).encode("utf-16-be"),
    "MacRoman": lambda t: text(t, lineterminator="\r").encode("macroman"),
    "DOS's last byte": lambda t: text(t) + "\x1a",
    "Windows-1252": lambda t: text(t).encode("cp1252"),
    "CRLF": lambda t: text(t, lineterminator="\r\n"),
    "CR": lambda t: text(t, lineterminator="\r"),
    "no last line end": lambda t: text(t).rstrip(),
    "header case and padding": lambda t: text(t.rename(columns=lambda name: f" {name.upper()} ")),
    "padded cells": lambda t: text(t).replace(",", " , "),
    "no header": lambda t: text(t, header=False),
    "SNAP comments": lambda t: "# Undirected graph: a.txt\n# Nodes: 8\n# " + text(t, sep="\t"),
    "a comment in the middle": lambda t: text(t[:4]) + "# more, from May\n" + text(t[4:], header=False),
    "a title": lambda t: "Export of 1 May, 2026\n\n" + text(t),
    "blank rows": lambda t: "\n" + text(t[:4]) + ",,\n\n" + text(t[4:], header=False) + "\n\n",
    "extra columns": lambda t: text(t.assign(note="a, b")[["note", *t]].assign(day="2026-05-01")),
    "pandas index": lambda t: text(t, index=True),
    "joined files": lambda t: text(t[:5]) + "\ufeff" + text(t[5:]),
    "gzip": lambda t: gzip.compress(text(t).encode()),
    "bzip2": lambda t: bz2.compress(text(t).encode()),
    "xz": lambda t: lzma.compress(text(t).encode()),
    "Zstandard": lambda t: pa.compress(text(t).encode(), "zstd", asbytes=True),
    "zip": lambda t: saved(t.to_csv, index=False, compression={"method": "zip", "archive_name": "t.csv"}),
    "two colons": lambda t: text(t).replace(",", "::"),
    "% comments": lambda t: "% sym weighted\n%\n% 8 8\n" + text(t, sep=" "),
    "RecBole's header": lambda t: text(
        t.rename(columns=lambda name: name + (":float" if t[name].dtype == float else "_id:token")), sep="\t"
    ),
    "JSON Lines": lambda t: t.to_json(orient="records", lines=True),
    "JSON Lines in gzip": lambda t: gzip.compress(t.to_json(orient="records", lines=True).encode()),
    **{
        f"JSON, orient={orient}": lambda t, orient=orient: t.to_json(orient=orient, indent=1)
        for orient in ("records", "columns", "index", "split", "table")
    },
    "xlsx": lambda t: saved(t.to_excel, index=False),
    "xlsx with an index and a margin": lambda t: saved(t.to_excel, startrow=2),
    "Parquet": lambda t: saved(t.to_parquet),
    "Parquet with an index": lambda t: saved(t.sample(frac=1, random_state=0).to_parquet),
    "shuffled rows": lambda t: text(t.sample(frac=1, random_state=0)),
    "repeated rows": lambda t: text(pd.concat([t, t[::-2]])),
    "edges both ways": lambda t: text(
        pd.concat([t, t.rename(columns={"user": "friend", "friend": "user"})]) if "friend" in t else t
    ),
    "columns in another order": lambda t: text(t[[*t.columns[1:], t.columns[0]]]),
}


def regret(cli, form, *overrides):
    for kind, frame in tables().items():
        content = form(frame)
        Path(kind).write_bytes(content.encode() if isinstance(content, str) else content)
    files = [f"env.{kind}={kind}" for kind in tables()]
    small = ["algo.v=0.1", "algo.lam=1", "T=400", "seeds=1", "env.n_arms=4", "figures=false", "cache_dir=null"]
    cli("run", "env=custom", *files, *small, *overrides, "hydra.run.dir=run")
    kept = manifest("run")["data"]["account"]["kept"]
    assert (kept["users"], kept["items"], kept["features"]) == (8, 12, 3)
    return Path("run/regret.csv").read_bytes()


@pytest.fixture(scope="module")
def clean():
    return {}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_files_result(cli, clean, form):
    clean["regret"] = clean.get("regret") or regret(cli, text)
    assert regret(cli, FORMS[form]) == clean["regret"]


def test_the_result_would_show_a_misread_weight(cli):
    assert regret(cli, text, "env.read.graph.columns=[user,friend]") != regret(cli, text)


def test_columns_can_be_named_in_the_config(cli):
    def unusual(frame):
        return text(frame.rename(columns={"user": "who", "item": "what", "friend": "pal"}).iloc[:, ::-1])

    columns = {"graph": "who,pal,1", "interactions": "who,what", "items": "what,tempo,mood,age"}
    keys = [f"env.read.{kind}.columns=[{names}]" for kind, names in columns.items()]
    assert regret(cli, unusual, *keys) == regret(cli, text)
