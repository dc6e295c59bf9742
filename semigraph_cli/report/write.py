"""Write the tables, the figures and the page of finished runs."""

import re
from pathlib import Path

from ..experiment.folders import FIGURE_KINDS, MANIFEST, SWEEP, TABLE_FILES, TRACKED, write_csv
from ..files import write_text
from .comparison import Comparison
from .contrasts import contrast_table
from .exports import latex_table, markdown_table
from .page import write_page, write_verdict_page
from .panels import Drawing, key_figure_name
from .results import Results
from .runs import Run


def write_tables(comparison: Comparison, folder: Path, prefix: str = "") -> None:
    latex, markdown, contrasts = (folder / f"{prefix}{name}" for name in TABLE_FILES)
    write_text(latex, latex_table(comparison))
    write_text(markdown, markdown_table(comparison))
    write_csv(contrasts, contrast_table(comparison))


def figure_files(folder: Path, runs: list[Run]) -> list[Path]:
    """Return the files in a folder that a comparison of these runs could have drawn."""
    keys = {key for run in runs for key in run.manifest["settings"]}
    stems = "|".join(["comparison", "heatmap", "favours", *TRACKED.values(), *map(key_figure_name, keys)])
    pattern = rf"({stems})(_\d{{1,2}})?\.({'|'.join(FIGURE_KINDS)})"
    return [file for file in folder.iterdir() if re.fullmatch(pattern, file.name)]


def _remove_outdated(results: Results, folder: Path, drawings: list[Drawing]) -> None:
    """Remove the figures of an earlier report in this folder that this one does not have, as after pooling."""
    for file in figure_files(folder, results.runs):
        if file.name.partition(".")[0] not in {drawing.name for drawing in drawings}:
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
