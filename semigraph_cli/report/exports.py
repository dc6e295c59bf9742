"""The table of results as LaTeX and as Markdown."""

import re

from .comparison import Comparison
from .escaping import latex_text, markdown_text
from .intervals import CONDITIONAL
from .table import Section, cautions, method_notes, sections

_LONGEST_UNWRAPPED = 22  # letters of a name, with which the table fits the text of LaTeX's article class


def _cells(section: Section) -> tuple[list[str], list[tuple[bool, list[str]]]]:
    """Return a section's headings, and each row's cells with whether it is the best."""
    headings = ["Algorithm", section.metric[0].upper() + section.metric[1:], "Difference [95% CI]", "p", "Holm p"]
    rows = [(row.is_best, [row.algorithm, row.result, row.difference, row.p_value, row.p_holm]) for row in section.rows]
    rows += [(False, [name, result, "", "", ""]) for name, result in section.references]
    count = len(headings) if section.reference else 2
    return headings[:count], [(is_best, cells[:count]) for is_best, cells in rows]


def _notes(comparison: Comparison, parts: list[Section]) -> list[str]:
    notes = [warning for section in parts for warning in section.warnings] + method_notes(comparison)
    if any(run.omits_tuning_variance for run in comparison.runs):
        notes.append(CONDITIONAL)
    if any(section.reference for section in parts):
        notes.append("The best mean is in bold.")
    return list(dict.fromkeys(notes))


def _latex_name(name: str) -> str:
    if len(name) <= _LONGEST_UNWRAPPED:
        return latex_text(name)
    breakable = r"\allowbreak{}".join(map(latex_text, re.split(r"(?<=\S[_/=])(?=\S)", name)))
    return rf"\parbox[t]{{10em}}{{\raggedright\hangindent1em \strut {breakable}\strut}}"


def _latex_number(cell: str, is_bold: bool) -> str:
    mean, space, interval = (
        part.replace("-", "$-$").replace("+", "$+$").replace("±", r"$\pm$") for part in cell.partition(" ")
    )
    return (rf"\textbf{{{mean}}}" if is_bold else mean.replace("<", "$<$")) + space + interval


def _tabular(section: Section, has_title: bool) -> list[str]:
    headings, rows = _cells(section)
    lines = [rf"\noindent {latex_text(section.environment)}\par\nopagebreak"] if has_title else []
    lines += [rf"\noindent\begin{{tabular}}{{@{{}}l{'r' * (len(headings) - 1)}@{{}}}}", r"\toprule"]
    lines += [" & ".join(re.sub(r"\bp$", "$p$", latex_text(each)) for each in headings) + r" \\", r"\midrule"]
    for is_best, (name, result, *others) in rows:
        cells = [_latex_name(name), _latex_number(result, is_best), *(_latex_number(cell, False) for cell in others)]
        lines.append(" & ".join(cells) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular}\par\medskip"]


def latex_table(comparison: Comparison) -> str:
    """Return a booktabs tabular for each setting, and their notes. The user supplies the float and its caption."""
    parts = sections(comparison)
    lines = [r"% Needs \usepackage{booktabs}. Put \input{table.tex} inside a table or table* environment."]
    lines += [f"% Warning: {latex_text(caution)}" for caution in cautions(comparison)]
    lines.append(r"\par\smallskip\begingroup\footnotesize\setlength{\tabcolsep}{4pt}")
    for section in parts:
        lines += _tabular(section, has_title=len(parts) > 1)
    notes = _notes(comparison, parts)
    if len(parts) == 1:
        notes.insert(0, f"Environment: {parts[0].environment}.")
    lines += [r"\raggedright\noindent", *map(latex_text, notes), r"\par\endgroup"]
    return "\n".join(lines) + "\n"


def markdown_table(comparison: Comparison) -> str:
    parts, blocks = sections(comparison), []
    for section in parts:
        headings, rows = _cells(section)
        lines = [headings, ["---"] + ["---:"] * (len(headings) - 1)]
        for is_best, (name, result, *others) in rows:
            lines.append([markdown_text(name), f"**{result}**" if is_best else result, *others])
        blocks += [f"### {markdown_text(section.environment)}", "\n".join(f"| {' | '.join(line)} |" for line in lines)]
    blocks.append("\n".join(map(markdown_text, _notes(comparison, parts))))
    blocks += [f"**Warning.** {markdown_text(caution)}" for caution in cautions(comparison)]
    return "\n\n".join(blocks) + "\n"
