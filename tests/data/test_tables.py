"""What the reader refuses, what it drops, and the features that it makes."""

import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import graph, joined, read, rows
from scipy import sparse

from semigraph_cli.data import features
from semigraph_cli.data.formats import text
from semigraph_cli.errors import InputError


@pytest.mark.parametrize("count", [2**14, 2**15 + 1])
def test_a_long_table_keeps_every_row_in_place(count):
    written = [(f"é{row % 1009}", f"0{row}") for row in range(count)]
    assert rows("interactions", "user,item\n" + "".join(f"{user},{item}\n" for user, item in written)) == written


@given(st.lists(st.text('a#%,"\n é', max_size=6), min_size=1, max_size=12), st.integers(1, 80), st.data())
def test_rows_and_their_lines_are_those_of_pythons_reader_however_the_file_is_cut(notes, block, data):
    file, expected = io.StringIO(), []
    file.write("user,item,note\n")
    for row, note in enumerate(notes):
        file.write(data.draw(st.sampled_from(["", "\n", "# a comment\n", ",,\n"])))
        expected.append((f"u{row}", file.getvalue().count("\n") + 1))
        cells = [f"u{row}", "tea", note, ""][: data.draw(st.integers(2, 4))]
        csv.writer(file, lineterminator="\n").writerow(cells)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK", block)
        table = read("interactions", file.getvalue(), separator="comma", lists=False)
    users, codes = table.ids[0]
    assert [(users[code], line) for code, line in zip(codes, table.lines, strict=True)] == expected


def test_the_encoding_shows_wherever_the_first_accent_stands(monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 20)
    plain = "user,item\n" + "ann,tea\n" * 20
    assert rows("interactions", f"{plain}Zoë,café\n".encode("cp1252"))[-1] == ("Zoë", "café")
    with pytest.raises(InputError, match="line 43: this is not utf-8 text"):
        rows("interactions", f"{plain}Zoë,tea\n".encode() + f"{plain[10:]}Zoë,tea\n".encode("cp1252"))


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16-le", "utf-32", "shift_jis"])
def test_any_encoding_can_be_named(encoding):
    name = "太郎" if encoding == "shift_jis" else "Łucja"
    assert rows("graph", f"user,friend\n{name},b\n".encode(encoding), encoding=encoding) == [(name, "b")]


def test_a_header_may_be_wider_than_most_of_its_rows():
    content = "user,item,rating\n1,a\n1,b\n2,a\n2,b,4\n"
    np.testing.assert_array_equal(read("interactions", content).numbers[:, 0], [np.nan, np.nan, np.nan, 4])


AMBIGUOUS = [
    ("graph", "user;friend;weight\na;b;1,234\n", 2, {"decimal": "comma"}, ("a", "b", 1.234)),
    ("graph", "user;friend;weight\na;b;1,234\n", 2, {"decimal": "point"}, ("a", "b", 1234)),
    ("interactions", "ann,tea\nbo,milk\ncy,milk\n", 1, {"header": False}, ("ann", "tea")),
    ("interactions", "ann,tea\nbo,milk\ncy,milk\n", 1, {"header": True}, ("bo", "milk")),
    ("interactions", "user,item\n#ann,tea\nbo,milk\n", 2, {"comments": False}, ("#ann", "tea")),
    ("interactions", "user,item\n#ann,tea\nbo,milk\n", 2, {"comments": True}, ("bo", "milk")),
    ("graph", "a1;b,c\na2;b,c\n", 1, {"separator": "semicolon"}, ("a1", "b,c")),
    ("interactions", "user,item,item\na,b,c\n", 1, {"columns": [1, 3]}, ("a", "c")),
    ("graph", b"user,friend\n\xc3\xa9,b\n\xeb,b\n", 3, {"encoding": "cp1252"}, ("Ã©", "b")),
    ("graph", "1 2 0,5\n2 3 1,5\n", 1, {"separator": "space"}, ("1", "2", 0.5)),
    ("graph", "1,2;3;4\n2,3;4;5\n3,4;5;6\n", 1, {"separator": "comma"}, ("1", "2")),
    ("graph", "Friends\nuser,friends\n" + "1,2;3;4;5\n" * 40, 1, {"separator": "comma"}, ("1", "2")),
    ("graph", "fe80::1,fe80::2\nfe80::2,fe80::3\n", 1, {"separator": "comma"}, ("fe80::1", "fe80::2")),
    ("graph", "user§friend\na§b\n", 1, {"separator": "§"}, ("a", "b")),
]


@pytest.mark.parametrize(("kind", "content", "line", "option", "first"), AMBIGUOUS)
def test_what_is_ambiguous_names_the_key_that_settles_it(kind, content, line, option, first):
    with pytest.raises(InputError, match=rf"^{kind}\.csv, line {line}: .*env\.read\.{kind}\.{next(iter(option))}"):
        rows(kind, content)
    assert rows(kind, content, **option)[0] == first


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("graph", "", "no rows"),
        ("interactions", "user,item\n", "a header and no rows"),
        ("graph", "user,friend\na,b\nc,\n", "line 3: the friend is empty"),
        ("graph", "user,friend\na,b\nb,c,d\nc,d\nd,e\n", "line 3: .* does not fit"),
        ("graph", 'user,friend\na,b\n"c,d\ne,f\n', "line 3: a quote opens"),
        ("graph", "user,friend\n1,1.23457E+18\n", "line 2: .* rounded"),
        ("graph", "user,friend,weight\na,b,1\nb,c,high\n", "line 3: 'high' in 'weight'"),
        ("items", "item,x\na,1\nb,nan\n", "line 3: 'nan' in 'x' is not a finite"),
        ("items", "item,x\na,1\nb,-inf\n", "line 3: '-inf'"),
        ("items", "item,x,y\na,1,2\nb,,3\n", "line 3: '' in 'x'"),
        ("interactions", "user,item,click\n" + "a,b,\n" * 2000 + "a,c,1\n", "line 2: '' in 'click' says neither"),
        ("graph", "0,1,0,1\n1,0,1,0\n0,1,0,x\n1,0,1,0\n", "not a square of numbers"),
        ("graph", '// ties\n{"1": [2, 3], "2": [1]}', "line 1: this is not JSON"),
        ("graph", '{"1": [2], "1": [3]}', "a key stands twice"),
        ("graph", "user,friends\n1,[1 2 ... 9]\n", "line 2: .* not a whole list"),
        ("graph", "user,friends\n7,[2, 3]\n2,[1]\n3,[]\n", "line 2: .* quote any cell that holds the separator.$"),
        ("graph", "a ['b', 'c']\nb ['a', 'c', 'd']\n", "line [12]: "),
        ("graph", 'user,friend,note\na,b,"open\nb,c,x', "line 2: a quote opens"),
        ("graph", 'user,friend,note\na,b,"1\n2\n# 3"\n\n# more\n,c,x\n', "line 7: the user is empty"),
        ("items", "item,v\na,0.5;1;2\nb,0.5;1\nc,1;1.5;2\n", "line 3: 'v' has 2 numbers here, and 3"),
        ("graph", "user,friend\na,b\nb,\0c\n", "line 3: this is no table"),
        ("items", "item,genres\na,jazz|ska\nb,ska\n", "no numeric columns, other than ids and times. Without"),
        ("items", "item,v\na,0.5;1\nb,0.5;nan\n", "line 3: 'nan' in 'v'"),
        ("items", "item,title\na,Song\n", "no numeric columns"),
        ("graph", gzip.compress(b"user,friend\na,b\n", mtime=0)[:-6], "cannot read it as gzip"),
        ("graph", b"PK\x03\x04 and no more", "cannot read it as zip"),
    ],
)
def test_a_fault_is_named_with_its_line(kind, content, message):
    with pytest.raises(InputError, match=rf"^{kind}\.csv.*{message}"):
        rows(kind, content)


@given(st.sampled_from(["graph", "interactions", "items", "tags"]), st.data())
def test_any_jumble_is_read_or_refused_with_a_message(kind, data):
    pieces = st.sampled_from(
        [*',,;\t "#%[]{}|:\n\n\n\r.-²', "user", "item", "friend", "click", "a", "0", "1", "2.5", "nan"]
    )
    for content in data.draw(st.lists(st.lists(pieces, max_size=30).map("".join), min_size=20, max_size=20)):
        try:
            outcome = np.isfinite(read(kind, content).numbers).all()
        except InputError as error:
            outcome = str(error).startswith(f"{kind}.csv")
        assert outcome, content


FRIENDS = "user,friend\na,b\nb,a\na,b\na,a\nb,ghost\nc,d\nd,unlucky\n"
PLAYS = "user,item\na,x\na,x\nb,y\nc,x\nd,y\nd,bare\nloner,x\nunlucky,bare\n"
ITEMS = "item,size\nx,1\ny,2\nunplayed,3\n"


def dataset(friends=FRIENDS, plays=PLAYS, items=ITEMS):
    return joined({"graph": friends, "interactions": plays, "items": items})


def test_a_real_graph_is_tidied_and_accounted_for():
    data = dataset()
    assert data.graph.labels == ["a", "b", "c", "d", "loner"]
    assert list(data.graph.networkx.edges(data="weight")) == [(0, 1, 1), (2, 3, 1)]
    assert data.features[data.items].ravel().tolist() == [1, 2, 1, 2, 1]
    assert (data.account["kept"]["components"], data.account["kept"]["users with no friends"]) == (3, 1)
    assert data.account["dropped"] == {
        "items without features": 1,
        "interactions with those items": 2,
        "users left with no interaction": 1,
        "repeats of an interaction": 1,
        "friends with no interactions": 1,
        "edge rows of users who were dropped": 2,
        "negative ties": 0,
        "self-loops": 1,
        "repeats of an edge, either way round": 2,
        "edges of weight 0": 0,
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"friends": "user,friend\nA,B\n"}, r"no user of interactions\.csv .* is in graph\.csv"),
        ({"items": "item,size\nX,1\n"}, r"no item of interactions\.csv .* is in items\.csv"),
        ({"friends": "user,friend,weight\na,b,1\nb,c,-2\n"}, "line 3: this tie is negative in 'weight'"),
        ({"friends": "user,friend,weight\na,b,1\nb,a,2\n"}, "line 3: .* on line 2. Set env.merge_weights"),
        ({"items": ITEMS + "Total,6\n"}, "line 5: this row adds up the others"),
        ({"items": ITEMS + "x,5\n"}, "line 5: item 'x' has other features on line 2"),
    ],
)
def test_tables_that_disagree_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        dataset(**change)


@pytest.mark.parametrize(("merge", "weight"), [("mean", 2.5), ("sum", 5), ("max", 4)])
def test_weights_merge_as_asked(merge, weight):
    assert graph("user,friend,weight\na,b,4\nb,a,1\n", merge_weights=merge)[0].weights[0, 1] == weight


def test_tf_idf_is_its_formula():
    matrix = features.tf_idf(np.array([0, 0, 0, 1, 2, 3, 4]), np.array([0, 0, 1, 0, 2, 2, 2]))
    counts = np.array([[2, 1, 0], [1, 0, 0], [0, 0, 1], [0, 0, 1], [0, 0, 1]])
    np.testing.assert_allclose(matrix.toarray(), counts * np.log(5 / np.array([4, 2, 4])))


@pytest.mark.parametrize("dense_cells", [0, 10**6])
def test_principal_components_are_the_covariances_eigenvectors(monkeypatch, dense_cells):
    monkeypatch.setattr(features, "_DENSE_CELLS", dense_cells)
    rng = np.random.default_rng(0)
    matrix = rng.random((60, 20)) * (rng.random((60, 20)) < 0.2)
    scores, explained = features.principal_components(sparse.csr_array(matrix), 4)
    variances, axes = np.linalg.eigh(np.cov(matrix.T))
    np.testing.assert_allclose(abs(scores), abs((matrix - matrix.mean(axis=0)) @ axes[:, :-5:-1]), atol=1e-9)
    np.testing.assert_allclose(explained, variances[:-5:-1] / variances.sum())
