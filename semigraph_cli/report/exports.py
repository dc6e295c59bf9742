"""Tables as LaTeX and as Markdown. Users' text stays text in both, unless report.math says otherwise."""

import html
import re
import unicodedata

from .comparison import Comparison
from .names import split_at_formulas
from .table import Section, cautions, method_notes, printed_notes, sections
from .text import tuning_caveat, warning_lines
from .wide import HEADING_LETTERS, LABEL_LETTERS, Cell, Grid, result_grid

_LATEX = {character: f"\\{character}" for character in "&%#_{}"} | {
    "$": r"$\mathdollar$",  # \$ may bring in a bitmap font
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # These would be read as the argument of a \\ before them.
    "[": "{[}",
    "*": "{*}",
    "×": r"$\times$",
    "−": "$-$",
    "µ": r"$\mu$",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "†": r"$\dagger$",  # as text, it too may bring in a bitmap font
    "↑": r"$\uparrow$",
    "↓": r"$\downarrow$",
    "ı": r"{\i}",
}
_READ_AS_UTF8 = "ßøØæÆœŒłŁ–—‘’“”…‡°·€£§©"  # by pdflatex, with no package
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LATEX |= {
    letter: f"$\\{name}$" for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
}

_PAGE_LETTERS = 107  # that fit across both columns of LaTeX's article class, at the tables' size


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if " " <= character <= "~" or character in _READ_AS_UTF8:
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}]"  # pdflatex would stop at it


def latex_text(text: str, formulas: list[str] | None = None) -> str:
    """Escape text for pdflatex with no further package. A character that it cannot set is given as its code point."""
    parts = split_at_formulas(text, formulas or [])
    parts[0] = parts[0].lstrip()
    parts[-1] = parts[-1].rstrip()
    for place, plain in enumerate(parts[::2]):
        escaped = "".join(map(_latex_character, re.sub(r"\s+", " ", unicodedata.normalize("NFC", plain))))
        parts[2 * place] = re.sub(r"([-'])(?=\1)", r"\1{\\kern0pt}", escaped)  # or -- would become a dash
    for place in range(1, len(parts), 2):  # Matplotlib also sets a γ that is typed as it is
        parts[place] = "".join(
            each if each.isascii() else rf"\mbox{{{_latex_character(each)}}}" for each in parts[place]
        )
    return "".join(parts)


def markdown_text(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|#]|^[-+]|(?<=^\d)[.)]", r"\\\g<0>", html.escape(" ".join(text.split()), quote=False))
    return re.sub(r"[$~@]|:(?=//)", lambda match: f"&#{ord(match[0])};", escaped)  # some dialects give these a meaning


def _cells(section: Section) -> tuple[list[str], list[tuple[bool, list[str]]]]:
    """Return a section's headings, and each row's cells with whether it is the best."""
    headings = ["Algorithm", section.metric[0].upper() + section.metric[1:], "Difference [95% CI]", "p", "Holm p"]
    rows = [(row.is_best, [row.algorithm, row.result, row.difference, row.p_value, row.p_holm]) for row in section.rows]
    rows += [(False, [name, result, "", "", ""]) for name, result in section.references]
    count = len(headings) if section.reference else 2
    return headings[:count], [(is_best, cells[:count]) for is_best, cells in rows]


def _latex_name(name: str, formulas: list[str]) -> str:
    if len(name) <= LABEL_LETTERS or len(split_at_formulas(name, formulas)) > 1:
        return latex_text(name, formulas)
    breakable = r"\allowbreak{}".join(map(latex_text, re.split(r"(?<=\S[_/=])(?=\S)", name)))
    return rf"\parbox[t]{{10em}}{{\raggedright\hangindent1em \strut {breakable}\strut}}"


def _latex_number(cell: str, is_bold: bool) -> str:
    mean, space, interval = (
        part.replace("-", "$-$").replace("+", "$+$").replace("±", r"$\pm$") for part in cell.partition(" ")
    )
    return (rf"\textbf{{{mean}}}" if is_bold else mean.replace("<", "$<$")) + space + interval


def _tabular(rows: list[list[str]]) -> list[str]:
    headings, *body = (" & ".join(cells) + r" \\" for cells in rows)
    opening = rf"\noindent\begin{{tabular}}{{@{{}}l{'r' * (len(rows[0]) - 1)}@{{}}}}"
    return [opening, r"\toprule", headings, r"\midrule", *body, r"\bottomrule", r"\end{tabular}\par\medskip"]


def _latex_section(section: Section, has_title: bool, formulas: list[str]) -> list[str]:
    headings, rows = _cells(section)
    title = [rf"\noindent {latex_text(section.environment, formulas)}\par\nopagebreak"] if has_title else []
    table = [[re.sub(r"\bp$", "$p$", latex_text(each)) for each in headings]]
    for is_best, (name, result, *others) in rows:
        numbers = [_latex_number(result, is_best), *(_latex_number(cell, False) for cell in others)]
        table.append([_latex_name(name, formulas), *numbers])
    return title + _tabular(table)


def _latex_heading(heading: str, formulas: list[str]) -> str:
    """Give each of a setting's keys a line of its own, and its value another if they are long."""
    parts = split_at_formulas(heading, formulas)
    parts[::2] = [plain.replace(", ", ",\n") for plain in parts[::2]]
    lines: list[str] = []
    for key in "".join(parts).splitlines():
        is_whole = len(key) <= HEADING_LETTERS or len(split_at_formulas(key, formulas)) > 1
        lines += [key] if is_whole else re.split("(?<==)| ", key)
    return r"\shortstack[r]{" + r"\\".join(rf"\strut {latex_text(line, formulas)}" for line in lines) + "}"


def _latex_cell(cell: Cell) -> str:
    text = re.sub(r"^-(?=\d)", "$-$", latex_text(cell.text))
    text = rf"\textbf{{{text}}}" if cell.is_best else text
    return rf"{text}\,{{\scriptsize {latex_text(cell.spread.replace(' ', ''))}}}" if cell.spread else text


def _latex_file(tabulars: list[str], notes: list[str], warnings: list[str], formulas: list[str]) -> str:
    lines = [r"% Needs \usepackage{booktabs}. \input this file inside a table or table* environment."]
    lines += [f"% Warning: {latex_text(warning)}" for warning in warnings]
    lines += [r"\par\smallskip\begingroup\footnotesize\setlength{\tabcolsep}{4pt}", *tabulars]
    lines += [r"\raggedright\noindent", *(latex_text(note, formulas) for note in notes), r"\par\endgroup"]
    return "\n".join(lines) + "\n"


def latex_grid(grid: Grid, formulas: list[str], warnings: list[str] | None = None) -> str:
    tabulars = []
    for block in grid.blocks(_PAGE_LETTERS):
        headings = ["Algorithm", *(_latex_heading(heading, formulas) for heading in block.headings)]
        rows = [[_latex_name(label, formulas), *map(_latex_cell, cells)] for label, cells in block.rows.items()]
        tabulars += _tabular([headings, *rows])
    return _latex_file(tabulars, grid.notes, warnings or [], formulas)


def _warnings(comparison: Comparison) -> list[str]:
    return warning_lines(comparison.runs)[1:] + cautions(comparison)


def latex_table(comparison: Comparison) -> str:
    """Return booktabs tabulars, and their notes. The user supplies the float and its caption."""
    comparison, formulas = comparison.for_print(), comparison.options.formulas()
    if comparison.options.table == "wide":
        return latex_grid(result_grid(comparison), formulas, _warnings(comparison))
    parts = sections(comparison)
    tabulars = [line for section in parts for line in _latex_section(section, len(parts) > 1, formulas)]
    return _latex_file(tabulars, printed_notes(comparison), _warnings(comparison), formulas)


def _markdown_rows(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [headings, ["---"] + ["---:"] * (len(headings) - 1), *rows])


def _markdown_cell(cell: Cell) -> str:
    text = cell.text if re.fullmatch(r"-?[\d.,]+", cell.text) else markdown_text(cell.text)
    return f"{f'**{text}**' if cell.is_best else text} {cell.spread}".strip()


def markdown_grid(grid: Grid) -> str:
    rows = [[markdown_text(label), *map(_markdown_cell, cells)] for label, cells in grid.rows.items()]
    table = _markdown_rows(["Algorithm", *map(markdown_text, grid.headings)], rows)
    return "\n".join([table, "", *map(markdown_text, grid.notes), ""])


def _markdown_section(section: Section) -> str:
    headings, rows = _cells(section)
    lines = [
        [markdown_text(name), f"**{result}**" if is_best else result, *others]
        for is_best, (name, result, *others) in rows
    ]
    return f"### {markdown_text(section.environment)}\n\n{_markdown_rows(headings, lines)}"


def markdown_table(comparison: Comparison) -> str:
    comparison = comparison.for_print()
    if comparison.options.table == "wide":
        blocks = [markdown_grid(result_grid(comparison)).rstrip()]
    else:
        blocks = [
            *map(_markdown_section, sections(comparison)),
            "\n".join(map(markdown_text, printed_notes(comparison))),
        ]
    blocks += [f"**Warning.** {markdown_text(warning)}" for warning in _warnings(comparison)]
    return "\n\n".join(blocks) + "\n"


def table_caption(comparison: Comparison) -> str:
    """Return all that a caption might say of the table's metric, intervals, tests and tuning."""
    comparison = comparison.for_print()
    return "\n".join([*warning_lines(comparison.runs), *method_notes(comparison), *tuning_caveat(comparison.runs), ""])
