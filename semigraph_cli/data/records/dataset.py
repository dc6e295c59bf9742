"""Join the tables into users, edges, items and interactions, and count what was dropped."""

from typing import Any, NamedTuple

import numpy as np

from ...config.schemas import AUTO, CustomConfig, SyntheticConfig
from ...graph import UserGraph
from ..tables.cells import in_order, recode
from ..tables.reader import Table
from .account import blank_account, closed
from .features import assignments, given_features, held_out_features, tag_features
from .matching import match_users, no_overlap, settle_numbering, warn_of_few
from .ties import graph_on, people_of

_FEWEST_GOOD = 0.05  # of the ratings. Below that, the column holds counts, or its highest value is an error


class Dataset(NamedTuple):
    graph: UserGraph
    features: np.ndarray  # (items, dim)
    users: np.ndarray  # the distinct interactions, sorted by user and then by item
    items: np.ndarray
    account: dict[str, Any]
    feature_names: list[str]
    # As user × items + item, in order: the interactions that made the features, and so are never offered
    set_aside: np.ndarray = np.zeros(0, np.int64)


def load_graph(table: Table, config: SyntheticConfig) -> tuple[UserGraph, dict[str, Any]]:
    """Return a graph on all the users that the table names, and the data summary."""
    settle_numbering((table, 0), (table, 1))
    if not (people := people_of(table)):
        raise table.source.error(None, "it has a header and no rows. Check env.graph.")
    account = blank_account()
    graph = graph_on(table, in_order(people), config.merge_weights, config.negative_ties, account)
    return graph, closed(account, [table])


def _usual_least_rating(plays: Table, name: str, ratings: np.ndarray, notes: list[str]) -> float | None:
    """Return 0.7 of the highest rating, or None if the ratings tell no rows apart."""
    ratings = ratings[~np.isnan(ratings)]
    if not len(ratings) or ratings.min() == (highest := ratings.max()):
        return None
    least = float(7 * highest / 10)
    if np.mean(ratings >= least) < _FEWEST_GOOD:
        problem = f"{name} looks like no rating: hardly any row has 0.7 of its highest value, {highest:g}"
        advice = "Set env.min_rating=null to count every row, or give the least value that counts."
        raise plays.source.error(None, f"{problem}. {advice}")
    notes.append(f"Ratings of at least {least:g} count, which is 0.7 of the highest. env.min_rating=null counts all.")
    return least


def _paying(plays: Table, min_rating: Any, account: dict[str, Any]) -> np.ndarray:
    """Return which rows count as interactions."""
    source, outcome, rating = plays.source, plays.measure("outcome"), plays.measure("rating")
    dropped = account["dropped"]
    pays = outcome[1] > 0 if outcome else np.ones(len(plays.lines), bool)
    if outcome:
        dropped["rows with no response"] = int((~pays).sum())
        if not pays.any():
            raise source.error(None, f"{outcome[0]} says no in every row, so nothing pays. Check env.interactions.")
    if min_rating == AUTO:
        min_rating = _usual_least_rating(plays, *rating, account["notes"]) if rating else None
    if min_rating is not None:
        if rating is None:
            raise source.error(None, "env.min_rating is set, and it has no rating. Set env.min_rating=null.")
        unrated, good = np.isnan(rating[1]), rating[1] >= min_rating
        dropped["rows with no rating"] = int((pays & unrated).sum())
        dropped["rows below env.min_rating"] = int((pays & ~unrated & ~good).sum())
        if not (pays & good).any():
            rated = rating[1][pays & ~unrated]
            advice = f"env.min_rating={rated.max():g} or less" if len(rated) else "env.min_rating=null"
            raise source.error(None, f"no row reaches the least rating, {min_rating:g}. Set {advice}.")
        pays &= good
    return pays


def _distinct(pairs: np.ndarray) -> np.ndarray:
    pairs.sort()
    return pairs[np.diff(pairs, prepend=-1) > 0]  # np.unique would hash them, which is many times slower


def _renumbered(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the codes that occur, and for each code up to `size` its place among them, or −1."""
    occurs = np.bincount(codes, minlength=size) > 0
    return np.flatnonzero(occurs), np.where(occurs, np.cumsum(occurs) - 1, -1)


def load_dataset(tables: dict[str, Table], config: CustomConfig) -> Dataset:
    """Join tables that are given by kind. With neither items nor tags, some interactions make the features."""
    friends, plays, facts = tables["graph"], tables["interactions"], tables.get("items") or tables.get("tags")
    settle_numbering((friends, 0), (friends, 1), (plays, 0))
    settle_numbering(*([] if facts is None else [(facts, 0)]), (plays, 1))
    if facts is not None and facts.source.kind == "tags":
        facts = assignments(facts, is_record=facts.source.content == plays.source.content)
    account = blank_account()
    (all_users, user_of_row), all_items = plays.ids[0], plays.ids[1].labels
    pays = _paying(plays, config.min_rating, account)

    if facts is None:
        item_of_row, width = plays.ids[1].codes, len(all_items)
    else:
        features = given_features(facts) if facts.source.kind == "items" else tag_features(facts, config.dim)
        item_of_row, width = recode(plays.ids[1], features.labels), len(features.labels)
        if (item_of_row < 0).all():
            raise no_overlap("item", plays.source, all_items, facts.source, features.labels)
        warn_of_few("item", all_items, facts.source, features.labels)
    usable = pays & (item_of_row >= 0)
    if not usable.any():
        raise plays.source.error(None, "no row that pays is of an item with features. Check env.items or env.tags.")
    pairs = _distinct(user_of_row[usable] * width + item_of_row[usable])
    account["dropped"] |= {
        "items without features": len(np.unique(plays.ids[1].codes[item_of_row < 0])),
        "interactions with those items": int((pays & ~usable).sum()),
        "repeats of an interaction": int(usable.sum()) - len(pairs),
    }
    aside = pairs[:0]
    if facts is None:
        features, pairs, aside = held_out_features(pairs, all_items, config.dim)
        account["notes"].append(
            f"There are no item features, so {len(aside):,} of the {len(aside) + len(pairs):,} interactions make them, "
            f"by a truncated SVD. Rounds and rewards come from the other {len(pairs):,}, so nothing leaks."
        )

    kept_users, user_place = _renumbered(pairs // width, len(all_users))
    kept_items, item_place = _renumbered(pairs % width, width)
    labels, people = [all_users[code] for code in kept_users], people_of(friends)
    match_users(all_users, plays.source, people, friends.source)
    account["dropped"]["users left with no interaction"] = len(all_users) - len(labels)
    account["dropped"]["friends with no interactions"] = len(people.difference(all_users))
    account["kept"] = {"items": len(kept_items), "features": features.values.shape[1], "interactions": len(pairs)}
    graph = graph_on(friends, labels, config.merge_weights, config.negative_ties, account)
    if facts is not None and facts.source.kind == "tags":
        account["kept"] |= {"tags": len(facts.ids[1].labels), "tag assignments": len(facts.lines)}
        account["pca"] = {"items": width, "tags": len(facts.ids[1].labels), "explained": features.explained.tolist()}

    aside = aside[item_place[aside % width] >= 0]
    return Dataset(
        graph,
        features.values[kept_items],
        user_place[pairs // width],
        item_place[pairs % width],
        closed(account, list(tables.values())),
        features.names,
        user_place[aside // width] * len(kept_items) + item_place[aside % width],
    )
