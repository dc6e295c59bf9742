"""Which column holds what: by name, else by its values and its position."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...config.schemas import AUTO
from ..frames import TEXT
from ..names import (
    COUNTS,
    INDEX,
    OUTCOMES,
    RATINGS,
    ROLES,
    SIGNS,
    WEIGHTS,
    columns_about,
    columns_named,
    known_role,
    names_amount,
    names_date,
    names_id,
    names_moment,
    plain,
)
from ..source import Source, show
from .cells import filled, holds_times, rough_numbers, says_no, says_yes_or_no, signs_of, zero_padded
from .header import Top, column_of, index_columns
from .lists import vector_mark

_ALSO_KNOWN_AS = {"user": ["title"], "friend": ["user", "title"], "item": ["title"]}
_GENERIC = {"friend": ["t", "y"], "item": ["target"], "weight": ["value"]}  # as in s,t; source,target; i,j,value
_FEW = 20  # categories, which may each have one item

Cells = dict[int, list[str]]  # the first of each such column, by its place
_MOST = 50  # columns that are looked at


class Layout(NamedTuple):
    top: Top
    ids: list[int]
    values: dict[int, str]  # by column: weight, sign, feature, vector, category, outcome or rating
    certain: bool  # were the weight or the features named, so that text in them is an error?
    left_out: dict[int, str]  # columns of numbers that are no measures, and what they are instead

    def name(self, column: int) -> str:
        header = self.top.header
        return show(header[column]) if header and header[column] else f"column {column + 1}"


def columns_key(source: Source, columns: list[int]) -> str:
    """Return the override that reads just these columns."""
    return f"{source.key('columns')}=[{','.join(str(column + 1) for column in columns)}]"


def asked_columns(source: Source, top: Top, key: str, listed: Sequence[str | int]) -> list[int]:
    """Return the places of the columns that this key lists."""
    _, width, header, line, _ = top
    found = []
    for asked in listed:
        if isinstance(asked, int):
            matches = [asked - 1] if 1 <= asked <= width else []
        else:
            matches = [column for column, name in enumerate(header or ()) if name == asked] or [
                column for column, name in enumerate(header or ()) if plain(name) == plain(asked)
            ]
        if len(matches) != 1 or matches[0] in found:
            has = f"the columns {show(header)}" if header else f"{width} columns and no header"
            problem = f"{key} asks for {asked!r}, which is not exactly one of {has}."
            raise source.error(line, f"{problem} Give each column once, by name or by position from 1.")
        found += matches
    return found


def is_time(top: Top, column: int) -> bool:
    name = top.names[column] if top.names else ""
    return names_date(name) or (not names_amount(name) and holds_times(column_of(top.body, column)))


def no_measures(top: Top, columns: list[int], years: bool = False) -> dict[int, str]:
    """Return the columns that hold ids or times. With `years`, a year is a time too."""
    found = {}
    for column in columns:
        name = top.names[column] if top.names else ""
        if is_time(top, column) or (years and names_moment(name)):
            found[column] = "a time"
        elif names_id(name) or years:
            numbers = rough_numbers(column_of(top.body, column))
            if len(numbers) and (numbers % 1 == 0).all():
                is_year = years and 1950 < numbers.min() <= numbers.max() < 2050
                found |= {column: "an id"} if names_id(name) else {column: "a time"} if is_year else {}
    return found


def mostly_numbers(top: Top, column: int) -> bool:
    numbers = rough_numbers(column_of(top.body, column))
    return 2 * np.isfinite(numbers).sum() > len(numbers)


def _tag_column(top: Top, free: list[int]) -> int:
    """Choose the column of tags, whose values items share, where each has a title of its own."""

    def is_title(column: int) -> bool:
        cells = filled(column_of(top.body, column))
        parts = [part.strip() for cell in cells for part in cell.split("|")]
        return len(set(parts)) > 0.9 * len(parts) and not any(cell.startswith("[") for cell in cells)

    if not is_title(free[0]) or mostly_numbers(top, free[0]):
        return free[0]
    texts = [c for c in free if not (is_title(c) or is_time(top, c) or mostly_numbers(top, c))]
    return next((column for column in texts if filled(column_of(top.body, column))), free[0])


def _id_columns(source: Source, top: Top) -> tuple[list[int], list[int], bool]:
    """Return the columns of the roles, those that are left, and whether any role was found by name."""
    roles, header = ROLES[source.kind], top.header or []
    by_name = [columns_named(header, names) for names in roles.values()]
    for role, columns in zip(roles, by_name, strict=True):
        same = len(columns) > 1 and plain(header[columns[0]]) == plain(header[columns[1]])
        if same and not (source.kind == "graph" and role == "user" and not by_name[1]):
            others = (column for column in range(top.width + 1) if column not in columns)
            example = columns_key(source, [each[0] if each else next(others) for each in by_name])
            raise source.error(top.line, f"two columns could be the {role}. Choose one, as in {example}.")
    taken = [columns[0] for columns in by_name if columns]
    free = [column for column in range(index_columns(source, top, all(by_name)), top.width) if column not in taken]
    ids = []
    for role, columns in zip(roles, by_name, strict=True):
        columns = columns or [column for column in free if not header or _may_hold(header[column], role)]
        if not columns:
            among = f", among {show(header)}" if header else ""
            advice = f"Add one. If it is there, name it {role}, or list the ids in {source.key('columns')}."
            raise source.error(top.line, f"no column is known to be the {role}{among}. {advice}")
        if role == "item" and not header and is_time(top, columns[0]):  # as in BanditLib's files of events
            columns = [column for column in columns if column_of(top.body, column)[0].startswith("[")] or columns
        ids.append(_tag_column(top, columns) if role == "tag" and columns[0] in free else columns[0])
        free = [column for column in free if column != ids[-1]]
    return ids, free, any(by_name)


def _may_hold(name: str, role: str) -> bool:
    """Return whether a column of this name may take a role by its position."""
    return known_role(name) in (None, role, *_ALSO_KNOWN_AS.get(role, ())) or plain(name) in _GENERIC.get(role, ())


def _tie_values(top: Top, free: list[int], named: bool) -> tuple[dict[int, str], bool, dict[int, str]]:
    header = top.header or []
    weights = [column for column in columns_named(header, WEIGHTS) if column in free][:1]
    certain, left_out = bool(weights), {}
    if not weights and not named:
        left_out = no_measures(top, free, years=True)
        weights = [c for c in free if c not in left_out and (not header or _may_hold(header[c], "weight"))][:1]
    worded = [c for c in free if not mostly_numbers(top, c) and (signs_of(column_of(top.body, c)) < 0).any()]
    signs = [c for c in [*worded, *columns_about(header, SIGNS)] if c in free and (c in worded or c not in weights)]
    return dict.fromkeys(weights, "weight") | dict.fromkeys(signs[:1], "sign"), certain, left_out


def _is_outcome(top: Top, column: int) -> bool:
    """Return whether a column that is named or given as an outcome is one. Grades are a rating instead."""
    cells = filled(column_of(top.body, column))
    if mostly_numbers(top, column):
        return says_yes_or_no(cells) or (bool(top.names) and plain(top.names[column]) in COUNTS)
    return not cells or says_yes_or_no(cells, share=0.5)


def _responses(top: Top, free: list[int]) -> dict[int, str]:
    """Guess the outcome and rating columns from the first rows. `values` settles it from all of them."""
    header = top.names
    cells = {column: filled(column_of(top.body, column)) for column in free}
    scales = [column for column in free if mostly_numbers(top, column) and not is_time(top, column)]
    if not header:
        flags = [column for column in free[:1] if says_yes_or_no(cells[column]) and says_no(cells[column])]
        return dict.fromkeys(flags or (scales if len(scales) == 1 else []), "rating")
    named = columns_about(header, OUTCOMES)
    outcomes = [column for column in named if column in free and _is_outcome(top, column)]
    ratings = [c for c in [*columns_about(header, RATINGS), *named] if c in scales or (c in free and c not in named)]
    ratings = [column for column in ratings if column not in outcomes]
    return dict.fromkeys(outcomes[:1], "outcome") | dict.fromkeys(ratings[:1], "rating")


def _asked_layout(source: Source, top: Top) -> Layout:
    asked = asked_columns(source, top, source.key("columns"), source.options.columns or [])
    count = len(ROLES[source.kind])
    ids, rest = asked[:count], asked[count:]
    if source.is_vectors and not rest:
        is_index = plain(top.header[0]) in INDEX if top.header else ids == [1] and _counts_rows(top)
        return _features(top, ids, [column for column in range(is_index, top.width) if column not in ids])
    if source.kind != "interactions":
        return Layout(top, ids, dict.fromkeys(rest, "feature" if source.is_vectors else "weight"), True, {})
    roles = {
        column: "rating" if mostly_numbers(top, column) and not _is_outcome(top, column) else "outcome"
        for column in rest
    }
    if (source.needs_rating or (source.min_rating == AUTO and top.names)) and "rating" not in roles.values():
        found = _responses(top, [column for column in range(top.width) if column not in asked])
        ratings = [column for column, role in found.items() if role == "rating"]
        roles |= dict.fromkeys(ratings or (rest[-1:] if source.needs_rating else []), "rating")
    if len(set(roles.values())) < len(roles):
        raise source.error(top.line, f"{source.key('columns')} gives two {roles[rest[0]]}s. Leave one out.")
    return Layout(top, ids, roles, True, {})


def _counts_rows(top: Top) -> bool:
    return column_of(top.body, 0) == [str(row) for row in range(len(top.body))]


def _features(top: Top, ids: list[int], free: list[int]) -> Layout:
    left_out = no_measures(top, free)
    return Layout(top, ids, {column: "feature" for column in free if column not in left_out}, False, left_out)


def _holds_codes(source: Source, top: Top, column: int) -> bool:
    """Return whether a column's numbers are codes: the format stores them as categories, or they have leading zeros."""
    is_categorical = bool(top.names) and top.names[column] in source.categorical
    is_padded = zero_padded(pa.array(column_of(top.body, column), TEXT)) is not None
    return (is_categorical or is_padded) and mostly_numbers(top, column)


def _holds_vectors(top: Top, column: int) -> bool:
    name = plain(top.names[column]) if top.names else ""
    is_tags = known_role(name) == "tag" and name != "feat"  # whose numbers are codes
    return not is_tags and vector_mark(column_of(top.body, column)) is not None


def holds_titles(top: Top, column: int) -> bool:
    """Return whether a column is text that tells nearly all rows apart, and so is no category."""
    cells = filled(column_of(top.body, column))
    return len(set(cells)) > max(_FEW, 0.9 * len(cells)) and not mostly_numbers(top, column)


def _with_categories(source: Source, layout: Layout) -> Layout:
    """Mark the vectors and the categories. Under env.categories=true, all text but titles is a category."""
    top, left_out = layout.top, dict(layout.left_out)
    asked = [] if isinstance(source.categories, bool) else source.categories
    if source.shares_categories:
        asked = [name for name in asked if isinstance(name, int) or plain(name) in map(plain, top.header or [])]
    chosen = asked_columns(source, top, "env.categories", asked)
    if source.categories != []:  # which says that all numbers are amounts
        chosen += [column for column in layout.values if _holds_codes(source, top, column)]
    vectors = [column for column in layout.values if _holds_vectors(top, column)]
    for column in [c for c in layout.values if c not in vectors] if source.categories is True else ():
        cells = filled(column_of(top.body, column))
        if holds_titles(top, column) and not layout.certain:
            left_out[column] = "a title"
        elif cells and not mostly_numbers(top, column):
            chosen.append(column)
    values = {column: role for column, role in layout.values.items() if column not in left_out}
    values |= dict.fromkeys(vectors, "vector") | dict.fromkeys(chosen, "category")
    return layout._replace(values=values, left_out=left_out)


def find_layout(source: Source, top: Top) -> Layout:
    layout = _asked_layout(source, top) if source.options.columns else _found_layout(source, top)
    return _with_categories(source, layout) if source.is_vectors else layout


def _found_layout(source: Source, top: Top) -> Layout:
    ids, free, named = _id_columns(source, top)
    if source.is_vectors:
        return _features(top, ids, free)
    if source.kind == "graph":
        return Layout(top, ids, *_tie_values(top, free, named))
    return Layout(top, ids, _responses(top, free) if source.kind == "interactions" else {}, False, {})


# Warn of columns that are not read, and look as if they change what a row means.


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
