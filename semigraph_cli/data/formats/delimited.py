"""From delimited text to rows: the separator, quotes and comments."""

import csv
import re
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO

from ..source import Rows, Source, show
from .comments import MARKS, Comments
from .text import lines_of, numbered_lines

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_SAMPLE = 200  # lines that the separator is worked out from
_OTHER_COMMA = re.compile(r"(?<!\d),|,(?!\d)")  # one that cannot be a decimal comma
_BARE_LIST = re.compile(r'([^\s,;:|"\[]+)[\s,;:]+(\[[^][]*\])\s*')  # an id, and a list with no quotes around it
COLONS, _LISTS = "::", "[]"  # these stand for a separator too


def _words(line: str) -> list[str]:
    return re.split(r"[\t,;]", line) if re.search(r"[\t,;]", line) else line.split()


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == COLONS:
        return (line.rstrip("\n").split(COLONS) for line in lines)
    if separator == _LISTS:
        return (list(found.groups()) if (found := _BARE_LIST.fullmatch(line)) else _words(line) for line in lines)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _fit(sample: list[str], separator: str) -> tuple[int, int]:
    """Return how many lines have the commonest number of cells above one, and that number."""
    try:
        widths = Counter(len(row) for row in _reader(sample, separator) if len(row) > 1)
    except csv.Error:
        return 0, 0
    return max(((lines, width) for width, lines in widths.items()), default=(0, 0))


def _has_colons(lines: list[str], fits: dict[str, tuple[int, int]]) -> bool:
    """Return whether :: separates the cells, and does not stand inside ids, as in C++ names and IPv6 addresses."""
    fitting = _fit(lines, COLONS)[0]
    inside = {mark: mark in "\t;," or all(COLONS in cell for cell in lines[-1].split(mark)) for mark in fits}
    return 2 * fitting > len(lines) and not any(inside[mark] and fits[mark][0] >= fitting for mark in fits)


def _separator(source: Source, sample: list[tuple[int, str]]) -> str:
    lines = [line for _, line in sample]
    fits = {separator: _fit(lines, separator) for separator in SEPARATORS.values()}
    if _has_colons(lines, fits):
        return COLONS
    if all(map(_BARE_LIST.fullmatch, lines[1:] or lines)) and any(re.search(r"\[.*[ ,]", line) for line in lines):
        return _LISTS
    in_header = [separator for separator in fits if separator in lines[0] and separator != " "] or [" "]
    if source.traits.has_lists_below and len(in_header) == 1 and 2 * fits[in_header[0]][0] > len(lines):
        return in_header[0]
    most = max(fitting for fitting, _ in fits.values())
    if most == 0:
        advice = f"If a character parts its cells, set {source.key('separator')} to it."
        raise source.error(sample[0][0], f"found one column only, in {show(lines[0].strip())}. {advice}")
    # A title may add a line to the count of a wrong separator, and spaces turn up inside cells.
    close = [separator for separator, (fitting, _) in fits.items() if fitting >= min(most - 3, 0.8 * most) and fitting]
    if len(close) == 1 or close[0] == "\t":
        return close[0]
    body = "".join(re.sub(r'"[^"]*"', "", line) for line in lines[len(lines) // 2 :])
    decimal_commas = not _OTHER_COMMA.search(body)
    if close[0] == ";" and ("," not in close or decimal_commas):
        return ";"
    if close == [",", " "] and not decimal_commas:
        return ","
    best = [separator for separator in close if fits[separator][0] == most]
    if best == [",", " "] and decimal_commas and fits[" "][1] > 2:
        return " "
    if len(best) == 1 or (best[1:] == [" "] and not (best[0] == "," and decimal_commas)):
        return best[0]
    names = " or ".join(name for name, separator in SEPARATORS.items() if separator in best)
    raise source.error(sample[0][0], f"the separator could be {names}. Set {source.key('separator')} to one.")


class _DataLines:
    """The lines of a file that are not comments. It knows the line on which the current row began."""

    def __init__(self, source: Source, content: IO[bytes], separator: str, width: int) -> None:
        self.source, self.content, self.separator, self.width = source, content, separator, width
        self.comments, self.row_start, self.ended = Comments(source), 0, False

    def __iter__(self) -> Iterator[str]:
        for number, line in numbered_lines(self.source, self.content):
            if not self.row_start:  # inside a quoted cell, # is text
                if line.lstrip(" ").startswith(MARKS) and self._is_comment(number, line.strip()):
                    continue
                self.row_start = number
            yield line
        self.ended = True

    def _is_comment(self, number: int, line: str) -> bool:
        cells = next(_reader([line], self.separator))
        return self.comments.pass_over_line(number, line, cells, self.width, self.separator)


def _careful_rows(source: Source, lines: _DataLines, declaration: int) -> Rows:
    unclosed = "a quote opens here and never closes. Close or remove it."
    try:
        for row in _reader(lines, lines.separator):
            start, lines.row_start = lines.row_start, 0
            if lines.ended:  # only an open quote makes the reader look past the last line
                raise source.error(start, unclosed)
            if start != declaration and not lines.comments.pass_over_cells(start, row, quoted=True):
                lines.comments.begun = lines.comments.begun or any(row)
                yield start, row
    except csv.Error:
        raise source.error(lines.row_start, unclosed) from None


def delimited_rows(source: Source, content: bytes) -> Rows:
    csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))  # one user's list of friends can be long
    filled, comments = (pair for pair in numbered_lines(source, content) if pair[1].strip()), Comments(source)
    sample = list(islice((pair for pair in filled if not comments.may_be(pair[1])), _SAMPLE))
    if not sample:
        return iter(())
    declared = re.fullmatch(r"sep=(.)\n", sample[0][1])  # as Excel writes it
    chosen = source.options.separator or (declared and declared[1]) or _separator(source, sample)
    separator = SEPARATORS.get(chosen, chosen)
    names = {mark: name for name, mark in SEPARATORS.items()} | {_LISTS: "brackets"}
    source.forms.append(f"text separated by {names.get(separator, separator)}")
    if declared or source.options.skip or any(mark in content for mark in (b'"', b"#", b"%", BOM_UTF8)):
        lines = _DataLines(source, source.stream(content), separator, _fit([line for _, line in sample], separator)[1])
        return _careful_rows(source, lines, sample[0][0] if declared else 0)
    # Each line is a row, and this is twice as quick.
    return enumerate(_reader(lines_of(source.stream(content)), separator), 1)
