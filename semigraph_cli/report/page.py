"""report.html: one file that needs no other. Users' text stays text in it."""

import base64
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
from .table import cautions, footnotes, pooling_hint, sections
from .text import tuning_caveat
from .verdict import Verdict
from .wide import result_grid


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
    tables, grids, configs = {}, {}, {}
    for heading, comparison in comparisons.items():
        caveats = tuning_caveat(comparison.runs) + pooling_hint(comparison)
        tables[heading] = sections(comparison), cautions(comparison), caveats, footnotes(comparison)
        grids[heading] = result_grid(comparison) if comparison.options.table == "wide" else None
        configs[heading] = {
            f"{comparison.series(run)} on {comparison.full_environment(original)}": original
            for run in comparison.runs
            for original in run.originals
        }
    values |= {"tables": tables, "commands": found.commands, "left_out": found.left_out, "skipped": found.skipped}
    return _render("comparison.html", layout, configs, grids=grids, **values)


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
