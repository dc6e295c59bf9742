"""One graph, and one record of ratings, as the field's tools write them."""

import bz2
import gzip
import json
import lzma
import pickle
import sqlite3
import tarfile
import tracemalloc
import zipfile
from contextlib import closing
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from reading import edges, graph, joined, read, rows, saved
from scipy import sparse

from semigraph_cli.data import source
from semigraph_cli.data.formats import archives, arrays, text
from semigraph_cli.errors import InputError


def club(size=7, weighted=True):
    """A ring with a chord, and last a user with no friends."""
    ring = nx.empty_graph(size)
    ties = [(user, (user + 1) % (size - 1)) for user in range(size - 1)] + [(0, 2)]
    ring.add_edges_from((*tie, {"weight": 0.5 + place} if weighted else {}) for place, tie in enumerate(ties))
    return ring


def lines(generate):
    return lambda ring: "\n".join(generate(ring))


def zipped(members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


def frame(ring):
    return nx.to_pandas_adjacency(ring)


def named(ring):
    return nx.relabel_nodes(ring, str)


def node_link(ring):
    return json.dumps(nx.node_link_data(ring, edges="links"))


matrix, dense = nx.to_scipy_sparse_array, nx.to_numpy_array
WHOLE = {  # forms that name the user with no friends too
    "GraphML": lines(nx.generate_graphml),
    "GraphML, directed": lambda ring: "\n".join(nx.generate_graphml(ring.to_directed())),
    "GraphML in UTF-8 with a BOM": lambda ring: b"\xef\xbb\xbf" + saved(lambda file: nx.write_graphml(ring, file)),
    "GML": lines(nx.generate_gml),
    "GML, as Newman's": lambda ring: 'Creator "me"\n' + "\n".join(nx.generate_gml(ring)).replace("weight", "value"),
    "Pajek": lambda ring: "% a club\n*Network club\n" + "\n".join(nx.generate_pajek(named(ring))),
    "node-link JSON": node_link,
    "adjacency JSON": lambda ring: json.dumps(nx.adjacency_data(ring)),
    "JSON of objects": lambda ring: json.dumps(nx.to_dict_of_dicts(ring)),
    "JSON matrix": lambda ring: json.dumps(dense(ring).tolist()),
    "savetxt": lambda ring: saved(np.savetxt, dense(ring)),
    "labelled matrix": lambda ring: frame(ring).to_csv(),
    "labelled matrix with a named corner": lambda ring: frame(ring).rename_axis("user").to_csv(),
    "labelled matrix, rows shuffled": lambda ring: frame(ring).sample(frac=1, random_state=0).to_csv(),
    "matrix with a header alone": lambda ring: frame(ring).to_csv(index=False),
    "matrix with labels alone": lambda ring: frame(ring).to_csv(header=False),
    "matrix as R writes it": lambda ring: frame(ring).to_csv(sep=" ", index_label=False),
    "matrix with blanks": lambda ring: frame(ring).replace(0, np.nan).to_csv(sep=";", decimal=","),
    "matrix under a title": lambda ring: "Who knows whom\n\n" + frame(ring).to_csv(),
    "matrix from Excel": lambda ring: b"sep=;\n" + saved(np.savetxt, dense(ring), "%g", ";", ";\r\n"),
    "GraphML in UTF-16": lambda ring: saved(lambda file: nx.write_graphml(ring, file)).decode().encode("utf-16"),
    "matrix in xlsx": lambda ring: saved(frame(ring).to_excel),
    "upper triangle": lambda ring: saved(np.savetxt, np.triu(dense(ring)), delimiter=",", fmt="%g"),
    "npy": lambda ring: saved(np.save, dense(ring)),
    "npy in Fortran's order": lambda ring: saved(np.save, np.asfortranarray(dense(ring), np.float32)),
    "dense npz": lambda ring: saved(np.savez_compressed, adjacency=dense(ring), size=len(ring)),
    "sparse npz": lambda ring: saved(sparse.save_npz, matrix(ring)),
}
FROM_ONE = {
    "MatrixMarket": lambda ring: saved(scipy.io.mmwrite, matrix(ring)),
    "MatrixMarket with one %": lambda ring: saved(scipy.io.mmwrite, matrix(ring), symmetry="general")[1:],
    "dense MatrixMarket": lambda ring: saved(scipy.io.mmwrite, dense(ring)),
    "sparse MATLAB": lambda ring: saved(scipy.io.savemat, {"A": matrix(ring, dtype=float)}, do_compression=True),
    "MATLAB struct": lambda ring: saved(scipy.io.savemat, {"Problem": {"name": "club", "A": dense(ring)}}),
}
EDGES_ONLY = {
    "NetworkX edge list": lines(nx.generate_edgelist),
    "NetworkX edge list with commas": lambda ring: "# a club\n" + "\n".join(nx.generate_edgelist(ring, ",")),
    "JSON of lists": lambda ring: json.dumps([[a, b, *on.values()] for a, b, on in ring.edges(data=True)]),
    "JSON in a wrapper": lambda ring: json.dumps({"total": 7, "edges": json.loads(node_link(ring))["links"]}),
    "JSON of columns": lambda ring: json.dumps(nx.to_pandas_edgelist(ring).to_dict("list")),
    "npy rows": lambda ring: saved(np.save, nx.to_pandas_edgelist(ring).to_numpy()),
    "npy records": lambda ring: saved(np.save, nx.to_pandas_edgelist(ring).to_records(index=False)),
    "npz columns": lambda ring: saved(np.savez, **nx.to_pandas_edgelist(ring)),
    "MATLAB rows": lambda ring: saved(scipy.io.savemat, {"ties": nx.to_pandas_edgelist(ring).to_numpy()}),
    "savetxt rows": lambda ring: saved(np.savetxt, nx.to_pandas_edgelist(ring).to_numpy()),
    "a zip from a Mac": lambda ring: zipped(
        {"club/": "", "club/README": "Hi", "__MACOSX/._e": "", "club/e": "\n".join(nx.generate_edgelist(ring))}
    ),
}


@pytest.mark.parametrize(("size", "weighted"), [(7, True), (7, False), (24, True)])
@pytest.mark.parametrize("form", WHOLE | FROM_ONE | EDGES_ONLY)
def test_each_form_gives_the_graph(form, size, weighted):
    ring, first = club(size, weighted), form in FROM_ONE
    read_graph, _ = graph((WHOLE | FROM_ONE | EDGES_ONLY)[form](ring))
    assert edges(read_graph) == {
        (str(a + first), str(b + first)): w for a, b, w in ring.edges(data="weight", default=1)
    }
    assert read_graph.n_users == size - (form in EDGES_ONLY)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("*Vertices 3\n*Arcs\n1 2 2\n*Edges\n2 3\n", {("1", "2"): 2, ("2", "3"): 1}),
        ('*Vertices 3\r\n1 "A B" 0 0\r\n2 "C"\r\n3 "D"\r\n*Edgeslist\r\n1 2 3\r\n', {("C", "A B"): 1, ("D", "A B"): 1}),
        (
            "graph [ node [ id 4 ] node [ id 7 ] edge [ source 4 target 7 ] edge [ source 7 target 4 ] ]",
            {("4", "7"): 1},
        ),
        ('{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}', {("a", "b"): 1}),
        ("a b {'weight': np.float64(2.0), 'since': 2001}\nb c {}\n", {("a", "b"): 2, ("b", "c"): 1}),
        ("user,friend\nstd::a,std::b\nstd::b,std::c\n", {("std::a", "std::b"): 1, ("std::b", "std::c"): 1}),
        ("user,friend\na,b\n%41,b\n", {("a", "b"): 1, ("b", "%41"): 1}),
        ("1 2 1\n2 3 1\n3 1 1\n", {("1", "2"): 1, ("1", "3"): 1, ("2", "3"): 1}),
        ('user,friends\n-,-\n1.0,"[２, 3]"\n2.0,[1]\n', {("1", "2"): 1, ("1", "3"): 1}),
        ("0,1,1\n1,0,0\n1,0,0\n", {("0", "1"): 1, ("0", "2"): 1}),
        (saved(np.save, np.array([[0, 1, 1, 2], [1, 0, 2, 1]])), {("0", "1"): 1, ("1", "2"): 1}),
    ],
)
def test_the_corners_of_formats(content, expected):
    assert edges(graph(content)[0]) == expected


RATINGS = np.random.default_rng(0).choice(6, (20, 30), p=[0.7, 0.06, 0.06, 0.06, 0.06, 0.06])
FEATURES = np.random.default_rng(1).normal(size=(30, 3)).round(3)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    "write",
    [
        lambda ratings, first: saved(sparse.save_npz, sparse.csr_array(ratings)),
        lambda ratings, first: saved(scipy.io.mmwrite, sparse.coo_array(ratings)),
        lambda ratings, first: saved(np.save, np.where(ratings, ratings, np.nan)),
        lambda ratings, first: saved(np.savetxt, ratings, fmt="%d"),
        lambda ratings, first: pd.DataFrame(ratings, range(first, 20 + first), range(first, 30 + first)).to_csv(),
    ],
)
def test_matrices_take_their_ids_from_the_tables_that_name_them(write, first):
    friends = "user,friend\n" + "".join(f"{user + first},{user + first + 1}\n" for user in range(19))
    tables = {"graph": friends, "interactions": write(RATINGS, first), "items": saved(np.save, FEATURES)}
    data = joined(tables, min_rating=3)
    users, items = np.nonzero(RATINGS >= 3)
    assert [int(data.graph.labels[user]) - first for user in data.users] == users.tolist()
    np.testing.assert_array_equal(data.features[data.items], FEATURES[items])
    assert data.account["warnings"] == []


def test_a_matrix_whose_first_id_is_in_doubt_says_so():
    tables = {
        "graph": saved(np.save, dense(club())),
        "interactions": "user,item\n1,a\n2,a\n3,a\n",
        "items": "id,x\na,1",
    }
    assert "set env.read.graph.first_id=1" in joined(tables).account["warnings"][0]
    assert edges(joined(tables).graph) == {("1", "2"): 1.5, ("2", "3"): 2.5}
    data = joined(tables, {"graph": {"first_id": 1}})
    assert (edges(data.graph), data.account["warnings"]) == ({("1", "2"): 0.5, ("1", "3"): 6.5, ("2", "3"): 1.5}, [])


def test_a_matrix_of_tags():
    assert rows("tags", "item,jazz,folk\n7,1,0\n8,1,1\n9,0,0\n") == [("7", "jazz"), ("8", "jazz"), ("8", "folk")]


UNREAD = "no table in a format that we read"


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table t (a)")
        return connection.serialize()


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("edges.csv"))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: pickle.dumps(Trap()), "a Python pickle"),
        (lambda: gzip.compress(pickle.dumps({"a": Trap()}, protocol=0)), "a Python pickle"),
        (lambda: saved(np.save, np.array([Trap()])), "pickled objects"),
        (lambda: saved(np.savez, edges=np.array([[Trap()]])), "pickled objects"),
        (lambda: zipped({"model/data.pkl": pickle.dumps(Trap()), "model/version": "3"}), "a Python pickle"),
        (lambda: zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), UNREAD),
        (lambda: saved(pd.DataFrame({"a": [1]}).to_feather), UNREAD),
        (lambda: b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", UNREAD),
        (lambda: b"\x89HDF\r\n\x1a\n\0\0", UNREAD),
        (lambda: "\n".join(nx.generate_gexf(club())), UNREAD),
        (lambda: "graph club {\n a -- b;\n}", UNREAD),
        (lambda: "% weka\n@RELATION ties\n@data\n1,2\n", UNREAD),
        (lambda: "<!DOCTYPE html>\n<p>Sign in, please</p>", UNREAD),
        (lambda: '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><graphml >', "entities"),
        (lambda: "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n", "Git LFS"),
        (lambda: saved(tar), UNREAD),
        (lambda: "1700000000 503 0 |user 2:0.13 1:1.0 |501 2:0.5 |503 2:0.1\n" * 2, UNREAD),
        (lambda: "user,friend\na,b\n".encode("utf-16-le"), UNREAD),
        (database, UNREAD),
    ],
)
def test_a_format_that_is_not_read_is_refused_and_nothing_is_unpickled(make, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=name):
        read("graph", make())
    assert not Path("sprung").exists()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "Zstandard": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": lambda content: zipped({"edges.csv": content}),
}
LIMIT = 2**24


def npy_claim(file):
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)})


LARGE = {name: lambda pack=pack: pack(bytes(LIMIT + 1)) for name, pack in PACKERS.items()} | {
    "npy": lambda: saved(npy_claim),
    "npz that claims more than it holds": lambda: zipped({"a.npy": saved(npy_claim)}),
    "npz": lambda: saved(np.savez_compressed, a=np.zeros((1500, 1500))),
    "sparse npz": lambda: saved(sparse.save_npz, sparse.coo_array((10**9, 10**9))),
    "MATLAB": lambda: saved(scipy.io.savemat, {"s": {"a": np.zeros((1500, 1500))}}, do_compression=True),
    "MatrixMarket": lambda: "%%MatrixMarket matrix coordinate real general\n9 9 9000000000\n1 2 1\n",
    "dense MatrixMarket": lambda: "%%MatrixMarket matrix array real general\n90000 90000\n1\n",
    "Pajek": lambda: "*Vertices 900000000\n*Edges\n1 2\n",
    "Parquet": lambda: saved(pd.DataFrame(np.zeros((LIMIT // 3, 2), bool), columns=["a", "b"]).to_parquet),
}


@pytest.mark.parametrize("form", LARGE)
def test_the_size_limit_is_met_before_the_memory_is_spent(form, monkeypatch):
    content = LARGE[form]()
    monkeypatch.setattr(source, "MAX_BYTES", LIMIT)
    monkeypatch.setattr(text, "BLOCK", LIMIT // 32)
    monkeypatch.setattr(archives, "CHUNK", LIMIT // 32)
    monkeypatch.setattr(arrays, "CHUNK", LIMIT // 32)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"(more than|beyond) the limit"):
            read("graph", content)
        assert tracemalloc.get_traced_memory()[1] < LIMIT / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", PACKERS)
def test_a_file_that_is_measured_first_is_then_read_whole(form, monkeypatch):
    monkeypatch.setattr(archives, "CHUNK", 8)
    assert rows("graph", PACKERS[form](b"user,friend\na,b\nb,c\n")) == [("a", "b"), ("b", "c")]


CUT = ["GraphML", "GML", "node-link JSON", "npy", "sparse npz", "MatrixMarket", "sparse MATLAB", "MATLAB struct"]


@pytest.mark.parametrize("form", [*CUT, *PACKERS])
def test_a_file_that_is_cut_short_is_refused(form):
    whole = PACKERS[form](frame(club()).to_csv().encode()) if form in PACKERS else (WHOLE | FROM_ONE)[form](club())
    for share in (0.6, 0.9):
        with pytest.raises(InputError, match=r"^graph\.csv"):
            read("graph", whole[: int(share * len(whole))])
