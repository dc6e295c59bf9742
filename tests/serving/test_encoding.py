"""A live value is encoded as the fit encoded it, and a number's scale is learnt from enough values."""

import datetime
import io
import uuid
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from test_fit import CONTEXT, _elsewhere, fitted, shop  # noqa: F401

import semigraph_cli as sg
from semigraph_cli.config.schemas import LogConfig
from semigraph_cli.data.frames import given_table
from semigraph_cli.data.source import Source
from semigraph_cli.errors import InputError
from semigraph_cli.offpolicy.loading import join, read
from semigraph_cli.serving.context import Context

NUMBERS = st.decimals(-5000, 5000, places=2)
COLUMNS = [  # each draws the values of one column
    st.integers(-(10**9), 10**9),
    st.integers(0, 20).map(float),
    st.floats(-1e6, 1e6),
    st.floats(-1e3, 1e3, width=32).map(np.float32),
    st.booleans(),
    st.sampled_from(["yes", "no", "Yes"]),
    st.sampled_from(["TRUE", "false", "True"]),
    NUMBERS,
    NUMBERS.map(str),
    NUMBERS.map(lambda number: str(number).replace(".", ",")),
    NUMBERS.map(lambda number: f"{number:,}"),
    st.integers(0, 99999).map("{:05}".format),
    st.dates(datetime.date(1990, 1, 1), datetime.date(2050, 1, 1)),
    st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2050, 1, 1)),
    st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2050, 1, 1), timezones=st.just(datetime.UTC)),
    st.times(),
    st.timedeltas(datetime.timedelta(0), datetime.timedelta(9)),
    st.integers(0, 99).map(lambda number: uuid.UUID(int=number)),
    st.text("ab é\u0301\xa0.,0\ud83d", max_size=4),
    st.sampled_from(["NA", "None", "null", "nan", "Oslo", " Oslo", "14.0", "14", "1.50"]),
    st.lists(st.sampled_from(["jazz", "ska", "007", "a b"]), max_size=3),
    st.sampled_from(["jazz|ska", "ska", "", "folk|ska"]),
    st.one_of(st.integers(0, 3), st.sampled_from([1.5, "x", True])),
]
VALUES = st.sampled_from(COLUMNS).flatmap(lambda column: st.lists(column | st.none(), min_size=2, max_size=5))


def log_with(values):
    rows = 12 * len(values)
    column = pd.Series([values[row % len(values)] for row in range(rows)], dtype=object)
    clicks = np.random.default_rng(0).integers(2, size=rows)
    return pd.DataFrame({"item": np.resize([*"aabab"], rows), "reward": clicks, "propensity": 0.5, "x": column})


def csv_bytes(log):
    return log.to_csv(index=False).encode(errors="backslashreplace")


def check_encoding(log, spellings):
    """Check that each spelling of a log's column gets the cells that a fit would learn from."""
    context = Context(log.context_columns, 0, {})
    for column in spellings:
        cells = [context.cells(context.values({"x": value}, [])) for value in column]
        np.testing.assert_allclose(cells, log.context_cells(np.arange(len(cells))), atol=1e-4)


def read_log(content, is_category):
    config = LogConfig(log="log", context=["x"], categories=["x"] if is_category else False)
    return join(config, {"log": read(config, Source(Path("log"), "log", config.read.log, content))})


@settings(max_examples=200)
@given(VALUES, st.booleans(), st.booleans())
def test_every_value_that_a_fit_accepts_is_encoded_alike_by_choose(values, is_category, is_csv):
    content = csv_bytes(log_with(values)) if is_csv else given_table("log", log_with(values))
    try:
        log = read_log(content, is_category)
    except InputError:
        assume(False)
    as_text = [pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)["x"]] if is_csv else []
    check_encoding(log, [values, *as_text])


@pytest.mark.parametrize(
    "cells", [["14.0", "15.0", "16.5"], ["1.50", "2.25", "3.00"], ["02134", "10001", "00501"], ["1e3", "2e3", "5"]]
)
def test_a_level_is_found_when_pandas_has_made_a_number_of_it(cells):
    content = csv_bytes(log_with(cells))
    log = read_log(content, is_category=True)
    assert len(log.context_columns[0].levels) == 3
    check_encoding(log, [cells, pd.read_csv(io.BytesIO(content))["x"]])


def test_a_fitted_recommender_takes_the_values_of_its_log():
    rng = np.random.default_rng(0)
    days, prices = [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)], [Decimal("1.50"), Decimal("14.0")]
    log = shop(600).assign(price=rng.choice(prices, 600), weight=rng.choice(["1,5", "2,25"], 600))
    log = log.assign(day=[days[weekend] for weekend in log["weekend"]])
    recommender = fitted("env.context=[day,price,weight]", "env.categories=[day]", "algo=additive", log=log)
    visits = [{"day": day, "price": price, "weight": "1,5"} for day, price in zip(days, prices, strict=True)]
    assert [recommender.scores(None, visit).index[0] for visit in visits] == ["a", "b"]
    recommender.reward(recommender.choose(None, visits[0]).id, Decimal("0.5"))
    assert recommender.take_log()[[*visits[0], "reward"]].to_numpy().tolist() == [["2024-01-01", 1.5, 1.5, 0.5]]


def test_a_feature_that_is_absent_from_vowpal_wabbit_is_0():
    rng = np.random.default_rng(0)
    rows = [(rng.integers(1, 3), rng.choice(["", "spend:5", "spend:9 member"])) for _ in range(200)]
    Path("log.vw").write_text("".join(f"{arm}:{(arm - 2) * len(text)}:0.5 | {text}\n" for arm, text in rows))
    recommender = fitted("env.log=log.vw", "env.context=[spend,member]", "env.minimise=true", "algo=lints_sin")
    zeros = recommender.scores(None, {"spend": 0, "member": 0})
    assert recommender.scores(None, {}).equals(zeros)
    assert recommender.scores(None, {"spend": None, "member": None}).equals(zeros)
    assert not recommender.scores(None, {"spend": 5}).equals(zeros)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("unusual", "said"), [({"city": "OSL"}, "'city' has mostly unseen.*'OSL'"), ({"age": 480}, "'age'.*480, far out")]
)
def test_values_that_are_mostly_unlike_the_fitted_ones_get_one_warning(unusual, said):
    log = shop(300)
    recommender, contexts = (
        fitted(CONTEXT, "algo=additive", log=log),
        log[["age", "weekend", "city"]].to_dict("records"),
    )
    for t, context in enumerate(contexts):
        recommender.choose(None, context | unusual if t % 5 == 0 else context)
    with pytest.warns(UserWarning, match=said) as warned:
        [recommender.choose(None, context | unusual) for context in contexts]
    assert [each.filename for each in warned] == [__file__]


@pytest.mark.parametrize("way", ["frame", "parquet", "store", "csv"])
def test_categories_that_look_like_numbers_survive_the_log(way):
    codes = ["007", "7", "1.50", "1.5"]
    recommender = sg.Recommender(["01", "1"], {"code": codes}, seed=0, store="decisions.db")
    for t in range(400):
        decision = recommender.choose("007", {"code": codes[t % 4]})
        recommender.reward(decision.id, (decision.item == "01") == (t % 2 == 0))
    log = recommender.take_log()
    assert (log["code"][:4].tolist(), set(log["user"])) == (codes, {"007"})
    log.to_parquet("log.parquet")
    log.to_csv("log.csv", index=False)
    source = {"frame": log, "parquet": "log.parquet", "store": "decisions.db", "csv": "log.csv"}[way]
    again = fitted("env.context=[code]", "algo=additive", log=source)
    assert [again.scores(None, {"code": code}).index[0] for code in codes] == ["01", "1", "01", "1"]


# The first values of each, and then its value for a standard normal z. The better item depends on the sign of z.
BADLY_SCALED = {
    "income": ([0, 1], lambda z: 50_000 + 15_000 * z),
    "rate": ([], lambda z: 0.001 + 0.0003 * z),
    "latitude": ([], lambda z: 59.9 + 0.01 * z),
    "late start": ([0] * 500, lambda z: 200 + 50 * z),
    "typo": ([1e9], lambda z: 40 + 10 * z),
}


def share_right(recommender, first, value, seed=0, count=5000):
    """Return the share of the last 1,000 choices that were best. With a tenth uniform, 0.95 is the most."""
    rng, right = np.random.default_rng(seed), []
    for t, z in enumerate(rng.standard_normal(count)):
        decision = recommender.choose(None, {"x": first[t] if t < len(first) else value(z)})
        right.append((decision.item == "a") == (z > 0))
        recommender.reward(decision.id, rng.random() < 0.2 + 0.4 * right[-1])
    return np.mean(right[-1000:])


@pytest.mark.parametrize("name", BADLY_SCALED)
def test_a_badly_scaled_column_is_learnt(name):
    assert share_right(sg.Recommender(["a", "b"], {"x": float}, seed=0), *BADLY_SCALED[name]) > 0.85


@pytest.mark.parametrize(("algo", "constant"), [("auto", 0), ("additive", 3), ("additive", None)])
@pytest.mark.slow
def test_a_column_that_was_constant_in_the_fit_is_learnt(algo, constant):
    recommender = fitted("env.context=[x]", f"algo={algo}", log=log_with([constant] * 100))
    first, value = BADLY_SCALED["late start"]
    share_right(recommender, first, value, count=550)
    recommender.save("model.npz")  # with half a sample
    assert share_right(sg.Recommender.load("model.npz"), [], value, count=4450) > 0.85
