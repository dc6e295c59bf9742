"""From dates and times as people save them to seconds since 1970. Without a zone, a time is in UTC."""

import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..source import Source, show
from .cells import as_text, to_floats

_DATED = re.compile(r".+?(?<![eE])[-/:]|(\d\d?|\d{4})\. ?\d\d?\. ?\d|.*[a-z]{3}.*\d", re.IGNORECASE)
_WEEKDAY = r"(?i)^((mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? )?"
_UNCLEAR = re.compile(_WEEKDAY + r"\d\d?[-/.] ?\d")  # day, month and year in some order
_ORDERS = {"day_first": ["%d/%m/%Y", "%d/%m/%y"], "month_first": ["%m/%d/%Y", "%m/%d/%y"], "year_first": ["%y/%m/%d"]}
_PLAIN = ["%Y/%m/%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y"]
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M%p", " %I:%M:%S%p", " %I:%M:%S.%f%p"]
# Each of these, in turn, takes out a difference that tells nothing.
_TIDYING = [
    (r"[\s,\x{a0}\x{202f}]+(at )?", " "),
    (_WEEKDAY, ""),
    (r"^(\d{1,4})[-/.] ?(\d\d?)[-/.] ?(\d{1,4})[T.]?", r"\1/\2/\3 "),
    (r"^(\d\d?)(?:st|nd|rd|th)?[-/. ]+([A-Za-z]+)[-/. ]+(\d+):?", r"\1 \2 \3 "),
    (r"^([A-Za-z]+)\.? (\d\d?)(?:st|nd|rd|th)?", r"\1 \2"),
    (r"(?i)\bsept\b", "Sep"),
    (r"(?i) +(UTC|GMT)", ""),
    (r"(?i) +([ap]m|[-+]\d)", r"\1"),
    (r" +", " "),
    (r" $", ""),
]


def is_dated(cell: str) -> bool:
    """Return whether a time is written as a date, and not as a number."""
    return _DATED.match(cell.strip()[:60]) is not None


def is_temporal(column: pa.Array) -> bool:
    return pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)


def seconds_of(times: pa.Array) -> np.ndarray:
    """Return a column of Arrow's timestamps or dates as seconds, with NaN for a null."""
    return to_floats(times.cast(pa.timestamp("us"), safe=False).cast(pa.int64())) / 1e6


def _seconds(texts: pa.Array, form: str) -> np.ndarray:
    """Parse texts of one date format to seconds, with NaN for those that do not have it."""
    import pandas as pd

    texts = pc.if_else(pc.match_substring_regex(texts, r"\d"), texts, "")  # to pandas, "now" has every form
    times = pd.to_datetime(texts.to_pandas(), format=form, utc=True, errors="coerce")
    return (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float, copy=True)


def _iso_seconds(texts: pa.Array) -> np.ndarray:
    whole = pc.match_substring_regex(texts, r"^\d{4}\D\d\d?\D\d")  # 2026-03 is no moment
    return _seconds(pc.if_else(whole, texts, ""), "ISO8601")


def _forms(text: str, dates: list[str]) -> Iterator[str]:
    """Yield the date formats that this text has."""
    import pandas as pd

    for date, clock, zone in product(dates, _CLOCKS, ["", "%z"]):
        with suppress(ValueError):
            if pd.to_datetime(text, format=date + clock + zone, utc=True) is not pd.NaT:
                yield date + clock + zone


def _read(texts: pa.Array, dates: list[str]) -> np.ndarray:
    """Parse dates to seconds, up to the first text that has no known format, which is NaN."""
    seconds = _iso_seconds(texts) if dates is _PLAIN else np.full(len(texts), np.nan)
    rows = np.flatnonzero(np.isnan(seconds))
    texts = texts.take(rows)
    for pattern, replacement in _TIDYING:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    while len(rows) and (form := next(_forms(texts[0].as_py(), dates), None)):
        seconds[rows] = _seconds(texts, form)
        left = np.isnan(seconds[rows])
        if left[0]:
            break
        rows, texts = rows[left], texts.filter(pa.array(left))
    return seconds


class Times:
    """Reads a column of times in batches. 08/03/2026 is read in every order, until the rows rule out all but one."""

    def __init__(self, source: Source, name: str, line: int, first: str) -> None:
        # All times must be of the first one's kind. A spreadsheet that converts only some dates has swapped those.
        self.source, self.name, self.line, self.first = source, name, line, first
        asked = source.options.dates
        self.dates = {"": _PLAIN}
        if _UNCLEAR.match(first):
            self.dates = {asked: _ORDERS[asked]} if asked else _ORDERS
        self.readings = {order: array("d") for order in self.dates}

    def _refusal(self, line: int, text: str) -> Exception:
        advice = "Write all times alike, as 2026-12-31 23:59:59, 31/12/2026 23:59 or 31 Dec 2026, or all as numbers."
        if self.source.options.dates:
            advice += f" Or check {self.source.key('dates')}."
        return self.source.error(line, f"{show(text)} in {self.name} is no time. {advice}")

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        if is_temporal(cells) and not cells.null_count:
            for reading in self.readings.values():
                reading.frombytes(seconds_of(cells).tobytes())
            return
        texts, furthest = pc.utf8_trim_whitespace(as_text(cells)), 0
        for order in list(self.readings):
            seconds = _read(texts, self.dates[order])
            if np.isnan(seconds).any():
                furthest = max(furthest, int(np.isnan(seconds).argmax()))
                del self.readings[order]
            else:
                self.readings[order].frombytes(seconds.tobytes())
        if not self.readings:
            raise self._refusal(int(lines[furthest]), texts[furthest].as_py())

    def values(self) -> np.ndarray:
        first, *others = map(np.asarray, self.readings.values())
        if not all(np.array_equal(first, other) for other in others):
            problem = f"the times in {self.name}, such as {show(self.first)}, do not show which is the day."
            raise self.source.error(
                self.line, f"{problem} Set {self.source.key('dates')} to {' or '.join(self.readings)}."
            )
        return first
