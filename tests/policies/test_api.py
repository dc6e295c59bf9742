"""What every policy promises to an application."""

import copy
import json
import pickle

import networkx as nx
import numpy as np
import pytest
from helpers import POLICIES, play, random_rounds, weighted_graph

import semigraph_cli as sg

every_policy = pytest.mark.parametrize("name", POLICIES)


def new(name, graph=None, dim=3):
    return POLICIES[name](weighted_graph() if graph is None else graph, dim, seed=3)


@every_policy
@pytest.mark.parametrize("stop", [0, 3, 260])
def test_a_loaded_policy_goes_on_as_if_it_had_not_stopped(name, stop, tmp_path):
    labels = ["ann", 7, ("a", 1), "007", 2.5, "é", "NA"]
    graph = nx.relabel_nodes(weighted_graph(), dict(enumerate(labels)))
    rounds = [(labels[user], *rest) for user, *rest in random_rounds(400)]
    policy = new(name, graph)
    play(policy, rounds[:stop])
    policy.save(tmp_path / "policy.npz")
    loaded = sg.load_policy(tmp_path / "policy.npz")
    assert type(loaded) is type(policy)
    assert play(loaded, rounds[stop:]) == play(policy, rounds[stop:])
    np.testing.assert_array_equal(loaded.estimate("ann"), policy.estimate("ann"))


@every_policy
def test_a_copy_is_a_policy_of_its_own(name):
    policy, rounds = new(name), list(random_rounds(60))
    play(policy, rounds[:3])
    copies = [copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))]
    expected = play(policy, rounds[3:])
    assert [play(each, rounds[3:]) for each in copies] == [expected, expected]


@every_policy
def test_the_compiled_loop_and_the_api_make_the_same_choices(name):
    rounds, policy = list(random_rounds(300)), new(name)
    users, contexts, rewards = map(np.array, zip(*rounds, strict=True))
    arms, _ = policy.play_batch(users, contexts, rewards)
    assert arms.tolist() == [choice.arm for choice in play(new(name), rounds)]


@every_policy
def test_the_number_of_arms_may_change(name):
    policy = new(name)
    for seed, arms in enumerate([4, 1, 19, 2, 70, 3]):
        for arm, probs in play(policy, random_rounds(10, arms=arms, seed=seed)):
            assert probs.shape == (arms,)
            assert probs.sum() == pytest.approx(1)
            assert probs[arm] > 0


@pytest.mark.parametrize("name", [name for name in POLICIES if name != "random"])
def test_a_shuffled_log_teaches_the_preferences(name):
    rng, truth, policy = np.random.default_rng(0), np.array([0.5, -0.3, 0.2]), new(name)
    log = [
        (int(rng.integers(7)), rng.normal(size=(4, 3)), sg.Choice(int(rng.integers(4)), [0.25] * 4))
        for _ in range(5000)
    ]
    for user, contexts, choice in log[::-1]:
        policy.update(user, contexts, choice, contexts[choice.arm] @ truth)
    np.testing.assert_allclose(policy.estimate(0), truth, atol=0.08)


@pytest.mark.parametrize("name", ["semigraphts", "semits_sin", "lints_ind", "graphucb"])
def test_the_order_of_late_feedback_does_not_matter(name):
    rounds, one, other = list(random_rounds(80)), new(name), new(name)
    late = [(user, contexts, choice := one.choose(user, contexts), r[choice.arm]) for user, contexts, r in rounds]
    for policy, feedback in [(one, late), (other, late[::-1])]:
        for each in feedback:
            policy.update(*each)
    np.testing.assert_allclose(one.estimate(0), other.estimate(0), atol=1e-10)


GOOD = {"user": 0, "contexts": np.eye(3), "choice": sg.Choice(1, [0.2, 0.3, 0.5]), "reward": 1.0}
BAD = [
    ("user", [7, -1, "ann", [0], None], "unknown user"),
    ("contexts", [np.eye(4), np.ones(3), np.ones((0, 3)), [[1, 2, 3], [1]], "text", 1j * np.eye(3)], r"\(arms, 3\)"),
    ("contexts", [np.full((3, 3), np.nan), np.full((3, 3), np.inf), np.full((3, 3), 1e200)], "finite"),
    ("choice", [sg.Choice(3, [0.2, 0.3, 0.5]), -1, 1.0, None, True], "arm must be"),
    ("reward", [np.nan, np.inf, None, "1", [1.0]], "reward must be"),
]


@every_policy
def test_bad_input_raises_and_leaves_the_state_untouched(name):
    policy, untouched, rounds = new(name), new(name), list(random_rounds(60))
    assert play(policy, rounds[:30]) == play(untouched, rounds[:30])
    for argument, values, message in BAD:
        for value in values:
            call = GOOD | {argument: value}
            with pytest.raises(ValueError, match=message):
                policy.update(**call)
            if argument in ("user", "contexts"):
                with pytest.raises(ValueError, match=message):
                    policy.choose(call["user"], call["contexts"])
    assert play(policy, rounds[30:]) == play(untouched, rounds[30:])


@pytest.mark.parametrize("name", ["semigraphts", "semigraphts_plus", "adaptive", "auto"])
@pytest.mark.parametrize("probs", [None, [0.5, 0.5], [0.5, 0.5, 0.5], [1, 0, 0], [-1, 1, 1], [np.nan, 1, 0]])
def test_a_semi_parametric_policy_needs_true_probabilities(name, probs):
    with pytest.raises(ValueError, match="probabilities"):
        new(name).update(0, np.eye(3), sg.Choice(1, probs), 1.0)


@pytest.mark.parametrize("name", [name for name in POLICIES if name not in ("random", "auto")])
@pytest.mark.parametrize("setting", [{"lam": 0}, {"lam": np.nan}, {"v": -1}, {"v": "a"}, {"seed": -1}, {"dim": 0}])
def test_a_bad_setting_is_named(name, setting):
    with pytest.raises(ValueError, match=f"^{next(iter(setting))} must be"):
        POLICIES[name](weighted_graph(), **({"dim": 3} | setting))


@pytest.mark.parametrize(
    ("graph", "message"),
    [(nx.DiGraph([(0, 1)]), "undirected"), (-np.ones((2, 2)), "negative"), (nx.Graph(), "one user")],
)
def test_a_bad_graph_is_refused(graph, message):
    with pytest.raises(ValueError, match=message):
        sg.SemiGraphTS(graph, 3)


def test_an_adjacency_matrix_with_self_loops_is_the_same_graph():
    matrix, rounds = nx.to_scipy_sparse_array(weighted_graph()), list(random_rounds(50))
    expected = play(new("semigraphts"), rounds)
    assert play(new("semigraphts", matrix), rounds) == expected
    assert play(new("semigraphts", matrix.toarray() + np.eye(7)), rounds) == expected


def test_a_damaged_or_newer_file_is_refused_with_its_name(tmp_path):
    path = tmp_path / "policy.npz"
    new("semigraphts").save(path)
    arrays, whole = dict(np.load(path, allow_pickle=False)), path.read_bytes()
    for content in (b"", b"text", whole[: len(whole) // 2], whole[:400] + b"?" * 300 + whole[700:]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"policy\.npz is not a saved policy"):
            sg.load_policy(path)
    header = json.loads(arrays["header"].tobytes()) | {"format": 99}
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        sg.load_policy(path)


def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "policy.npz"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match=r"policy\.npz"):
        new("lints_ind").save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]
