"""The table that compares runs, as text for the terminal and the page."""

import math
from typing import NamedTuple

from .base import Named
from .choices import choices_text, on_edge, wider_grid
from .comparison import Comparison, best_of, validity_warnings
from .intervals import cell_text, sentence_text, some_retuned, tuning_caveat, warning_lines
from .kinds import by_report, paired_difference, report_for
from .runs import Run
from .style import OWN_NOTE, has_own


class Row(NamedTuple):
    algorithm: str
    tuned: str
    result: str
    difference: str
    more: tuple[str, ...]


class Section(NamedTuple):
    """The runs that met the same rounds."""

    environment: str
    metric: str
    headings: tuple[str, ...]  # of each row's `more`
    rows: list[Row]
    references: list[tuple[str, str]]  # fixed policies, each with its result
    warnings: list[str]  # of the validity checks, which come before all else
    answers: list[str]  # which run is best, which cannot be told apart from it, and any other findings


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _ranking(runs: Named, best: Run) -> list[str]:
    if len(runs) == 1 or math.isnan(best.score.mean) or validity_warnings(runs.values()):
        return []
    gaps = {name: paired_difference(run, best) for name, run in runs.items() if run is not best}
    close = [name for name, gap in gaps.items() if abs(gap.mean) <= gap.half_width]
    unknown = [name for name, gap in gaps.items() if math.isnan(gap.half_width)]
    (leader,) = runs.keys() - gaps.keys()
    score = sentence_text(best.score, report_for(best).decimals(best))
    said = [f"{leader} is best, with a {best.measure.name} of {score}."]
    if close:
        said.append(f"{_listed(close)} cannot be told apart from it.")
    if unknown:
        said.append(f"Too few seeds are shared to tell it from {_listed(unknown)}.")
    if not close and not unknown:
        others = _listed(list(gaps)) if len(gaps) < 3 else "each of the others"
        said.append(f"The confidence interval of its lead over {others} excludes 0.")
    return [" ".join(said)]


def _marked_choices(run: Run, mixed: bool) -> str:
    """Return the chosen values with the marks of their footnotes. `mixed` says that only some runs were retuned."""
    text = choices_text(run)
    if on_edge(run):
        text += " †"
    if mixed and run.retuned:
        text += " ‡"
    return text


def _section(environment: str, named: Named, mixed: bool) -> Section:
    runs = list(named.values())
    best, report = best_of(runs), report_for(runs[0])
    decimals, is_ranked = max(map(report.decimals, runs)), len(runs) > 1 and not validity_warnings(runs)
    cells = {run: report.cells(run, decimals) for run in runs}
    headings = max([tuple(its) for its in cells.values()], key=len)  # a run of an earlier release may lack some
    rows = []
    for name, run in named.items():
        gap = ""
        if is_ranked:
            gap = "best" if run is best else cell_text(paired_difference(run, best), decimals, "+")
        more = tuple(cells[run].get(heading, "") for heading in headings)
        rows.append(Row(name, _marked_choices(run, mixed), cell_text(run.score, decimals), gap, more))
    references, answers = report.reference_rows(runs, decimals), _ranking(named, best) + report.findings(named)
    return Section(environment, best.measure.name, headings, rows, references, warning_lines(runs), answers)


def sections(comparison: Comparison) -> list[Section]:
    mixed = some_retuned(comparison.runs)
    return [_section(name, comparison.named(runs), mixed) for name, runs in comparison.environments().items()]


def footnotes(comparison: Comparison) -> list[str]:
    runs, notes = comparison.runs, tuning_caveat(comparison.runs)
    ranked = [same[0] for same in comparison.environments().values() if len(same) > 1 and not validity_warnings(same)]
    for report, its in by_report(runs).items():
        notes += report.footnotes(its, report in by_report(ranked)) + report.caveats(its)
    if edgy := list(filter(on_edge, runs)):
        notes.append(f"† On the edge of its grid. {wider_grid(edgy)}")
    notes += [
        f"{name} changed between these runs: `{key}` tells its versions apart." for name, key in comparison.changed
    ]
    if some_retuned(runs):
        notes.append("‡ With retune=true.")
    if has_own(run.algo for run in runs):
        notes.append(OWN_NOTE)
    return notes
