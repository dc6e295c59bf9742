"""From the bytes of a text file to its lines, and from those to rows."""

import codecs
import csv
import io
import re
from codecs import BOM_UTF8
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import IO, Any

from ..source import Rows, Source, show

MARKS = ("#", "%")
_PROSE = re.compile(r"\s*(#($|[\s#])|%($|[ %\n-]))")  # as comments begin, and ids seldom do
_PREAMBLE = re.compile(rb"(\xef\xbb\xbf|\s|(?!%%? ?MatrixMarket)([#%]|//|/\*|```)[^\r\n]*)*+", re.IGNORECASE)

_CHUNK = 2**20
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_SAMPLE = 200  # lines that the separator is worked out from
_OTHER_COMMA = re.compile(r"(?<!\d),|,(?!\d)")  # one that cannot be a decimal comma
_BARE_LIST = re.compile(r'([^\s,;:|"\[]+)[\s,;:]+(\[[^][]*\])\s*')  # an id, and a list with no quotes around it
COLONS, _LISTS = "::", "[]"  # these stand for a separator too


# Tell comments from data. An id may begin with # or % too, so comments are counted, and an unclear line is refused.


def after_preamble(start: bytes) -> bytes:
    """Return a file's start without the blanks and comments, in any style, that may stand above a format's mark."""
    return _PREAMBLE.sub(b"", start, count=1)


class Comments:
    """Decides which lines of one file are comments, taking them in order."""

    def __init__(self, source: Source) -> None:
        self.source, self.asked = source, source.options.comments
        self.begun = False  # whether a row has come; the caller sets it
        self._at_top: set[str] = set()  # joined files repeat these

    def may_be(self, text: str) -> bool:
        """Return whether text might be a comment, and so a poor sample of the table, without recording it."""
        return self.asked is not False and _PROSE.match(text) is not None

    def _judge(self, number: int, text: str, is_whole: bool) -> bool:
        if self.asked is not None:
            return self.asked and (text[0] == "#" or not self.begun or text[1:2] in ("", " ", "%"))
        if not is_whole or text in self._at_top or (self.may_be(text) and not self.begun):
            return True
        if text[0] == "%" and self.begun and not self.may_be(text):  # an escaped id, such as %20
            return False
        raise self.source.error(
            number,
            f"{show(text)} could be a comment, or a row that starts with {text[0]}. "
            f"Set {self.source.key('comments')} to true or false.",
        )

    def pass_over(self, number: int, text: str, is_whole: bool) -> bool:
        """Return whether a line that begins with a mark is a comment. `is_whole` says that it would make a row."""
        if not self._judge(number, text, is_whole):
            return False
        if not self.begun:
            self._at_top.add(text)
        self.source.pass_over("comment", number)
        return True

    def pass_over_line(self, number: int, line: str, cells: list[str], width: int, separator: str) -> bool:
        """Return whether a line of delimited text is a comment."""
        is_mark_alone = cells[0] == "#" and (not self.begun or line[1:2] == " ")
        # A spreadsheet pads a comment with empty cells, and a sentence has a space after its comma.
        is_prose = self.may_be(line) and (not any(cells[1:]) or f"{separator} " in line)
        return self.pass_over(number, line, len(cells) == width and not is_mark_alone and not is_prose)

    def pass_over_cells(self, number: int, cells: list[str], quoted: bool = False) -> bool:
        """Return whether a row from a spreadsheet is a comment. A quoted cell is one only if it stands alone."""
        if not cells or not cells[0].lstrip().startswith("# "):
            return False
        is_whole = any(cells[1:])
        if quoted and is_whole:
            return False
        return self.pass_over(number, ",".join(cells).strip(" ,"), is_whole)


# From bytes to lines of text, whatever their encoding and line ends.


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


def _is_plain_utf8(content: bytes) -> bool:
    chunks = (content[start : start + _CHUNK] for start in range(0, len(content), _CHUNK))
    try:
        deque(codecs.iterdecode(chunks, "utf-8"), 0)
    except UnicodeError:
        return False
    return b"\0" not in content and not content.endswith(b"\x1a")


def as_utf8(source: Source, content: bytes) -> bytes:
    encodings = _encodings(source, content)
    if encodings[0] == "utf-8" and _is_plain_utf8(content):
        return content  # a large file has no room for copies
    for encoding in encodings:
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
    if b"\0" in content and not source.options.encoding:
        raise source.error(line, "this is neither sound text nor a format that we know. Save it as CSV, in UTF-8.")
    raise source.error(line, f"this is not {encoding} text. Save it as UTF-8, or set {source.key('encoding')}.")


def lines_of(content: bytes | IO[bytes]) -> Iterator[str]:
    stream: Any = io.BytesIO(content) if isinstance(content, bytes) else content
    return io.TextIOWrapper(stream, encoding="utf-8", errors="replace", newline=None)


def numbered_lines(source: Source, content: bytes | IO[bytes]) -> Iterator[tuple[int, str]]:
    lines = enumerate(lines_of(content), 1)
    # Joined files carry a byte-order mark in the middle.
    return ((number, line.lstrip("\ufeff")) for number, line in islice(lines, source.options.skip, None))


def filled_lines(
    source: Source, content: bytes, is_row: Callable[[str], bool] = lambda line: False
) -> Iterator[tuple[int, str]]:
    """Yield stripped lines without blanks and comments. `is_row` is for formats whose rows may begin as comments do."""
    comments = Comments(source)
    for number, line in numbered_lines(source, content):
        text = line.strip()
        if text.startswith(MARKS) and comments.pass_over(number, text, is_row(text)):
            continue
        if text:
            comments.begun = True
            yield number, text


# From delimited text to rows: the separator, quotes and comments.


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
