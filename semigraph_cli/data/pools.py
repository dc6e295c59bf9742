"""Ready-made rounds, as in BanditLib's files of events: each row has a user and a list of items, and the first pays."""

from typing import Any, NamedTuple

import numpy as np

from ..config.schemas import CustomConfig
from ..graph import UserGraph
from .dataset import blank_account, closed, graph_among, item_features, no_overlap, settle_numbering
from .formats import read_batches
from .source import Source
from .tables.cells import Ids, recode, to_ids
from .tables.header import find_top
from .tables.layout import find_layout
from .tables.lists import list_mark, split_cells
from .tables.reader import Table, describe, read_table
from .tables.rows import collect, open_sheet


class Pools(NamedTuple):
    graph: UserGraph
    features: np.ndarray  # (items, dim)
    users: np.ndarray  # of each round
    items: np.ndarray  # (rounds, arms)
    account: dict[str, Any]
    feature_names: list[str]


def _read_pools(source: Source) -> Table:
    """Return a row for each item of each round."""
    sheet = open_sheet(source, read_batches(source))
    layout = find_layout(source, find_top(source, sheet.head))
    cells, lines = collect(source, sheet, layout.top, layout.ids[:1], layout.ids[1:], max(layout.ids))
    if len(lines) == 0:
        raise source.error(sheet.head[-1][0], "it has a header and no rows. Check env.pools.")
    users, lists = to_ids(source, "user", cells[layout.ids[0]], lines), cells[layout.ids[1]]
    if not (mark := list_mark(source, "", users, lists)):
        advice = f"Give the user and the list in {source.key('columns')}, or its separator in {source.key('lists')}."
        raise source.error(int(lines[0]), f"{layout.name(layout.ids[1])} holds no lists of items. {advice}")
    counts, items = split_cells(source, lists, mark, lines)
    if (is_odd := (counts != (arms := np.bincount(counts).argmax())) | (counts < 2)).any():
        problem = f"this round has {counts[is_odd.argmax()]} item(s), and most have {arms}"
        raise source.error(int(lines[is_odd.argmax()]), f"{problem}. Give each round as many, and at least two.")
    columns = describe(source, layout, dict(zip(layout.ids, ["user", "items"], strict=True)))
    of_items = np.repeat(lines, arms)
    ids = [Ids(users.labels, np.repeat(users.codes, arms)), to_ids(source, "item", items, of_items)]
    return Table(source, ids, np.zeros((len(of_items), 0)), of_items, [], columns, len(lines))


def read_any(source: Source) -> Table:
    return _read_pools(source) if source.kind == "pools" else read_table(source)


def load_pools(tables: dict[str, Table], config: CustomConfig) -> Pools:
    pools, facts, account = tables["pools"], tables.get("items") or tables["tags"], blank_account()
    if friends := tables.get("graph"):
        settle_numbering((friends, 0), (friends, 1), (pools, 0))
    settle_numbering((facts, 0), (pools, 1))
    features = item_features(facts, config.dim)
    items = recode(pools.ids[1], features.labels).reshape(pools.rows, -1)
    if (items < 0).all():
        raise no_overlap("item", pools.source, pools.ids[1].labels, facts.source, features.labels)
    if not (is_whole := (items >= 0).all(axis=1)).all():
        first = np.argmax(items.ravel() < 0)
        lacking = f"the item {pools.ids[1].labels[pools.ids[1].codes[first]]!r} has no features"
        if 2 * is_whole.sum() < pools.rows:
            problem = f"{lacking}, and most rounds have such an item. Add them to env.{facts.source.kind}."
            raise pools.source.error(int(pools.lines[first]), problem)
        pools.source.warn(f"{lacking}. All {(~is_whole).sum():,} rounds with such an item are left out.")
    labels, users = pools.ids[0].labels, pools.ids[0].codes[:: items.shape[1]]
    account["dropped"]["rounds with an item without features"] = int((~is_whole).sum())
    account["kept"] = {"rounds": int(is_whole.sum()), "arms": items.shape[1], "features": features.values.shape[1]}
    graph = graph_among(labels, pools.source, friends, config, account)
    account = closed(account, list(tables.values()))
    return Pools(graph, features.values, users[is_whole], items[is_whole], account, features.names)
