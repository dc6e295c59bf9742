"""The optimistic policies against the original code's traces, their formulas, and planted structure."""

import networkx as nx
import numpy as np
import plain
import pytest
from helpers import POLICIES, play, random_rounds, table, weighted_graph

import semigraph_cli as sg


def assert_same_play(policy, formula, rounds, intercept=False):
    for t, (user, contexts, rewards) in enumerate(rounds):
        features = np.column_stack([contexts, np.ones((len(contexts), int(intercept)))])
        arm, expected = policy.choose(user, contexts).arm, formula.choose(user, features)
        np.testing.assert_array_equal(contexts[arm], contexts[expected], f"round {t}")
        np.testing.assert_allclose(policy.estimate(user), formula.theta[: policy.dim], atol=1e-8, err_msg=f"round {t}")
        policy.update(user, contexts, arm, rewards[arm])
        formula.update(user, features[arm], rewards[arm])


@pytest.mark.parametrize("name", ["graphucb", "dyclu"])
def test_every_round_of_the_original_codes_trace(name, reference):
    graph = nx.empty_graph(8)
    graph.add_edges_from(table(reference / "traces/graphucb_graph.csv").to_numpy().tolist())
    policy = {"graphucb": sg.GraphUCB, "dyclu": sg.DyClu}[name](graph, 4, v=0.1, lam=0.2)
    trace, chosen = table(reference / f"traces/{name}.csv"), []
    for user, arm, reward, *contexts in trace.itertuples(index=False):
        chosen.append(policy.choose(user, np.reshape(contexts, (5, 4))).arm)
        policy.update(user, np.reshape(contexts, (5, 4)), arm, reward)
    assert len(chosen) > 100
    assert chosen == trace["arm"].tolist()


@pytest.mark.parametrize(("dim", "intercept"), [(3, False), (8, True), (21, False)])
def test_graphucb_plays_as_its_formulas(dim, intercept):
    policy = sg.GraphUCB(weighted_graph(), dim, v=0.7, lam=0.3, intercept=intercept)
    formula = plain.GraphUCB(weighted_graph(), dim + intercept, 0.7, 0.3)
    assert_same_play(policy, formula, random_rounds(200, dim=dim), intercept)


@pytest.mark.parametrize("name", ["linucb_ind", "linucb_sin", "goblin", "colin"])
@pytest.mark.parametrize(("dim", "intercept"), [(3, False), (8, True)])
def test_a_rival_plays_as_its_formulas(name, dim, intercept):
    policy = POLICIES[name](weighted_graph(), dim, v=0.7, lam=0.3, intercept=intercept)
    formula = plain.rival(name, weighted_graph(), dim + intercept, 0.7, 0.3)
    assert_same_play(policy, formula, random_rounds(200, dim=dim), intercept)


@pytest.mark.parametrize("name", ["goblin", "colin"])
def test_after_its_graph_grows_a_joint_policy_plays_as_if_it_had_always_had_it(name):
    graph, policy = weighted_graph(), POLICIES[name](weighted_graph(), 3, v=0.7, lam=0.3, intercept=False)
    graph.add_weighted_edges_from([(7, 1, 1.0), (6, 0, 2.0)])
    formula = plain.rival(name, graph, 3, 0.7, 0.3)
    for user, contexts, rewards in random_rounds(50):
        policy.update(user, contexts, 0, rewards[0])
        formula.update(user, contexts[0], rewards[0])
    policy.add_user(7, [1])
    policy.add_edge(6, 0, 2.0)
    assert_same_play(policy, formula, random_rounds(100, users=8, seed=1))


@pytest.mark.parametrize("make", [sg.GOBLin, sg.CoLin])
def test_a_joint_policy_refuses_a_matrix_that_is_too_large(make):
    with pytest.raises(ValueError, match=r"47,300² numbers, or 16\.7 GiB, and max_gib is 2\."):
        make(nx.empty_graph(1892), 25)
    policy = make(nx.path_graph(4), 2, max_gib=8 * 8**2 / 2**30)
    with pytest.raises(ValueError, match="10² numbers"):
        policy.add_user("di")
    assert "4 users" in repr(policy)


def own_graph(policy):
    graph = nx.empty_graph(len(policy._state.ties.head))
    graph.add_edges_from(pair for pair in policy._state.ties.friend.reshape(-1, 2).tolist() if min(pair) >= 0)
    return graph


@pytest.mark.parametrize(("users", "served", "gain"), [(7, 7, 2), (40, 40, 3), (12, 9, 30), (3, 2, 30)])
def test_club_plays_as_its_formulas_and_so_after_a_user_is_added(users, served, gain):
    policy = sg.CLUB(nx.empty_graph(users), 3, v=0.3, lam=0.5, seed=users, intercept=True)
    formula = plain.CLUB(nx.empty_graph(users + 1), 4, 0.3, 0.5)
    formula.graph.add_edges_from(own_graph(policy).edges)
    # One user's contexts dwarf the others', and some users are cut off before they are ever served.
    rounds = [(j, b * (1 if j else 30), gain * r) for j, b, r in random_rounds(25 * served, users=served)]
    assert_same_play(policy, formula, rounds, True)
    assert nx.number_connected_components(formula.graph) > 2
    policy.add_user(users)
    formula.graph.add_edges_from(own_graph(policy).edges(users))
    assert_same_play(policy, formula, random_rounds(200, users=users + 1, seed=1), True)


def test_clubs_own_graph_starts_connected_with_p_of_3_ln_n_over_n():
    graph = own_graph(sg.CLUB(nx.empty_graph(500), 1, seed=0))
    assert nx.is_connected(graph)
    assert nx.density(graph) == pytest.approx(3 * np.log(500) / 500, rel=0.05)


@pytest.mark.parametrize(("seed", "intercept"), [(1, True), (2, False), (3, False)])
def test_sclub_plays_as_its_formulas(seed, intercept):
    policy = sg.SCLUB(weighted_graph(), 3, v=0.3, lam=0.5, intercept=intercept)
    formula = plain.SCLUB(7, 3 + intercept, 0.3, 0.5)
    rounds, counts = list(random_rounds(600, seed=seed)), []
    for start in range(0, 600, 50):
        assert_same_play(policy, formula, rounds[start : start + 50], intercept)
        counts.append(len(formula.clusters))
    assert max(counts) > 1


def partition(policy, users):
    return {frozenset(k for k in range(users) if policy.cluster(k) == policy.cluster(j)) for j in range(users)}


def test_sclub_splits_and_then_merges_into_the_planted_clusters():
    rng, truth = np.random.default_rng(0), np.repeat([[1.0, 0], [-1, 0], [0, 1]], 3, axis=0)
    policy, counts = sg.SCLUB(nx.empty_graph(9), 2), []
    for t in range(3000):
        contexts = rng.normal(size=(4, 2))
        play(policy, [(t % 9, contexts, contexts @ truth[t % 9] + rng.normal(0, 0.1))])
        counts.append(len(partition(policy, 9)))
    assert counts[0] == 1
    # A split leaves one user alone, so only merging can have brought two of these three groups together.
    assert partition(policy, 9) == {frozenset(range(start, start + 3)) for start in (0, 3, 6)}


def test_sclub_splits_off_a_user_who_only_comes_more_often():
    policy = sg.SCLUB(nx.empty_graph(5), 1)
    for t in range(400):
        policy.update(0 if t % 9 else 1 + t % 4, [[1.0]], 0, 1.0)
    assert partition(policy, 5) == {frozenset([0]), frozenset([1, 2, 3, 4])}


def reshaped(kind, rounds):
    rng = np.random.default_rng(5)
    planes, catalog, truth = rng.normal(size=(3, 2, 4)), rng.normal(size=(6, 4)), rng.normal(size=(2, 4))
    for t, (user, contexts, _) in enumerate(rounds):
        if kind == "rank-deficient":
            contexts = contexts[:, :2] @ planes[user % 3]
        elif kind == "repeated":
            contexts = catalog[rng.integers(6, size=4)]
        elif kind == "blocks":
            contexts = contexts * np.kron(np.eye(2), np.ones((2, 2)))
        yield user, contexts, contexts @ truth[(user + t // 120) % 2] + rng.normal(0, 0.1)


@pytest.mark.parametrize("kind", ["general", "rank-deficient", "repeated", "blocks"])
@pytest.mark.parametrize("v", [0.01, 0.1, 1.0])
@pytest.mark.slow
def test_dyclus_shortcuts_agree_with_solving_every_pair(kind, v):
    policy, formula = sg.DyClu(nx.empty_graph(11), 4, v=v, lam=0.2), plain.DyClu(11, 4, v, 0.2)
    assert_same_play(policy, formula, reshaped(kind, random_rounds(330, users=11, dim=4)))
    assert policy.retired == len(formula.retired)


def sparse_rounds(count, users, seed=0):
    """Each of three arms has three features of its own, until some contexts span two arms' features."""
    for t, (user, contexts, _) in enumerate(random_rounds(count, users=users, dim=9, arms=3, seed=seed)):
        own = np.kron(np.eye(3), np.ones(3))
        own[0, 4] = t > 0.7 * count
        yield user, contexts * own, (contexts * own).sum(axis=1) * (-1) ** (user % 5 == 0) + np.sin(t) / 10


@pytest.mark.parametrize(("users", "v"), [(3, 0.01), (3, 0.1), (40, 0.05)])
def test_dyclu_agrees_with_every_pair_when_blocks_of_features_merge_and_after_loading(users, v, tmp_path):
    policy, formula = sg.DyClu(nx.empty_graph(users), 9, v=v, lam=0.2), plain.DyClu(users, 9, v, 0.2)
    rounds = list(sparse_rounds(300, users))
    for start in range(0, 300, 75):
        assert_same_play(policy, formula, rounds[start : start + 75])
        policy.save(tmp_path / "policy.npz")
        policy = sg.load_policy(tmp_path / "policy.npz")
    assert policy.retired == len(formula.retired)


@pytest.mark.parametrize("length", [1.0, 1e6])
def test_dyclus_sums_by_group_agree_with_every_pair_though_a_user_who_is_left_out_dwarfs_the_others(length):
    policy, formula = sg.DyClu(nx.empty_graph(36), 2, v=0.3, lam=0.2), plain.DyClu(36, 2, 0.3, 0.2)
    for user, contexts, _ in [(5, np.eye(2), None), (5, np.eye(2)[::-1], None), *random_rounds(150, users=36, dim=2)]:
        context = contexts[0] * (length if user == 5 else 1)
        reward = context.sum() * (-9 if user == 5 else 1)
        policy.update(user, [context], 0, reward)
        formula.update(user, context, reward)
    assert not formula.alike(formula.models[5], formula.models[6])
    rounds = [(j, b, b.sum(axis=1)) for j, b, _ in random_rounds(40, users=36, dim=2, seed=1) if j != 5]
    assert_same_play(policy, formula, rounds)
    assert policy._state.sums.gram.any()


def test_dyclu_with_an_intercept_and_many_retired_models():
    policy, formula = sg.DyClu(nx.empty_graph(2), 9, v=0.01, lam=1.0, intercept=True), plain.DyClu(2, 10, 0.01, 1.0)
    assert_same_play(policy, formula, random_rounds(400, users=2, dim=9), intercept=True)
    assert policy.retired == len(formula.retired) > 8


def test_dyclu_retires_a_model_after_a_planted_change():
    policy, rounds = sg.DyClu(nx.empty_graph(1), 3, v=0.15), list(random_rounds(300, users=1))
    play(policy, rounds[:150])
    before = policy.estimate(0)
    assert policy.retired == 0
    play(policy, rounds[150:162])
    assert policy.retired == 1
    play(policy, rounds[162:])
    np.testing.assert_allclose(policy.estimate(0), -before, atol=0.15)
