"""Features that are made from the interactions themselves."""

import numpy as np
import pytest
from helpers import rounds_of
from reading import joined
from scipy import sparse

from semigraph_cli.data.features import held_out_features, principal_components
from semigraph_cli.envs.catalog import Catalog

USERS, ITEMS = 200, 300


def record(preferences=1, each=24):
    """Each user chooses at random among the items of its own taste."""
    rng = np.random.default_rng(0)
    own = [np.arange(user % preferences, ITEMS, preferences) for user in range(USERS)]
    return [(user, item) for user in range(USERS) for item in rng.choice(own[user], each, replace=False)]


def dataset(pairs):
    plays = "user,item\n" + "".join(f"{user},{item}\n" for user, item in pairs)
    return joined({"graph": "user,friend\n0,1\n", "interactions": plays})


def separation(data, features):
    """The share of a user's rewards that least squares on the features explains, on average."""
    paid = sparse.csr_array((np.ones(len(data.users)), (data.items, data.users))).toarray()
    paid -= paid.mean(axis=0)
    basis = np.linalg.qr(features - features.mean(axis=0))[0]
    return ((basis.T @ paid) ** 2).sum() / (paid**2).sum()


def test_on_random_interactions_they_tell_no_more_than_noise():
    data = dataset(record())
    noise = separation(data, np.random.default_rng(1).normal(size=data.features.shape))
    assert separation(data, data.features) == pytest.approx(noise, rel=0.1)
    leaking = principal_components(sparse.csr_array((np.ones(len(data.users)), (data.items, data.users))), 25)[0]
    assert separation(data, leaking) > 3 * noise


def test_where_users_have_preferences_they_tell_more():
    data = dataset(record(preferences=5))
    assert separation(data, data.features) > 2 * separation(data, np.random.default_rng(1).normal(size=(ITEMS, 25)))


def test_they_are_the_svd_of_the_part_that_is_never_played():
    pairs = np.sort([user * ITEMS + item for user, item in record()])
    features, played, aside = held_out_features(pairs, [str(item) for item in range(ITEMS)], 3)
    assert sorted([*played, *aside]) == pairs.tolist()
    assert set(np.bincount(aside // ITEMS)) == {6}
    matrix = np.zeros((ITEMS, USERS))
    matrix[aside % ITEMS, aside // ITEMS] = 1
    left, singular, _ = np.linalg.svd(matrix - matrix.mean(axis=0))
    np.testing.assert_allclose(abs(features.values), abs(left[:, :3] * singular[:3]), atol=1e-9)


def test_a_user_is_never_offered_what_made_the_features():
    pairs = record()
    data = dataset(pairs)
    env = Catalog(data._replace(features=np.arange(ITEMS, dtype=float)[:, None]), 25, "raw")
    for user, contexts, rewards, _ in rounds_of(env, 0, 3000):
        chosen = {item for _, item in pairs[24 * user : 24 * (user + 1)]}
        assert rewards.tolist() == [item in chosen for item in contexts[:, 0]]


def test_rounds_are_filled_even_if_that_leaves_too_few_items():
    data = dataset([(user, item) for user in range(8) for item in range(4)])
    for _, contexts, rewards, _ in rounds_of(Catalog(data._replace(features=np.eye(4)), 4, "raw"), 0, 50):
        assert (contexts.sum(axis=0).tolist(), rewards.sum()) == ([1, 1, 1, 1], 3)


def test_the_order_of_rows_does_not_matter():
    one, other = dataset(record()), dataset(record()[::-1])
    assert (one.features.tolist(), one.items.tolist()) == (other.features.tolist(), other.items.tolist())
