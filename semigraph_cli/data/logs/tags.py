"""Cells of the context that list several tags, such as jazz|rock|ska."""

from collections.abc import Iterable

from ..tables.cells import MISSING, tidy
from ..tables.lists import splitter_at


def tags_in(cell: str, separator: str) -> list[str]:
    """Return a cell's tags. A list that is damaged raises ValueError."""
    cell = tidy(cell)
    return [] if cell.casefold() in MISSING else [tidy(tag) for tag in splitter_at(separator)(cell)]


def tag_separator(cells: Iterable[str]) -> str | None:
    """Return the mark between the tags, if these cells are lists of tags.

    Names such as "Oslo, Norway" hold commas and semicolons too. So those separate tags only if the tags are
    recombined, which leaves fewer distinct tags than distinct cells.
    """
    filled = {cell for cell in map(tidy, cells) if cell.casefold() not in MISSING}
    if filled and all(cell[0] + cell[-1] == "[]" for cell in filled):
        return ","
    if any("|" in cell for cell in filled):
        return "|"
    for mark in ";,":
        tags = {part.strip(" {}") for cell in filled for part in cell.split(mark)}
        if len(tags) < len(filled) and any(mark in cell for cell in filled):
            return mark
    return None
