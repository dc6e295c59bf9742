"""No row vanishes uncounted, whatever it begins with."""

import csv

import pandas as pd
import pytest
from reading import read, rows, saved

from semigraph_cli.errors import InputError

PAIRS = [("ann", "tea"), ("# 1 fan", "milk"), ("bo", "tea"), ("# 1 fan", "rum")]
FRAME = pd.DataFrame(PAIRS, columns=["user", "item"])
BARE = FRAME.to_csv(index=False)
EDGES = "".join(f"{user},{item},{{}}\n" for user, item in PAIRS)


@pytest.mark.parametrize("kind", ["graph", "interactions", "tags"])
@pytest.mark.parametrize(
    "write",
    [
        lambda frame: frame.to_csv(index=False, quoting=csv.QUOTE_ALL),
        lambda frame: saved(frame.to_parquet),
        lambda frame: frame.to_json(orient="records"),
        lambda frame: frame.to_json(orient="records", lines=True),
    ],
    ids=["quoted", "Parquet", "JSON", "JSON Lines"],
)
def test_a_quoted_or_typed_cell_is_data(kind, write):
    names = {"graph": ["user", "friend"], "interactions": ["user", "item"], "tags": ["item", "tag"]}[kind]
    assert rows(kind, write(FRAME.set_axis(names, axis=1))) == PAIRS


@pytest.mark.parametrize(
    "content",
    [BARE, BARE.replace(",", "\t"), saved(FRAME.to_excel, index=False), EDGES],
    ids=["comma", "tab", "xlsx", "edge list"],
)
def test_a_bare_one_is_refused_until_the_key_settles_it(content):
    with pytest.raises(InputError, match=r"line [23]: '# 1 fan.*env\.read\.interactions\.comments to true or false"):
        read("interactions", content)
    assert rows("interactions", content, comments=False) == PAIRS
    assert rows("interactions", content, comments=True) == PAIRS[::2]
    assert "passed over 2 comment line(s)" in read("interactions", content, comments=True).source.notes[-1]


def test_so_far_down_that_the_layout_is_settled_and_in_every_row():
    long = "user,item\n" + "ann,tea\n" * 3000 + '"# 1 fan",rum\n'
    assert rows("interactions", long)[-1] == ("# 1 fan", "rum")
    assert rows("items", "# 1\t0.5\n# 2\t1.5\n", comments=False) == [("# 1", 0.5), ("# 2", 1.5)]
    assert len(rows("graph", ",# a,b,c\n# a,0,1,1\nb,1,0,0\nc,1,0,0\n", comments=False)) == 4


@pytest.mark.parametrize(
    ("middle", "note"),
    [
        ("# more", "1 comment line(s), first at line 3"),
        ("# more, from May", "1 comment line(s), first at line 3"),
        ("# more,", "1 comment line(s), first at line 3"),
        ('"# more, from May",', "1 comment line(s), first at line 3"),
        ("#a,b,c", "1 comment line(s), first at line 3"),
        ("user,item", "1 repeated header line(s), first at line 3"),
        ("-,-", "1 ruled line(s), first at line 3"),
    ],
)
def test_what_is_passed_over_is_counted(middle, note):
    table = read("interactions", f"user,item\nann,tea\n{middle}\nbo,rum\n")
    assert (table.rows, table.source.notes[-1]) == (2, f"passed over {note}")


def test_joined_files_may_repeat_the_comment_at_their_top():
    assert rows("graph", "# from\tto\n1\t2\n# from\tto\n2\t3\n") == [("1", "2"), ("2", "3")]
