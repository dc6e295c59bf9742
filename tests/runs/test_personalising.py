"""Logs with context: learning from every row, the user's own policy, and whether personalising pays."""

import numpy as np
import pandas as pd
import pytest
from estimators.bandits import ips, snips
from helpers import POLICIES, Page, table
from test_guides import follow
from test_replay import ragged, replay_of, rows_of, totals_of

import semigraph_cli as sg
from benchmarks.studies import context_logs
from semigraph_cli.graph import UserGraph

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("cli")]
CONTEXT = ["env.context=[day,noise]", "seeds=2", "figures=false"]
HILLSTROM = ["env.read.log.columns=[null,segment,visit]", "env.uniform=true", "env.learn=all"]
HILLSTROM_CONTEXT = "recency,history_segment,history,mens,womens,zip_code,newbie,channel"


def days(items=3, rows=3000, greed=0.0, seed=0):
    """The item with the day's number pays 0.8, and the others 0.2. A greedy logging policy leans to the next one."""
    rng = np.random.default_rng(seed)
    day = rng.integers(items, size=rows)
    probs = (1 - greed) / items + greed * np.eye(items)[(day + 1) % items]
    shown = (rng.random((rows, 1)) > probs.cumsum(axis=1)[:, :-1]).sum(axis=1)
    log = pd.DataFrame({"day": [f"d{each}" for each in day], "noise": rng.normal(size=rows), "item": shown})
    log = log.assign(reward=1 * (rng.random(rows) < 0.2 + 0.6 * (shown == day)), propensity=probs[range(rows), shown])
    return log.assign(best=day, chance=0.1 / items + 0.9 * (shown == day))


def run(log, *words, **more):
    return sg.run(*CONTEXT, *words, log=log, quiet=True, **more)


@pytest.mark.parametrize("name", POLICIES)
def test_learning_from_every_row_is_the_method_written_plainly(name):
    env = ragged(learn="all")
    compiled, plain = (POLICIES[name](env.graph, env.dim, v=0.5, lam=1.0, seed=3) for _ in range(2))
    is_centred, score, learnt = name.startswith(("semi", "auto", "adaptive", "acts", "bose")), 0, 0
    for row in rows_of(env, is_centred):
        user, arm, count, reward = int(row.users), int(row.arms), int(row.counts), float(row.rewards)
        contexts, q = env.features[row.items[:count]], row.predictions[:count]
        choice = plain.choose(user, contexts)
        score += choice.probs @ q + choice.probs[arm] / row.propensities * (reward - q[arm])
        if row.threshold < 0:
            pair = np.where(np.arange(2) == arm, row.propensities, 1 - row.propensities)
            choice.arm, choice._probs, learnt = arm, pair if count == 2 else np.full(count, 1 / count), learnt + 1
            choice._conditional = None  # the log's arm had no first step
            plain.update(user, contexts, choice, reward)
    totals = totals_of(env, compiled, 300)
    assert (totals["score"], totals["rounds_learnt"]) == (pytest.approx(score, rel=1e-9), learnt)
    assert 150 < learnt < 300 if is_centred else learnt == 300
    assert compiled.estimate(0) == pytest.approx(plain.estimate(0), abs=1e-12)


@pytest.mark.parametrize("varies", [False, True])
def test_a_centred_policys_rows_show_their_items_as_its_centres_say(varies):
    rng, rows = np.random.default_rng(0), 20_000
    probs = np.array([[0.1, 0.2, 0.7], [0.6, 0.3, 0.1]])[rng.integers(1 + varies, size=rows)]
    arms = (rng.random((rows, 1)) > probs.cumsum(axis=1)[:, :-1]).sum(axis=1)
    columns = np.tile(range(3), rows), np.full(rows, 3), np.zeros(rows), arms, np.zeros(rows), probs[range(rows), arms]
    given = rows_of(replay_of(UserGraph.of(np.zeros((1, 1))), np.eye(3), *columns, learn="all"), True)
    (centres,) = {tuple(row.probs) for row in given}  # whichever item was shown
    for first in np.unique(probs[:, 0]):
        kept = arms[np.array([row.threshold < 0 for row in given]) & (probs[:, 0] == first)]
        assert np.bincount(kept) / len(kept) == pytest.approx(centres, abs=0.025)
    assert np.mean([row.threshold < 0 for row in given]) == pytest.approx(0.3 if varies else 1, abs=0.01)


@pytest.mark.parametrize("has_probs", [False, True])
def test_a_plug_in_is_scored_on_a_row_before_it_is_given_it(has_probs):
    calls = []

    class Spy:
        def __init__(self, graph, dim, seed):
            pass

        def choose(self, user, contexts):
            calls.append("choose")
            return sg.Choice(0, [0.5, 0.5]) if has_probs else 0

        def update(self, user, contexts, choice, reward):
            calls.append((choice.arm, choice.probs[choice.arm], reward) if has_probs else (choice, reward))

    log = days(2, 200, greed=0.5)
    results = run(log, "env.learn=all", "seeds=1", algos=[Spy])
    assert calls[::2] == ["choose"] * 200  # the tuning rows too
    assert calls[1::2] == list(log[["item", *["propensity"] * has_probs, "reward"]].itertuples(index=False, name=None))
    assert results.summary["T"][0] == results.summary["rounds_learnt"][0] == 160


@pytest.mark.parametrize("words", [[], ["env.learn=all"]], ids=["replay", "all"])
@pytest.mark.figures
def test_the_context_is_learnt_and_said_to_pay(cli, words):
    results = run(days(rows=6000, greed=0.4), *words, "algo=auto,random", "figures=true")
    auto, uniform = results.summary.to_dict("records")
    assert (auto["value"], uniform["value"]) == pytest.approx((0.78, 0.4), abs=0.05)
    assert auto["over_single"] == pytest.approx(auto["value"] - auto["single_value"]) == pytest.approx(0.38, abs=0.07)
    text = Page(results.folder / "report.html").text
    assert text.index("is best") < text.index("Personalising pays: gain 0.") < text.index("always 0")
    favours = table(results.folder / "0/favours.csv").query("column == 'day'")
    assert (favours["share"] > 0.9).tolist() == np.eye(3, dtype=bool).ravel().tolist()
    assert favours["rows"].sum() == 3 * 2400
    assert (results.folder / "favours.png").exists()


def test_the_levels_of_a_column_are_shown_in_order():
    log, bands = days(rows=1200), ["2 to 10, at a guess", "10 to 20", "Over"]
    log["band"] = np.repeat(np.tile(bands, 200), [1, 2, 3] * 200)
    results = sg.run("env.context=[band]", "seeds=1", "figures=false", "algo=auto", "t0=0", log=log)
    favours = table(results.folder / "favours.csv").drop_duplicates("band")
    assert favours[["band", "rows"]].to_numpy().tolist() == [[bands[0], 100], [bands[1], 200], [bands[2], 300]]


def test_without_a_useful_context_it_is_not(cli):
    days().to_csv("log.csv", index=False)
    words = ["run", "env=log", "env.log=log.csv", "algo=auto", "figures=false"]
    said = cli(*words, "env.context=[noise]").out
    assert "Personalising pays" not in said
    assert "algo=additive env.learn=all" in said
    assert "no context and no users" in cli(*words).out


def test_the_reward_model_uses_the_context():
    log = days().assign(reward=lambda log: log["reward"] + 3 * log["noise"])
    with_it, without = (run(log, "algo=column", "algo.column=best", *words) for words in ([], ["env.context=[]"]))
    assert with_it.summary["over_single_ci"][0] < without.summary["over_single_ci"][0] / 3


def by(estimator, log, chances):
    for row in zip(log["propensity"], log["reward"], chances, strict=True):
        estimator.add_example(*row)
    return estimator.get()


@pytest.mark.parametrize("items", [2, 3])
def test_fixed_policies_have_the_values_of_vw_estimators(items):
    log = days(items, greed=0.5)
    for column, chances in [("chance", log["chance"]), ("best", 1 * (log["best"] == log["item"]))]:
        words = ["algo=column", f"algo.column={column}", "t0=0"]
        plain, modelled = run(log, *words, "env.reward_model=false"), run(log, *words)
        assert plain.summary["value"][0] == pytest.approx(by(ips.Estimator(), log, chances), rel=1e-12)
        assert plain.doubts == modelled.doubts == []
    for results, kind in [(plain, ips), (modelled, snips)]:
        expected = [by(kind.Estimator(), log, 1 * (log["item"] == item)) for item in range(items)]
        assert results.fixed["value"].tolist() == pytest.approx(expected, rel=1e-12)


def test_a_column_of_probabilities_is_scored_without_making_up_the_others():
    """With 1 − p spread over the other items, the reward model would bias this value by about 0.1."""
    summary = run(days(rows=20_000), "algo=column", "algo.column=chance").summary.iloc[0]
    assert abs(summary["value"] - (0.2 + 0.6 * (0.9 + 0.1 / 3))) < summary["value_ci"] < 0.02


def test_the_best_single_item_is_chosen_on_earlier_rows_only():
    log = days(rows=500, greed=0.3)
    sums, scores = np.zeros((2, 3)), []
    for item, reward, propensity in log[["item", "reward", "propensity"]].itertuples(index=False):
        means = np.where(sums[1] > 0, sums[0] / np.maximum(sums[1], 1e-9), -np.inf)
        scores.append(reward / propensity * (item == means.argmax()))
        sums[:, item] += reward / propensity, 1 / propensity
    summary = run(log, "algo=random", "env.reward_model=false").summary.iloc[0]
    assert summary["single_value"] == pytest.approx(np.mean(scores[100:]))


def test_a_fixed_values_interval_is_that_of_a_plain_trial():
    log = days(rows=10_000)
    plain = log.groupby("item")["reward"].agg(["mean", "sem"])
    fixed = run(log, "algo=random").fixed
    assert fixed["value"].tolist() == pytest.approx(plain["mean"].tolist())
    assert fixed["value_ci"].tolist() == pytest.approx((2.1 * plain["sem"]).tolist(), rel=0.12)


@pytest.mark.figures
def test_more_than_twenty_items_have_a_verdict_and_no_fixed_values():
    results = run(days(21, rows=20_000), "algo=additive", "env.learn=all", "figures=true")
    assert not (results.folder / "fixed.csv").exists()
    assert (results.folder / "favours.png").exists()
    assert "Personalising pays: gain 0.5" in repr(results)
    assert results.summary["single_value"][0] == pytest.approx(0.2 + 0.6 / 21, abs=0.03)


def test_users_words_stay_text():
    odd = {0: "=1+1", 1: "<b>$x^$", 2: "007"}
    log = days().assign(item=lambda log: log["item"].map(odd), day=lambda log: "=" + log["day"] + "$_{")
    results = run(log, "algo=auto,random", "figures=true")
    assert set(results.fixed["item"]) == set(odd.values())
    assert "'=1+1" in (results.folder / "0/fixed.csv").read_text()
    assert ",=" not in (results.folder / "0/favours.csv").read_text()
    assert "always <b>$x^$" in Page(results.folder / "report.html").text


def test_a_quick_version_of_the_study_of_contexts():
    words, kinds = ["seeds=2", "algo.v=0.3", "algo.lam=1"], context_logs.KINDS
    useful = context_logs.study(kinds["uniform"], range(5010, 5012), words, ("auto",))
    useless = context_logs.study(kinds["useless, equal items"], range(5020, 5022), words, ("lints_sin",))
    assert pd.concat([useful, useless])["held"].sum() >= 3
    assert useful["pays"].any()
    assert not useless["pays"].any()


def test_the_guides_example(cli, tmp_path):
    inspect, run, own = (command[1:] for command in follow("docs/how-to/logs.md", tmp_path)[:3])
    assert "No warnings." in cli(*inspect).out
    assert "Personalising pays" in cli(*run).out
    assert "Personalising pays: gain 0.03" in cli(*own).out


def test_hillstroms_mails(cli, real_data):
    words = ["run", "env=log", f"env.log={real_data('hillstrom')}/hillstrom.csv", *HILLSTROM, "algo=auto", "seeds=2"]
    said = cli(*words, f"env.context=[{HILLSTROM_CONTEXT}]", "hydra.run.dir=a").out
    assert "Personalising does not pay more than 0.00" in said
    assert table("a/fixed.csv")["value"].round(4).tolist() == [0.1062, 0.1828, 0.1514]
    assert table("a/summary.csv")["value"][0] >= 0.178
    priced = ["env.only=[Womens E-Mail,No E-Mail]", "env.item_costs={Womens E-Mail:0.045}"]
    assert "Personalising pays: gain 0.01" in cli(*words, f"env.context=[{HILLSTROM_CONTEXT}]", *priced).out
    said = cli(*words, "env.context=[recency,conversion]").out
    assert "'conversion' depends on the item shown" in said
    assert "Personalising" not in said


def test_broockmans_letters_and_cais_insurance(real_data):
    words = ["algo=auto", "env.learn=all", "env.shares=true", "seeds=2", "figures=false"]
    keys = ["env.read.log.columns=[null,treat_out,responded]", "env.context=[leg_black,south,totalpop]"]
    letters = sg.run(*words, *keys, log=real_data("broockman") / "black_politicians.csv", quiet=True)
    assert (letters.fixed["value"].diff()[1].round(3), letters.doubts) == (-0.266, [])
    keys = ["env.read.log.columns=[id,intensive,takeup_survey]", "env.context=[age,male,delay]", "env.missing=drop"]
    cai = sg.run(*words, *keys, log=real_data("cai") / "cai.main.tsv", graph=real_data("cai") / "edges.csv", quiet=True)
    assert cai.runs[0].account["dropped"]["rows with no reward"] == 155
    assert cai.doubts[0].startswith("Whether 'age' is missing")  # in 42 of the treated, and 1 of the others


@pytest.mark.parametrize("needs_all", [False, True])
def test_a_plug_in_gets_every_row_with_its_propensity_unless_it_needs_all_probabilities(needs_all):
    given = []

    class Spy:
        needs_all_probabilities = needs_all

        def __init__(self, graph, dim, seed):
            pass

        def choose(self, user, contexts):
            return sg.Choice(0, [0.5, 0.25, 0.25])

        def update(self, user, contexts, choice, reward):
            assert choice.probs.sum() == pytest.approx(1)
            given.append((choice.arm, choice.probs[choice.arm]))

    log = days(3, 3000, greed=0.7)
    results = run(log, "env.learn=all", "seeds=1", "t0=0", algos=[Spy])
    assert results.summary["rounds_learnt"][0] == len(given)
    if needs_all:  # thinned until the items are as likely as it is told
        arms, propensities = np.transpose(given)
        assert (len(given), set(propensities)) == (pytest.approx(900, abs=100), {1 / 3})
        assert np.bincount(arms.astype(int)) / len(given) == pytest.approx(1 / 3, abs=0.05)
    else:
        assert given == list(log[["item", "propensity"]].itertuples(index=False, name=None))
