"""From bytes of delimited text to rows: the encoding, line ends, comments and the separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from .source import Rows, Source, show

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE = 200  # lines that the separator is worked out from
_OTHER_COMMA = re.compile(r"(?<!\d),|,(?!\d)")  # one that cannot be a decimal comma
_BLANK_COMMENT = re.compile(r"#($|[\s#])")  # no id starts like this


def _encodings(source: Source, content: bytes) -> list[str]:
    if source.options.encoding:
        return [source.options.encoding]
    for mark, encoding in _BOMS.items():
        if content.startswith(mark):
            return [encoding]
    head = content[:4096]
    if head.count(0) > len(head) // 8:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _as_utf8(source: Source, content: bytes) -> bytes:
    for encoding in _encodings(source, content):
        try:
            text = content.decode(encoding)
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            continue
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            break
        if encoding == "cp1252" and not source.options.encoding:
            if not content.decode(errors="ignore").isascii():  # the rest is UTF-8, and its ids would be garbled
                encoding = "utf-8"
                break
            source.notes.append("not UTF-8, so read as Windows-1252")
        return text.rstrip("\x1a").encode()
    raise source.error(line, f"this is not {encoding} text. Save it as UTF-8, or set {source.key('encoding')}.")


def _lines(source: Source, content: bytes) -> Iterator[tuple[int, str]]:
    lines = enumerate(io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline=None), 1)
    # Joined files carry a byte-order mark in the middle.
    return ((number, line.lstrip("\ufeff")) for number, line in islice(lines, source.options.skip, None))


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _fit(sample: list[str], separator: str) -> tuple[int, int]:
    """How many lines have the commonest number of cells above one, and that number."""
    try:
        widths = Counter(len(row) for row in _reader(sample, separator) if len(row) > 1)
    except csv.Error:
        return 0, 0
    return max(((lines, width) for width, lines in widths.items()), default=(0, 0))


def _separator(source: Source, sample: list[tuple[int, str]]) -> str:
    lines = [line for _, line in sample]
    fits = {separator: _fit(lines, separator) for separator in SEPARATORS.values()}
    most = max(fitting for fitting, _ in fits.values())
    if most == 0:
        problem = f"found one column only, in {show(lines[0].strip())}. Set {source.key('separator')}."
        raise source.error(sample[0][0], problem)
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

    def __init__(self, source: Source, content: bytes, separator: str, width: int) -> None:
        self.source, self.content, self.separator, self.width = source, content, separator, width
        self.row_start, self.ended = 0, False

    def __iter__(self) -> Iterator[str]:
        for number, line in _lines(self.source, self.content):
            if not self.row_start:  # inside a quoted cell, # is text
                if line.lstrip(" ").startswith("#") and self._is_comment(number, line.strip()):
                    continue
                self.row_start = number
            yield line
        self.ended = True

    def _is_comment(self, number: int, line: str) -> bool:
        if self.source.options.comments is not None:
            return self.source.options.comments
        cells = next(_reader([line], self.separator))
        if _BLANK_COMMENT.match(line) or len(cells) != self.width or cells[0] == "#":
            return True
        raise self.source.error(
            number,
            f"{show(line)} could be a comment, or a row that starts with #. "
            f"Set {self.source.key('comments')} to true or false.",
        )


def delimited_rows(source: Source, content: bytes) -> Rows:
    content = _as_utf8(source, content)
    filled = (pair for pair in _lines(source, content) if pair[1].strip())
    sample = list(islice((pair for pair in filled if not _BLANK_COMMENT.match(pair[1].lstrip())), _SAMPLE))
    if not sample:
        return
    declared = re.fullmatch(r"sep=(.)\n", sample[0][1])  # as Excel writes it
    chosen = source.options.separator or (declared and declared[1]) or _separator(source, sample)
    separator = SEPARATORS.get(chosen, chosen)
    lines = _DataLines(source, content, separator, _fit([line for _, line in sample], separator)[1])
    unclosed = "a quote opens here and never closes. Close or remove it."
    try:
        for row in _reader(lines, separator):
            start, lines.row_start = lines.row_start, 0
            if lines.ended:  # only an open quote makes the reader look past the last line
                raise source.error(start, unclosed)
            yield start, row
    except csv.Error:
        raise source.error(lines.row_start, unclosed) from None
