"""Reading a log: every form gives the same rows, and every fault is refused with its line."""

import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from semigraph_cli.config.schemas import LogConfig, LogReadConfig, TableConfig
from semigraph_cli.data.formats import text
from semigraph_cli.data.logs import columns
from semigraph_cli.data.logs import reader as log_table
from semigraph_cli.data.logs import rows as joining
from semigraph_cli.data.source import Source
from semigraph_cli.errors import InputError
from semigraph_cli.offpolicy.loading import join, read, sources_of

ITEMS = "item,x,kind\n1,0.5,a\n2,1.5,b\n3,2.5,a\n10,3.5,\n"
HEADER = "time,user,item,reward,propensity,candidates\n"
LOG = HEADER + "3,bo,2,1,0.5,2|1\n1,ann,10,0,0.25,3|10|1\n2,bo,3,1,1,3\n"
ROWS = [("ann", "10", 0, 0.25, ["1", "3", "10"]), ("bo", "3", 1, 1, ["3"]), ("bo", "2", 1, 0.5, ["1", "2"])]
FRAME = pd.DataFrame(ROWS, columns=["user", "item", "reward", "propensity", "candidates"])


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(text, "BLOCK", 60)
    monkeypatch.setattr(columns, "_STEP", 2)
    monkeypatch.setattr(joining, "_VALUES", 6)

    def load(log, items=ITEMS, graph=None, options=(), **keys):
        files = {kind: table for kind, table in {"log": log, "items": items, "graph": graph}.items() if table}
        for kind, table in files.items():
            (tmp_path / kind).write_bytes(table if isinstance(table, bytes) else table.encode())
        config = LogConfig(**{kind: kind for kind in files}, read=LogReadConfig(TableConfig(**dict(options))), **keys)
        sources = sources_of(config, {})
        assert all(source.digest() for source in sources.values())
        return join(config, {kind: read(config, source) for kind, source in sources.items()})

    return load


def rows_of(log):
    lists = [
        [log.item_names[item] for item in log.candidates[at:][:n]] for at, n in zip(log.firsts, log.counts, strict=True)
    ]
    columns = zip(log.users, log.arms, log.rewards, log.propensities, lists, strict=True)
    return [(log.graph.labels[user], items[arm], reward, prob, items) for user, arm, reward, prob, items in columns]


def listed(form):
    return FRAME.assign(candidates=FRAME["candidates"].map(form)).to_csv(index=False)


FORMS = {
    "plain": LOG,
    "gzip": gzip.compress(LOG.encode()),
    "utf-16": LOG.encode("utf-16"),
    "crlf, joined and commented": ("# made today\n" + LOG.replace("\n1,", f"\n\n{HEADER}1,")).replace("\n", "\r\n"),
    "decimal commas": LOG.replace(",", ";").replace(".", ","),
    "semicolons in lists": LOG.replace("|", ";"),
    "spaces in lists": LOG.replace("|", " "),
    "tabs": LOG.replace(",", "\t").replace("|", ","),
    "other names": LOG.replace(HEADER, "ts,Participant ID,action,Clicked,pscore,actions\n"),
    "words for rewards": LOG.replace("2,1,0.5", "2,TRUE,0.5").replace("10,0,", "10,no,"),
    "dates with zones": LOG.replace("\n3,", "\n2026-01-02T01:00:00Z,")
    .replace("\n1,", "\n2026-01-02 02:00:00+05:00,")
    .replace("\n2,", "\n2026-01-02,"),
    "times that sort otherwise as text": LOG.replace("\n3,", "\n10,").replace("\n1,", "\n-1e-3,"),
    "python lists": listed(str),
    "json lists": listed(json.dumps),
    "numpy lists": listed(lambda items: str(np.array(items, int))),
    "numpy lists of text": listed(lambda items: str(np.array(items))),
    "numpy scalars": listed(lambda items: str(list(np.array(items, int)))),
    "lists of floats": listed(lambda items: str([float(item) for item in items])),
    "tuples": listed(lambda items: str(tuple(map(int, items)))),
    "an index": FRAME.assign(candidates=FRAME["candidates"].map("|".join)).to_csv(),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "parquet": FRAME.to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(load, form):
    assert rows_of(load(FORMS[form])) == ROWS


def test_ids_may_hold_what_parts_lists(load):
    items = 'item,x\n"a, b",1\nc d,2\nit\'s (e),3\n'
    names = ["c d", "a, b", "it's (e)"]
    for form in (str, json.dumps, "|".join):
        log = pd.DataFrame({"item": names, "reward": 1, "p": 0.5, "candidates": form(names)}).to_csv(index=False)
        assert [row[1:] for row in rows_of(load(log, items))] == [(name, 1, 0.5, names) for name in names]


def test_what_is_left_out_has_a_default(load):
    everything = ["1", "2", "3", "10"]
    log = load("item,reward\n3,-1\n1,2.5\n", uniform=True)
    assert rows_of(log) == [("everyone", "3", -1, 0.25, everything), ("everyone", "1", 2.5, 0.25, everything)]
    assert [row[:4] for row in rows_of(load("7,3,0,0.5\n8,1,1,0.25\n"))] == [("7", "3", 0, 0.5), ("8", "1", 1, 0.25)]
    assert load("item,reward,candidates\n1,1,1|2\n1,0,1\n", uniform=True).propensities.tolist() == [0.5, 1]


def test_rows_of_one_time_keep_their_order(load):
    log = load("time,item,reward,p\n" + "".join(f"{row % 2},1,{row},1\n" for row in range(40)))
    assert log.rewards.tolist() == [*range(0, 40, 2), *range(1, 40, 2)]


MOMENTS = pd.to_datetime(["2026-03-08 14:05", "2026-01-09 09:00", "2026-02-01 00:30", "2025-12-25 12:00"])


def seconds_of(times, **options):
    content = pd.DataFrame({"time": times, "item": "1", "reward": 1, "p": 1}).to_csv(index=False).encode()
    return (
        log_table.read_log(Source(Path("log"), "log", TableConfig(**options), content), LogConfig())
        .numbers["time"]
        .tolist()
    )


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d. %m. %Y", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d"),
        *("%d %b %Y", "%d %B %Y", "%d-%b-%y", "%b %d, %Y", "%a, %d %b %Y", "%A, %B %d, %Y", "%d/%b/%Y"),
    ],
)
@pytest.mark.parametrize("clock", ["", " %H:%M", ", %I:%M:%S %p", " %H:%M:%S.000 UTC", " %H:%M:%S +0000"])
def test_times_as_people_save_them(load, form, clock):
    """Only the last row, in a later batch, shows which is the day."""
    expected = [moment.timestamp() for moment in (MOMENTS if clock else MOMENTS.normalize())]
    texts = MOMENTS.strftime(form + clock)
    assert seconds_of(texts) == expected
    assert seconds_of(texts.str.replace(r"(^|[ /])0(\d[ /.,:-])", r"\1\2", regex=True)) == expected


def test_losses_as_accounts_write_them_and_a_space_that_does_not_break(load):
    log = load("user,item,reward,p\na b,1,(4.5),1\na\xa0b,1,2.5-,1\na b,1,3,1\n")
    assert (log.rewards.tolist(), log.graph.labels) == ([-4.5, -2.5, 3], ["a b"])


def test_a_zone_counts():
    assert seconds_of(["25/12/2025 13:00 +01:00", "25/12/2025 12:00"]) == [MOMENTS[3].timestamp()] * 2


@pytest.mark.parametrize(
    ("texts", "orders"),
    [(["08/03/2026", "3/8/2026"], ["day_first", "month_first"]), (["13/03/26"], ["day_first", "year_first"])],
)
def test_an_order_that_the_column_does_not_settle_takes_the_key(texts, orders):
    with pytest.raises(InputError, match=rf"line 2: .* Set env\.read\.log\.dates to {' or '.join(orders)}\.$"):
        seconds_of(texts)
    dates = [str(pd.Timestamp(seconds_of(texts, dates=order)[0], unit="s").date()) for order in orders]
    assert dates == (["2026-03-08", "2026-08-03"] if len(texts) == 2 else ["2026-03-13", "2013-03-26"])


@pytest.mark.parametrize("other", ["01/13/2026", "2026-01-02", "31/02/2026", "today", ""])
def test_a_time_unlike_the_others_is_refused(other):
    with pytest.raises(InputError, match=f"line 3: '{other}' in 'time' is no time"):
        seconds_of(["13/01/2026", other])


def test_no_row_of_a_log_is_taken_for_a_comment(load):
    fan = [("# 1 fan" if user == "ann" else user, *rest) for user, *rest in ROWS]
    assert rows_of(load(LOG.replace("ann", "# 1 fan"))) == fan
    first = FRAME.replace("bo", "# 1 fan").assign(candidates="1|2|3|10")
    assert len(load(first.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)).rewards) == 3
    assert len(load(first.to_csv(index=False), options={"comments": False}).rewards) == 3
    with pytest.raises(InputError, match=r"line 3: .* env\.read\.log\.comments"):
        load(first.to_csv(index=False))


def test_columns_can_be_named(load):
    log = LOG.replace(HEADER, "when,who,what,spend,chance,candidates\n").replace("\n3,", "\n1700000003,")
    assert rows_of(load(log, options={"columns": ["who", 3, "spend", "chance", "when"]})) == ROWS
    in_file_order = load(LOG, options={"columns": [None, "item", "reward", "propensity", None]})
    assert [row[:2] for row in rows_of(in_file_order)] == [("everyone", item) for item in ("2", "10", "3")]
    (warning,) = load("seen,item,reward,p\n2026-01-02,1,1,1\n2026-01-01,1,1,1\n").account["warnings"]
    assert "env.read.log.columns=[null,2,3,4,1]" in warning


def test_categories_become_features(load):
    assert load(LOG).features.tolist() == [[0.5], [1.5], [2.5], [3.5]]
    for asked in (True, ["kind"], [3]):
        assert load(LOG, categories=asked).features.tolist() == [[0.5, 1, 0], [1.5, 0, 1], [2.5, 1, 0], [3.5, 0, 0]]
    titled = "item,title,shelf\n" + "".join(f"{item},Book {item},{'ab'[item % 2]}\n" for item in range(30))
    assert load(LOG, titled, categories=True).feature_names == ["'shelf' = 'a'", "'shelf' = 'b'"]
    assert load(LOG, "item,shelf\n1,7\n2,8\n3,9\n10,7\n", categories=["shelf"]).features.sum(axis=0).tolist() == [
        2,
        1,
        1,
    ]
    with pytest.raises(InputError, match=r"env\.categories=true"):
        load(LOG, titled)
    with pytest.raises(InputError, match=r"env\.categories lists 'colour'"):
        load(LOG, categories=["colour"])


def test_the_graph_is_among_the_logs_users(load):
    log = load(LOG, graph="user,friend\nann,bo\nbo,cy\n")
    assert log.graph.weights.toarray().tolist() == [[0, 1], [1, 0]]
    assert log.account["dropped"]["friends who are not in the log"] == 1
    with pytest.raises(InputError, match="nobody to link"):
        load("item,reward,p\n1,1,1\n", graph="user,friend\nann,bo\n")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        *((f"4,bo,1,1,{prob},1|2", r"outside \(0, 1\]") for prob in ("0", "-0.1", "1.001", "25")),
        *((f"4,bo,1,1,{prob},1|2", "not a finite number") for prob in ("", "nan", "inf", "25%")),
        ("4,bo,1,,0.5,1|2", "the reward is missing.* env.missing=drop"),
        ("4,bo,1,maybe,0.5,1|2", "'maybe' in 'reward'"),
        ("soon,bo,1,1,0.5,1|2", "'soon' in 'time'"),
        ("4,,1,1,0.5,1|2", "the user is empty"),
        ("4,bo,7,1,0.5,1|2", "the item '7' is not in items"),
        ("4,bo,1,1,0.5,1|7", "the candidate '7' is not in items"),
        ("4,bo,10,1,0.5,1|2", "'10' is not among the row's candidates"),
        ("4,bo,1,1,0.5,1|2|1", "'1' is a candidate twice"),
        ("4,bo,1,1,0.5,", "no candidates"),
        ("4,bo,1,1,0.5,1|...|3", "not a whole list"),
        ("4,bo,1,1", "does not fit"),
        ("4,bo,1,1,0.5,1,2", "does not fit"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(load, row, message):
    with pytest.raises(InputError, match=f"^log, line 5: .*{message}"):
        load(f"{LOG}{row}\n5,ann,1,0,1,1\n")


@pytest.mark.parametrize(
    ("log", "keys", "message"),
    [
        ("user,item,reward\nbo,1,1\n", {}, r"line 1: no column .* the propensity.*\[1,2,3,…\].*env.uniform=true"),
        ("item,click,purchase,p\n1,1,0,1\n", {}, r"line 1: both 'click' and 'purchase' .*columns=\[null,1,2\]"),
        ("date,time,item,reward,p\n2026-01-01,09:00,1,1,1\n", {}, "line 1: both 'time' and 'date'"),
        ("time,item,reward,p\n2026-01-01,1,1,1\n01/02/2026,1,1,1\n", {}, "line 3: '01/02/2026' in 'time' is no time"),
        ("time,item,reward,p\n2026-01-01,1,1,1\nnow,1,1,1\n", {}, "line 3: 'now' in 'time' is no time"),
        ("1,1,1,1,0.5\n2,2,2,1,0.5\n", {}, "no column is known to be the item, and there is no header"),
        ("item,reward,p\n1,1,0.25\n1,1,0.5\n", {"uniform": True}, "line 3: env.uniform=true, but"),
        ("item,reward,p\n", {}, "a header and no rows"),
    ],
)
def test_a_log_that_could_be_misread_is_refused(load, log, keys, message):
    with pytest.raises(InputError, match=message):
        load(log, **keys)


def test_a_log_that_grows_while_it_is_read_is_refused(load, monkeypatch, tmp_path):
    read_text = text.read_delimited

    def append(*arguments):
        with (tmp_path / "log").open("a") as file:
            file.write("4,bo,1,1,1,1\n")
        return read_text(*arguments)

    monkeypatch.setattr(text, "read_delimited", append)
    with pytest.raises(InputError, match="changed while it was being read"):
        load(LOG)
