"""Vowpal Wabbit's logs: each form gives the same rows."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import semigraph_cli as sg
from semigraph_cli.config.schemas import LogConfig
from semigraph_cli.data.source import Source
from semigraph_cli.errors import InputError
from semigraph_cli.offpolicy.loading import join, read

CB = "2:-1:0.25 |u city=Oslo age:30\n1:0.5:0.5 'tag|u:2 city=Lima age:10 vip\n3:0:0.25 |u city=Oslo\n"
PLAIN = "2:-1:0.25 |u city=Oslo age:30\n1:0.5:0.5 first|u city=Lima age:20 vip:2\n3:0:0.25 |u city=Oslo\n"
ADF = """shared |u city=Oslo age:30
|a x
0:-1:0.25 |a y
|a z

shared |u city=Lima age:20 vip:2
|a z
|a y
2:0.5:0.5 |a x

shared |u city=Oslo
0:0:0.25 |a z
|a x
|a y
"""


def event(shared, index, cost, probability, **more):
    context = {"u": shared, "_multi": [{"a": {name: 1}, "_tag": name} for name in "xyz"]}
    label = {"_label_cost": cost, "_label_probability": probability, "_label_Action": index + 1, "_labelIndex": index}
    return json.dumps(label | {"a": [index + 1], "c": context, "p": [probability]} | more) + "\n"


DSJSON = event({"city": "Oslo"}, 2, 0, 0.25, Timestamp="2026-01-03T10:00:00.1230000Z")
DSJSON += event({"city": "Oslo", "age": 30}, 1, -1, 0.25, Timestamp="2026-01-01T10:00:00.0000000Z")
DSJSON += '{"RewardValue": 1, "EventId": "late"}\n' + event({}, 0, 9, 0.5, _skipLearn=True)
DSJSON += event({"city": "Lima", "age": 20, "vip": 2}, 0, 0.5, 0.5, Timestamp="2026-01-02T10:00:00.0000000Z")


def load(text, **keys):
    config = LogConfig(log="log", **keys)
    content = text if isinstance(text, bytes) else text.encode()
    return join(config, {"log": read(config, Source(Path("log"), "log", config.read.log, content))})


@pytest.mark.parametrize(
    "text",
    [PLAIN, ADF, DSJSON, gzip.compress(ADF.encode()), "\ufeff" + ADF.replace("\n", "\r\n") + "\r\n"],
    ids=["cb", "cb_adf", "dsjson", "gzip", "windows"],
)
def test_each_form_gives_the_same_log(text):
    log = load(text)
    assert (log.has_costs, log.counts.tolist(), log.features.tolist()) == (True, [3, 3, 3], np.eye(3).tolist())
    assert log.columns.shown().tolist() == [1, 0, 2]
    assert (log.as_logged(log.rewards).tolist(), log.propensities.tolist()) == ([-1, 0.5, 0], [0.25, 0.5, 0.25])
    city, age, vip = log.fields
    assert (city.name, city.levels, age.name, vip.name) == ("u.city", ["Lima", "Oslo"], "u.age", "u.vip")
    assert log.row_cells[:, 0].tolist() == [1, 0, 1]
    assert log.row_cells[:, 1] * age.spread + age.mean == pytest.approx([30, 20, 0], abs=1e-5)  # absent is 0


def test_a_namespace_scales_its_features():
    assert {field.name: field.mean for field in load(CB).fields}["u.age"] == pytest.approx(50 / 3)


def test_listed_actions_are_the_candidates():
    log = load("1:0:0.5 2 | a\n3:1:0.3 | b\n1 3:1:0.5 | a\n")
    assert (log.counts.tolist(), log.columns.shown().tolist()) == ([2, 3, 2], [0, 2, 2])


def test_actions_have_their_own_features_without_a_shared_line():
    log = load("| price:2 red\n0:1:0.5 | price:3\n\n0:0:0.5 | price:2 red\n| price:4\n")
    assert dict(zip(log.item_names, log.features.tolist(), strict=True)) == {
        "price:3": [3, 0],
        "price:4": [4, 0],
        "price:2 red": [2, 1],
    }
    assert [log.item_names[item] for item in log.columns.shown()] == ["price:3", "price:2 red"]


def test_keys_choose_the_context_and_drop_examples_without_a_label():
    assert [field.name for field in load(ADF, context=["u.age"]).fields] == ["u.age"]
    assert [field.name for field in load(ADF, ignore=["u.age"]).fields] == ["u.city", "u.vip"]
    assert len(load(PLAIN + "|u city=Oslo\n", missing="drop").rewards) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ccb shared |u a\nccb action |a x\nccb slot 0:1:0.5 |s y\n", "line 1: .*--ccb_explore_adf"),
        ("slates shared 0.8 |u a\nslates action 0 |a x\n", "line 1: .*--slates"),
        ("ca 185.1:0.65:6e-05 | a\nca 12:0.1:0.01 | b\n", "line 1: .*--cats"),
        ("1:1.0 2:0.0 | a b\n", "line 1: .*--csoaa"),
        ("1 | a:1 b\n-1 | c\n", "line 1: .*supervised"),
        ('{"_labelIndex": 0, "_multi": [{"a": 1}]}\n', "line 1: .*--json"),
        (event({}, 0, 0, 0.5, _outcomes=[]), "line 1: .*--ccb_explore_adf"),
        (event({}, 0, 0, 0.5, pdrop=0.9), "line 1: `pdrop`"),
        (event({}, 0, 0, 0.5) + event({}, -1, 0, 0.5), "line 2: this is no decision"),
        (event({}, 0, 0, 0.5) + event({}, 0, 0, 0.5)[:40], "line 2: this is not JSON"),
        (PLAIN + "|u city=Oslo\n", "line 4: the example has no cost.*env.missing=drop"),
        (PLAIN + "1:0:0 | a\n", r"line 4: the propensity '0' is outside"),
        (PLAIN + "1:0:0.5 | a:1b\n", "line 4: 'a:1b' has no finite number"),
        (PLAIN + "1:0:0.\n", "line 4: .* has no bar"),
        (ADF.replace("\n\n", "\n"), "line 1: .*End each with a blank line"),
        (ADF.replace("|a z\n|a y", "|a y\n|a y"), "line 6: two actions have the same features"),
    ],
)
def test_what_cannot_be_read_is_named(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize("text", ["item|reward|propensity\na|1|0.5\n", "7 | a | 1 | 0.5\n8 | b | 0 | 0.5\n"])
def test_a_table_with_bars_is_still_a_table(text):
    assert not load(text).has_costs


def test_json_lines_with_a_key_like_one_of_dsjson_are_still_a_table():
    assert not load('{"item": "a", "reward": 1, "p": 0.5, "rewardValue": 3}\n' * 2).has_costs


def test_costs_are_learnt_and_reported_as_costs(cli):
    rng = np.random.default_rng(0)
    days, actions = rng.integers(2, size=(2, 2000))
    lines = [f"{a + 1}:{0.2 if a == day else 0.9}:0.5 | day={day}\n" for day, a in zip(days, actions, strict=True)]
    Path("log.vw").write_text("".join(lines))
    summary = sg.run("algo=auto", "env.learn=all", "figures=false", log="log.vw", quiet=True).summary.iloc[0]
    assert summary[["value", "logged_value"]].tolist() == pytest.approx([0.2, 0.55], abs=0.02)


def read_only(text, **keys):
    config = LogConfig(log="log", **keys)
    return read(config, Source(Path("log"), "log", config.read.log, text.encode()))


def with_shared(members):
    """An event whose namespace `u` is this JSON text, which may repeat a key."""
    return event("SHARED", 0, -1, 0.5).replace('"SHARED"', members)


@pytest.mark.parametrize(
    ("text", "features"),
    [
        (with_shared('{"cart": [{"price": 10}, {"price": 30}]}'), {"u.cart.price": 40}),
        (with_shared('{"_text": "red red red shoe"}'), {"u.red": 3, "u.shoe": 1}),
        (with_shared('{"likes": "golf", "likes": "jazz"}'), {"u.likes=golf": 1, "u.likes=jazz": 1}),
        (with_shared('{"n": 2, "n": 5}'), {"u.n": 7}),
        ("1:0:0.5 |u red red n:2 |u n:5\n", {"u.red": 2, "u.n": 7}),
    ],
)
def test_repeated_features_add_up_as_in_vowpal_wabbit_9_11(text, features):
    assert {trait.name: trait.values[0] for trait in read_only(text).context} == features


def test_label_keys_ignore_case():
    log = load(DSJSON.replace("_label_cost", "_label_Cost").replace("_label_probability", "_LABEL_PROBABILITY"))
    assert (log.as_logged(log.rewards).tolist(), log.propensities.tolist()) == ([-1, 0.5, 0], [0.25, 0.5, 0.25])


@pytest.mark.parametrize("checkpoint", ['[{"PartitionId":"0","Offset":"12"}]\n', "offset 12\n"])
def test_lines_that_are_no_events_are_skipped_and_counted(checkpoint):
    log = load(checkpoint + DSJSON + checkpoint)
    assert log.as_logged(log.rewards).tolist() == [-1, 0.5, 0]
    assert "passed over 2 non-event line(s), first at line 1" in log.account["files"]["log"]


def tagged(*actions, index=0):
    listed = [{"_tag": tag} | ({"type": kind} if kind else {}) for tag, kind in actions]
    return event({}, index, 0, 0.5, c={"_multi": listed})


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (
            tagged(("A", "hot"), ("B", "hot"), index=1) + tagged(("C", "cold"), ("B", "hot"), index=1),
            ["type=hot tag=B"] * 2,
        ),
        (tagged(("A", None), ("B", None)) + tagged(("B", None), ("A", None)), ["A", "B"]),
        (tagged(("id1", "hot"), ("id2", "cold")) + tagged(("id3", "hot"), ("id4", "cold")), ["type=hot"] * 2),
        ("shared | x\nA| hot\n0:1:0.5 B| hot\n\n0:1:0.5 'A | hot\n'B | hot\n", ["hot tag=B", "hot tag=A"]),
    ],
    ids=["same features", "no features", "tags that are not needed", "text"],
)
def test_actions_may_differ_by_their_tags_alone(text, shown):
    log = load(text)
    assert [log.item_names[item] for item in log.columns.shown()] == shown


def test_text_after_a_colon_is_a_category():
    (city,) = load("1:2:0.5 |u city:Oslo\n2:0:0.5 |u city:Lima\n2:0:0.5 |u city=Lima\n").fields
    assert (city.name, city.levels) == ("u.city", ["Lima", "Oslo"])


def test_cb_adf_whose_first_example_has_no_label():
    text = "| a\n| b\n\n0:1:0.5 | a\n| b\n\n| a\n0:0:0.5 | b\n"
    with pytest.raises(InputError, match=r"line 1: the example has no cost.*--cb_adf"):
        load(text)
    log = load(text, missing="drop")
    assert (log.item_names, log.columns.shown().tolist(), log.as_logged(log.rewards).tolist()) == (
        ["a", "b"],
        [0, 1],
        [1, 0],
    )
    assert log.account["dropped"] == {"examples with no label": 1}


def test_env_categories_applies_to_shared_features():
    log = load("1:0:0.5 |u zip:7\n2:0:0.5 |u zip:12\n1:1:0.5 |u zip:7\n", categories=["u.zip"])
    assert (log.fields[0].levels, log.row_cells[:, 0].tolist()) == (["7", "12"], [0, 1, 0])


@pytest.mark.parametrize("text", [event({}, 0, 0, float("nan")), event({}, 0, 0, "NaN"), event({}, 0, 0, float("inf"))])
@pytest.mark.parametrize("keys", [{}, {"uniform": True}])
def test_a_propensity_that_is_not_a_number_is_refused(text, keys):
    with pytest.raises(InputError, match=r"line 1: .*propensity"):
        load(text, **keys)


def test_an_empty_category_is_missing_and_unicode_forms_are_one_item(cli):
    rng, lines = np.random.default_rng(0), []
    for row in range(600):
        actions = [{"id": ["caf\u00e9", "cafe\u0301"][row % 2]}, {"id": "tea"}]
        context = {"city": ["", "Oslo", "Lima"][row % 3], "_multi": actions}
        lines.append(event({}, int(rng.integers(2)), rng.random(), 0.5, c=context))
    Path("log.json").write_text("".join(lines))
    results = sg.fit(log="log.json", quiet=True)
    assert sorted(results.recommender.items) == ["id=caf\u00e9", "id=tea"]
    assert results.runs[0].account["kept"]["features of the context"] == 2


def shops(price, rows=300):
    """Each example offers three of five shops, at the prices that this function gives."""
    rng, text = np.random.default_rng(0), ""
    for _ in range(rows):
        lines = [f"|A shop=s{shop} price:{price(shop, rng)}" for shop in rng.permutation(5)[:3]]
        text += f"0:{rng.integers(2)}:0.3333 " + "\n".join(lines) + "\n\n"
    return text


@pytest.mark.parametrize(
    ("price", "varies"),
    [
        (lambda shop, rng: round(rng.uniform(1, 9), 2), True),
        (lambda shop, rng: rng.integers(2, 5), True),
        (lambda shop, rng: 2.5 + shop, False),
    ],
    ids=["any price", "a few prices", "a fixed price"],
)
def test_fit_says_first_that_changing_features_cannot_be_served(cli, price, varies):
    Path("log.adf").write_text(shops(price))
    _, out, err = cli("fit", "env.log=log.adf", "figures=false", "-o", "model")
    warnings = [line for line in err.splitlines() if not line.startswith("compiling")]
    assert ("cannot be served by name" in warnings[0]) == ("cannot be served by name" in out) == varies
