"""The table of results as LaTeX, as Markdown, and in a page with the figures. Users' text stays text in each."""

import base64
import html
import re
import unicodedata
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import yaml

from ..config.schemas import env_schema
from ..files import write_text
from ..release import __version__
from .comparison import Comparison
from .panels import Drawing
from .runs import Found, Run
from .summary import account_lines, data_warnings
from .table import Section, cautions, footnotes, method_notes, pooling_hint, sections
from .text import CONDITIONAL, tuning_caveat
from .verdict import Verdict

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
    "ı": r"{\i}",
}
_READ_AS_UTF8 = "ßøØæÆœŒłŁ–—‘’“”…†‡°·€£§©"  # by pdflatex, with no package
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

_LONGEST_UNWRAPPED = 22  # letters of a name, with which the table fits the text of LaTeX's article class


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if " " <= character <= "~" or character in _READ_AS_UTF8:
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}]"  # pdflatex would stop at it


def latex_text(text: str) -> str:
    """Escape text for pdflatex with no further package. A character that it cannot set is given as its code point."""
    escaped = "".join(map(_latex_character, " ".join(unicodedata.normalize("NFC", text).split())))
    return re.sub(r"([-'])(?=\1)", r"\1{\\kern0pt}", escaped)  # or -- would become a dash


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


# report.html: one file that needs no other.


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("pages")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    templates.filters["yaml"] = partial(yaml.safe_dump, sort_keys=False, allow_unicode=True)
    return templates


def _render(template: str, layout: str, configs: dict[str, dict[str, Run]], **values: Any) -> str:
    runs = [run for labelled in configs.values() for run in labelled.values()]
    credits = dict.fromkeys(env_schema(run.manifest["config"]["env"]).credit for run in runs)
    accounts = dict.fromkeys("\n".join(account_lines(run.account)) for run in runs if run.account)
    values |= {"warnings": data_warnings(runs), "accounts": accounts}
    values |= {"configs": configs, "credit": " ".join(credits).strip(), "version": __version__}
    return _templates().get_template(template).render(values, layout=layout)


def _comparisons(layout: str, found: Found, comparisons: dict[str, Comparison], **values: Any) -> str:
    tables, configs = {}, {}
    for heading, comparison in comparisons.items():
        caveats = tuning_caveat(comparison.runs) + pooling_hint(comparison)
        tables[heading] = sections(comparison), cautions(comparison), caveats, footnotes(comparison)
        configs[heading] = {
            f"{comparison.series(run)} on {comparison.full_environment(original)}": original
            for run in comparison.runs
            for original in run.originals
        }
    values |= {"tables": tables, "commands": found.commands, "left_out": found.left_out, "skipped": found.skipped}
    return _render("comparison.html", layout, configs, **values)


def write_page(
    path: Path, title: str, found: Found, comparisons: dict[str, Comparison], drawings: list[Drawing], leading: int = 1
) -> None:
    """Write a page that opens with so many `leading` drawings, and has the others after its tables."""
    write_text(path, _comparisons("page.html", found, comparisons, title=title, drawings=drawings, leading=leading))


def write_verdict_page(path: Path, commands: list[str], verdict: Verdict, drawing: Drawing) -> None:
    configs = {"": {"The config that all graphs share": verdict.real}}
    values = {"title": verdict.headline, "commands": commands, "verdict": verdict, "drawings": [drawing]}
    write_text(path, _render("verdict.html", "page.html", configs, leading=1, **values))


def notebook_cell(found: Found, comparison: Comparison, verdict: Verdict | None) -> str:
    """Return the answer and the table of the page, without its figures."""
    if verdict:
        return _render("verdict.html", "cell.html", {"": {"": verdict.real}}, verdict=verdict)
    return _comparisons("cell.html", found, {"": comparison})
