"""The method behind env=log, against a plain loop and against the truth."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import POLICIES, mostly_slow, weighted_graph

import semigraph_cli as sg
from semigraph_cli.config.plugins import Plugin
from semigraph_cli.config.schemas import AlgoConfig, LogConfig, LogProtocol, ProtocolConfig, RunConfig, SyntheticConfig
from semigraph_cli.data.dataset import blank_account
from semigraph_cli.data.loading import Inputs
from semigraph_cli.data.logs.log import Log
from semigraph_cli.envs.base import EVALUATION, TUNING
from semigraph_cli.envs.synthetic import Synthetic
from semigraph_cli.graph import UserGraph
from semigraph_cli.offpolicy.evaluator import OffPolicyEvaluator
from semigraph_cli.offpolicy.intervals import SeedDependence, value_intervals
from semigraph_cli.offpolicy.players import acceptance_rate
from semigraph_cli.runner.episode import PolicySpec
from semigraph_cli.runner.evaluator import Task
from semigraph_cli.runner.simulation import SimulationEvaluator

NO_INPUTS, NO_ALGO = Inputs({}, None, {}), AlgoConfig("none", "semigraph_cli.Random", {}, {})
ENVIRONMENT = SyntheticConfig(n_users=5, n_arms=3, dim=3, arm_shape="dense", baseline="none", edge_prob=0.6, noise=0.3)
SKEW = np.array([0.1, 0.2, 0.7])  # from the worst arm to the best
LEARNERS = {sg.Random: {}, sg.LinTS: {"v": 0.3, "draws": 64}, sg.SemiGraphTS: {"v": 0.3, "draws": 64}}


def replay_of(graph, features, candidates, counts, users, arms, rewards, probs, t0=0, **keys):
    small = [np.asarray(array, np.int32) for array in (candidates, counts, users, arms)]
    rows = small[0], np.cumsum(counts) - counts, *small[1:], np.asarray(rewards, float), probs
    names = [str(item) for item in range(len(features))]
    log = Log(graph, features, *rows, blank_account(), [], names, np.zeros(len(counts), bool))
    protocol = LogProtocol(t0=t0, T=len(counts))
    return OffPolicyEvaluator(RunConfig(LogConfig(scale="raw", **keys), NO_ALGO, protocol), log, NO_INPUTS)


def ragged(rows=300, unit=1.0, origin=0.0, **keys):
    """Two to four of twelve items in a row."""
    rng, counts = np.random.default_rng(0), np.random.default_rng(1).integers(2, 5, rows)
    features, users, arms = rng.normal(size=(12, 3)), rng.integers(7, size=rows), rng.integers(counts)
    candidates = np.concatenate([np.sort(rng.choice(12, count, replace=False)) for count in counts])
    rewards = features[candidates[np.cumsum(counts) - counts + arms], users % 2] + rng.normal(0, 0.1, rows)
    columns = candidates, counts, users, arms, origin + unit * rewards, rng.uniform(0.1, 0.7, rows)
    return replay_of(UserGraph.of(weighted_graph()), features, *columns, **{"quantile": 0.5} | keys)


def rows_of(evaluator, needs_all_probabilities=False):
    """Each row, with its predictions and what the sampler says of it for the first seed."""
    found = []
    for rows, predictions in evaluator.batches():
        thresholds, probs = evaluator.sampler.select(
            rows, evaluator.stream_seeds(0, TUNING).rounds, needs_all_probabilities
        )
        columns = rows._asdict() | {"predictions": predictions, "threshold": thresholds, "probs": probs}
        found += [
            SimpleNamespace(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)
        ]
    return found


def played(evaluator, kind, seed, rounds, phase=TUNING):
    policy = PolicySpec("", Plugin(kind), LEARNERS.get(kind, {}) | {"seed": seed + 10**6})
    task = Task({}, phase, seed, rounds, rounds)
    curve = (
        evaluator.new_episode(policy, task, rounds).play(task.checkpoints, False, lambda rounds: None).arrays["curve"]
    )
    return dict(zip(evaluator.columns, curve[0], strict=True))


def totals_of(evaluator, policy, rounds):
    """Of a built-in policy that exists already."""
    episode = evaluator.new_episode(PolicySpec("", Plugin(sg.Random), {}), Task({}, TUNING, 0, rounds, rounds), rounds)
    episode.player = evaluator.player("", policy, evaluator.stream_seeds(0, TUNING).rounds, rounds)
    curve = episode.play(np.array([rounds]), False, lambda rounds: None).arrays["curve"]
    return dict(zip(evaluator.columns, curve[0], strict=True))


@pytest.mark.parametrize("explore", [0, 0.2])
@pytest.mark.parametrize("name", mostly_slow(POLICIES))
def test_the_compiled_replay_is_the_method_written_plainly(name, explore):
    env = ragged()
    compiled, plain = (POLICIES[name](env.graph, env.dim, v=0.5, lam=1.0, seed=3, explore=explore) for _ in range(2))
    rate, scores, singles, weights, learnt = env.sampler.rate, [], [], [], 0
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
        leader = env.evaluated.leaders[row.positions]
        singles.append(q[leader] + (leader == arm) / row.propensities * (reward - q[arm]))
        if row.threshold * rate / row.propensities < min(1, rate * weights[-1]):  # the row's uniform number
            choice.arm, choice._conditional, learnt = arm, None, learnt + 1  # the log's arm had no first step
            plain.update(user, contexts, choice, reward)
    totals = totals_of(env, compiled, 300)
    scores, weights, rewards = np.array(scores), np.array(weights), env.log.rewards
    expected = [scores.sum(), rewards.sum(), learnt, np.maximum(rate * weights - 1, 0).sum(), weights.sum()]
    expected += [weights @ weights, 300 * scores.var(), 300 * (scores - rewards).var()]
    expected += [sum(singles), 300 * (scores - singles).var()]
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
    changed.log.rewards[100:] += 5
    changed.log.arms[100:] = 0
    before, after = ([row.predictions[: row.counts].tolist() for row in rows_of(each)] for each in (env, changed))
    assert before[:101] == after[:101]
    assert before[101] != after[101]


def test_the_reward_model_has_seen_the_tuning_rows_when_evaluation_begins():
    whole, first = (played(ragged(), sg.Random, 0, rows)["score"] for rows in (300, 70))
    assert played(ragged(t0=70), sg.Random, 0, 230, EVALUATION)["score"] == pytest.approx(whole - first, rel=1e-12)


def test_the_reward_model_narrows_the_interval_in_any_unit():
    envs = ragged(3000), ragged(3000, unit=1e-3, origin=1e3), ragged(3000, reward_model=False)
    usual, moved, without = (played(env, sg.Random, 0, 3000) for env in envs)
    assert usual["gain_squares"] + usual["score_squares"] < 0.8 * (without["gain_squares"] + without["score_squares"])
    assert moved["score"] / 3000 - 1e3 == pytest.approx(1e-3 * usual["score"] / 3000, abs=1e-9)
    assert moved["score_squares"] == pytest.approx(1e-6 * usual["score_squares"], rel=1e-4)


def skewed(environment, seed, believed=SKEW, **keys):
    """2,048 rows from a logging policy that knows the best arm, and favours it."""
    batch, rng = next(environment.rounds(seed)), np.random.default_rng(seed)
    rows = len(batch.users)
    ranks = rng.choice(3, rows, p=SKEW)
    arms = batch.means.argsort(axis=1)[np.arange(rows), ranks]
    columns = np.arange(3 * rows), np.full(rows, 3), batch.users, arms, batch.rewards[np.arange(rows), arms]
    return replay_of(environment.graph, batch.contexts.reshape(-1, 3), *columns, believed[ranks], **keys)


@pytest.mark.slow
def test_intervals_hold_what_the_learner_earns_online():
    kind = sg.SemiGraphTS

    def intervals(logs, **keys):
        for log in range(logs):
            env = skewed(environment, log, **keys)
            seeds = pd.DataFrame([played(env, kind, 5 * log + seed, len(env.log.rewards)) for seed in range(5)])
            yield (
                value_intervals(seeds.assign(t=len(env.log.rewards)), "score", None, SeedDependence()).iloc[0].tolist()
            )

    environment, rounds = Synthetic(ENVIRONMENT), round(0.1 * 2048)
    online = SimulationEvaluator(RunConfig(ENVIRONMENT, NO_ALGO, ProtocolConfig()), environment, NO_INPUTS)
    truth = np.mean([played(online, kind, seed, rounds)["reward"] for seed in range(1000, 3000)]) / rounds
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
    env = skewed(Synthetic(ENVIRONMENT), 0)
    totals = played(env, Forgetful, 0, len(env.log.rewards))
    rows = [row for row in rows_of(env) if SKEW[::-1][row.arms] > row.threshold]
    assert Forgetful.updates == [(row.arms, env.features[row.items[row.arms]].tolist(), row.rewards) for row in rows]
    assert totals["rounds_learnt"] == len(rows)
    assert totals["weight"] == pytest.approx((SKEW[::-1][env.log.arms] / env.log.propensities).sum())
    shares = [len(list(same)) / len(rows) for _, same in itertools.groupby(sorted(int(row.arms) for row in rows))]
    assert shares == pytest.approx(SKEW[::-1], abs=0.08)
