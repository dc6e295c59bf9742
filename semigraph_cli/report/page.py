"""report.html: one file that needs no other."""

import base64
from pathlib import Path

import jinja2
from omegaconf import OmegaConf

from .. import __version__
from ..files import write_text
from ..results import LASTFM_CREDIT
from .canvas import Drawing
from .comparison import Comparison
from .runs import Found
from .table import footnotes, sections


def write_page(
    path: Path, title: str, found: Found, comparisons: dict[str, Comparison], drawings: list[Drawing]
) -> None:
    templates = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    templates.filters |= {"base64": lambda data: base64.b64encode(data).decode(), "yaml": OmegaConf.to_yaml}
    notes = [note for comparison in comparisons.values() for note in footnotes(comparison)]
    lastfm = any(run.manifest["config"]["env"].get("kind") == "lastfm" for run in found.runs)
    page = templates.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).render(
        title=title,
        found=found,
        drawings=drawings,
        comparisons=comparisons,
        sections=sections,
        notes=list(dict.fromkeys(notes)),
        credit=LASTFM_CREDIT if lastfm else "",
        version=__version__,
    )
    write_text(path, page)
