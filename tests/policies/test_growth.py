"""A graph that grows is the graph that was there from the start."""

import copy

import networkx as nx
import numpy as np
import pytest
from helpers import POLICIES, play, random_rounds, weighted_graph
from hypothesis import given
from hypothesis import strategies as st

import semigraph_cli as sg
from semigraph_cli.graph import UserGraph
from semigraph_cli.policies.state import GrowingGraph

every_policy = pytest.mark.parametrize("name", POLICIES)
# What these have learnt depends on who was there at the time.
REMEMBER_THE_GRAPH = ("sclub", "goblin", "colin", "semigraphts_plus", "graphts", "adaptive", "auto")


def grow(policy, users=60):
    """Enough users and edges that every array must move. Returns the graph that results."""
    graph, rng = weighted_graph(), np.random.default_rng(0)
    for user in range(7, users):
        friends = {0: 1.0, int(rng.integers(user)): float(rng.uniform(0.1, 3))}
        edge = (*rng.integers(user, size=2).tolist(), float(rng.choice([0, 0.7, 2.1])))
        policy.add_user(user, friends)
        policy.add_edge(*edge)
        graph.add_weighted_edges_from([*((user, *each) for each in friends.items()), edge])
        policy.estimate(user)
    return graph


def teach(policy, rounds):
    for user, contexts, rewards in rounds:
        policy.update(user, contexts, sg.Choice(user % 4, [0.25] * 4), rewards[user % 4])


@pytest.mark.parametrize("name", [name for name in POLICIES if name != "club"])  # which draws a graph of its own
@pytest.mark.parametrize("from_matrix", [False, True])
def test_a_grown_policy_chooses_as_one_that_had_the_graph_from_the_start(name, from_matrix):
    past = [] if name in REMEMBER_THE_GRAPH else list(random_rounds(100))
    grown = POLICIES[name](nx.to_numpy_array(weighted_graph()) if from_matrix else weighted_graph(), 3, seed=3)
    teach(grown, past)
    whole = POLICIES[name](grow(grown), 3, seed=3)
    teach(whole, past)
    rounds = list(random_rounds(400, users=60, seed=1))
    assert play(grown, rounds) == play(whole, rounds)
    np.testing.assert_array_equal(grown.estimate(59), whole.estimate(59))


@every_policy
def test_growth_survives_saving_and_copying(name, tmp_path):
    policy = POLICIES[name](nx.to_numpy_array(weighted_graph()), 3, seed=3)
    play(policy, random_rounds(100))
    grow(policy, 30)
    play(policy, random_rounds(200, users=30))
    policy.add_user("di", friends=[3, 29])  # the last change before saving, and the first name that is no number
    policy.save(tmp_path / "policy.npz")
    others = [sg.load_policy(tmp_path / "policy.npz"), copy.copy(policy)]
    rounds = [({30: "di", 31: "ed"}.get(user, user), *rest) for user, *rest in random_rounds(200, users=32, seed=2)]
    for each in (policy, *others):
        each.add_user("ed", ["di"])
    expected = play(policy, rounds)
    assert [play(each, rounds) for each in others] == [expected, expected]


@pytest.mark.parametrize("name", ["semigraphts", "graphucb", "gts", "semigraphts_plus", "graphts", "adaptive"])
def test_a_newcomer_starts_from_its_friends(name):
    policy = POLICIES[name](weighted_graph(), 3, seed=3)
    teach(policy, random_rounds(300))
    policy.add_user("alone")
    policy.add_user("di", friends=[1])
    assert not policy.estimate("alone").any()
    assert np.corrcoef(policy.estimate("di"), policy.estimate(1))[0, 1] > 0.9


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30), st.sampled_from([0, 0.1, 1, 7.3])), max_size=300))
def test_the_links_are_to_the_last_bit_those_of_a_graph_made_at_once(edges):
    plain = nx.path_graph(3)
    grown = GrowingGraph(UserGraph.of(plain))
    for one, other, weight in edges:
        for user in (one, other):
            if user not in plain:
                plain.add_node(user)
                grown.add_user(user)
        plain.add_edge(one, other, weight=weight)
        grown.link(grown.position(one), {grown.position(other): weight})
    whole = UserGraph.of(plain)
    assert (grown.weights != whole.weights).nnz == 0
    assert grown.most_friends >= whole.most_friends
    for user in range(whole.n_users):
        ours, theirs = (slice(each.links.start[user], each.links.stop[user]) for each in (grown, whole))
        assert grown.links.share[ours].tolist() == whole.links.share[theirs].tolist()


@every_policy
def test_a_bad_change_raises_and_leaves_the_policy_as_it_was(name):
    policy, untouched = (POLICIES[name](weighted_graph(), 3, seed=3) for _ in range(2))
    for call, message in [
        (lambda: policy.add_user(3), "there already"),
        (lambda: policy.add_user(["di"]), "a string, a number or a tuple"),
        (lambda: policy.add_user("di", [0, "nobody"]), "unknown user 'nobody'"),
        (lambda: policy.add_user("di", "ann"), r"such as \['ann'\]"),
        (lambda: policy.add_user("di", {0: np.nan}), "weight must be"),
        (lambda: policy.add_edge(0, "di"), "unknown user 'di'"),
        (lambda: policy.add_edge(0, 6, -1), "weight must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert play(policy, random_rounds(50)) == play(untouched, random_rounds(50))


def test_growth_leaves_the_callers_graph_and_other_policies_alone():
    graph = UserGraph.of(weighted_graph())
    one, other = sg.GraphUCB(graph, 3), sg.GraphUCB(graph, 3)
    grow(one)
    assert play(other, random_rounds(80)) == play(sg.GraphUCB(weighted_graph(), 3), random_rounds(80))


def test_where_users_have_their_own_v_a_newcomer_gets_one():
    graph, values = weighted_graph(), np.linspace(0.1, 0.7, 7)
    grown = sg.SemiGraphTS(graph, 3, v=values, seed=0)
    grown.add_user(7)
    grown.add_user(8, v=5.0)
    graph.add_nodes_from([7, 8])
    whole = sg.SemiGraphTS(graph, 3, v=[*values, values.mean(), 5.0], seed=0)
    assert play(copy.copy(grown), random_rounds(200, users=9)) == play(whole, random_rounds(200, users=9))
