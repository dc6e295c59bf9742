"""What users stored with a release opens in every later one. A new format adds a folder to tests/stored."""

import json
import pickle
import re
import shlex
import shutil
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import POLICIES, ROOT, Page, manifest, table

import semigraph_cli as sg
from semigraph_cli.policies import COLUMN

STORED = ROOT / "tests/stored"
FORMAT_1, FORMAT_2 = STORED / "format1", STORED / "format2"


@pytest.mark.parametrize("stored", [FORMAT_1, FORMAT_2], ids=lambda folder: folder.name)
@pytest.mark.figures
def test_a_sweep_and_its_runs(cli, stored):
    shutil.copytree(stored / "sweep", "sweep")
    assert cli("report", "sweep", "-o", "report").err == ""
    stored, rebuilt = table("sweep/summary.csv"), table("report/summary.csv")
    assert rebuilt[stored.columns].to_dict() == {
        name: pytest.approx(column, nan_ok=True) for name, column in stored.to_dict().items()
    }
    assert Path("report/weight.png").exists()
    cli("report", "sweep/0")
    assert {file.name for file in Path("sweep/0").glob("*.png")} == {"regret.png", "tuning.png"}


@pytest.mark.parametrize("stored", [FORMAT_1, FORMAT_2, STORED / "format7"], ids=lambda folder: folder.name)
def test_a_sweep_shows_the_intervals_that_it_was_stored_with(cli, stored):
    shutil.copytree(stored / "sweep", "sweep")
    printed = cli("report", "sweep", "-o", "report").out
    for mean, half in table("sweep/summary.csv")[["regret_ratio", "regret_ratio_ci"]].to_numpy():
        assert f"{mean:.3f} [{mean - half:.3f}, {mean + half:.3f}]" in printed
    assert ("[± 1.96 SE]" in printed) == (stored == FORMAT_1)
    assert "[± 1.96 SE]" not in cli("report", "sweep", "-o", "report", "report.spread=ci").out


def test_format_1_stands_beside_a_new_run_and_is_not_paired_with_other_rounds(cli):
    shutil.copytree(FORMAT_1 / "sweep/0", "old")
    words = shlex.split(manifest("old")["sweep"]["overrides"])
    cli("run", *words, "tuning=race", "hydra.run.dir=new")
    printed = cli("report", "old", "new", "-o", "both").out
    assert table("both/summary.csv")[["tuning", "retune"]].to_numpy().tolist() == [["paper", False], ["race", True]]
    assert table("both/contrasts.csv")["replications"].tolist() == [0]
    assert "With retune=false" in printed
    assert "1.96" not in printed


@pytest.mark.parametrize(("folder", "control"), [("format2", "rewired"), ("format4", "shuffled")])
def test_a_graph_test(cli, folder, control):
    with zipfile.ZipFile(STORED / folder / "graph_test.zip") as archive:
        archive.extractall("test")
    stored = json.loads(Path("test/verdict.json").read_bytes())
    said = cli("report", "test", "-o", "report").out
    assert f"Verdict: {stored['verdict']}." in said
    assert table("report/summary.csv")["regret_ratio"].tolist()[2:] == pytest.approx(stored["rewired"])
    for text in (said, Page("report/report.html").text):
        assert f"19 {control} ones" in text
        assert ("controls were rewired graphs" in text) == (control == "rewired")
    found = sg.load_results("test").verdict
    assert found["control"] == control
    assert all(found[key] == pytest.approx(stored[key]) for key in stored.keys() - {"format", "command", "controls"})


def estimates_in(table):
    """Each cell's mean, and the half-width of its interval."""
    means, lows, highs = np.array(re.findall(r"([+-]?[\d.]+) \[(\S+), (\S+)\]", table), float).T
    return np.column_stack([means, (highs - lows) / 2])


@pytest.mark.parametrize(("number", "scope"), [(3, "took rows to be independent"), (4, "users like the log's 40")])
def test_runs_on_a_log_report_the_intervals_that_they_had(cli, number, scope):
    """`said` is from the table that the release which wrote them printed."""
    said = {
        3: ["0.591 ± 2.440", "+0.223 ± 2.440", "0.460 ± 0.016", "-0.132 ± 2.440", "+0.092 ± 0.010"],
        4: ["0.379 ± 0.170", "+0.013 ± 0.014", "0.377 ± 0.168", "-0.003 ± 0.004", "+0.010 ± 0.012"],
    }[number]
    with zipfile.ZipFile(STORED / f"format{number}/sweep.zip") as archive:
        archive.extractall("sweep")
    assert manifest("sweep/0")["format"] == number
    printed = cli("report", "sweep", "-o", "report").out
    assert estimates_in(printed)[: len(said)] == pytest.approx(
        np.array([each.split(" ± ") for each in said], float), abs=6e-4
    )
    assert scope in printed


@pytest.mark.figures
def test_runs_on_a_log_of_costs_with_context(cli):
    with zipfile.ZipFile(STORED / "format5/sweep.zip") as archive:
        archive.extractall("sweep")
    printed = cli("report", "sweep", "-o", "report").out
    assert "saving 0.223 (95% CI 0.178 to 0.268) for AutoGraphTS* over the best single item" in printed
    assert re.search(r"best single item +0.446", printed)
    of_random = estimates_in(printed.partition("\nRandom")[2])[:3]
    assert of_random == pytest.approx(np.array([[0.468, 0.032], [0.244, 0.029], [-0.005, 0.018]]), abs=6e-4)
    assert sg.load_results("sweep/0").fixed.set_index("item")["value"].round(3).to_dict() == {"b": 0.491, "=a": 0.447}
    assert Path("report/favours.png").exists()


@pytest.mark.figures
def test_runs_on_a_log_with_a_verdict_on_personalising(cli):
    with zipfile.ZipFile(STORED / "format6/sweep.zip") as archive:
        archive.extractall("sweep")
    printed = cli("report", "sweep", "-o", "report").out
    assert "The logging policy cost 1.068 per row, uniform choice 1.071, and the best single item 1.014." in printed
    assert "Personalising pays: saving 0.412 (95% CI 0.349 to 0.475) for Additive*" in printed
    assert table("report/summary.csv")["personalisation_pays"].tolist() == [True, False]
    assert Path("report/favours.png").exists()


def resumed(folder, name):
    """Its estimates on opening and after a short log, and the same two as they were recorded."""
    record = json.loads((folder / "policies.json").read_text(encoding="utf-8"))
    policy = sg.load_policy(folder / f"{name}.npz")
    opened = [policy.estimate(user) for user in record["users"]]
    for user, contexts, arm, reward in record["log"]:
        policy.update(user, contexts, sg.Choice(arm, [0.5, 0.5]), reward)
    taught = [policy.estimate(user) for user in record["users"]]
    assert policy.choose("ann", contexts).arm in (0, 1)
    return np.array([opened, taught]), np.array(record["estimates"][name])


def check_learnt_alike(opened, taught, before, after):
    """`auto` learns in other steps than the release that recorded `before` and `after`, but it moves the same way."""
    moved, recorded = np.subtract(taught, opened), np.subtract(after, before)
    assert np.linalg.norm(moved - recorded) < 0.25 * np.linalg.norm(recorded)


@pytest.mark.parametrize(
    ("number", "name"),
    [*((1, name) for name in POLICIES if name not in ("acts", "bose", "gts")), *((2, name) for name in POLICIES)],
)
def test_a_policy_holds_its_estimates_and_goes_on_learning(number, name):
    (folder,) = (path.parent for path in STORED.glob(f"format{number}*/{name}.npz"))
    (opened, taught), (before, after) = resumed(folder, name)
    np.testing.assert_allclose(opened, before, atol=1e-9)
    if name == "auto":
        check_learnt_alike(opened, taught, before, after)
    else:
        # Adaptive's weight goes through Monte Carlo probabilities, which may differ by a draw between processors.
        np.testing.assert_allclose(taught, after, atol=1e-3 if name == "adaptive" else 1e-9)


def test_auto_of_format_3_which_has_users_with_rows_and_with_fits():
    (opened, taught), (before, after) = resumed(STORED / "format3_policies", "auto")
    np.testing.assert_allclose(opened, before, atol=1e-9)
    check_learnt_alike(opened, taught, before, after)


def test_auto_of_format_4_which_counts_its_outliers():
    found, recorded = resumed(STORED / "format4_policies", "auto")
    np.testing.assert_allclose(found, recorded, atol=1e-9)
    assert sg.load_policy(STORED / "format4_policies/auto.npz").outlier_counts() == (2, 2)


def test_acts_of_format_5_which_has_a_clip():
    found, recorded = resumed(STORED / "format5_policies", "acts")
    np.testing.assert_allclose(found, recorded, atol=1e-9)
    probs = sg.load_policy(STORED / "format5_policies/acts.npz").choose("ann", [[0, 0, 0], [1, 1, 1]]).probs
    assert sorted(probs) == pytest.approx([0.2, 0.8])


def scores_of(recommender, visit, recorded):
    """Its scores of the users and items that a record has, and the record's."""
    found = [recommender.scores(user, visit, list(scores))[list(scores)] for user, scores in recorded.items()]
    return np.array(found), np.array([list(scores.values()) for scores in recorded.values()])


def check_opens_and_learns(recommender, visit, opened, taught, teach, tolerance=1e-6):
    first, before = scores_of(recommender, visit, opened)
    np.testing.assert_allclose(first, before, rtol=tolerance)
    teach()
    second, after = scores_of(
        recommender, visit, {user: {item: taught[user][item] for item in opened[user]} for user in opened}
    )
    check_learnt_alike(first, second, before, after)


def test_a_recommender_has_its_scores_its_open_decisions_and_its_log():
    record = json.loads((STORED / "format1_recommender/recommender.json").read_bytes())
    recommender = sg.Recommender.load(STORED / "format1_recommender/recommender.npz")

    def teach():
        assert (recommender.n_open, recommender.max_open) == (2, 50)
        recommender.reward(record["decisions"][1]["id"], 6)
        recommender.settle()
        recommender.add_user("di")

    assert set(recommender.scores("ann", record["visit"]).index) == set(record["opened"]["ann"])
    check_opens_and_learns(recommender, record["visit"], record["opened"], record["taught"], teach)
    log = recommender.take_log().rename(columns={"decision": "id"})
    assert log[["id", "item", "propensity"]].to_dict("records") == record["decisions"]
    assert log[["cost", "city", "age"]].to_numpy().tolist() == [[9, "Líma", 30], [6, "Pune", 20], [4.5, "Líma", 50]]
    assert recommender.choose("di", record["visit"]).id.startswith("d4-")


def test_a_recommender_of_format_2_has_its_tags_and_its_limits():
    record = json.loads((STORED / "format2_recommender/recommender.json").read_bytes())
    recommender = sg.Recommender.load(STORED / "format2_recommender/recommender.npz")
    for visit, scores in record["opened"]:
        assert recommender.scores("ann", visit).to_dict() == pytest.approx(scores)
    teach = partial(recommender.reward, record["open"], 1)
    check_opens_and_learns(recommender, visit, {"ann": scores}, {"ann": record["taught"]}, teach)
    assert recommender.take_log()[["likes", "age"]].to_numpy().tolist() == [[["jazz", "ska"], -999]]


def test_a_recommender_of_format_3_has_the_additive_policy_with_a_pair_and_a_new_item():
    record = json.loads((STORED / "format3_recommender/recommender.json").read_bytes())
    recommender = sg.Recommender.load(STORED / "format3_recommender/recommender.npz")
    for visit, scores in record["opened"]:
        assert recommender.scores(None, visit).to_dict() == pytest.approx(scores)
    recommender.reward(record["open"], -2)
    assert recommender.scores(None, record["opened"][0][0]).to_dict() == pytest.approx(record["taught"])
    assert recommender.choose(None, visit).item in recommender.items
    assert len(recommender.take_log()) == 21


def test_a_pickled_recommender_of_release_3_has_its_scores_and_its_open_decisions():
    record = json.loads((STORED / "format1_recommender_pickle/recommender.json").read_bytes())
    recommender, decisions = pickle.loads((STORED / "format1_recommender_pickle/recommender.pickle").read_bytes())
    assert set(recommender.scores("u1", record["visit"]).index) == set(record["opened"])
    teach = partial(recommender.reward, decisions[1].id, 1)
    check_opens_and_learns(recommender, record["visit"], {"u1": record["opened"]}, {"u1": record["taught"]}, teach)
    assert (recommender.n_open, len(recommender.take_log())) == (1, 61)


def check_with_a_pending_reward(recommender, record, tolerance=1e-6):
    assert (recommender.n_open, recommender.n_pending, recommender.wait) == (1, 1, 10**10)
    teach = partial(recommender.reward, record["open"], 1)
    check_opens_and_learns(recommender, record["visit"], record["opened"], record["taught"], teach, tolerance)
    assert recommender.take_log()[["decision", "item", "reward", "propensity"]].to_numpy().tolist() == record["log"]


def test_a_recommender_of_format_4_has_its_wait_and_its_pending_reward():
    record = json.loads((STORED / "format4_recommender/recommender.json").read_bytes())
    check_with_a_pending_reward(sg.Recommender.load(STORED / "format4_recommender/recommender.npz"), record)


def test_a_decision_store_of_format_1_with_every_kind_of_event(cli):
    shutil.copy(STORED / "format1_store/decisions.db", "decisions.db")
    assert "31 rows" in cli("inspect", "env=log", "env.log=decisions.db", "env.context=[age,city]").out
    recommender = sg.Recommender.load(store="decisions.db")
    record = json.loads((STORED / "format1_store/decisions.json").read_bytes())
    check_with_a_pending_reward(recommender, record, tolerance=0.1)  # it learns the rewards since its snapshot again
    assert (recommender.items[-1], recommender.explore, recommender.n_decisions) == ("boot", 0.25, 113)


def test_a_recommender_of_format_5_and_a_store_of_format_2_know_when_the_clock_was_ahead(cli, monkeypatch):
    record = json.loads((STORED / "format5_recommender/recommender.json").read_bytes())
    shutil.copy(STORED / "format2_store/decisions.db", "decisions.db")
    for source in ({"path": STORED / "format5_recommender/recommender.npz"}, {"store": "decisions.db"}):
        monkeypatch.setattr(time, "time_ns", lambda: record["seconds"] * 10**9)
        recommender = sg.Recommender.load(**source)
        assert recommender.scores("ann", record["visit"]).to_dict() == pytest.approx(record["scores"], rel=0.1)
        assert recommender.n_open == 2
        monkeypatch.setattr(time, "time_ns", lambda: (record["seconds"] + 61) * 10**9)
        assert recommender.take_log()[["item", "reward"]].to_numpy().tolist() == record["log"]


def test_a_run_on_a_log_of_format_8_has_the_verdict_of_its_trees():
    said = repr(sg.load_results(STORED / "format8/run"))
    assert "Personalising pays: gain 0." in said
    assert "use 'x', 'y', 'z'" in said


def test_formats_9_and_10_have_their_series(cli):
    zipfile.ZipFile(STORED / "format9/sweep.zip").extractall("sweep")
    zipfile.ZipFile(STORED / "format10/run.zip").extractall("log")
    series = sg.load_results("sweep").statistics.groupby("algo")["name"].unique()
    assert series["counting"].tolist() == ["rounds", "estimation_error"]
    assert "graph_trust" in series["auto"]
    assert "forgotten" in set(sg.load_results("log").statistics["name"])
    assert set(sg.load_results(FORMAT_1 / "sweep").statistics["name"]) == {"robust_weight"}


def test_a_pickle_of_format_1_that_had_given_up_the_better_arm_finds_it():
    """It was pickled by release 2, after 3,000 rounds on arms that pay 2% and 5%."""
    policy = pickle.loads((STORED / "format1_trapped/auto.pickle").read_bytes())
    estimate = json.loads((STORED / "format1_trapped/estimate.json").read_bytes())
    np.testing.assert_allclose(policy.estimate(0), estimate, atol=1e-12)
    assert estimate[0] > estimate[1]
    clicks = np.random.default_rng(0).random((6000, 2)) < [0.02, 0.05]
    arms, _ = policy.play_batch(np.zeros(6000, np.int64), np.tile(np.eye(2), (6000, 1, 1)), clicks.astype(float))
    assert arms[-1500:].mean() > 0.9


def test_a_run_that_has_the_earlier_target_of_a_column_is_still_taken_for_one(cli):
    cli("run", "algo=random", "T=10", "hydra.run.dir=run")
    record = json.loads(Path("run/manifest.json").read_bytes())
    record["settings"]["algo._target_"] = "semigraph_cli.experiment.column.Column"
    Path("run/manifest.json").write_text(json.dumps(record))
    assert sg.load_results("run").runs[0].manifest["settings"]["algo._target_"] == COLUMN
