"""report.html: one file that needs no other."""

import base64
from pathlib import Path
from typing import Any

import jinja2
from omegaconf import OmegaConf

from .. import __version__
from ..files import write_text
from ..results import LASTFM_CREDIT
from .canvas import Drawing
from .comparison import Comparison
from .runs import Found, Run
from .table import footnotes, luck_notes, sections
from .verdict import Verdict


def _write(path: Path, template: str, configs: dict[str, dict[str, Run]], **values: Any) -> None:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("pages")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= {"base64": lambda data: base64.b64encode(data).decode(), "yaml": OmegaConf.to_yaml}
    kinds = [run.manifest["config"]["env"].get("kind") for runs in configs.values() for run in runs.values()]
    values |= {"configs": configs, "credit": LASTFM_CREDIT * ("lastfm" in kinds), "version": __version__}
    write_text(path, templates.get_template(template).render(values))


def write_page(
    path: Path, title: str, found: Found, comparisons: dict[str, Comparison], drawings: list[Drawing]
) -> None:
    tables, configs = {}, {}
    for heading, comparison in comparisons.items():
        tables[heading] = sections(comparison), luck_notes(comparison.runs), footnotes(comparison)
        configs[heading] = {f"{comparison.series(run)} on {comparison.world(run)}": run for run in comparison.runs}
    values = {"title": title, "commands": found.commands, "left_out": found.left_out}
    _write(path, "comparison.html", configs, tables=tables, drawings=drawings, **values)


def write_verdict_page(path: Path, command: str, verdict: Verdict, drawing: Drawing) -> None:
    configs = {"": {"The config that all graphs share": verdict.real}}
    _write(
        path, "verdict.html", configs, title=verdict.headline, commands=[command], verdict=verdict, drawings=[drawing]
    )
