"""The table that compares runs, as text for the terminal, the page and the exported tables."""

import math
from typing import NamedTuple

from .base import Named
from .budgets import budget_cautions, budget_notes, budget_text
from .choices import choices_text, on_edge, wider_grid
from .comparison import Comparison, best_of
from .contrasts import AdjustedContrast, contrasts_with
from .intervals import cell_text, sentence_text, some_retuned, tuning_caveat, warning_lines
from .kinds import by_report, report_for
from .runs import Run
from .settings import listed
from .significance import LEVEL, p_text
from .style import OWN_NOTE, has_own


class Row(NamedTuple):
    algorithm: str
    tuned: str
    budget: str
    result: str
    is_best: bool
    more: tuple[str, ...]
    difference: str = ""
    p_value: str = ""
    p_holm: str = ""


class Section(NamedTuple):
    """The runs that met the same rounds."""

    environment: str
    metric: str
    reference: str  # what the differences are from; empty if nothing is compared
    headings: tuple[str, ...]  # of each row's `more`
    rows: list[Row]
    references: list[tuple[str, str]]  # fixed policies, each with its result
    warnings: list[str]  # of the validity checks, which come before all else
    answers: list[str]  # which run is best, which cannot be told apart from it, and any other findings


def _ranking(runs: Named, best: Run, contrasts: dict[Run, AdjustedContrast]) -> list[str]:
    """Say which run is best, given the others' contrasts with it."""
    if math.isnan(best.score.mean):
        return []
    report = report_for(best)
    gaps = {name: contrasts[run] for name, run in runs.items() if run is not best}
    close = [name for name, gap in gaps.items() if gap.p_value > LEVEL]
    unknown = [name for name, gap in gaps.items() if math.isnan(gap.p_value)]
    corrected = [name for name, gap in gaps.items() if gap.p_value <= LEVEL < gap.p_holm]
    (leader,) = runs.keys() - gaps.keys()
    said = [f"{leader} is best, with a {best.measure.name} of {sentence_text(best.score, report.decimals(best))}."]
    if close:
        said.append(f"{listed(close)} cannot be told apart from it.")
    if unknown:
        said.append(f"Too few {report.replications} are shared to tell it from {listed(unknown)}.")
    if corrected:
        said.append(f"Its lead over {listed(corrected)} does not survive Holm's correction.")
    if not close and not unknown and not corrected:
        others = listed(gaps) if len(gaps) < 3 else "each of the others"
        said.append(f"The confidence interval of its lead over {others} excludes 0.")
    return [" ".join(said)]


def _against_reference(runs: Named, reference: Run, contrasts: dict[Run, AdjustedContrast]) -> str:
    """Say which runs do better and worse than a reference that the user named."""
    outcomes: dict[str, list[str]] = {"better": [], "worse": [], "not significantly different": []}
    for name, run in runs.items():
        if run is reference:
            reference_name = name
        elif contrasts[run].p_holm <= LEVEL:
            outcomes["better" if run.measure.sign * contrasts[run].difference.mean > 0 else "worse"].append(name)
        else:
            outcomes["not significantly different"].append(name)
    said = [f"{listed(names)} {'is' if len(names) == 1 else 'are'} {how}" for how, names in outcomes.items() if names]
    return f"Compared with {reference_name}, at 5% after Holm's correction: {'; '.join(said)}."


def _marked_choices(run: Run, mixed: bool) -> str:
    """Return the chosen values with the marks of their footnotes. `mixed` says that only some runs were retuned."""
    text = choices_text(run, edge_mark=" †")
    if mixed and run.retuned:
        text += " ‡"
    return text


def _section(comparison: Comparison, environment: str, runs: list[Run]) -> Section:
    named, best, report = comparison.named(runs), best_of(runs), report_for(runs[0])
    reference, is_named = comparison.reference(runs), comparison.named_reference(runs) is not None
    contrasts = contrasts_with(reference, runs) if reference else {}
    decimals, mixed = max(map(report.decimals, runs)), some_retuned(comparison.runs)
    cells = {run: report.cells(run, decimals) for run in runs}
    headings = max([tuple(its) for its in cells.values()], key=len)  # a run of an earlier release may lack some
    rows = []
    for name, run in named.items():
        more = tuple(cells[run].get(heading, "") for heading in headings)
        result, is_best = cell_text(run.score, decimals), reference is not None and run is best
        row = Row(name, _marked_choices(run, mixed), budget_text(run), result, is_best, more)
        if run is reference:
            row = row._replace(difference="reference" if is_named else "best")
        elif contrast := contrasts.get(run):
            difference = cell_text(contrast.difference, decimals, "+")
            row = row._replace(difference=difference, p_value=p_text(contrast.p_value), p_holm=p_text(contrast.p_holm))
        rows.append(row)
    against, answers = "", []
    if reference:
        with_best = contrasts if reference is best else contrasts_with(best, runs)
        against, answers = "the best", _ranking(named, best, with_best)
        if is_named:
            against = comparison.series(reference)
            answers.append(_against_reference(named, reference, contrasts))
    fixed, answers = report.reference_rows(runs, decimals), answers + report.findings(named)
    return Section(environment, best.measure.name, against, headings, rows, fixed, warning_lines(runs), answers)


def sections(comparison: Comparison) -> list[Section]:
    return [_section(comparison, name, runs) for name, runs in comparison.environments().items()]


def cautions(comparison: Comparison) -> list[str]:
    """Return the reasons why the comparison may be unfair, which stand beside its answer."""
    said = []
    for environment, runs in comparison.environments().items():
        named = comparison.named(runs)
        said += budget_cautions(named) + report_for(runs[0]).cautions(named)
        if comparison.options.reference is not None and len(runs) > 1 and not comparison.named_reference(runs):
            said.append(f"{environment} has no run of {comparison.options.reference}, so its reference is the best.")
    return list(dict.fromkeys(said))


def method_notes(comparison: Comparison) -> list[str]:
    """Return what a reader of the table must know: its metric, intervals, tests, labels and tuning."""
    runs, notes = comparison.runs, []
    compared = [same for same in comparison.environments().values() if comparison.reference(same)]
    for report, its in by_report(runs).items():
        notes += [*report.metric_notes(its), f"Brackets hold {report.interval_text(its)}."]
    for same in compared:
        notes.append(
            f"A difference has the 95% interval and the two-sided p-value of {report_for(same[0]).test_text(same[0])}. "
            "Holm's correction is over the differences of one setting."
        )
        if len(same) > 2 and not comparison.named_reference(same):
            notes.append("The best was chosen on these results, which the correction does not allow for.")
    notes += budget_notes(comparison.named(runs)) + comparison.label_notes()
    if has_own((run.algo, comparison.series(run)) for run in runs):
        notes.append(OWN_NOTE)
    return list(dict.fromkeys(notes))


def pooling_hint(comparison: Comparison) -> list[str]:
    if not any("env.world_seed" in comparison.varied[run] for run in comparison.runs):
        return []
    return [
        "Each value of env.world_seed has its own table. For one table and one figure, with intervals over graphs, "
        'run `semigraph report` on this folder with "report.pool=[env.world_seed]".'
    ]


def footnotes(comparison: Comparison) -> list[str]:
    runs = comparison.runs
    notes = tuning_caveat(runs) + method_notes(comparison)
    for report, its in by_report([original for run in runs for original in run.originals]).items():
        notes += report.caveats(its)
    if edgy := list(filter(on_edge, runs)):
        notes.append(f"† On the edge of its grid. {wider_grid(edgy)}")
    notes += [
        f"{name} changed between these runs: `{key}` tells its versions apart." for name, key in comparison.changed
    ]
    if some_retuned(runs):
        notes.append("‡ With retune=true.")
    return notes
