"""Match the ids of two tables, and say so when few of them match."""

from collections.abc import Collection

from ...errors import InputError
from ..source import Source, show
from ..tables.cells import Ids, in_order
from ..tables.reader import Table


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
