"""Write the summary, the figures and the page of finished runs."""

from pathlib import Path

from ..experiment.folders import MANIFEST, SWEEP, write_csv
from .figures import draw_comparison, draw_run
from .graph_test import draw_controls
from .page import write_page, write_verdict_page
from .results import Results


def write_report(results: Results, folder: Path) -> None:
    if not (folder / MANIFEST).exists():  # a run's own summary stays as it was written
        write_csv(folder / "summary.csv", results.summary)
    if verdict := results.graph_test:
        drawing = draw_controls(verdict, folder / "graph_test")
        write_verdict_page(folder / "report.html", results.found.commands, verdict, drawing)
        return
    if len(results.runs) == 1 and not (folder / SWEEP).exists():
        drawings = draw_run(results.runs[0], folder)
    else:
        drawings = draw_comparison(results.comparison, folder)
    write_page(folder / "report.html", "semigraph report", results.found, {"": results.comparison}, drawings)
