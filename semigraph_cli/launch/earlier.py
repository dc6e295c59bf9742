"""Keep the results that an output folder holds when a new command writes there.

They are moved to `.earlier/N` before the first job starts. If the command gives the same results again, as it does when
it resumes, that copy is dropped. So no difference in configs, data or code needs to be foreseen.
"""

import itertools
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..files import short_path
from ..report.results import comparison_figures
from ..report.runs import Run, result_folders
from ..runner.folders import (
    CODE_FOLDER,
    GRAPH_TEST_FILES,
    MANIFEST,
    RECOMMENDER,
    SWEEP,
    TABLE_FILES,
    VERDICT,
    holds_results,
    run_files,
    stored_manifest,
)
from .screen import Screen

EARLIER = ".earlier"  # hidden, so that a report on the folder passes it over
_OF_HYDRA = (".hydra", "multirun.yaml", "optimization_results.yaml")


def _own_folders(top: Path, planned: Iterable[Path]) -> list[Path]:
    """Return the folders with results that a command would replace: those of its jobs, and of what ran here before."""
    folders = [top] if holds_results(top) else []
    if (top / VERDICT).exists():
        folders += result_folders(top / "runs")
    if (top / SWEEP).exists():
        inside = result_folders(top)
        others = [folder for folder in inside if folder != top and (folder / SWEEP).exists()]
        folders += [
            job for job in inside if "sweep" in stored_manifest(job) and not any(map(job.is_relative_to, others))
        ]
    folders += [folder for folder in planned if folder.is_relative_to(top) and (folder / MANIFEST).exists()]
    return list(dict.fromkeys(folders))


def _finished(folders: list[Path]) -> list[Run]:
    runs = [Run(folder, stored_manifest(folder)) for folder in folders]
    return [
        run for run in runs if run.manifest.get("status") == "finished" and run.manifest.keys() >= {"files", "settings"}
    ]


def _own_files(folder: Path, runs: list[Run]) -> set[Path]:
    """Return what we wrote in a folder, and nothing that the user put there."""
    names = [*_OF_HYDRA]
    if (folder / MANIFEST).exists():
        names += [MANIFEST, *(str(file.relative_to(folder)) for file in run_files(folder))]
    if (folder / VERDICT).exists():
        names += [VERDICT, *GRAPH_TEST_FILES]
    if (folder / SWEEP).exists():
        names += [SWEEP, "summary.csv", "report.html", *TABLE_FILES]
        names += [file.name for file in comparison_figures(folder, runs)]
    return {folder / name for name in names if (folder / name).exists()}


def _results(run: Run) -> set[tuple[str, str]]:
    """Return the digests of a run's tables, apart from the summary, which has timings."""
    return {(name, digest) for name, digest in run.manifest["files"].items() if name != "summary.csv"}


def _set_aside(top: Path, folders: list[Path], runs: list[Run]) -> Path:
    kept = next(place for number in itertools.count(1) if not (place := top / EARLIER / str(number)).exists())
    for folder in reversed(folders):
        (place := kept / folder.relative_to(top)).mkdir(parents=True, exist_ok=True)
        if (folder / RECOMMENDER).exists():  # copied, since a server may load it meanwhile
            shutil.copy2(folder / RECOMMENDER, place)
        for file in _own_files(folder, runs):
            (moved := place / file.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
            file.rename(moved)
        for emptied in [*sorted((folder / CODE_FOLDER).glob("**/"), reverse=True), folder]:
            with suppress(OSError):  # unless something else is in it
                if emptied != top:
                    emptied.rmdir()
    return kept


@contextmanager
def keeping_earlier(top: Path, screen: Screen, job_folders: Iterable[Path] = ()) -> Iterator[None]:
    """Let a command write into `top`, and keep any finished results there that it does not give again."""
    if not (runs := _finished(folders := _own_folders(top, job_folders))):
        yield
        return
    kept = _set_aside(top, folders, runs)
    try:
        yield
    finally:
        fresh = [_results(run) for run in _finished(_own_folders(top, []))]
        if all(any(_results(run) <= results for results in fresh) for run in runs):
            shutil.rmtree(kept)
            with suppress(OSError):
                kept.parent.rmdir()
        else:
            screen.remark(f"The results that {short_path(top)} held are now in {short_path(kept)}.")
