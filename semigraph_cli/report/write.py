"""Write the tables, the figures and the page of finished runs."""

import re
from pathlib import Path

from ..experiment.folders import FIGURE_KINDS, MANIFEST, SWEEP, TABLE_FILES, TRACKED, write_csv
from ..files import write_text
from .comparison import Comparison
from .contrasts import contrast_table
from .exports import latex_table, markdown_table
from .page import write_page, write_verdict_page
from .panels import Drawing
from .results import Results


def write_tables(comparison: Comparison, folder: Path, prefix: str = "") -> None:
    latex, markdown, contrasts = (folder / f"{prefix}{name}" for name in TABLE_FILES)
    write_text(latex, latex_table(comparison))
    write_text(markdown, markdown_table(comparison))
    write_csv(contrasts, contrast_table(comparison))


def _remove_outdated(results: Results, folder: Path, drawings: list[Drawing]) -> None:
    """Remove the figures of an earlier report in this folder that this one does not have, as after pooling."""
    from .figures import key_figure_name

    keys = {key for run in results.runs for key in run.manifest["settings"]}
    stems = "|".join(["comparison", "heatmap", "favours", *TRACKED.values(), *map(key_figure_name, keys)])
    for file in folder.iterdir():
        stem, _, kind = file.name.partition(".")
        is_ours = kind in FIGURE_KINDS and re.fullmatch(rf"({stems})(_\d{{1,2}})?", stem)
        if is_ours and stem not in {drawing.name for drawing in drawings}:
            file.unlink()


def _draw(results: Results, comparison: Comparison, folder: Path) -> list[Drawing]:
    # Matplotlib takes half a second to import, and a run with figures=false does without it.
    from .figures import draw_comparison, draw_run

    if len(results.runs) == 1 and not (folder / SWEEP).exists():
        return draw_run(comparison, folder)
    had_report = (folder / SWEEP).exists() or (folder / "report.html").exists()
    drawings = draw_comparison(comparison, folder)
    write_tables(comparison, folder)
    if had_report:
        _remove_outdated(results, folder, drawings)
    return drawings


def write_report(results: Results, folder: Path, figures: bool = True) -> None:
    if not (folder / MANIFEST).exists():  # a run's own summary stays as it was written
        write_csv(folder / "summary.csv", results.summary)
    if verdict := results.graph_test:
        from .graph_test import draw_controls
        from .look import look_of

        drawing = draw_controls(verdict, look_of(results.options), folder / "graph_test")
        write_verdict_page(folder / "report.html", results.found.commands, verdict, drawing)
    else:
        comparison = results.comparison
        drawings = _draw(results, comparison, folder) if figures else []
        write_page(folder / "report.html", "semigraph report", results.found, {"": comparison}, drawings)
