"""Warn of columns that are not read, and look as if they change what a row means."""

import numpy as np

from ..names import INDEX, OUTCOMES, RATINGS, columns_about, names_id, plain
from ..source import Source, show
from .cells import filled, rough_numbers
from .header import column_of
from .layout import Layout, columns_key, is_time, mostly_numbers
from .values import says_no, says_yes_or_no, signs_of

Cells = dict[int, list[str]]  # the first of each such column, by its place
_MOST = 50  # columns that are looked at


def _unread_sign(source: Source, layout: Layout, cells: Cells) -> None:
    column = next((column for column in cells if (signs_of(cells[column]) < 0).any()), None)
    if column is not None:
        advice = f"If they mark distrust, set {columns_key(source, [*layout.ids, column])} env.negative_ties=drop."
        source.warn(f"{layout.name(column)} has negative values, and is ignored. {advice}")


def _unread_outcome(source: Source, layout: Layout, cells: Cells) -> None:
    flags = [column for column, its in cells.items() if says_yes_or_no(its) and says_no(its) and len(set(its)) > 1]
    worded = [c for c in columns_about(layout.top.header or [], OUTCOMES) if len(set(cells.get(c, ()))) in (2, 3)]
    if flags:
        advice = f"If it says who responded, set {columns_key(source, [*layout.ids, flags[0]])}."
        source.warn(f"{layout.name(flags[0])} holds yes or no, and is ignored, so a row with no pays too. {advice}")
    elif worded:
        words = show(sorted(set(cells[worded[0]])))
        source.warn(f"{layout.name(worded[0])} holds {words}, and is ignored. If it says who responded, write 1 or 0.")


def _unread_rating(source: Source, layout: Layout, cells: Cells) -> None:
    header, scales = layout.top.names, [column for column in cells if mostly_numbers(layout.top, column)]
    small = [column for column in scales if 1 < np.nanmax(rough_numbers(cells[column])) <= 5]
    likely = [column for column in columns_about(header, RATINGS) if column in scales] if header else small
    if source.needs_rating:
        guess = [*layout.ids, *layout.values, *[*likely, *scales][:1]]
        advice = f"Name it last, as in {columns_key(source, guess)}." if scales else "Set env.min_rating=null."
        raise source.error(layout.top.line, f"env.min_rating is set, and no column is known to be the rating. {advice}")
    if likely and source.min_rating is not None:
        advice = f"If it is a rating, set {columns_key(source, layout.ids + likely[:1])}."
        source.warn(f"{layout.name(likely[0])} is ignored, so a low value there pays too. {advice}")


def warn_of_ignored(source: Source, layout: Layout) -> None:
    if source.kind not in ("graph", "interactions"):
        return
    top, roles = layout.top, layout.values.values()
    unread = [column for column in range(top.width) if column not in (*layout.ids, *layout.values)][:_MOST]
    unread = [c for c in unread if not (top.header and (plain(top.header[c]) in INDEX or names_id(top.header[c])))]
    cells = {column: filled(column_of(top.body, column)) for column in unread if not is_time(top, column)}
    if source.kind == "graph" and "sign" not in roles:
        _unread_sign(source, layout, cells)
    if source.kind == "interactions" and not roles:
        _unread_outcome(source, layout, cells)
    if source.kind == "interactions" and (not roles or (source.needs_rating and "rating" not in roles)):
        _unread_rating(source, layout, cells)
