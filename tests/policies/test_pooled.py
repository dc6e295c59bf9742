"""The project's own policies."""

import numpy as np
import plain
import pytest
from helpers import SMALL, play, random_rounds, table, weighted_graph

import semigraph_cli as sg


@pytest.mark.parametrize("kind", [sg.SemiGraphTSPlus, sg.GraphTS])
@pytest.mark.parametrize("dim", [3, 8])
def test_mean_and_probabilities_are_the_formulas(kind, dim):
    policy = kind(weighted_graph(), dim, v=2.0, lam=3.0, seed=0, draws=100_000)
    formula = plain.Pooled(weighted_graph(), dim, 3.0, centred=kind is sg.SemiGraphTSPlus)
    for t, (user, contexts, rewards) in enumerate(random_rounds(150, dim=dim)):
        arm, probs = choice = policy.choose(user, contexts)
        policy.update(user, contexts, choice, rewards[arm] + t / 20)
        formula.update(user, contexts, arm, probs, rewards[arm] + t / 20)
    for user in range(7):
        mean, precision = formula.posterior(user)
        np.testing.assert_allclose(policy.estimate(user), mean[:dim], atol=1e-9)
        expected = plain.win_probabilities(contexts, mean[:dim], 4 * np.linalg.inv(precision)[:dim, :dim])
        np.testing.assert_allclose(policy.choose(user, contexts).probs, expected, atol=0.008)


def test_adaptive_mixes_by_the_discounted_evidence_even_when_feedback_is_late():
    policy = sg.Adaptive(weighted_graph(), 3, v=2.0, seed=0)
    robust, efficient = (plain.Pooled(weighted_graph(), 3, 25.0, centred) for centred in (True, False))
    waiting, gain, variance, weight = [], 0.0, 0.0, 0.5
    for user, contexts, rewards in random_rounds(200):
        choice = policy.choose(user, contexts)
        parts = [part._state.work.probs[:4].copy() for part in policy._parts.values()]
        np.testing.assert_allclose(choice.probs, weight * parts[0] + (1 - weight) * parts[1], atol=1e-9)
        waiting.append((user, contexts, choice, rewards[choice.arm], parts[0] - parts[1]))
        if len(waiting) > 5:
            user, contexts, choice, reward, difference = waiting.pop(0)
            policy.update(user, contexts, choice, reward)
            level, _ = (part.update(user, contexts, *choice, reward) for part in (robust, efficient))
            term = difference[choice.arm] / choice.probs[choice.arm] * (reward - level)
            gain, variance = 0.9998 * gain + term, 0.9998**2 * variance + term**2
            weight = 0.03 + 0.94 / (1 + np.exp(-2 * gain / np.sqrt(variance)))
    assert policy.robust_weight == pytest.approx(weight)
    expected = weight * robust.posterior(0)[0] + (1 - weight) * efficient.posterior(0)[0][:3]
    np.testing.assert_allclose(policy.estimate(0), expected, atol=1e-9)


@pytest.mark.parametrize("kind", [sg.SemiGraphTSPlus, sg.GraphTS, sg.Adaptive])
@pytest.mark.parametrize("scale", [2.0**-14, 2.0**14])
def test_the_features_unit_changes_no_choice(kind, scale):
    rounds = list(random_rounds(200))
    scaled = [(user, scale * contexts, rewards) for user, contexts, rewards in rounds]
    assert play(kind(weighted_graph(), 3, seed=0), scaled) == play(kind(weighted_graph(), 3, seed=0), rounds)


@pytest.mark.parametrize(("baseline", "confounded"), [("sine", False), ("against", True)])
@pytest.mark.slow
def test_adaptive_beats_semigraphts_and_its_weight_tells_of_confounding(cli, baseline, confounded):
    environment = [*SMALL, "T=20000", "env.n_users=8", f"env.baseline={baseline}"]
    cli("run", *environment, "t0=5000", "algo=semigraphts", "hydra.run.dir=paper")
    assert "robust weight" in cli("run", *environment, "algo=adaptive", "hydra.run.dir=ours").out
    assert table("ours/summary.csv")["regret_ratio"][0] < table("paper/summary.csv")["regret_ratio"][0]
    weight = table("ours/weight.csv").query("t > 10000")["robust_weight"].mean()
    assert weight > 0.8 if confounded else weight < 0.2
