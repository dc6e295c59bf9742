"""The method behind env=log, against a plain loop and against the truth."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import POLICIES, weighted_graph

import semigraph_cli as sg
from semigraph_cli.config.schemas import LogConfig, SyntheticConfig
from semigraph_cli.data.logs.log import Log
from semigraph_cli.envs.base import Logged
from semigraph_cli.envs.log import Replay
from semigraph_cli.envs.synthetic import Synthetic
from semigraph_cli.evaluation.intervals import Shared, log_bands
from semigraph_cli.evaluation.scores import acceptance_rate
from semigraph_cli.experiment.play import Game, play_on
from semigraph_cli.experiment.players import Player, new_player
from semigraph_cli.experiment.totals import tally_for
from semigraph_cli.graph import UserGraph

WORLD = SyntheticConfig(n_users=5, n_arms=3, dim=3, arm_shape="dense", baseline="none", edge_prob=0.6, noise=0.3)
SKEW = np.array([0.1, 0.2, 0.7])  # from the worst arm to the best
LEARNERS = {sg.Random: {}, sg.LinTS: {"v": 0.3, "draws": 64}, sg.SemiGraphTS: {"v": 0.3, "draws": 64}}


def replay_of(graph, features, candidates, counts, users, arms, rewards, probs, **keys):
    small = [np.asarray(array, np.int32) for array in (candidates, counts, users, arms)]
    rows = small[0], np.cumsum(counts) - counts, *small[1:], np.asarray(rewards, float), probs
    names = [str(item) for item in range(len(features))]
    log = Log(graph, features, *rows, {"notes": []}, [], names, np.zeros(len(counts), bool))
    return Replay(log, LogConfig(scale="raw", **keys))


def ragged(rows=300, unit=1.0, origin=0.0, **keys):
    """Two to four of twelve items in a row."""
    rng, counts = np.random.default_rng(0), np.random.default_rng(1).integers(2, 5, rows)
    features, users, arms = rng.normal(size=(12, 3)), rng.integers(7, size=rows), rng.integers(counts)
    candidates = np.concatenate([np.sort(rng.choice(12, count, replace=False)) for count in counts])
    rewards = features[candidates[np.cumsum(counts) - counts + arms], users % 2] + rng.normal(0, 0.1, rows)
    columns = candidates, counts, users, arms, origin + unit * rewards, rng.uniform(0.1, 0.7, rows)
    return replay_of(UserGraph.of(weighted_graph()), features, *columns, **{"quantile": 0.5} | keys)


def rows_of(env, seed=0):
    return [Logged(*(np.copy(cell) for cell in row)) for batch in env.rounds(seed) for row in zip(*batch, strict=True)]


def totals_of(env, player, seed, rounds):
    curve = play_on(Game(env, player, seed), np.array([rounds]), False, lambda rounds: None).arrays["curve"]
    return dict(zip(tally_for(env).columns, curve[0], strict=True))


def played(env, kind, seed, rounds):
    return totals_of(env, new_player("", kind, LEARNERS[kind] | {"seed": seed + 10**6}, env, rounds), seed, rounds)


@pytest.mark.parametrize("explore", [0, 0.2])
@pytest.mark.parametrize("name", POLICIES)
def test_the_compiled_replay_is_the_method_written_plainly(name, explore):
    env = ragged()
    compiled, plain = (POLICIES[name](env.graph, env.dim, v=0.5, lam=1.0, seed=3, explore=explore) for _ in range(2))
    rate, scores, weights, learnt = env.learnt_share, [], [], 0
    for row in rows_of(env):
        user, arm, reward, contexts = (
            int(row.users),
            int(row.arms),
            float(row.rewards),
            env.features[row.items[: row.counts]],
        )
        choice, q = plain.choose(user, contexts), row.predictions[: row.counts]
        weights.append(choice.probs[arm] / row.propensities)
        scores.append(choice.probs @ q + weights[-1] * (reward - q[arm]))
        if row.bars * rate / row.propensities < min(1, rate * weights[-1]):  # the row's uniform number
            choice.arm, learnt = arm, learnt + 1
            plain.update(user, contexts, choice, reward)
    totals = totals_of(env, Player(lambda rows, _: (compiled.replay_batch(rows, env.features)[0], {}), ()), 0, 300)
    scores, weights, rewards = np.array(scores), np.array(weights), env.columns.rewards
    expected = [scores.sum(), rewards.sum(), learnt, np.maximum(rate * weights - 1, 0).sum(), weights.sum()]
    expected += [weights @ weights, 300 * scores.var(), 300 * (scores - rewards).var()]
    singles = np.array([row.singles for row in rows_of(env)])
    expected += [singles.sum(), 300 * (scores - singles).var()]
    assert list(totals.values()) == pytest.approx(expected, rel=1e-9)
    assert 50 < learnt < 150
    assert compiled.estimate(0) == pytest.approx(plain.estimate(0), abs=1e-12)


def test_the_rate_is_a_quantile_over_all_candidates():
    probs, counts = np.array([0.002, 0.008, 0.04, 0.15, 0.8]), np.full(100_001, 5)
    shown = np.append(np.repeat(probs, (100_000 * probs).round().astype(int)), 1e-9)  # and one freak row
    rates = [acceptance_rate(shown, counts, quantile) for quantile in (0, 0.1, 0.3, 0.5, 0.7, 1)]
    assert rates == [1e-9, *probs]


def test_the_reward_model_sees_only_earlier_rows():
    env, changed = ragged(), ragged()
    changed.columns.rewards[100:] += 5
    changed.columns.arms[100:] = 0
    before, after = ([row.predictions[: row.counts].tolist() for row in rows_of(each)] for each in (env, changed))
    assert before[:101] == after[:101]
    assert before[101] != after[101]
    assert [row.predictions[: row.counts].tolist() for row in rows_of(env.after(70, 230))] == before[70:]


def test_the_reward_model_narrows_the_interval_in_any_unit():
    envs = ragged(3000), ragged(3000, unit=1e-3, origin=1e3), ragged(3000, reward_model=False)
    usual, moved, without = (played(env, sg.Random, 0, 3000) for env in envs)
    assert usual["gain_squares"] + usual["score_squares"] < 0.8 * (without["gain_squares"] + without["score_squares"])
    assert moved["score"] / 3000 - 1e3 == pytest.approx(1e-3 * usual["score"] / 3000, abs=1e-9)
    assert moved["score_squares"] == pytest.approx(1e-6 * usual["score_squares"], rel=1e-4)


def skewed(world, seed, believed=SKEW, **keys):
    """2,048 rows from a logger that knows the best arm, and favours it."""
    batch, rng = next(world.rounds(seed)), np.random.default_rng(seed)
    rows = len(batch.users)
    ranks = rng.choice(3, rows, p=SKEW)
    arms = batch.means.argsort(axis=1)[np.arange(rows), ranks]
    columns = np.arange(3 * rows), np.full(rows, 3), batch.users, arms, batch.rewards[np.arange(rows), arms]
    return replay_of(world.graph, batch.contexts.reshape(-1, 3), *columns, believed[ranks], **keys)


@pytest.mark.parametrize("kind", LEARNERS, ids=lambda kind: kind.__name__)
@pytest.mark.slow
def test_intervals_hold_what_the_learner_earns_online(kind):
    def intervals(logs, **keys):
        for log in range(logs):
            env = skewed(world, log, **keys)
            seeds = pd.DataFrame([played(env, kind, 5 * log + seed, env.rows) for seed in range(5)])
            yield log_bands(seeds.assign(t=env.rows), "score", None, Shared()).iloc[0].tolist()

    world, rounds = Synthetic(WORLD), round(0.1 * 2048)
    truth = np.mean([played(world, kind, seed, rounds)["reward"] for seed in range(1000, 3000)]) / rounds
    values, half_widths = np.array(list(intervals(80))).T
    assert (np.abs(values - truth) <= half_widths).mean() >= 0.85
    assert abs(values.mean() - truth) < 4 * values.std() / np.sqrt(80)
    assert half_widths.mean() < 2 * 1.96 * values.std()  # and not by being wide

    values, half_widths = np.array(list(intervals(8, believed=np.full(3, 1 / 3), reward_model=False))).T
    assert (values - half_widths > truth).all()  # a plain replay, which ignores the propensities


class Forgetful:
    """It takes each update to be about its latest choice."""

    updates = None

    def __init__(self, graph, dim, seed):
        self.rng, Forgetful.updates = np.random.default_rng(seed), []

    def choose(self, user, contexts):
        self.latest = sg.Choice(int(self.rng.choice(3, p=SKEW[::-1])), SKEW[::-1])
        return self.latest

    def update(self, user, contexts, choice, reward):
        assert choice is self.latest
        self.updates.append((choice.arm, contexts[choice.arm].tolist(), reward))


def test_a_plug_in_learns_the_logs_rows_as_its_own_choices():
    env = skewed(Synthetic(WORLD), 0)
    totals = totals_of(env, new_player("", Forgetful, {"seed": 0}, env, env.rows), 0, env.rows)
    rows = [row for row in rows_of(env) if SKEW[::-1][row.arms] > row.bars]
    assert Forgetful.updates == [(row.arms, env.features[row.items[row.arms]].tolist(), row.rewards) for row in rows]
    assert totals["rounds_learnt"] == len(rows)
    assert totals["weight"] == pytest.approx((SKEW[::-1][env.columns.arms] / env.columns.propensities).sum())
    shares = [len(list(same)) / len(rows) for _, same in itertools.groupby(sorted(int(row.arms) for row in rows))]
    assert shares == pytest.approx(SKEW[::-1], abs=0.08)
