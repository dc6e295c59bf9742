"""Join a graph, interactions and items into a data set, and count what was dropped."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..config.schemas import AUTO, CustomConfig, SyntheticConfig
from ..errors import InputError
from ..graph import UserGraph
from .features import Features, assignments, given_features, held_out_features, tag_features
from .source import Source, show
from .tables.cells import Ids, in_order, recode, tidy
from .tables.reader import Table

_FEWEST_GOOD = 0.05  # of the ratings. Below that, the column holds counts, or its highest value is an error


def blank_account() -> dict[str, Any]:
    return {"files": {}, "kept": {}, "dropped": {}, "notes": [], "warnings": []}


def closed(account: dict[str, Any], tables: list[Table]) -> dict[str, Any]:
    for table in tables:
        account["files"][table.source.kind] = "; ".join([f"{table.rows:,} rows", *table.source.notes])
        account["warnings"] += table.source.warnings
    return account


# Match the ids of two tables, and say so when few of them match.


def _count(table: Table, column: int) -> int:
    """Return how many ids a column has if they are the places of a matrix's rows or columns, and otherwise 0."""
    return table.source.counts[column] if table.source.counts else 0


def _first_id(table: Table, column: int, others: list[Collection[str]]) -> int:
    """Infer whether a matrix's first row is 0 or 1, from whether another table has 0 or the last id."""
    source, count = table.source, _count(table, column)
    if source.options.first_id is not None:
        return source.options.first_id
    for ids in others:
        if ("0" in ids) != (str(count) in ids):
            return int("0" not in ids)
    if others:
        source.warn(
            f"the matrix names no ids, and is taken to count from {source.first_id}. "
            f"If it counts from {1 - source.first_id}, set {source.key('first_id')}={1 - source.first_id}."
        )
    return source.first_id


def _counted_from(table: Table, column: int, first: int) -> None:
    labels, codes = table.ids[column]
    table.ids[column] = Ids([str(int(label) + first) for label in labels], codes)
    if table.source.kind == "graph":
        table.source.isolated_users = [str(place + first) for place in range(_count(table, column))]


def settle_numbering(*places: tuple[Table, int], known: Collection[str] = ()) -> None:
    """Give ids to the rows and columns of matrices. The places, each a table's column, and `known` hold one kind."""
    counted = [place for place in places if _count(*place)]
    named = [set(table.ids[column].labels) for table, column in places if not _count(table, column)]
    if counted:
        named += [set(known)] if known else []
        first = _first_id(*counted[0], [set().union(*named)] if named else [])
        for table, column in counted:
            asked = table.source.options.first_id
            _counted_from(table, column, first if asked is None else asked)
            if (note := f"its ids count from {first if asked is None else asked}") not in table.source.notes:
                table.source.notes.append(note)


def no_overlap(role: str, one: Source, ours: list[str], other: Source, theirs: list[str]) -> InputError:
    return InputError(
        f"no {role} of {one.path} (such as {show(ours[:3])}) is in {other.path} (such as {show(theirs[:3])}). Ids are "
        f"compared as text: write them alike, or choose other columns with {one.key('columns')} or "
        f"{other.key('columns')}. `semigraph inspect` shows the columns."
    )


def match_users(ours: list[str], one: Source, people: set[str], graph: Source) -> None:
    """Refuse a graph that has none of a table's users, and warn of one that has few."""
    if people and people.isdisjoint(ours):
        raise no_overlap("user", one, ours, graph, in_order(people))
    if people:
        warn_of_few("user", ours, graph, people, f"env.{one.kind}")


def warn_of_few(
    role: str, ours: Collection[str], other: Source, theirs: Collection[str], key: str = "env.interactions"
) -> None:
    """Warn if two tables share few ids. `ours` are those at `key`; either table may rightly cover part of the other."""
    only_ours, only_theirs = set(ours).difference(theirs), set(theirs).difference(ours)
    shared = len(ours) - len(only_ours)
    lone = (only_ours | only_theirs) if len(only_ours) == len(only_theirs) == 1 else set()
    if lone == {"0", str(len(ours))}:
        source_from = int("0" in only_ours)
        other.warn(
            f"its {role}s count from {source_from}, and those of {key} from {1 - source_from}, so each may "
            "be taken for the next one. Number them alike."
        )
    elif (
        2 * shared <= min(len(ours), len(theirs))
        or 5 * shared <= len(ours)
        or (role == "item" and 2 * shared < len(ours))
    ):
        examples = f"It lacks {show(in_order(only_ours)[:3])}"
        if only_theirs:
            examples += f", and has {show(in_order(only_theirs)[:3])}"
        other.warn(
            f"it has FEW of the {role}s in {key}: only {shared:,} of {len(ours):,}. {examples}. Ids are "
            f"compared as text: write them alike, or choose other columns with {other.key('columns')}."
        )


# From a table of ties to an undirected graph.


def people_of(table: Table) -> set[str]:
    return {*table.ids[0].labels, *table.ids[1].labels, *map(tidy, table.source.isolated_users)}


def _merged_weights(table: Table, weights: np.ndarray, rows: np.ndarray, starts: np.ndarray, merge: str) -> np.ndarray:
    """Return one weight for each run of rows that give the same edge. Within a run the weights are in order."""
    weights, repeats = weights[rows], np.diff([*starts, len(rows)])
    lowest, highest = weights[starts], weights[starts + repeats - 1]
    if merge == "refuse" and (lowest != highest).any():
        run, unit = np.argmax(lowest != highest), table.source.unit
        earlier, later = sorted(table.lines[rows[[starts[run], starts[run] + repeats[run] - 1]]])
        problem = f"this edge has another weight on {unit} {earlier}. Set env.merge_weights=mean, or to sum or max."
        raise table.source.error(later, problem)
    if merge in ("refuse", "max"):
        return highest
    return np.add.reduceat(weights, starts) / (repeats if merge == "mean" else 1)


def _negative(table: Table, negative_ties: str) -> np.ndarray:
    """Return which rows have a weight or a sign below 0."""
    below = table.numbers < 0
    rows = below.sum(axis=1) > 0
    if rows.any() and negative_ties != "drop":
        row, column = np.argwhere(below)[0]
        raise table.source.error(
            int(table.lines[row]),
            f"this tie is negative in {table.measures[column].name}; {rows.sum():,} of {len(rows):,} are. Distrust is "
            "no friendship: set env.negative_ties=drop to leave them out.",
        )
    return rows


def graph_on(table: Table, labels: list[str], merge: str, negative_ties: str, account: dict[str, Any]) -> UserGraph:
    """Return the graph among these users, and add what was kept and dropped to the data summary."""
    negative, weight, sign = _negative(table, negative_ties), table.measure("weight"), table.measure("sign")
    neutral = sign[1] == 0 if sign else np.zeros(len(table.lines), bool)
    weights = weight[1] if weight else np.ones(len(table.lines))
    first, second = (recode(column, labels) for column in table.ids)
    low, high, friendly = np.minimum(first, second), np.maximum(first, second), ~negative & ~neutral
    rows, pair = np.flatnonzero(friendly & (low >= 0) & (low != high)), low * len(labels) + high
    rows = rows[np.lexsort((weights[rows], pair[rows]))]
    starts = np.flatnonzero(np.diff(pair[rows], prepend=-1))
    merged = _merged_weights(table, weights, rows, starts, merge) if weight and len(rows) else np.ones(len(starts))
    account["dropped"] |= {
        "negative ties": int(negative.sum()),
        "edge rows of users who were dropped": int((friendly & (low < 0)).sum()),
        "self-loops": int((friendly & (low == high) & (low >= 0)).sum()),
        "repeats of an edge, either way round": len(rows) - len(starts),
        "edges of weight 0": int((merged == 0).sum() + (neutral & ~negative).sum()),
    }
    edges = rows[starts[merged > 0]]
    graph = UserGraph.from_edges(len(labels), low[edges], high[edges], merged[merged > 0], labels)
    account["kept"] = graph_counts(graph) | account["kept"]
    if len(edges) == 0:
        table.source.warn("the graph has NO EDGES, so no algorithm can learn from friends. See `semigraph inspect`.")
    elif not table.source.undirected:
        ways = np.bitwise_or.reduceat(np.where(first[rows] < second[rows], 1, 2), starts)
        if one_way := int(((ways != 3) & (merged > 0)).sum()):
            account["notes"].append(f"{one_way:,} of the {len(edges):,} edges were one-way, and are taken as mutual.")
    return graph


def graph_counts(graph: UserGraph) -> dict[str, int]:
    return {
        "users": graph.n_users,
        "edges": graph.weights.nnz // 2,
        "components": int(connected_components(graph.weights, directed=False)[0]),
        "users with no friends": int((np.diff(graph.weights.indptr) == 0).sum()),
    }


# The data set


class Dataset(NamedTuple):
    graph: UserGraph
    features: np.ndarray  # (items, dim)
    users: np.ndarray  # the distinct interactions, sorted by user and then by item
    items: np.ndarray
    account: dict[str, Any]
    feature_names: list[str]
    # As user × items + item, in order: the interactions that made the features, and so are never offered
    set_aside: np.ndarray = np.zeros(0, np.int64)


def load_graph(table: Table, config: SyntheticConfig, account: dict[str, Any]) -> UserGraph:
    """Return a graph on all the users that the table names."""
    settle_numbering((table, 0), (table, 1))
    if not (people := people_of(table)):
        raise table.source.error(None, "it has a header and no rows. Check env.graph.")
    return graph_on(table, in_order(people), config.merge_weights, config.negative_ties, account)


def graph_among(
    users: list[str],
    of: Source,
    friends: Table | None,
    config: CustomConfig | SyntheticConfig,
    account: dict[str, Any],
    kept: list[str] | None = None,
) -> UserGraph:
    """Return the graph among the users of another table, or those of them who were `kept`."""
    if friends is None:
        graph = UserGraph.unlinked(len(kept or users), kept or users)
        account["kept"] = {"users": graph.n_users, "edges": 0} | account["kept"]
        account["notes"].append("There is no env.graph, so no user has a friend.")
        return graph
    match_users(users, of, people := people_of(friends), friends.source)
    account["dropped"][f"friends with no {of.kind}"] = len(people.difference(users))
    return graph_on(friends, kept or users, config.merge_weights, config.negative_ties, account)


def item_features(facts: Table, dim: int | None) -> Features:
    return given_features(facts) if facts.source.kind == "items" else tag_features(facts, dim)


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
    friends, plays, facts = tables.get("graph"), tables["interactions"], tables.get("items") or tables.get("tags")
    settle_numbering(*([] if friends is None else [(friends, 0), (friends, 1)]), (plays, 0))
    settle_numbering(*([] if facts is None else [(facts, 0)]), (plays, 1))
    if facts is not None and facts.source.kind == "tags":
        facts = assignments(facts, is_record=facts.source.digest() == plays.source.digest())
    account = blank_account()
    (all_users, user_of_row), all_items = plays.ids[0], plays.ids[1].labels
    pays = _paying(plays, config.min_rating, account)

    if facts is None:
        item_of_row, width = plays.ids[1].codes, len(all_items)
    else:
        features = item_features(facts, config.dim)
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
    labels = [all_users[code] for code in kept_users]
    account["dropped"]["users left with no interaction"] = len(all_users) - len(labels)
    account["kept"] = {"items": len(kept_items), "features": features.values.shape[1], "interactions": len(pairs)}
    graph = graph_among(all_users, plays.source, friends, config, account, kept=labels)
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
