"""No use of a policy may crash Python, and none may go wrong in silence."""

import copy
import pickle
import pickletools
import threading
import warnings

import joblib
import networkx as nx
import numpy as np
import pytest
from helpers import POLICIES, play, random_rounds, weighted_graph
from scipy import sparse

import semigraph_cli as sg

every_policy = pytest.mark.parametrize("name", POLICIES)


class Counting(sg.SemiGraphTS):
    def __init__(self, graph):
        super().__init__(graph, 3, seed=0)
        self.seen = []

    def choose(self, user, contexts):
        self.seen.append(user)
        return super().choose(user, contexts)


@pytest.mark.slow
@pytest.mark.slow
def test_policies_with_large_arrays_go_through_joblib():
    small = [make for name, make in POLICIES.items() if name not in ("goblin", "colin")]  # theirs would be 300 MB
    policies = [make(nx.path_graph(200), 30, seed=0) for make in small]
    rounds = list(random_rounds(500, users=200, dim=30))
    for policy in policies:
        play(policy, rounds[:400])
    assert len(pickle.dumps(policies[0])) > 2 * 2**20

    def go_on(policy):  # joblib hands over its arrays as read-only maps of a file
        policy.add_user("di", [0])
        return [policy.update(*each[:2], choice := policy.choose(*each[:2]), 1.0) or choice for each in rounds[400:]]

    assert joblib.Parallel(2)(map(joblib.delayed(go_on), policies)) == list(map(go_on, policies))


@every_policy
def test_a_shallow_copy_is_untouched_by_the_users_that_its_original_serves(name):
    policy, twin = (POLICIES[name](nx.path_graph(50), 3, seed=0) for _ in range(2))
    rounds = list(random_rounds(200, users=50))
    assert play(policy, rounds[:2]) == play(twin, rounds[:2])
    shallow = copy.copy(policy)
    play(policy, rounds)
    assert play(shallow, rounds) == play(twin, rounds)


@every_policy
def test_a_pickle_names_only_the_policy_and_numpy(name):
    policy = POLICIES[name](weighted_graph(), 3, seed=0)
    choices = play(policy, random_rounds(5))
    content = pickle.dumps((policy, choices))
    texts = {value for _, value, _ in pickletools.genops(content) if isinstance(value, str)}
    assert {text for text in texts if text.startswith("semigraph")} == {"semigraph_cli", type(policy).__module__}
    assert pickle.loads(content)[1] == choices


def test_a_subclass_with_any_labels_is_pickled_whole():
    labels = [frozenset([user]) for user in range(7)]
    policy = Counting(nx.relabel_nodes(weighted_graph(), dict(enumerate(labels))))
    rounds = [(labels[user], *rest) for user, *rest in random_rounds(40)]
    play(policy, rounds)
    restored = pickle.loads(pickle.dumps(policy))
    assert play(restored, rounds) == play(policy, rounds)
    assert (type(restored), restored.seen) == (Counting, policy.seen)


@pytest.mark.parametrize("name", ["semigraphts", "sclub", "dyclu", "club", "adaptive", "auto"])
def test_threads_may_share_a_policy_while_it_grows(name):
    policy = POLICIES[name](nx.empty_graph(1), 3, seed=0)

    def serve(thread):
        for t, (_, contexts, rewards) in enumerate(random_rounds(150, arms=2 + 9 * thread)):
            policy.add_user((thread, t), [0])
            play(policy, [((thread, t), contexts, rewards)])

    threads = [threading.Thread(target=serve, args=[thread]) for thread in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert "601 users" in repr(copy.copy(policy))  # which checks that every user has a model of its own


def test_a_subclass_may_have_an_attribute_called_explore():
    class Mine(sg.LinUCB):
        def __init__(self):
            self.explore = 2.0
            super().__init__(weighted_graph(), 3, explore=0.3)

    policy = Mine()
    assert policy.explore == 2.0
    policy.explore = 0.9
    assert min(policy.choose(0, np.diag([3.0, 2.0, 1.0])).probs) == pytest.approx(0.1)


def test_nothing_that_kernels_trust_can_be_changed_or_passed_unchecked():
    policy = sg.SemiGraphTS(weighted_graph(), 3)
    with pytest.raises(AttributeError):
        policy.dim = 3000
    for users, contexts, rewards in [([7], (1, 2, 3), (1, 2)), ([-1], (1, 2, 3), (1, 2)), ([0.5], (1, 2, 3), (1, 2))]:
        with pytest.raises(ValueError, match="users must be"):
            policy.play_batch(users, np.ones(contexts), np.ones(rewards))
    for contexts, rewards in [((1, 2, 90), (1, 2)), ((1, 9, 3), (1, 2)), ((1, 0, 3), (1, 0)), ((0, 2, 3), (0, 2))]:
        with pytest.raises(ValueError, match="must have shape"):
            policy.play_batch([0], np.ones(contexts), np.ones(rewards))
    with pytest.raises(ValueError, match="probabilities"):
        policy.update(0, np.eye(3), sg.Choice(0, lambda: [1]), 1.0)
    broken = sparse.csr_array(np.ones((2, 2)))
    broken.indices[0] = 10**9
    with pytest.raises(ValueError, match="must be <"):
        sg.SemiGraphTS(broken, 3)


@every_policy
def test_a_saved_index_that_leads_outside_an_array_is_refused(name, tmp_path):
    policy, path = POLICIES[name](weighted_graph(), 3, seed=0), tmp_path / "policy.npz"
    play(policy, random_rounds(300))
    policy.save(path)
    arrays = dict(np.load(path))
    indices = ("slot", "used", "cluster", "rank", "height", "friend", "start", "models.size", "head", "before")
    for key in [key for key in arrays if key.endswith(indices) and arrays[key].size]:
        for value in (10**6, -(10**6)):
            np.savez(path, **arrays | {key: np.append(arrays[key][:-1], value)})
            with pytest.raises(ValueError, match="damaged"):
                sg.load_policy(path)


@every_policy
def test_a_centred_policy_warns_once_of_a_log_with_no_exploration(name):
    policy = POLICIES[name](weighted_graph(), 3, seed=0)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for user, contexts, rewards in random_rounds(300):
            policy.update(user, contexts, sg.Choice(1, [0, 1, 0, 0]), rewards[1])
    assert [each.filename for each in said] == [__file__] * (
        name.startswith("semi") or name in ("adaptive", "acts", "bose")
    )


@pytest.mark.filterwarnings("error")
def test_its_own_certain_choices_and_a_few_in_a_log_bring_no_warning_but_a_long_run_does():
    policy = sg.SemiTS(weighted_graph(), 3, v=0, seed=0)
    play(policy, random_rounds(50))  # at first all arms tie
    assert all(choice.probs.max() == 1 for choice in play(policy, random_rounds(300)))
    for probs in ([0.5, 0.5, 0], *[[0, 1, 0]] * 99) * 2:
        policy.update(0, np.eye(3), sg.Choice(1, probs), 1.0)
    with pytest.warns(UserWarning, match="learns nothing"):
        policy.update(0, np.eye(3), sg.Choice(1, [0, 1, 0]), 1.0)
