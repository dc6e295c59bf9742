"""Rewards are learnt in the order of their decisions, whenever they come."""

import pickle
import time
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_fit import CONTEXT, _elsewhere, fitted, shop  # noqa: F401
from test_recommender import VISIT, new, visits

import semigraph_cli as sg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Clock:
    def __init__(self, monkeypatch):
        self.seconds = 2 * 10**9
        monkeypatch.setattr(time, "time_ns", lambda: int(self.seconds * 10**9))


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def scores(recommender):
    return recommender.scores("u1", VISIT).to_dict()


def decide(recommender, count, seed=0):
    """Return the id and the click of each of so many new decisions."""
    clicks = []
    for user, context, chances, draw in visits(count, seed, users=3):
        decision = recommender.choose(user, context)
        clicks.append((decision.id, float(draw < chances[decision.item])))
    return clicks


@pytest.mark.parametrize("algo", ["auto", "additive", "semigraphts"])
def test_the_order_of_the_rewards_makes_no_difference(algo):
    recommender = fitted(CONTEXT, f"algo={algo}", log=shop(300)) if algo != "auto" else new()
    rewards = [(recommender.choose(f"u{t % 3}", VISIT | {"age": t}).id, t % 5 / 4) for t in range(30)]
    saved = pickle.dumps(recommender)

    def taught(order):
        recommender = pickle.loads(saved)
        for id, reward in order:
            recommender.reward(id, reward)
        assert recommender.n_pending == 0
        return scores(recommender)

    in_order = taught(rewards)
    assert in_order != scores(recommender)

    @given(st.permutations(rewards))
    def check(order):
        assert taught(order) == in_order

    check()


@pytest.mark.parametrize("closing", ["settle", "wait", "max_open"])
def test_clicks_at_once_and_silences_later_teach_what_they_would_in_order(clock, closing):
    late, in_order = new(), new()
    for batch in range(3):
        clicks = decide(late, 200, batch)
        assert decide(in_order, 200, batch) == clicks
        for id, click in clicks:
            in_order.reward(id, click)
            if click:
                late.reward(id, click)
        assert scores(late) != scores(in_order)
        if closing == "settle":
            late.settle()
        elif closing == "wait":
            late.wait, clock.seconds = 60, clock.seconds + 61
        else:
            late.max_open, late.default_reward = 1, 0
            for each in (in_order, late):
                each.reward(each.choose("u1", VISIT, ["mail"]).id, 0)
            late.max_open = 1000
        assert scores(late) == scores(in_order)


def test_a_decision_closes_when_its_wait_is_over(clock):
    recommender = new(wait=timedelta(minutes=1), default_reward=-1)
    first = recommender.choose("ann", VISIT)
    clock.seconds += 30
    second, third = recommender.choose("ann", VISIT), recommender.choose("ann", VISIT)
    recommender.reward(third.id, 1)
    assert (recommender.wait, recommender.n_open, recommender.n_pending, len(recommender.take_log())) == (60, 2, 1, 0)
    recommender.save("model.npz")
    recommender = sg.Recommender.load("model.npz")
    clock.seconds += 31
    with pytest.raises(ValueError, match="no open decision"):
        recommender.reward(first.id, 1)
    assert recommender.take_log()["reward"].tolist() == [-1]
    recommender.reward(second.id, 2)
    assert (recommender.take_log()["reward"].tolist(), recommender.n_pending) == ([2, 1], 0)
    recommender.wait = None
    recommender.choose("ann", VISIT)
    clock.seconds += 10**6
    assert recommender.n_open == 1


@pytest.mark.parametrize("wait", [-1, float("nan"), "1 day", timedelta(seconds=-1)])
def test_a_bad_wait_is_refused(wait):
    with pytest.raises(ValueError, match="wait must be"):
        new().wait = wait


@pytest.mark.parametrize("share", [0.001, 0.1])
def test_a_program_that_never_closes_some_decisions_still_learns(share):
    recommender, rng, left, earned = new(), np.random.default_rng(0), [], []
    for t, (user, context, chances, draw) in enumerate(visits(4000)):
        decision = recommender.choose(user, context)
        earned.append(chances[decision.item])
        if t == 0 or rng.random() < share:
            left.append(decision.id)
        else:
            recommender.reward(decision.id, draw < earned[-1])
    assert np.mean(earned[-1000:]) > 0.5  # the best that could be had is 0.57, and one item's 0.4
    assert (recommender.n_open, recommender.n_pending < 100) == (len(left), True)
    before = scores(recommender)
    recommender.reward(left[0], 1)  # it lost its turn, and is learnt when it comes
    assert scores(recommender) != before


def test_a_program_that_reports_only_clicks_is_told_that_nothing_is_learnt():
    recommender = sg.Recommender(["a", "b"], seed=0)
    recommender.choose()
    for _ in range(10_000):
        recommender.reward(recommender.choose().id, 1)
    with pytest.warns(UserWarning, match="10,000 rewards have not been learnt.*Set wait"):
        recommender.choose()
    recommender.choose()
    assert (recommender.settle(), recommender.n_pending) == (3, 0)
