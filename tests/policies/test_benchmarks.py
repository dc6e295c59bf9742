"""The benchmarks' environments are the ones that they claim to be."""

import numpy as np
import pytest
from helpers import EXAMPLE

import semigraph_cli as sg
from benchmarks.common import failure_environments, failure_rivals
from benchmarks.studies import ablation, ablation_cases, heatmap, robustness, rome
from semigraph_cli.policies.auto.constants import CONSTANTS


def test_in_romes_environment_per_user_sampling_has_its_published_regret_and_auto_beats_rome():
    assert rome.total_regret(rome.Standard, "homogeneous", seed=50) == pytest.approx(66.9, rel=0.15)
    assert rome.total_regret(sg.AutoGraphTS, "heterogeneous", seed=50) < 27.3


@pytest.mark.parametrize(("name", "trial"), [("homogeneous", 102), ("heterogeneous", 96)])
@pytest.mark.slow
def test_in_romes_environments_acts_has_the_regret_of_a_plain_implementation(name, trial):
    assert rome.total_regret(rome.POLICIES["acts"], name, seed=50) == pytest.approx(trial, rel=0.15)


def test_in_romes_nonlinear_environment_per_user_sampling_has_its_published_regret(reference):
    assert rome.total_regret(rome.Standard, "nonlinear", seed=50) == pytest.approx(84.2, rel=0.15)


def test_the_ablation_switches_off_every_part_and_every_learnt_hyperparameter(monkeypatch):
    parts = ablation.PARTS.values()
    assert {part.meant_for for part in parts} <= ablation.CASES.keys()
    switches = {name for name, value in CONSTANTS._asdict().items() if value is True}
    assert switches <= {name for part in parts for name in part.constants or {}}

    environment = ablation.CASES["baseline=sine"]
    policies = []

    def moved(part):
        def make(graph, dim, seed):
            policies.append(ablation.Without(part, graph, dim, seed))
            return policies[-1]

        environment.play(make, 0, 300)
        state = policies[-1]._state
        return set(np.flatnonzero(np.abs(state.hyperparameters.values - state.optimiser.first) > 1e-12))

    learnt, held = moved(ablation.Part("")), [part for part in parts if part.held is not None]
    assert [learnt - moved(part) for part in held] == [{part.held} for part in held]
    assert learnt == {part.held for part in held}


def test_every_change_of_the_robustness_benchmark_changes_the_environment():
    changes = {name: change for name, change in robustness.CHANGES.items() if name != "one jump of 20"}  # it is late
    ratios = [robustness.regret_ratio(sg.LinTS, change, 0, 300) for change in changes.values()]
    assert len(set(ratios)) == len(ratios)


@pytest.mark.parametrize(("name", "variation", "published"), [("abrupt", 4 + 2**0.5, 970), ("slow", np.pi / 2, 235)])
@pytest.mark.slow
def test_discounted_linucb_has_its_published_regret(name, variation, published):
    made = [getattr(failure_environments, name)(np.random.default_rng(seed)) for seed in range(4)]
    regrets = [
        failure_environments.total_regret(environment, failure_rivals.discounted_linucb(environment, None, variation))
        for environment in made
    ]
    assert np.mean(regrets) == pytest.approx(published, rel=0.3)


def test_the_ablation_scores_an_environment_of_interactions_by_its_reward(monkeypatch):
    monkeypatch.chdir(EXAMPLE)
    ratio = ablation_cases._ratio_to_random
    keys = "env=custom env.graph=friends.csv env.interactions=plays.csv env.items=features.csv"
    assert ratio(keys, sg.AutoGraphTS, 0, 3000) > 1.5 > ratio(keys, sg.Random, 0, 3000)


def test_the_heat_map_widens_a_grid_until_the_choice_is_inside_it(tmp_path, monkeypatch):
    widened, grid = heatmap.widened, {"v": [0.03, 0.1, 0.3], "lam": [0.2, 1, 5]}
    whole = heatmap.whole_grid("stress/none", "colin")
    assert widened(grid, {"v": 0.1, "lam": 1}, whole) == grid
    assert widened(grid, {"v": 0.03, "lam": 5}, whole) == {"v": [0, 0.01, 0.03, 0.1, 0.3], "lam": [0.2, 1, 5, 25, 125]}

    tiny = ["t0=200", "T=200", "seeds=1", "env.n_users=3", "env.dim=2", "env.n_arms=2", f"cache_dir={tmp_path}/cache"]
    first = {"v": [3, 10], "lam": [0.2, 1, 5]}
    monkeypatch.setattr(heatmap, "first_grid", lambda *_: first)
    heatmap.run_cell("stress/none", "colin", tmp_path / "cell", tiny)
    trials = sg.load_results(tmp_path / "cell").tuning
    (chosen,) = trials[trials["selected"]].to_dict("records")
    tried = {name: sorted(set(trials[name])) for name in first}
    assert tried != first
    assert widened(tried, chosen, whole) == tried
