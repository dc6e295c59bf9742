"""`semigraph inspect`, warnings in runs and reports, and the advice in refusals."""

import re
import shlex
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import SMALL, Page, manifest
from reading import saved

import semigraph_cli as sg

PAIRS = [(user, 101 + (user + step) % 8) for user in range(1, 7) for step in (0, 2, 5)]
RING = [(user, user % 6 + 1) for user in range(1, 7)]


def text(header, rows, separator=","):
    return header + "".join("\n" + separator.join(map(str, row)) for row in rows) + "\n"


def beside(rows, *columns):
    return [(*row, *(column[place % len(column)] for column in columns)) for place, row in enumerate(rows)]


BASE = {
    "graph": text("user,friend", RING),
    "interactions": text("user,item", PAIRS),
    "items": text("item,a,b", [(101 + item, item / 10, item % 3 / 10) for item in range(8)]),
}


def words(**tables):
    tables = {kind: content for kind, content in (BASE | tables).items() if content is not None}
    for kind, content in tables.items():
        Path(kind).write_bytes(content.encode() if isinstance(content, str) else content)
    return ["env=custom", "env.n_arms=3", *(f"env.{kind}={kind}" for kind in tables)]


def counts(out):
    return {what: int(count.replace(",", "")) for what, count in re.findall(r"^  ([\w ]+): +([\d,]+)$", out, re.M)}


def test_it_shows_what_was_read_and_writes_nothing(cli):
    items = text("item,seller_id,year,a", [(101 + item, 700 + item, 2001 + item, item / 10) for item in range(8)])
    keys = words(interactions=text("user,item,rating,note", beside(PAIRS, [5, 4, 1], ["x"])), items=items)
    out = " ".join(cli("inspect", *keys, "controls=39").out.split())
    for part in [
        "'rating' rating 'note' ignored",
        "user item rating '1' '102' 5 '1' '104' 4",
        "'seller_id' ignored (an id)",
        "edges: 6",
        "tags: 0",
        "'year' 2001 2008",
        "(friends of a user): least 2, median 2, mean 2.0, most 2",
        "Ratings of at least 3.5 count",
        "WARNING: env.items: 'year' (up to 2008) dwarfs",
    ]:
        assert part in out
    assert sorted(path.name for path in Path().iterdir()) == sorted(BASE)


def test_it_shows_each_table_even_if_they_cannot_be_joined(cli):
    result = cli("inspect", *words(graph="user,friend\nann,bo\n"), code=2)
    assert "'ann'  'bo'" in result.out
    assert "no user of" in result.err


def test_it_counts_no_edges_aloud(cli):
    keys = words(graph="user,friend\n")
    assert counts(cli("inspect", *keys).out)["edges"] == 0
    result = cli("run", *keys, *SMALL, "algo=random")
    assert ("edges: 0" in result.err, "WARNING: env.graph: the graph has NO EDGES" in result.err) == (True, True)


def test_it_describes_a_synthetic_environment(cli):
    assert counts(cli("inspect").out)["edges"] == nx.erdos_renyi_graph(30, 0.4, seed=1234).number_of_edges()


@pytest.mark.parametrize("command", [["run", "-m", "algo=random,lints_ind"], ["graph-test", "algo=semigraphts"]])
@pytest.mark.slow
def test_a_run_prints_each_warning_once_and_its_report_keeps_it(cli, command):
    keys = words(interactions=text("user,item,<b>seen</b>", beside(PAIRS, [1, 1, 0])))
    for _ in ("read", "cached"):
        result = cli(*command, *keys, *SMALL, "hydra.run.dir=out", "hydra.sweep.dir=out")
        assert result.err.count("WARNING: env.interactions: '<b>seen</b>' holds yes or no") == 1
    assert "holds yes or no" in cli("report", "out").err
    page = Page("out/report.html").text
    assert "'<b>seen</b>' holds yes or no" in page
    assert "6 of the 6 edges were one-way" in page


def test_keys_that_change_the_data_set_are_not_served_from_the_cache(cli):
    keys = words(interactions=text("user,item,rating", beside(PAIRS, [5, 4, 1])))
    cli("run", "-m", *keys, *SMALL, "algo=random", "env.min_rating=null,4,5", "hydra.sweep.dir=out")
    assert [manifest(f"out/{job}")["data"]["account"]["kept"]["interactions"] for job in range(3)] == [18, 12, 6]


def test_from_python_a_graph_and_interactions_are_enough(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plays = pd.DataFrame(beside(PAIRS, [1, 1, 0]))
    results = sg.run(*SMALL, "algo=random", "env.n_arms=3", graph=nx.Graph(RING), interactions=plays, quiet=True)
    (note,) = manifest(results.folder)["data"]["account"]["notes"]  # and none on one-way ties
    assert "6 of the 12 interactions" in note


def test_the_advice_to_name_a_sheet_survives_the_shell(cli):
    def write(file):
        with pd.ExcelWriter(file) as book:
            for name in ("Ties (März), all", "Notes"):
                pd.DataFrame(RING, columns=["user", "friend"]).to_excel(book, sheet_name=name, index=False)

    keys = words(graph=saved(write))
    advice = re.search(r"as in (.*)\.$", cli("inspect", *keys, code=2).err)[1]
    assert counts(cli("inspect", *keys, *shlex.split(advice)).out)["edges"] == 6


def two_tables(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("data/ties.csv", BASE["graph"])
        archive.writestr("data/plays.csv", BASE["interactions"])


LINES = [(user, *(item for owner, item in PAIRS if owner == user)) for user in range(1, 7)]
TAGS = [(101 + item, tag) for item in range(8) for tag in (["a", "b"], ['"a, b"', "c"])[item % 2]]
# What is handed over, and the counts after the first key in each refusal or warning has been set as it says.
ADVISED = {
    "lists of one length": ({"interactions": text("", LINES, " ")}, [], {"interactions": 18}),
    "lists, with a user twice": (
        {"interactions": text("", [*LINES, (1, 101, 103, 105, 108)], " ")},
        [],
        {"interactions": 22},
    ),
    "a line of sizes": ({"graph": text("6 6 6", RING, " ")}, [], {"edges": 6}),
    "distrust, and weights that differ": (
        {"graph": text("user,friend,weight", [*beside(RING, [1, 2, -1]), (2, 1, 3)])},
        [],
        {"edges": 4},
    ),
    "a column that may be distrust": (
        {"graph": text("user,friend,feeling", beside(RING, [1, 2, -1]))},
        [],
        {"edges": 4},
    ),
    "a count that is called a score": (
        {"interactions": text("user,item,score", beside(PAIRS * 2, [900, *range(1, 36)]))},
        [],
        {"interactions": 18},
    ),
    "a rating among other columns": (
        {"interactions": text("", beside(PAIRS, [17, 20], [5, 4, 1]))},
        ["env.min_rating=4"],
        {"interactions": 12},
    ),
    "a rating beside an outcome": (
        {"interactions": text("user,item,click,points", beside(PAIRS, [1, 0], [5, 4, 1]))},
        ["env.min_rating=4"],
        {"interactions": 6},
    ),
    "no rating": ({}, ["env.min_rating=4"], {"interactions": 18}),
    "too high a rating": (
        {"interactions": text("user,item,rating", beside(PAIRS, [5, 4, 1]))},
        ["env.min_rating=8"],
        {"interactions": 6},
    ),
    "an outcome of an unusual name": (
        {"interactions": text("user,item,won", beside(PAIRS, [1, 0]))},
        [],
        {"interactions": 9},
    ),
    "two item columns": ({"interactions": text("user,item,item", beside(PAIRS, [7]))}, [], {"interactions": 18}),
    "ids or row numbers": ({"graph": text("", beside([(0, 1), *RING[:5]], [2]))}, [], {"edges": 5}),
    "two tables in a zip": ({"graph": saved(two_tables)}, [], {"edges": 6}),
    "two arrays": ({"graph": saved(scipy.io.savemat, {"ties": RING, "plays": PAIRS})}, [], {"edges": 6}),
    "two arrays in an npz": ({"graph": saved(np.savez, ties=RING, plays=PAIRS)}, [], {"edges": 6}),
    "tags with commas": ({"items": None, "tags": text("item,tag", TAGS)}, [], {"tags": 3}),
    "only categories": ({"items": text("item,shelf", [(101 + n, "ab"[n % 2]) for n in range(8)])}, [], {"features": 2}),
    "a large feature": (
        {"items": text("item,a,b", [(101 + n, 900 + n, n / 4) for n in range(8)])},
        [],
        {"features": 2},
    ),
    "too many arms": ({}, ["env.n_arms=25"], {"items": 8}),
    "too many components": ({"items": None}, ["env.dim=25"], {"features": 6}),
}


@pytest.mark.parametrize("case", ADVISED)
def test_advice_works_when_it_is_followed(cli, capsys, case):
    tables, keys, expected = ADVISED[case]
    keys, followed = [*words(**tables), *keys], 0
    while True:
        code, (out, err) = sg.cli.main(["inspect", *keys]), capsys.readouterr()
        if not (said := re.findall(r"(?:error|WARNING): .*", err + out)):
            break
        advice = re.search(r"(?:[Ss]et|as in) ((?:env\.[\w.]+=\S*[^\s.,] ?)+)", said[0])
        assert advice, said
        assert followed < 3, said
        keys, followed = [*keys, *shlex.split(advice[1])], followed + 1
    assert (code, followed > 0) == (0, True)
    assert counts(out).items() >= expected.items()


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        (
            "ciao",
            "graph=trustnetwork.mat interactions=rating.mat tags=rating.mat read.tags.columns=[2,3]",
            {"users": 7375, "edges": 85205, "interactions": 282650, "tags": 28},
        ),
        (
            "filmtrust",
            "graph=trust.txt interactions=ratings.txt min_rating=null",
            {"users": 1508, "repeats of an interaction": 3},
        ),
    ],
)
@pytest.mark.slow
def test_published_counts(cli, monkeypatch, real_data, name, keys, expected):
    monkeypatch.chdir(real_data(name))
    assert counts(cli("inspect", "env=custom", *(f"env.{key}" for key in keys.split())).out).items() >= expected.items()
