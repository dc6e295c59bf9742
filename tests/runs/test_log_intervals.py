"""Intervals and doubts on logs whose rows depend on each other, whose rewards are wild, or whose seeds agree."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import Page
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import semigraph_cli as sg
from benchmarks.studies.hard_logs import ITEMS, KINDS, Kind, new_log
from semigraph_cli.offpolicy.intervals import Clusters, SeedDependence, sampling_error, value_intervals
from semigraph_cli.report.kinds import paired_difference

pytestmark = pytest.mark.slow
UCB = ["algo=linucb_sin", "algo.v=1", "algo.lam=1"]


def error_of(users, values, same_timestamp=None):
    clusters = Clusters(users, values, np.zeros(len(users), bool) if same_timestamp is None else same_timestamp)
    blocks, groups = clusters.rows.nonzero()
    cells = pd.DataFrame({"block": blocks, "group": groups, "rows": clusters.rows[blocks, groups]})
    return sampling_error(cells, clusters.rewards[blocks, groups])


def replay(log, *words, **others):
    return sg.run("t0=0", "figures=false", *words, log=log, **{"items": ITEMS, "quiet": True} | others)


def always(arm):
    methods = {"__init__": lambda *_, seed: None, "choose": lambda *_: arm, "update": lambda *_: None}
    return type(f"Always{arm}", (), methods)


def test_with_equally_active_users_it_is_students_interval_over_their_means():
    levels = np.linspace(-1, 1, 10)
    users = np.tile(np.arange(10), 1000)
    assert error_of(users, levels[users]) == pytest.approx(
        np.ptp(stats.ttest_1samp(levels, 0).confidence_interval()) / 2
    )


@pytest.mark.parametrize(
    ("users", "uneven", "of_user", "of_page", "mixed"),
    [
        (1, 0, 0, 0, False),
        (200, 1.5, 0, 0, False),
        (1, 0, 0, 1, False),
        (10, 0, 1, 0, False),
        (200, 1, 1, 1, False),
        (200, 0, 0.3, 1, True),
    ],
    ids=["plain", "plain and uneven", "pages", "10 users", "users and their pages", "pages of several users"],
)
def test_intervals_hold_the_mean_and_are_no_wider_than_they_must_be(users, uneven, of_user, of_page, mixed):
    rng, rows, found = np.random.default_rng(0), np.arange(4000), []
    for _ in range(200):
        activity = rng.lognormal(0, uneven, users)
        who = rng.choice(users, 4000, p=activity / activity.sum())[rows if mixed or not of_page else rows // 10]
        values = rng.normal(size=4000) + rng.normal(0, of_user, users)[who] + rng.normal(0, of_page, 400)[rows // 10]
        found.append((values.mean(), error_of(who, values, rows % 10 > 0)))
    means, half_widths = np.array(found).T
    assert (np.abs(means) <= half_widths).mean() >= 0.9
    assert half_widths.mean() < 1.25 * 1.96 * means.std()


def test_a_trend_does_not_count_as_noise():
    noise, users = np.random.default_rng(0).normal(size=10_000), np.zeros(10_000, int)
    assert error_of(users, noise + np.linspace(0, 2, 10_000)) == pytest.approx(error_of(users, noise), rel=0.02)


@given(st.lists(st.integers(1, 6), min_size=1, max_size=300))
def test_blocks_cover_the_rows_and_split_no_page_that_fits_in_one(pages):
    same_timestamp = np.concatenate([np.arange(length) > 0 for length in pages])
    clusters = Clusters(np.zeros(len(same_timestamp), int), np.ones(len(same_timestamp)), same_timestamp)
    assert clusters.rows.min() > 0
    assert clusters.rows.sum() == len(same_timestamp)
    assert len(same_timestamp) < 49 or not same_timestamp[clusters.ends[:-1]].any()


def test_a_time_that_is_only_a_day_is_no_page():
    assert len(Clusters(np.zeros(10_000, int), np.ones(10_000), np.arange(10_000) % 5000 > 0).ends) == 100


def test_seeds_that_share_rows_get_nadeau_and_bengios_interval():
    scores = np.array([10.0, 14, 11, 19, 12])
    final = pd.DataFrame({"t": 100, "score": scores, "score_squares": 0.0})
    expected = stats.t.ppf(0.975, 4) * np.sqrt((1 / 5 + 0.4 / 0.6) * (scores / 100).var(ddof=1))
    assert value_intervals(final, "score", None, SeedDependence(overlap=0.4))["half_width"].item() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("kind", "whom"),
    [
        (KINDS["200 users"], "users like the log's 200"),
        (KINDS["10 users"], "users like the log's 10"),
        (Kind(users=10), "the log's 10 users alone"),
        (Kind(users=2, of_user=0.5), "the log's 2 users alone"),
        (KINDS["pages"], "the log's one user alone"),
    ],
)
def test_a_run_says_whom_its_interval_speaks_for(cli, capsys, kind, whom):
    replay(new_log(kind, 0), "algo=random", "seeds=1", quiet=False)
    assert f"Intervals apply to {whom}," in capsys.readouterr().out


def test_values_gains_and_differences_are_clustered_by_user(cli):
    log = new_log(KINDS["10 users"]._replace(of_user=2), 0).groupby("user").head(900)
    results = replay(log, "env.reward_model=false", "seeds=2", algos=[always(0), always(1)])
    first, second = ((log["item"] == item) * log["reward"] / log["propensity"] for item in "ab")
    found = *results.summary[["value_ci", "gain_ci"]].iloc[0], paired_difference(*results.runs).half_width
    for half_width, scores in zip(found, [first, first - log["reward"], first - second], strict=True):
        over_users = stats.t.ppf(0.975, 9) * scores.groupby(log["user"]).mean().sem()
        assert over_users * 0.999 < half_width < over_users * 2  # it has fewer degrees if a few users stand out
        assert half_width > 3 * 1.96 * scores.sem()
    assert not results.doubts
    assert "users like the log's 10" in Page(results.folder / "report.html").text


def test_the_errors_of_the_log_and_of_the_seeds_add_up_as_far_as_rows_depend_on_each_other(cli):
    plain, paged = (new_log(KINDS[kind], 0) for kind in ("plain", "pages"))
    found = [replay(log, "algo=random", "seeds=1").runs[0].manifest["dependence"] for log in (plain, paged)]
    by_page = 1 - (paged["reward"].sem() / paged.groupby("time")["reward"].mean().sem()) ** 2
    assert found == [pytest.approx(0, abs=0.3), pytest.approx(by_page, abs=0.06)]
    final = pd.DataFrame({"t": 100, "score": [10.0, 14, 11], "score_squares": 50.0})
    of_log, of_seeds = stats.t.ppf(0.975, 99) * np.sqrt(50 / 9900), stats.t.ppf(0.975, 2) * (final["score"] / 100).sem()
    widths = [
        value_intervals(final, "score", None, SeedDependence(dependence=each))["half_width"].item() for each in (0, 1)
    ]
    assert widths == pytest.approx([np.hypot(of_log, of_seeds), of_log + of_seeds])


def test_pages_are_known_by_their_time_in_any_order_of_the_file(cli):
    log = new_log(KINDS["pages"]._replace(of_page=2), 0)
    widths = [
        replay(each, "algo=random", "seeds=1", "env.reward_model=false").summary["value_ci"].item()
        for each in (log, log.sample(frac=1, random_state=0))
    ]
    assert widths[0] == pytest.approx(widths[1])
    assert widths[0] == pytest.approx(1.96 * log.groupby("time")["reward"].mean().sem(), rel=0.2)


def test_revenue_raises_a_doubt_until_it_is_capped(cli):
    for seed in range(3):
        log = new_log(KINDS["revenue"], seed)
        squares = ((log["reward"] - log["reward"].mean()) ** 2).sort_values()
        (doubt,) = replay(log, "algo=random", "seeds=1").doubts
        assert f"Only 5 rows carry {squares[-5:].sum() / squares.sum():.0%} of the variance of the rewards" in doubt
        assert not replay(log.assign(reward=log["reward"].clip(upper=5)), "algo=random", "seeds=1").doubts


def test_so_does_one_row_that_a_large_weight_makes_wild(cli):
    log = new_log(Kind(), 0)
    log.loc[5000, ["reward", "propensity"]] = 2.5, 0.004
    assert "of the variance of random's scores" in replay(log, "algo=random", "seeds=1").doubts[0]


def test_rewards_without_noise_raise_no_doubt(cli):
    log = new_log(Kind(), 0)
    for algo in ("random", "auto"):
        assert not replay(log.assign(reward=1 * (log["item"] == "c")), f"algo={algo}", "seeds=2").doubts


@pytest.mark.parametrize("logger", [(0.25,) * 4, (0.249, 0.251, 0.25, 0.25)], ids=["uniform", "nearly"])
def test_seeds_that_learn_the_same_rows_raise_a_doubt_which_its_cure_lifts(cli, logger):
    log = new_log(Kind(logging_policy=logger), 0)
    items = ITEMS.assign(a=0.1 + ITEMS["a"], b=0.9 * ITEMS["b"], c=0.8 * ITEMS["c"])  # so that no arms tie
    (doubt,) = replay(log, *UCB, items=items).doubts
    assert "linucb_sin is not random" in doubt
    exploring = replay(log, *UCB, "algo.explore=0.02", items=items)
    assert exploring.runs[0].manifest["overlap"] > 0.4  # a little exploring hides nothing
    cured = replay(log, *UCB, *doubt.removesuffix(".").split(" set ")[1].split(), items=items)
    assert not cured.doubts
    assert cured.summary["rounds_learnt"].item() == pytest.approx(min(logger) * 10_000 / 2, rel=0.03)
    assert 0.1 < cured.runs[0].manifest["overlap"] < 0.5


def test_a_plug_in_gets_that_warning_only_if_it_learns(cli):
    class Loyal:
        """It learns, though on this log it never finds cause to leave its first arm."""

        def __init__(self, graph, dim, seed):
            self.arm = self.updates = 0

        def choose(self, user, contexts):
            return self.arm

        def update(self, user, contexts, choice, reward):
            self.arm, self.updates = 1 if self.updates == 0 and not reward else self.arm, self.updates + 1

    log = new_log(Kind(logging_policy=(0.25,) * 4), 0)[:3000]
    log = log.assign(reward=1 * ((log["reward"] > 0.5) | (log.index < 50)))
    results = replay(log, "seeds=2", "algo=auto,random", algos=[always(0), Loyal])
    assert results.summary["value"][2] == results.summary["value"][3]
    assert results.summary["supported"].tolist() == [True, True, True, False]


def test_a_graph_test_on_a_log_is_clustered_and_ignores_the_unit(cli):
    log = new_log(Kind(users=40, of_user=1), 0)[:3000]
    tests = [
        sg.graph_test(
            "t0=0", "seeds=2", log=log.assign(reward=rewards), items=ITEMS, graph=nx.cycle_graph(40), quiet=True
        )
        for rewards in (log["reward"], 50 + 1000 * log["reward"])
    ]
    usual, moved = (test.verdict for test in tests)
    assert moved["p_value"] == usual["p_value"]
    assert moved["rewired"] == pytest.approx(50 + 1000 * np.array(usual["rewired"]))
    real, empty = tests[0].runs[:2]
    assert usual["gain_over_no_graph_ci"] >= sampling_error(
        real.table("cells.csv"), real.table("cells.csv")["score"] - empty.table("cells.csv")["score"]
    )
    assert "users like the log's 40" in Page(tests[0].folder / "report.html").text
