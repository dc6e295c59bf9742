"""What rows and columns are taken to mean: outcomes, ratings, lists, ids, times and ties."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import edges, graph, joined, read, rows, saved

from semigraph_cli.data.features import dwarfing, scaled
from semigraph_cli.errors import InputError

RING = "user,friend\n1,2\n2,3\n3,1\n"
ITEMS = "item,x\n11,11\n12,12\n13,13\n"
SHOWN = [(1, 11), (1, 12), (2, 12), (2, 13), (3, 11), (3, 13)]


def played(header, values, options=None, **keys):
    """The pairs that pay, and the warnings."""
    text = header + "".join(f"\n{user},{item},{value}" for (user, item), value in zip(SHOWN, values, strict=True))
    data = joined({"graph": RING, "interactions": text, "items": ITEMS}, {"interactions": options or {}}, **keys)
    pairs = zip(data.users, data.features[data.items, 0], strict=True)
    return [(int(data.graph.labels[user]), item) for user, item in pairs], " ".join(data.account["warnings"])


@pytest.mark.parametrize("name", ["click", "Label", "is_click", "isClicked", "label:float", "converted", "rating", ""])
@pytest.mark.parametrize("words", ["1 0", "true false", "TRUE FALSE", "1.0 0.0", "yes no", "1 -1"])
def test_only_a_response_pays(name, words):
    assert played(name and f"user,item,{name}", words.split() * 3) == (SHOWN[::2], "")


def test_counts_of_clicks_pay_above_zero():
    assert played("user,item,clicks", [2, 0, 1, 0, 7, 0])[0] == SHOWN[::2]


def test_a_label_that_is_no_outcome_is_left_alone():
    assert played("user,item,label", ["EMI", "Sony", "4AD", "Warp", "XL", "EMI"]) == (SHOWN, "")


@pytest.mark.parametrize(
    ("header", "words", "options"),
    [("weekend", "1 0", {}), ("response", "took declined", {}), ("click", "1 0", {"columns": ["user", "item"]})],
)
def test_what_may_be_an_outcome_and_is_not_read_gets_a_warning(header, words, options):
    pairs, warning = played(f"user,item,{header}", words.split() * 3, options)
    assert pairs == SHOWN
    assert f"'{header}' holds" in warning


@pytest.mark.parametrize("name", ["rating", "stars", "overall", "Book-Rating", "rating:float", "label", ""])
def test_a_rating_counts_from_seven_tenths_of_the_highest(name):
    header, ratings = name and f"user,item,{name}", [4, 1, 5, 3.5, 4, 2]
    assert played(header, ratings) == ([SHOWN[place] for place in (0, 2, 3, 4)], "")
    assert played(header, ratings, min_rating=4) == (SHOWN[::2], "")
    assert played(header, ratings, min_rating=None) == (SHOWN, "")


@pytest.mark.parametrize("ratings", [[10, 6, 7, 1, 9, 0], [1, 0.6, 0.7, 0.1, 0.9, 0.2], [100, 69, 70, -9, 71, 2]])
def test_the_least_rating_follows_the_scale_even_if_the_ids_are_given(ratings):
    assert played("user,item,rating", ratings)[0] == SHOWN[::2]
    assert played("user,item,rating", ratings, {"columns": ["user", "item"]})[0] == SHOWN[::2]


def test_equal_ratings_all_count():
    assert played("user,item,rating", [-2] * 6) == (SHOWN, "")


def test_an_outcome_and_a_rating_must_both_be_met():
    assert played("user,item,rating,click", ["5,1", "5,0", "1,1", ",1", "4,1", "0,0"], min_rating=4)[0] == SHOWN[::4]


def test_an_unsound_rating_matters_only_when_it_is_used():
    ratings = [4, "", 5, "four", 4, 2]
    assert played("user,item,rating", ratings, min_rating=None)[0] == SHOWN
    with pytest.raises(InputError, match="line 5: 'four' in 'rating'"):
        played("user,item,rating", ratings)


LISTS = {
    "pipes": "|".join,
    "commas": ", ".join,
    "semicolons": ";".join,
    "JSON": json.dumps,
    "Python": str,
    "bare brackets": lambda values: f"[{', '.join(values)}]",
    "NumPy": lambda values: str(np.array(values)),
    "PostgreSQL": lambda values: f"{{{','.join(values)}}}",
    "nested": lambda values: str([values[:1], values[1:]]),
    "objects": lambda values: str([{"id": 0, "name": value} for value in values]),
}
OWNED = {
    "graph": ("user_id,friends", {"007": ["7", "8"], "7": ["007"], "8": [], "9": ["8", "007", "7"]}),
    "tags": ("item,genres", {"1": ["Sci Fi", "Children's"], "2": ["Sci Fi"], "3": [], "4": ["Noir", "Children's"]}),
    "interactions": ("user,items", {"a": ["i1", "i2"], "b": ["i2"], "c": ["i3", "i1"]}),
}


def pairs_of(lists):
    return [(owner, value) for owner, values in lists.items() for value in values]


@pytest.mark.parametrize("kind", OWNED)
@pytest.mark.parametrize("form", LISTS)
def test_a_cell_may_hold_a_list(form, kind):
    header, lists = OWNED[kind]
    frame = pd.DataFrame([(owner, LISTS[form](values)) for owner, values in lists.items()], columns=header.split(","))
    for separator in ",\t":
        assert rows(kind, frame.to_csv(index=False, sep=separator)) == pairs_of(lists)


@pytest.mark.parametrize("kind", OWNED)
def test_typed_formats_hold_lists_too(kind):
    header, lists = OWNED[kind]
    frame = pd.DataFrame(lists.items(), columns=header.split(","))
    for content in (saved(frame.to_parquet), frame.to_json(orient="records", lines=True), json.dumps(lists)):
        assert rows(kind, content) == pairs_of(lists)


@given(st.lists(st.lists(st.text("ab ,'\"\\|é]", min_size=1).map("x{}x".format), max_size=4), min_size=1, max_size=5))
def test_quoted_lists_keep_any_text(lists):
    lists = {str(item): tags for item, tags in enumerate([["x"], *lists])}
    for write in (json.dumps, str):
        frame = pd.DataFrame({"item": lists.keys(), "tags": map(write, lists.values())})
        assert rows("tags", frame.to_csv(index=False), separator="comma") == pairs_of(lists)


@pytest.mark.parametrize(
    ("kind", "content", "expected"),
    [
        ("interactions", "1 11 12 13\n2 12\n3\n4 13 11\n", "1-11 1-12 1-13 2-12 4-13 4-11"),
        ("interactions", "user items\n1 11 12 13\n2 12\n", "1-11 1-12 1-13 2-12"),
        ("interactions", "u1\t11 12\nu2\t12\n", "u1-11 u1-12 u2-12"),
        ("graph", "#-c\n# GMT\n# \n0 1 3\n1 2\n2 3\n3\n", "0-1 0-3 1-2 2-3"),
        ("graph", "1 2 4\n2 1 3\n3 2 4\n4 1 3\n", "1-2 1-4 2-1 2-3 3-2 3-4 4-1 4-3"),
        ("graph", "1 2 4\n2 3\n3 4\n", "1-2 1-4 2-3 3-4"),
        ("graph", "1 2 4\n2 3 1\n3 4 2\n4 1 1\n", "1-2 2-3 3-4 4-1"),
        ("interactions", "1 11 12 13\n2 12 13\n3 11 12\n4 13 11\n", "1-11 1-12 1-13 2-12 2-13 3-11 3-12 4-13 4-11"),
        ("interactions", "label,who,what\n1,1,11\n0,1,12\n", "1-11 1-12"),
        ("interactions", "u1 tea milk jam\nu2 milk\nu3 egg jam\n", "u1-tea u1-milk u1-jam u2-milk u3-egg u3-jam"),
        ("graph", "user,friends\n1,2\n2,\n3,1\n", "1-2 3-1"),
        ("graph", "ann: bo cy di\nbo: ann\ncy: ann di\n", "ann-bo ann-cy ann-di bo-ann cy-ann cy-di"),
        ("graph", "user\tfriends\n1\t[2, 3]\n2\t[1]\n3\t[]\n", "1-2 1-3 2-1"),
        ("graph", "x,y\n1,2\n", "1-2"),
        ("graph", "user,follower\n1,2\n", "1-2"),
        ("interactions", "source,target\n1,11\n", "1-11"),
        ("interactions", "rating,user,title\n4,1,Up\n", "1-Up"),
        ("graph", 'user_id,friends\naX,"bY, cZ"\nbY,aX\ncZ,None\n', "aX-bY aX-cZ bY-aX"),
        ("tags", "1,Noir,Epic\n2,Noir\n3,Epic,Noir,War\n", "1-Noir 1-Epic 2-Noir 3-Epic 3-Noir 3-War"),
        ("tags", "item_id:token\tname:token_seq\tclass:token_seq\n1\tA B\tX Y\n2\tC D\tX\n", "1-X 1-Y 2-X"),
        ("tags", "item_id:token\tcategories:token_seq\n1\t'X', 'Y'\n2\t'X'\n", "1-X 1-Y 2-X"),
        ("tags", 'movieId,title,genres\n1,"A, The",X|Y\n2,B,X\n', "1-X 1-Y 2-X"),
        ("tags", '1::"A", The (1999)::X|Y\n2::B: C (2001)::X\n3::D (2002)::Y\n', "1-X 1-Y 2-X 3-Y"),
        ("interactions", "timestamp,who,what\n1600000000,1,11\n1600000001,1,12\n", "1-11 1-12"),
        ("interactions", '{"overall": "5", "asin": "11", "reviewerID": "A1"}\n', "A1-11"),
    ],
)
def test_the_right_pairs_are_found(kind, content, expected):
    assert " ".join(f"{row[0]}-{row[1]}" for row in rows(kind, content)) == expected


@pytest.mark.parametrize(
    ("kind", "pairs"),
    [
        ("graph", [("Doe, Jo", "Roe, Al"), ("Roe, Al", "Poe, Ed")]),
        ("graph", [("auth0|1", "auth0|2"), ("auth0|2", "auth0|3")]),
        ("graph", [("{3F25-04E0}", "{9A0C-0305}"), ("{9A0C-0305}", "{E82C-3301}")]),
        ("graph", [("(0, 0)", "(0, 1)"), ("(0, 1)", "(1, 1)")]),
        ("graph", [("ann", "bo smith"), ("cy", "di jones")]),
        ("tags", [("1", "hip hop"), ("2", "trip hop")]),
        ("tags", [("1", "Home, Garden"), ("2", "Toys"), ("3", "Home, Garden")]),
        ("tags", [("1", "slow, but good"), ("1", "slow"), ("2", "[unknown]"), ("2", "slow")]),
        ("interactions", [("1", "Matrix, The"), ("1", "Birds, The"), ("2", "Birds, The")]),
        ("interactions", [("1", "10,000"), ("1", "300"), ("2", "2001")]),
    ],
)
def test_a_name_with_a_mark_in_it_is_no_list(kind, pairs):
    names = {"graph": ["user", "friend"], "tags": ["item", "tag"], "interactions": ["user", "item"]}[kind]
    assert rows(kind, pd.DataFrame(pairs, columns=names).to_csv(index=False)) == pairs


def test_a_list_may_be_very_long():
    friends = [f"user-{number:08}" for number in range(20000)]
    assert len(rows("graph", f'user,friends\nme,"{", ".join(friends)}"\n')) == 20000


@pytest.mark.parametrize(
    ("kind", "header", "role"),
    [
        ("interactions", "user,rating", "item"),
        ("interactions", "user,Book-Rating", "item"),
        ("interactions", "user,clicked", "item"),
        ("interactions", "user,timestamp", "item"),
        ("interactions", "user,friend", "item"),
        ("interactions", "item,stars", "user"),
        ("graph", "user,item", "friend"),
        ("graph", "user,weight", "friend"),
        ("tags", "item,title", "tag"),
        ("tags", "tagID,tagValue", "item"),
    ],
)
def test_a_known_name_takes_no_other_role_unless_the_key_gives_it(kind, header, role):
    content = f"{header}\nann,4\nann,2\nbo,4\n"
    with pytest.raises(InputError, match=f"line 1: no column is known to be the {role}"):
        rows(kind, content, min_rating=None)
    assert rows(kind, content, columns=[1, 2], min_rating=None) == [("ann", "4"), ("ann", "2"), ("bo", "4")]


EVENTS = pd.DataFrame({"userid": [1, 2, 1], "timestamp": 17 * 10**11 + np.arange(3), "pool": [[5, 6], [7, 5], [6, 8]]})


@pytest.mark.parametrize(
    "content",
    [
        EVENTS.to_csv(index=False, sep="\t"),
        EVENTS.assign(timestamp=range(3)).rename(columns={"timestamp": "time"}).to_csv(index=False),
        EVENTS.to_csv(index=False, header=False, sep="\t"),
        saved(EVENTS.to_parquet),
    ],
    ids=["BanditLib", "rounds for times", "no header", "Parquet"],
)
def test_lists_at_one_time_are_not_taken_for_interactions_unasked(content):
    with pytest.raises(InputError, match=r"may be a round's candidates.*env\.read\.interactions\.lists=comma"):
        rows("interactions", content)
    assert rows("interactions", content, lists="comma") == pairs_of({"1": "56", "2": "75"}) + pairs_of({"1": "68"})


VECTORS = {"a": [0.5, -1.25, 3], "b": [1e-05, 2.5, 0], "c": [1, 1, -0.75]}


@pytest.mark.parametrize(
    "written",
    [
        *(lambda vector, mark=mark: mark.join(map(str, vector)) for mark in [";", "|", ",", ", ", " "]),
        lambda vector: ";".join(map(str, vector)).replace(".", ","),
        lambda vector: str(np.array(vector)),
        str,
    ],
)
def test_a_vector_in_a_cell_is_features(written):
    frame = pd.DataFrame({"ArticleID": list(VECTORS), "FeatureVector": map(written, VECTORS.values()), "size": 7})
    for separator in "\t,;":
        assert rows("items", frame.to_csv(index=False, sep=separator)) == [(k, *v, 7) for k, v in VECTORS.items()]


def test_typed_formats_hold_vectors_too():
    frame = pd.DataFrame({"item": list(VECTORS), "embedding": list(VECTORS.values())})
    for content in (saved(frame.to_parquet), frame.to_json(orient="records", lines=True), json.dumps(VECTORS)):
        assert rows("items", content) == [(item, *vector) for item, vector in VECTORS.items()]


@pytest.mark.parametrize(("name", "cells"), [("genres", ["3|7", "1|3"]), ("shelves", ["3|7|9", "1|3"])])
def test_lists_of_codes_are_no_vectors(name, cells):
    assert rows("items", f"item,x,{name}\na,1,{cells[0]}\nb,2,{cells[1]}\n") == [("a", 1), ("b", 2)]


def test_ids_and_times_are_no_features():
    kept = {"acid": [3, 4], "paid": [1, 0], "year": [1999, 2001], "run_time": [90, 120], "revenue": [10**9, 2 * 10**9]}
    others = {name: [700001, 700002] for name in ["seller_id", "shopID", "brandid", "id_store", "EAN", "studio:token"]}
    others |= {"timestamp": [5, 6], "created_at": [16 * 10**11] * 2, "release date": [20200101, 20210101]}
    table = read("items", pd.DataFrame({"item": ["a", "b"]} | others | kept).to_csv(index=False))
    assert [column.name.strip("'") for column in table.measures] == list(kept)
    assert table.numbers.T.tolist() == list(kept.values())
    assert rows("items", "item,seller_id\na,7\n", columns=["item", "seller_id"]) == [("a", 7)]


@pytest.mark.parametrize(
    ("header", "third", "weight"),
    [
        ("", "1600000000", 1),
        ("", "1600000000123", 1),
        ("", "2014", 1),
        ("", "20140131", 1),
        ("", "3 1600000000", 3),
        ("", "1600000000 3", 3),
        ("p q edge_id\n", "17", 1),
        ("p q created\n", "1600000000", 1),
        ("p q time\n", "17", 1),
        ("p q messages\n", "17", 17),
        ("i j value\n", "17", 17),
        ("p q rating\n", "7", 1),
        ("source target rating\n", "7", 1),
        ("source target weight\n", "1600000000", 16e8),
    ],
)
def test_ids_and_times_are_no_weights(header, third, weight):
    assert set(edges(graph(f"{header}1 2 {third}\n2 3 {third}\n1 3 {third}\n")[0]).values()) == {weight}


@pytest.mark.parametrize("header", ["", "SOURCE,TARGET,RATING\n", "user,friend,sign\n", "user,friend,weight\n"])
@pytest.mark.parametrize("words", [(1, -1), ("trust", "distrust"), ("+", "-")])
def test_distrust_is_no_friendship(header, words):
    content = header.replace("weight", "weight" if words[0] == 1 else "kind") + "1,2,{0}\n2,3,{1}\n3,4,{0}\n"
    with pytest.raises(InputError, match=r"negative .* 1 of 3 .*env\.negative_ties=drop"):
        graph(content.format(*words))
    kept, account = graph(content.format(*words), negative_ties="drop")
    assert (list(edges(kept)), account["dropped"]["negative ties"]) == ([("1", "2"), ("3", "4")], 1)


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 6)).filter(lambda tie: tie[0] != tie[1]), min_size=1))
def test_one_way_ties_are_counted(ties):
    one_way, count = len({tie for tie in ties if tie[::-1] not in ties}), len(set(map(frozenset, ties)))
    notes = graph("user,friend\n" + "".join(f"{a},{b}\n" for a, b in ties))[1]["notes"]
    assert notes == [f"{one_way} of the {count} edges were one-way, and are taken as mutual."] * bool(one_way)


@pytest.mark.parametrize(
    ("friends", "warning"),
    [
        ([], "NO EDGES"),
        ([(1, 1), (2, 2), (3, 3)], "NO EDGES"),
        ([(1, 2), *((f"u{user}", f"u{user + 1}") for user in range(9))], "FEW of the users .* only 2 of 10"),
        ([(1, 2)], "FEW of the users"),
        ([(user, user + 1) for user in range(9)], "count from 0, and those of env.interactions from 1"),
        ([(user, user + 1) for user in range(1, 500)], None),
        ([(1, 2), (3, 4)], None),
    ],
)
def test_a_graph_that_cannot_help_gets_a_warning(friends, warning):
    tables = {
        "graph": "user,friend\n" + "".join(f"{a},{b}\n" for a, b in friends),
        "interactions": "user,item\n" + "".join(f"{user},11\n" for user in range(1, 11)),
        "items": ITEMS,
    }
    warnings = pd.Series(joined(tables).account["warnings"], dtype=str)
    assert warnings.str.contains(warning or "").tolist() == [True] * bool(warning)


def test_tags_that_are_the_record_itself_do_not_count_its_rows():
    record = "user,item,category\n1,11,x\n2,11,x\n3,11,x\n1,12,x\n2,13,y\n3,14,z\n1,15,z\n"
    data = joined({"graph": RING, "interactions": record, "tags": record})
    np.testing.assert_allclose(data.features[0], data.features[1], atol=1e-12)


def test_only_a_leap_in_size_is_dwarfing():
    values = np.random.default_rng(0).uniform(0.5, 1, (50, 6))
    assert dwarfing(values * 0.5 ** np.arange(6), list("abcdef")) == []
    assert dwarfing(values * [1, 1, 1, 1, 1, 0], list("abcdef")) == []
    (warning,) = dwarfing(values * [1, 2000, 1, 90, 1, 1], list("abcdef"))
    assert ("b (up to" in warning, "d (up to" in warning, "a (up to" in warning) == (True, True, False)


def test_the_standard_scale_ignores_each_features_unit():
    values = np.random.default_rng(0).normal(size=(50, 3))
    z = (values - values.mean(axis=0)) / values.std(axis=0)
    other_units = np.column_stack([values * [1, 1e6, 1e-3] + [2000, 0, -5], np.full(50, 0.1)])
    expected = np.column_stack([z / np.linalg.norm(z, axis=1).max(), np.zeros(50)])
    np.testing.assert_allclose(scaled(other_units, "standard"), expected, atol=1e-9)
