"""Logs whose rows repeat, are sorted, or hide their gain from an additive model get no false verdict."""

import numpy as np
import pandas as pd
import pytest

import semigraph_cli as sg

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("cli")]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def run(log, context, *words):
    keys = ["algo=additive", "env.learn=all", "seeds=1", "figures=false", f"env.context=[{context}]"]
    if isinstance(log, pd.DataFrame):
        return sg.run(*keys, *words, log=log, quiet=True)
    return sg.run(*keys, *words, "env=log", f"env.log={log}", quiet=True)


def verdict(results):
    return results.runs[0].manifest["personalisation"]


def visits(rng, rows=5000, gain=0.0, towns=300):
    """Items a and b pay alike, but for a gain that follows the sign of x."""
    x, item = rng.normal(size=rows).round(3), rng.choice(["a", "b"], rows)
    mean = 0.3 + gain * np.sign(x) * np.where(item == "a", 1, -1)
    columns = {"x": x, "town": [f"t{town}" for town in rng.integers(towns, size=rows)], "item": item}
    return pd.DataFrame(columns | {"reward": 1 * (rng.random(rows) < mean), "propensity": 0.5})


@pytest.mark.parametrize(("context", "towns"), [("x,town", 300), ("town", 300), ("town", 3)])
def test_exports_that_overlap_are_found_with_their_lines(rng, context, towns):
    log = visits(rng, towns=towns)
    pd.concat([log[:3000], log[2000:]]).to_csv("log.csv", index=False)
    results = run("log.csv", context)
    (warning,) = results.doubts
    assert verdict(results) is None
    assert warning.startswith("Rows repeat")
    first, last = map(int, warning.split("lines ")[1].split(" repeat")[0].split(" to "))
    assert (first, last) == pytest.approx((3002, 4001), abs=0 if "x" in context else 40)
    assert f"repeat lines {first - 1000} to {last - 1000}" in warning
    assert run(log, context).doubts == []


def test_copies_are_found_after_their_times_have_sorted_them(rng):
    log = visits(rng).assign(time=range(5000))
    assert run(pd.concat([log[:3000], log[2700:]]), "x").doubts[0].startswith("Rows repeat")


def test_a_few_copies_withhold_nothing(rng):
    log = visits(rng, 20_000)
    assert run(pd.concat([log, log[:100]]), "x,town").doubts == []


@pytest.mark.parametrize(("switching", "is_grouped"), [(0, False), (0.1, True), (0.7, False), (0.7, True)])
def test_users_who_keep_their_item(rng, switching, is_grouped):
    users = visits(rng, 1000).assign(user=range(1000), switches=rng.random(1000) < switching)
    log = users.loc[users.index.repeat(8)].sample(frac=1, random_state=0)
    log["item"] = np.where(log.pop("switches"), rng.choice(["a", "b"], len(log)), log["item"])
    words = ["env.shuffle_rows=0"] * (is_grouped and switching > 0.5)  # as the check of the order first advises
    results = run(log.sort_values("user") if is_grouped else log, "x", *words)
    assert (verdict(results), results.doubts[0][:21]) == (None, "Users keep their item")
    assert run(log.drop_duplicates("user"), "x").doubts == []


def test_a_logging_policy_that_learns_each_users_item_is_sound(rng):
    favourites, rows = {}, []
    for user in rng.integers(200, size=6000):
        chance = favourites.get(user, 0.5)
        item, reward = int(rng.random() < chance), int(rng.random() < 0.3)
        rows.append((user, item, reward, chance if item else 1 - chance))
        if reward:
            favourites[user] = 0.9 if item else 0.1
    assert run(pd.DataFrame(rows, columns=["user", "item", "reward", "propensity"]), "").doubts == []


@pytest.mark.parametrize(
    "arrange",
    [
        lambda log: log.sort_values("reward", kind="stable"),
        lambda log: log.sort_values("reward", ascending=False),
        lambda log: log.assign(reward=log["reward"] * (1 + log.index % 97)).sort_values("reward"),
        lambda log: log.assign(time=log.index // 300).sort_values(["time", "reward"]),
    ],
    ids=["up", "down", "amounts", "within days"],
)
@pytest.mark.parametrize("words", [[], ["env.shares=true"]])
def test_a_log_that_is_sorted_by_its_reward_pays_once_it_is_shuffled(rng, arrange, words):
    log = visits(rng, gain=0.2).drop(columns="town")
    log = arrange(log.assign(reward=log["reward"].where((log["item"] == "a") | (log.index % 3 > 0), 0)))
    results = run(log, "x", *words)
    assert verdict(results) is None
    assert "follows the reward" in results.doubts[0]
    assert "env.shuffle_rows=0" in results.doubts[0]
    assert verdict(run(log, "x", "env.shuffle_rows=0", *words)) == {"outcome": "pays"}


def test_rewards_that_drift_or_whose_times_order_them_are_not_taken_for_sorted(rng):
    log = visits(rng)
    assert (
        run(log.assign(reward=log["reward"] + np.linspace(0, 30, len(log)) * rng.normal(1, 0.1, 5000)), "x").doubts
        == []
    )
    assert run(log.sort_values("reward").assign(time=range(len(log))), "x").doubts == []


def test_a_log_that_is_sorted_by_a_column_gets_no_bound(rng):
    log = visits(rng, 20_000, towns=200)
    likes_a = log["town"].str[1:].astype(int) % 2 == 0
    log = log.assign(reward=1 * (rng.random(len(log)) < 0.2 + 0.2 * (likes_a == (log["item"] == "a"))))
    log = log.sort_values("town")
    assert "The rows are sorted by 'town'" in repr(run(log, "town"))
    assert verdict(run(log, "town", "env.shuffle_rows=0")) == {"outcome": "pays"}


@pytest.mark.parametrize("sign", [1, -1])
def test_trees_find_three_columns_that_interact(rng, sign):
    log = visits(rng, 8000).assign(y=rng.normal(size=8000), z=rng.normal(size=8000), idle=rng.normal(size=8000))
    better = np.where(log["x"] * log["y"] * log["z"] > 0, "a", "b")
    log["reward"] = sign * (rng.random(8000) < 0.3 + 0.25 * (log["item"] == better))
    for _ in ("computed", "cached"):
        results = run(log, "idle,x,y,z", f"env.minimise={sign < 0}", "figures=true")
        found = verdict(results)
        assert (found["outcome"], found["columns"]) == ("pays", ["x", "y", "z"])
        assert found["trees"]["gain_ci"] < found["trees"]["gain"] < 0.125
    assert "use 'x', 'y', 'z'" in repr(results)
    assert results.summary["personalisation_pays"][0]
    assert not (results.folder / "favours.png").exists()  # it would show choices that gain nothing
    combined = run(log.assign(xyz=better), "idle,xyz", f"env.minimise={sign < 0}")
    assert verdict(combined) == {"outcome": "pays"}


def test_a_bound_comes_only_after_the_trees_have_failed(rng):
    log = visits(rng, 12_000, towns=1000).assign(late=np.where(np.arange(12_000) > 11_000, rng.random(12_000), np.nan))
    results = run(log, "x,town,late")
    found = verdict(results)
    assert found["at_most"] >= found["trees"]["gain"] + found["trees"]["gain_ci"]
    assert "Boosted trees found no gain either" in repr(results)
