"""A user's rows and a user's fit are one model, and memory and files follow what is kept."""

import copy

import networkx as nx
import numpy as np
import pytest
from helpers import random_rounds
from scipy import sparse

import semigraph_cli as sg
from semigraph_cli.compiled.linalg import padded
from semigraph_cli.compiled.simd import zeros
from semigraph_cli.compiled.triangular import add_response, add_row, clear_below, new_rotations
from semigraph_cli.policies.auto.fits import FITS, ROWS


@pytest.mark.parametrize(("dim", "size"), [(1, 1), (7, 1e-4), (13, 1e6), (170, 1)])
def test_rows_that_are_rotated_in_solve_the_least_squares_problem(dim, size):
    rng, (rows, cols) = np.random.default_rng(dim), padded(dim)
    root, target, rotations = zeros(rows, cols), zeros(cols), new_rotations(cols)
    np.fill_diagonal(root, 1.0)
    X, y = size * rng.normal(size=(2 * dim, dim)), rng.normal(size=2 * dim)
    for row, response in zip(X, y, strict=True):
        length = add_row(root, np.pad(row, (0, cols - dim)), rotations)
        add_response(target, rotations, response)
    assert length == pytest.approx(X[-1] @ np.linalg.solve(np.eye(dim) + X[:-1].T @ X[:-1], X[-1]), rel=1e-6)
    clear_below(root)
    expected = np.linalg.lstsq(np.vstack([X, np.eye(dim)]), np.pad(y, (0, dim)))[0]
    np.testing.assert_allclose(np.linalg.solve(root[:dim, :dim], target[:dim]), expected, rtol=1e-6)


@pytest.mark.parametrize("wild", [None, 2, 300])
def test_the_form_changes_no_estimate_while_priors_move_and_it_forgets(wild):
    """A wild reward among the first makes it start afresh, and later ones are held back and let in."""
    policies = [sg.AutoGraphTS(nx.cycle_graph(40), 3, seed=0) for _ in range(3)]
    for policy, most in zip(policies, (0, 8, 10**6), strict=True):
        policy._state = policy._state._replace(most_rows=most)
    rng = np.random.default_rng(0)
    for t, (user, contexts, rewards) in enumerate(random_rounds(1200, users=40)):
        user, arm = user % (1 + t // 25), int(rng.integers(4))
        reward = 60.0 if t == wild or (wild, t) == (300, 310) else rewards[arm]
        for policy in policies:
            policy.update(user, contexts, sg.Choice(arm, [0.25] * 4), reward)
    assert policies[0]._state.used[ROWS] == policies[2]._state.used[FITS] == 1 < policies[1]._state.used[FITS] < 40
    assert wild == 300 or policies[0].forgotten > 0.1
    first, *others = ([policy.estimate(user) for user in range(40)] for policy in policies)
    np.testing.assert_allclose(others, [first, first], atol=1e-6)


def played(users, rounds, dim=10, skew=0.0, batch=1000):
    rng, policy = np.random.default_rng(0), sg.AutoGraphTS(sparse.csr_array((users, users)), dim, seed=0)
    shares = np.arange(1.0, users + 1) ** -skew
    for _ in range(rounds // batch):
        contexts, who = rng.normal(size=(batch, 3, dim)), rng.choice(users, batch, p=shares / shares.sum())
        policy.play_batch(who, contexts, contexts[:, :, 0] + rng.normal(size=(batch, 1)))
    return policy, rounds * shares / shares.sum()


@pytest.mark.parametrize(
    ("users", "rounds", "skew"), [(50_000, 5000, 0), (2000, 5000, 0), (500, 5000, 0), (30, 5000, 0), (3000, 8000, 1)]
)
def test_the_estimate_of_memory_follows_what_is_in_use(users, rounds, skew):
    policy, visits = played(users, rounds, skew=skew)
    in_use = sum(array.nbytes for array in policy._arrays().values())
    assert sg.AutoGraphTS.memory_for_visits(visits, 10) == pytest.approx(in_use, rel=0.2)
    if not skew:
        assert sg.AutoGraphTS.memory_for(users, 10, rounds) == pytest.approx(in_use, rel=0.2)


@pytest.mark.parametrize(("users", "share"), [(2000, 0.15), (20, 0.8)])
def test_a_file_is_smaller_than_a_root_for_each_user_and_goes_on_alike(tmp_path, users, share):
    policy, _ = played(users, 4000)
    policy.save(tmp_path / "auto.npz")
    served, root = policy._state.roster.used[0], policy._state.population.root.nbytes
    assert (tmp_path / "auto.npz").stat().st_size < share * served * root
    twin, rng = sg.load_policy(tmp_path / "auto.npz"), np.random.default_rng(1)
    batch = rng.integers(min(users, 100), size=2000), rng.normal(size=(2000, 3, 10)), rng.normal(size=(2000, 3))
    assert policy.play_batch(*batch)[0].tolist() == twin.play_batch(*batch)[0].tolist()
    assert policy.estimate(3).tolist() == twin.estimate(3).tolist()


def test_there_is_room_when_every_user_of_a_batch_is_due_a_fit():
    policy, rng = sg.AutoGraphTS(sparse.csr_array((10**5, 10**5)), 2, seed=0), np.random.default_rng(0)
    for _ in range(policy._state.most_rows + 1):
        policy.play_batch(np.arange(500), rng.normal(size=(500, 2, 2)), rng.random((500, 2)))
        assert policy._state.used[FITS] <= len(policy._state.fits.rounds)
        assert policy._state.used[ROWS] <= len(policy._state.rows.earlier)
    assert policy._state.used[FITS] > 490


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("models.histories.place", 99),
        ("models.histories.latest", 10**6),
        ("models.histories.latest", -1),
        ("models.histories.rounds", -1),
        ("rows.earlier", 1),
        ("used", 10**6),
    ],
)
def test_an_index_out_of_range_is_refused(name, value):
    policy = played(300, 1000)[0]
    state = policy.__getstate__()
    state["arrays"][name][1] = value
    with pytest.raises(ValueError, match="no fit and no rows"):
        copy.copy(policy).__setstate__(state)
