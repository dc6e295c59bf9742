"""The tables that a synthetic environment may be given: a graph, the users' preferences, and the items' vectors."""

from typing import Any, NamedTuple

import numpy as np

from ..config.schemas import SyntheticConfig
from ..errors import InputError
from ..graph import UserGraph
from .dataset import blank_account, closed, graph_among, load_graph, settle_numbering
from .features import given_features
from .tables.reader import Table


class Given(NamedTuple):
    """Whatever is None is drawn at random."""

    account: dict[str, Any]
    graph: UserGraph | None = None
    users: list[str] | None = None  # of the preferences
    preferences: np.ndarray | None = None
    items: np.ndarray | None = None


def load_given(tables: dict[str, Table], config: SyntheticConfig) -> Given:
    friends, of_users, of_items = map(tables.get, ("graph", "preferences", "items"))
    account, graph, users, preferences, items = blank_account(), None, None, None, None
    if of_users:
        settle_numbering((of_users, 0), *([(friends, 0), (friends, 1)] if friends else []))
        users, preferences, _, names = given_features(of_users)
        if friends:
            graph = graph_among(users, of_users.source, friends, config, account)
        else:
            account["kept"]["users"] = len(users)
            account["notes"].append(
                "The graph is random, so it says nothing of env.preferences. Give one in env.graph."
            )
    elif friends:
        graph = load_graph(friends, config, account)
    if of_items:
        _, items, _, own_names = given_features(of_items)
        if of_users and sorted(set(own_names)) == sorted(names):  # the same columns, perhaps in another order
            items = items[:, [*map(own_names.index, names)]]
        account["kept"] |= {"items": len(items), "features": items.shape[1]}
        if config.n_arms > len(items):
            raise InputError(f"env.n_arms={config.n_arms}: env.items has only {len(items)} items. Set it no higher.")
    if preferences is not None and items is not None and preferences.shape[1] != items.shape[1]:
        problem = f"env.preferences has {preferences.shape[1]} features, and env.items has {items.shape[1]}"
        raise InputError(f"{problem}. Give both the same; `semigraph inspect` shows which columns are read.")
    return Given(closed(account, list(tables.values())), graph, users, preferences, items)
