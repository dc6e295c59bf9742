"""Excel's workbooks."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

from ..source import Rows, Source, cell_text
from .comments import Comments

_MOST_ROWS = 2**20
_FREE_CELLS, _CELLS_A_BYTE = 5 * 10**6, 20  # that a workbook may have, the empty ones included


def _sheet_cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= 1e15:
            return f"{value:.16e}"  # digits were lost, and the check on ids knows this form
        if set(cell.number_format) == {"0"} and float(value).is_integer():
            return cell_text(value).zfill(len(cell.number_format))
    return cell_text(value)


def _bounded(source: Source, sheet: Any, size: int) -> Iterator[tuple[int, Any]]:
    """Yield a sheet's rows up to a limit, since openpyxl makes up every empty row and cell before the last one."""
    cells = 0
    for line, row in enumerate(sheet.iter_rows(min_row=1), 1):
        cells += len(row)
        if line > _MOST_ROWS:
            raise source.error(None, f"it has a row beyond a sheet's last, {_MOST_ROWS:,}. Save it again, or as CSV.")
        if cells > _FREE_CELLS + _CELLS_A_BYTE * size:
            raise source.error(
                line, "nearly all cells are empty. Delete the stray columns at the right, or save as CSV."
            )
        if row:
            yield line, row


def _is_filled(source: Source, sheet: Any, size: int) -> bool:
    return any(cell.value for _, row in _bounded(source, sheet, size) for cell in row)


def sheet_rows(source: Source, content: bytes) -> Rows:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size
    names = [sheet.title for sheet in book.worksheets]
    if source.options.sheet is None:
        names = [name for name in names if _is_filled(source, book[name], len(content))] or names[:1]
    comments = Comments(source)
    for line, row in _bounded(source, book[source.choose("sheet", names, "sheets")], len(content)):
        cells = ["" if cell.value is None else _sheet_cell(cell) for cell in row]
        if line > source.options.skip and not comments.pass_over_cells(line, cells):
            comments.begun = comments.begun or any(cells)
            yield line, cells
