"""The table that compares runs, as text for the terminal, the page and the exported tables."""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from ..stats import LEVEL, Estimate, holm, p_text
from .base import Named
from .comparison import Comparison, best_of
from .kinds import by_report, report_for
from .names import grouped, listed, shown
from .runs import Run
from .styles import OWN_NOTE, has_own
from .text import (
    SPREADS,
    at_tuned_values,
    cell_text,
    choices_text,
    edge_text,
    failure_cautions,
    on_edge,
    printed_caveats,
    sentence_text,
    some_retuned,
    tuning_caveat,
    warning_lines,
)

COLUMNS = ["algo", "reference", "difference", "difference_ci", "p_value", "p_holm", "replications"]


# Compare each run with the reference of its environment.


class AdjustedContrast(NamedTuple):
    difference: Estimate
    p_value: float
    replications: int
    p_holm: float


@lru_cache(32)  # the page, the screen and three files each ask, and a contrast on a log is slow
def _contrasts_with(reference: Run, others: tuple[Run, ...], all_pairs: bool) -> dict[Run, AdjustedContrast]:
    pairs = [(run, reference) for run in others] + (list(itertools.combinations(others, 2)) if all_pairs else [])
    contrasts = [report_for(run).contrast(run, other) for run, other in pairs]
    adjusted = holm([contrast.p_value for contrast in contrasts])
    return {run: AdjustedContrast(*contrasts[place], adjusted[place]) for place, run in enumerate(others)}


def reference_contrasts(comparison: Comparison, runs: list[Run]) -> dict[Run, AdjustedContrast]:
    """Return each other run's contrast with the reference of these runs, with Holm's correction.

    If the reference is whichever did best, any pair could have been reported, so the correction is over all pairs.
    """
    if not (reference := comparison.reference(runs)):
        return {}
    others = tuple(run for run in runs if run is not reference)
    return _contrasts_with(reference, others, all_pairs=not comparison.named_reference(runs))


def _by_setting(comparison: Comparison, columns: list[str], rows_of: Callable[[list[Run]], list[Any]]) -> pd.DataFrame:
    """Return the rows that each environment's runs give, after the keys in which the environments differ."""
    keys = dict.fromkeys(key for run in comparison.runs for key in comparison.environment_keys(run))
    rows = []
    for runs in comparison.environments().values():
        values = map(comparison.environment_keys(runs[0]).get, keys)
        setting = [shown(value) if isinstance(value, list) else value for value in values]
        rows += [[*setting, *row] for row in rows_of(runs)]
    return pd.DataFrame(rows, columns=[*keys, *columns])


def contrast_table(comparison: Comparison) -> pd.DataFrame:
    """Return the rows of contrasts.csv."""

    def rows_of(runs: list[Run]) -> list[Any]:
        if not (reference := comparison.reference(runs)):
            return []
        return [
            [*map(comparison.name, (run, reference)), *each.difference, each.p_value, each.p_holm, each.replications]
            for run, each in reference_contrasts(comparison, runs).items()
        ]

    return _by_setting(comparison, COLUMNS, rows_of)


def exponent_table(comparison: Comparison) -> pd.DataFrame:
    """Return the rows of exponents.csv."""

    def rows_of(runs: list[Run]) -> list[Any]:
        return [[comparison.name(run), *run.exponent] for run in runs if run.exponent]

    return _by_setting(comparison, ["algo", "exponent", "exponent_ci"], rows_of)


# How much tuning each run had, and whether the runs that are compared had the same.


def _grids(run: Run) -> dict[str, list[Any]]:
    """Return the values that tuning tried, by hyperparameter."""
    settings = run.manifest["settings"]
    return {key.rpartition(".")[2]: settings[key] for key in settings if key.startswith(("grid.", "algo.tune."))}


def _budget_of_one(run: Run) -> str:
    if not run.tuned:
        return "none"
    settings, steps = run.manifest["settings"], f"{report_for(run).step}s"
    points = math.prod(map(len, _grids(run).values()))
    text = f"{points} points × {settings['t0']:,} {steps}"
    if settings["tuning"] == "race":
        rounds = run.table("tuning.csv")["rounds"][:points].sum()
        text = f"{points} points in {rounds:,} {steps} of successive halving"
    return f"{text} for each seed" if run.retuned else text


def budget_text(run: Run) -> str:
    first, *others = map(_budget_of_one, run.originals)
    return first if set(others) <= {first} else f"{first} in the first replication"


def _tunable(runs: Named) -> Named:
    return {label: run for label, run in runs.items() if run.manifest["chosen"]}


def budget_notes(runs: Named) -> list[str]:
    """Say what tuning these runs had, if any had some."""
    budgets = grouped(_tunable(runs), lambda label: budget_text(runs[label]))
    if budgets.keys() <= {"none"}:
        return []
    if len(budgets) == 1:
        return [f"Tuning budget of each tuned algorithm: {next(iter(budgets))}."]
    return [f"Tuning budgets: {'; '.join(f'{text} for {listed(labels)}' for text, labels in budgets.items())}."]


def budget_cautions(runs: Named) -> list[str]:
    """Warn if runs that are compared had different budgets or grids. One with nothing to tune needs no budget."""
    runs, differences = _tunable(runs), []
    if len(budgets := grouped(runs, lambda label: budget_text(runs[label]))) > 1:
        differences += [
            f"{listed(labels)} had {'no tuning' if text == 'none' else text}" for text, labels in budgets.items()
        ]
    grids = {label: _grids(run) for label, run in runs.items()}
    for name in dict.fromkeys(name for grid in grids.values() for name in grid):
        tried = {label: shown(sorted(grid[name], key=str)) for label, grid in grids.items() if name in grid}
        if len(by_values := grouped(tried, tried.get)) > 1:
            differences += [f"{listed(same)} tried {name}={shown(grids[same[0]][name])}" for same in by_values.values()]
    if not differences:
        return []
    return [f"The tuning budgets differ, which may decide the comparison: {'; '.join(differences)}."]


# The table, and its notes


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
    metric: str  # with the kind of its spread
    reference: str  # what the differences are from; empty if nothing is compared
    headings: tuple[str, ...]  # of each row's `more`
    rows: list[Row]
    references: list[tuple[str, str]]  # fixed policies, each with its result
    warnings: list[str]  # of the validity checks, which come before all else
    answers: list[str]  # which run is best, which cannot be told apart from it, and any other findings


def _leader(runs: Named, best: Run, verb: str) -> str:
    (name,) = (name for name, run in runs.items() if run is best)
    score = sentence_text(best.score, report_for(best).decimals(best), best.spread)
    return f"{at_tuned_values(name, best)} {verb} {best.measure.name} of {score}."


def _untested(names: list[str], other: str, run: Run) -> str:
    return f"Too few {report_for(run).replications} are shared to test {listed(names)} against {other}."


def _against_best(runs: Named, best: Run, contrasts: dict[Run, AdjustedContrast]) -> str:
    """Say which run leads, and call it the best only if the corrected tests do."""
    gaps = {name: contrasts[run] for name, run in runs.items() if run is not best}
    if all(gap.p_holm <= LEVEL for gap in gaps.values()):
        others = listed(gaps) if len(gaps) < 3 else "each of the others"
        corrected = " after Holm's correction" if len(gaps) > 1 else ""
        return f"{_leader(runs, best, 'is best, with a')} Its lead over {others} is significant at 5%{corrected}."
    said = [_leader(runs, best, "has the best mean, a")]
    if close := [name for name, gap in gaps.items() if gap.p_value > LEVEL]:
        said.append(f"{listed(close)} cannot be told apart from it.")
    if doubtful := [name for name, gap in gaps.items() if gap.p_value <= LEVEL < gap.p_holm]:
        said.append(f"Its lead over {listed(doubtful)} does not survive Holm's correction.")
    if unknown := [name for name, gap in gaps.items() if math.isnan(gap.p_value)]:
        said.append(_untested(unknown, "it", best))
    return " ".join(said)


def _against_reference(runs: Named, reference: Run, contrasts: dict[Run, AdjustedContrast]) -> str:
    """Say which runs do better and worse than a reference that the user named."""
    outcomes: dict[str, list[str]] = {"better": [], "worse": [], "not significantly different": []}
    unknown, sentences = [], []
    for name, run in runs.items():
        if run is reference:
            reference_name = name
        elif math.isnan(contrasts[run].p_holm):
            unknown.append(name)
        elif contrasts[run].p_holm <= LEVEL:
            outcomes["better" if run.measure.sign * contrasts[run].difference.mean > 0 else "worse"].append(name)
        else:
            outcomes["not significantly different"].append(name)
    if said := [
        f"{listed(names)} {'is' if len(names) == 1 else 'are'} {how}" for how, names in outcomes.items() if names
    ]:
        sentences.append(f"Compared with {reference_name}, at 5% after Holm's correction: {'; '.join(said)}.")
    if unknown:
        sentences.append(_untested(unknown, reference_name, reference))
    return " ".join(sentences)


def _marked_choices(run: Run, mixed: bool) -> str:
    """Return the chosen values with the marks of their footnotes. `mixed` says that only some runs were retuned."""
    return choices_text(run) + " †" * bool(on_edge(run)) + " ‡" * (mixed and run.tuned and not run.retuned)


def _has_interval(run: Run) -> bool:
    return not math.isnan(run.score.half_width)


def _section(comparison: Comparison, environment: str, runs: list[Run]) -> Section:
    named, best, report = comparison.named(runs), best_of(runs), report_for(runs[0])
    reference, is_named = comparison.reference(runs), comparison.named_reference(runs) is not None
    contrasts = reference_contrasts(comparison, runs)
    decimals, mixed = max(map(report.decimals, runs)), some_retuned(comparison.runs)
    cells = {run: report.cells(run, decimals) for run in runs}
    if comparison.options.log == "xy":
        cells |= {run: {"exponent of regret": cell_text(run.exponent, 2)} | cells[run] for run in runs if run.exponent}
    headings = max([tuple(its) for its in cells.values()], key=len)  # a run of an earlier release may lack some
    rows = []
    for name, run in named.items():
        more = tuple(cells[run].get(heading, "") for heading in headings)
        result, is_best = cell_text(run.score, decimals, spread=run.spread), reference is not None and run is best
        row = Row(name, _marked_choices(run, mixed), budget_text(run), result, is_best, more)
        if run is reference:
            row = row._replace(difference="reference" if is_named else "best")
        elif contrast := contrasts.get(run):
            difference = cell_text(contrast.difference, decimals, "+")
            row = row._replace(difference=difference, p_value=p_text(contrast.p_value), p_holm=p_text(contrast.p_holm))
        rows.append(row)
    against, answers = "", []
    if reference:
        against = comparison.series(reference) if is_named else "the best"
    if reference and not math.isnan(best.score.mean):
        if is_named:
            answers = [_leader(named, best, "has the best mean, a"), _against_reference(named, reference, contrasts)]
        else:
            answers = [_against_best(named, best, contrasts)]
    fixed, answers = report.reference_rows(runs, decimals), answers + report.findings(named)
    metric = best.measure.name + (f" {SPREADS[best.spread].heading}" if any(map(_has_interval, runs)) else "")
    return Section(environment, metric, against, headings, rows, fixed, warning_lines(runs), answers)


def sections(comparison: Comparison) -> list[Section]:
    return [_section(comparison, name, runs) for name, runs in comparison.environments().items()]


def _lacks_intercept(run: Run) -> bool:
    """Return whether its environment's default left a linear policy without an intercept."""
    asked = run.manifest["config"]["algo"].get("intercept")
    return asked is None and run.manifest["settings"].get("algo.intercept") is False


def _intercept_caution(comparison: Comparison) -> list[str]:
    runs = [
        run for same in comparison.environments().values() if len(same) > 1 for run in filter(_lacks_intercept, same)
    ]
    if not runs:
        return []
    names = comparison.named(runs)
    why = ", as in the paper" if all(run.manifest["config"]["env"].get("kind") == "synthetic" for run in runs) else ""
    return [
        f"{listed(names)} {'has' if len(names) == 1 else 'have'} no intercept here{why}. "
        "With algo.intercept=true, a linear policy may do far better."
    ]


def cautions(comparison: Comparison) -> list[str]:
    """Return the reasons why the comparison may be unfair, which stand beside its answer."""
    said, lacking, reference = (
        [comparison.why_unpooled, *_intercept_caution(comparison)],
        [],
        comparison.options.reference,
    )
    for environment, runs in comparison.environments().items():
        named = comparison.named(runs)
        said += failure_cautions(named) + budget_cautions(named) + report_for(runs[0]).cautions(named)
        if reference is not None and len(runs) > 1 and not comparison.named_reference(runs):
            lacking.append(environment)
    if lacking:
        where = "" if len(lacking) == len(comparison.environments()) else f" in {'; '.join(lacking)}"
        said.append(f"There is no run of {reference}{where}, so the reference is the best.")
    return list(dict.fromkeys(filter(None, said)))


def _interval_notes(runs: list[Run]) -> list[str]:
    return [
        f"{'Brackets hold' if SPREADS[its[0].spread].is_interval else 'After ± stand'} {report.interval_text(its)}."
        for report, its in by_report(runs).items()
        if any(map(_has_interval, its))
    ]


def _tested(comparison: Comparison) -> list[tuple[Run, bool]]:
    """Return a run of each environment that has p-values, and whether they are corrected over all pairs."""
    return [
        (runs[0], len(runs) > 2 and not comparison.named_reference(runs))
        for runs in comparison.environments().values()
        if not all(math.isnan(contrast.p_value) for contrast in reference_contrasts(comparison, runs).values())
    ]


def method_notes(comparison: Comparison) -> list[str]:
    """Return what a reader of the table must know: its metric, intervals, tests, labels and tuning."""
    runs = comparison.runs
    notes = [note for report, its in by_report(runs).items() for note in report.metric_notes(its)]
    notes += _interval_notes(runs)
    for run, all_pairs in _tested(comparison):
        family = "all pairs of one setting, since the best was chosen on these results"
        notes.append(
            f"A difference has the 95% interval and the two-sided p-value of {report_for(run).test_text(run)}."
        )
        notes.append(f"Holm's correction is over {family if all_pairs else 'the differences of one setting'}.")
    notes += budget_notes(comparison.named(runs)) + comparison.label_notes()
    if has_own((run.algo, comparison.series(run)) for run in runs):
        notes.append(OWN_NOTE)
    return list(dict.fromkeys(notes))


def printed_notes(comparison: Comparison) -> list[str]:
    """Return the three notes, at most, that stand below a printed table. Its caption file has all the others."""
    first, *others = settings = comparison.environments()
    what = [] if others else [f"Environment: {first}."]
    what += ["The best mean is in bold."] * any(map(comparison.reference, settings.values()))
    what += dict.fromkeys(f"Tests are paired by {report_for(run).paired_by}." for run, _ in _tested(comparison))
    notes = [" ".join(what), " ".join(_interval_notes(comparison.runs)), *printed_caveats(comparison.runs)]
    return list(filter(None, notes))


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
        notes.append(f"† On the {edge_text(edgy)}")
    notes += [
        f"{name} changed between these runs: `{key}` tells its versions apart." for name, key in comparison.changed
    ]
    if some_retuned(runs):
        notes.append("‡ With retune=false.")
    return notes
