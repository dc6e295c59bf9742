"""The column of algo=column: the item that the user's own policy would show, or its probability of the one shown."""

from ..names import names_probability
from ..source import Source
from ..tables.cells import filled, rough_numbers
from ..tables.header import column_of
from ..tables.layout import Layout


def holds_items(source: Source, layout: Layout, roles: dict[str, int], holds: str | None) -> bool:
    """Return whether the column holds items. If the items are called 0 and 1, the column's name decides."""
    if holds is not None:
        return holds == "item"
    column, body = roles["policy"], layout.top.body
    numbers = rough_numbers(cells := filled(column_of(body, column)))
    if not ((numbers >= 0) & (numbers <= 1)).all():
        return True
    items = filled(column_of(body, roles["item"]))
    if not {*numbers} <= {*rough_numbers(items)} or not cells:
        return False
    is_item = not (layout.top.names and names_probability(layout.top.names[column]))
    taken, other = ("item", "probability") if is_item else ("probability", "item")
    source.notes.append(f"{layout.name(column)} is taken as algo.holds={taken}, and could be algo.holds={other}")
    return is_item
