"""Tell comments from data. An id may begin with # or % too, so comments are counted, and an unclear line is refused."""

import re

from ..source import Source, show

MARKS = ("#", "%")
_PROSE = re.compile(r"\s*(#($|[\s#])|%($|[ %\n-]))")  # as comments begin, and ids seldom do
_PREAMBLE = re.compile(rb"(\xef\xbb\xbf|\s|(?!%%? ?MatrixMarket)([#%]|//|/\*|```)[^\r\n]*)*+", re.IGNORECASE)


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
