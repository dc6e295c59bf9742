"""Text: ftfy finds its encoding, CleverCSV its separator, and Arrow parses it."""

import csv
import io
import re
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..frames import TEXT
from ..source import Source, cell_text, encodable, show
from .archives import Opener
from .batches import Batch, Batches

Blocks = Iterator[tuple[int, bytes]]  # whole lines in UTF-8, with the number of the first

START = 2**16  # bytes in which a format shows itself
BLOCK = 2**22  # characters
_CELL_LINES = 1000  # by which a block may grow to end outside a quoted cell
# From the least likely to stand inside a cell to the most
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "::": "::", "pipe": "|", "space": " "}
_NAMES = {mark: name for name, mark in SEPARATORS.items()}
_STAND_IN = "\x1f"  # for a separator such as MovieLens's ::, since the libraries take one byte
_SAMPLE, _SAMPLE_SIZE = 100, 2**15  # the lines that show the separator, and their characters
_ENCLOSED = re.compile(r'"[^"]*"|\[[^][\n]*\]')  # a quoted cell or a list, whose separators are its own
_TWO_CELLS = re.compile(r"\s*\w*\d +\S|[^\t;,]*[\t;,]\S")
_MARKED = re.compile(rb"(\n *[#%].*)")
_PROSE = re.compile(r"\s*(#($|[\s#])|%($|[ %-]))")  # as comments begin, and ids seldom do


class Text:
    """A text file, which can be read any number of times."""

    def __init__(self, source: Source, opener: Opener, encoding: str | None, skip: int) -> None:
        self.source, self.opener, self.skip = source, opener, skip
        self.encoding = encoding or self._guess_encoding()
        self.start = next(self.blocks(), (0, b""))[1][:START]

    def _guess_encoding(self) -> str:
        import ftfy

        with self.opener() as file:
            blocks = iter(lambda: file.read(BLOCK) + file.readline(), b"")
            telling = next((block for block in blocks if not block.isascii()), b"")
        encoding = ftfy.guess_bytes(telling + b"\0" * (len(telling) % 2))[1]  # a line of UTF-16 ends a byte later
        if encoding.startswith("utf"):
            return encoding
        if not telling.decode(errors="ignore").isascii():  # part is UTF-8, so the rest is refused with its line
            return "utf-8"
        self.source.notes.append(f"not UTF-8, so read as {encoding.removeprefix('sloppy-').title()}")
        return encoding

    def _encoded(self, line: int, block: str) -> bytes:
        if "\0" in block:
            raise self.source.unknown_format(line + block.count("\n", 0, block.index("\0")))
        try:
            return block.replace("\ufeff", "").encode()  # joined files have byte-order marks in the middle
        except UnicodeEncodeError as error:
            problem = f"this is not {self.encoding.removesuffix('-variants')} text."
            advice = f"Save it as UTF-8, or if all of it has another encoding, set {self.source.key('encoding')}."
            raise self.source.error(line + error.object.count("\n", 0, error.start), f"{problem} {advice}") from None

    def blocks(self) -> Blocks:
        line = self.skip + 1
        with io.TextIOWrapper(self.opener(), self.encoding, "surrogateescape") as file:
            deque(islice(file, self.skip), maxlen=0)
            while first := file.read(BLOCK):
                parts = [first, file.readline()]
                quotes = sum(part.count('"') for part in parts if '"' in part)
                while quotes % 2 and parts[-1] and len(parts) < _CELL_LINES:
                    parts.append(file.readline())
                    quotes += parts[-1].count('"')
                block = self._encoded(line, "".join(parts))
                yield line, block if block.endswith(b"\n") else block + b"\n"
                line += block.count(b"\n")

    def whole(self) -> bytes:
        return b"".join(block for _, block in self.blocks())

    def filled_lines(self, is_row: Callable[[str], bool] = lambda line: False) -> Iterator[tuple[int, str]]:
        """Yield stripped lines, without blanks and comments."""
        lines = numbered_lines(without_comments(self.source, self.blocks(), is_row))
        return ((number, text) for number, line in lines if (text := line.strip()))


def numbered_lines(blocks: Blocks) -> Iterator[tuple[int, str]]:
    for first, block in blocks:
        yield from enumerate(block.decode().split("\n")[:-1], first)


# An id may begin with # or % too, so comments are counted, and a line that could be either is refused.


def _is_comment(source: Source, line: int, text: str, is_row: bool, begun: bool) -> bool:
    is_prose = _PROSE.match(text) is not None
    if source.options.comments is not None:
        return source.options.comments and (text[0] == "#" or is_prose or not begun)
    if not is_row or (is_prose and not begun):
        return True
    if text[0] == "%" and begun and not is_prose:  # an escaped id, such as %20
        return False
    problem = f"{show(text)} could be a comment, or a row that starts with {text[0]}."
    raise source.error(line, f"{problem} Set {source.key('comments')} to true or false.")


def without_comments(source: Source, blocks: Blocks, is_row: Callable[[str], bool]) -> Blocks:
    """Make comments blank. `is_row` says whether a line that begins as one would also make a row."""
    at_top: set[str] = set()  # joined files repeat these
    begun = False
    for first, block in blocks:
        if b"#" not in block and b"%" not in block:
            begun = begun or not block.isspace()
            yield first, block
            continue
        pieces, line, quotes = _MARKED.split(b"\n" + block), first - 1, 0
        for place, piece in enumerate(pieces):
            line += piece.count(b"\n")
            text = piece.decode().strip() if place % 2 and not quotes % 2 else ""  # in a quoted cell, # is data
            if text and (text in at_top or _is_comment(source, line, text, is_row(text), begun)):
                source.pass_over("comment", line)
                at_top.update([] if begun else [text])
                pieces[place] = b"\n"
            elif piece and not piece.isspace():
                begun, quotes = True, quotes + piece.count(b'"')
        yield first, b"".join(pieces)[1:]


# Delimited text


def _separator(source: Source, line: int, sample: list[str]) -> str:
    import clevercsv

    lines = _ENCLOSED.sub("x", "\n".join(sample)).replace("::", _STAND_IN)[:_SAMPLE_SIZE].split("\n")
    lines = lines[:-1] if len(lines) > 2 else lines  # the last may be cut short
    names = {mark.replace("::", _STAND_IN): name for mark, name in _NAMES.items()}
    # Cells may be full of other marks, as lists are, but a header has only the true one.
    everywhere = [mark for mark in names if mark != " " and all(mark in line for line in lines)]
    dialect = clevercsv.Sniffer().sniff("\n".join(lines) + "\n", everywhere or list(names))
    found = (dialect and dialect.delimiter) or ""
    if not found and not everywhere:
        advice = f"If a character parts its cells, set {source.key('separator')} to it."
        raise source.error(line, f"found one column only, in {show(sample[0])}. {advice}")
    # A wrong choice would leave a separator in every row: one that cells seldom hold, or one inside the first id.
    rows = [row for row in lines if found in row]
    if everywhere[:1] not in ([], [found]) or all(_TWO_CELLS.match(row.partition(found)[0]) for row in rows):
        marks = " or ".join(name for mark, name in names.items() if mark in rows[-1])
        raise source.error(line, f"the separator could be {marks}. Set {source.key('separator')} to one.")
    return names[found]


def _regular(block: bytes, separator: str) -> bytes:
    """Return a block with one byte between its cells, and with each opening quote straight after that."""
    if _delimiter(separator) == _STAND_IN:
        return block.replace(separator.encode(), _STAND_IN.encode())
    if separator == " ":
        block = block.replace(b"\t", b" ")
        while b"  " in block:
            block = block.replace(b"  ", b" ")
        return block.replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")
    return re.sub(b"(" + re.escape(separator.encode()) + b') +"(?!")', rb'\1"', block) if b'"' in block else block


def _delimiter(separator: str) -> str:
    return separator if len(separator.encode()) == 1 else _STAND_IN


def _cells(row: str, separator: str) -> list[str]:
    """Return the cells of one row that Arrow does not parse."""
    csv.field_size_limit(2**31 - 1)  # one user's list of friends can be long
    row = _regular(row.encode(), separator).decode()
    return next(csv.reader([row], delimiter=_delimiter(separator), quotechar=None if separator == "::" else '"'), [])


def _parsed(source: Source, first: int, block: bytes, separator: str, width: int) -> Batch:
    import pyarrow.csv

    uneven: dict[int, list[str]] = {}  # the rows of another width, by their place in the block

    def set_aside(row: Any) -> str:
        uneven[row.number - 1] = _cells(row.text, separator)
        return "skip"

    width = min(width, len(block) // block.count(b"\n") + 2)  # short lines are not padded to a long list's length
    names = [str(column) for column in range(width)]
    table = pyarrow.csv.read_csv(
        pa.py_buffer(_regular(block, separator) + b"\n"),  # the blank line becomes the last row, unless a quote is open
        pyarrow.csv.ReadOptions(column_names=names, block_size=len(block) + 1, use_threads=False),
        pyarrow.csv.ParseOptions(
            delimiter=_delimiter(separator),
            quote_char=separator != "::" and '"',
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
    )
    count = len(table) + len(uneven)
    if uneven:
        padded = zip(*((cells + [None] * width)[:width] for cells in uneven.values()), strict=True)
        places = np.concatenate([np.delete(np.arange(count), list(uneven)), list(uneven)])
        table = pa.concat_tables([table, pa.table(list(padded), schema=table.schema)]).take(places.argsort())
    columns, heights = [column.combine_chunks() for column in table.columns], np.ones(count, np.int64)
    if b'"' in block:  # a cell may run over several lines
        heights += sum(pc.count_substring(column, "\n").fill_null(0).to_numpy() for column in columns)
        for place, cells in uneven.items():
            heights[place] += "".join(cells[width:]).count("\n")
    lines = first + np.cumsum(heights) - heights
    if heights[-1] > 1 or count - 1 in uneven:
        raise source.error(int(lines[-1]), "a quote opens here and never closes. Close or remove it.")
    overflow = {int(lines[place]): cells[width:] for place, cells in uneven.items() if len(cells) > width}
    return Batch(None, [column[:-1] for column in columns], lines[:-1], overflow)


def _sample(text: Text) -> list[tuple[int, str]]:
    """Return the first lines that could be rows."""
    takes_all = text.source.options.comments is False
    lines = ((number, line.strip(" ")) for number, line in numbered_lines(text.blocks()) if line.strip())
    return list(islice((pair for pair in lines if takes_all or not _PROSE.match(pair[1])), _SAMPLE))


def read_delimited(source: Source, text: Text, separator: str = "") -> Batches:
    if not (sample := _sample(text)):
        return
    lines = [line for _, line in sample]
    if not separator:
        name = source.options.separator or _separator(source, sample[0][0], lines)
        separator = SEPARATORS.get(name, name)
        source.forms[-1] = f"text separated by {_NAMES.get(separator, separator)}"
    width = statistics.mode([count for line in lines if (count := len(_cells(line, separator))) > 1] or [2])

    def is_row(line: str) -> bool:
        # A spreadsheet pads a comment with empty cells, and a sentence has a space after its comma.
        cells, is_sentence = _cells(line, separator), _PROSE.match(line) and f"{separator.strip(' ')} " in line
        return len(cells) == width and any(cells[1:]) and not is_sentence

    for first, block in without_comments(source, text.blocks(), is_row):
        yield _parsed(source, first, block, separator, width)


def read_rows(source: Source, rows: Iterable[Iterable[Any]], quoting: Any = csv.QUOTE_MINIMAL) -> Batches:
    """Read rows that may have a title and a header among them, as a sheet's do, by the rules for text."""
    file = io.StringIO()
    csv.writer(file, quoting=quoting).writerows([cell_text(cell).replace("\n", " ") for cell in row] for row in rows)
    content = encodable(file.getvalue()).encode()
    return read_delimited(source, Text(source, partial(io.BytesIO, content), "utf-8", skip=0), ",")
