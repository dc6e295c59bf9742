"""The table of results, as text for the terminal and the page."""

import math
from collections import Counter
from typing import Any, NamedTuple

from ..experiment.folders import NOTES
from .bands import (
    REPEATS,
    band_text,
    doubt_lines,
    luck_notes,
    scope_notes,
    score_text,
    skipped_notes,
    some_retuned,
    with_band,
)
from .comparison import Comparison, best_of, doubts_of, paired_difference, shown
from .fitted import fit_line
from .personalising import SINGLE_NOTE, earned, fixed_lines, fixed_rows, personalising
from .runs import Run
from .style import NOTE_TEXTS, OWN_NOTE, has_own

METRIC_NAMES = {"regret_ratio": "regret ratio", "reward_ratio": "reward ratio", "value": "value", "cost": "cost"}
LOG_HEADINGS = ("over the logger", "over one item", "rounds learnt", "effective rows")
_GAINS = ("gain", "over_single")
TIME_HEADING = "µs a round"
_MOST_CHOICES = 3  # that a row of the table lists


class Row(NamedTuple):
    algorithm: str
    tuned: str
    result: str
    difference: str
    more: tuple[str, ...]


class Section(NamedTuple):
    """The runs that met the same rounds."""

    world: str
    metric: str
    headings: tuple[str, ...]  # of each row's `more`
    rows: list[Row]
    answer: str  # who is best, and who cannot be told apart from it; empty for one run
    doubts: list[str]  # which stand before all else
    findings: list[str]  # on a log: whether a fitted policy beats the logger, and whether personalising pays
    fixed: list[tuple[str, str]]  # on a log, each item and what always showing it earns


def _log_cells(run: Run, decimals: int) -> dict[str, str]:
    """By heading. A log with many items has no best single one."""
    if not run.on_log:
        return {}
    summary = run.summary
    gains = [with_band(summary.get(gain, math.nan), summary.get(f"{gain}_ci", 0), "+", decimals) for gain in _GAINS]
    cells = *gains, f"{summary['rounds_learnt']:,.0f}", f"{summary['effective_rows']:,.0f}"
    return {heading: cell for heading, cell in zip(LOG_HEADINGS, cells, strict=True) if cell != "undefined"}


def _more(runs: list[Run], decimals: int) -> tuple[tuple[str, ...], dict[Run, tuple[str, ...]]]:
    """The last headings of a world's table, and each run's cells under them."""
    if runs[0].on_log:
        cells = {run: _log_cells(run, decimals) for run in runs}
        headings = tuple(heading for heading in LOG_HEADINGS if any(heading in its for its in cells.values()))
        return headings, {run: tuple(cells[run].get(heading, "") for heading in headings) for run in runs}
    times = {run: f"{run.summary['us_per_round']:,.1f}" for run in runs}
    if all(run.repeat_share is None for run in runs):
        return (TIME_HEADING,), {run: (times[run],) for run in runs}
    shares = {run: "" if run.repeat_share is None else f"{run.repeat_share:.0%}" for run in runs}
    return ("repeats", TIME_HEADING), {run: (shares[run], times[run]) for run in runs}


def _beside_logger(name: str, run: Run) -> str:
    gain, half_width, logged = (run.summary[name] for name in ("gain", "gain_ci", "logged_value"))
    standing = (
        "cannot be told apart from" if not abs(gain) > half_width else "beats" if run.sign * gain > 0 else "is behind"
    )
    return f"{name} {standing} the logger, which {earned(run)} {logged:.{run.decimals}f}."


def point_text(point: dict[str, Any]) -> str:
    return ", ".join(f"{'λ' if name == 'lam' else name}={shown(value)}" for name, value in point.items())


def choices_text(run: Run) -> str:
    """The values that were played, and if seeds chose differently, how many chose each."""
    counts = Counter(map(point_text, run.manifest["chosen_by_seed"].values())).most_common()
    if len(counts) == 1:
        return counts[0][0]
    listed = [f"{point} (×{count})" for point, count in counts[:_MOST_CHOICES]]
    if len(counts) > _MOST_CHOICES:
        listed.append(f"{len(counts) - _MOST_CHOICES} more")
    return "; ".join(listed)


def on_edge(run: Run) -> list[str]:
    """The keys of the grids whose least or greatest value was chosen, by any seed."""
    settings, edges = run.manifest["settings"], []
    for name in run.manifest["chosen"]:
        for key in (f"grid.{name}", f"algo.tune.{name}"):
            values = settings.get(key, [])
            if values and all(type(each) in (int, float) for each in values):
                chosen = {point[name] for point in run.manifest["chosen_by_seed"].values()}
                edges += [key] if chosen & {min(values), max(values)} else []
    return edges


def wider_grid(runs: list[Run]) -> str:
    """Advice for runs whose choice lies on an edge."""
    reaches_further = any(  # it adds larger values of λ, and no smaller ones
        run.manifest["choices"].get("grid") == "paper" and point.get("lam") == max(run.manifest["settings"]["grid.lam"])
        for run in runs
        if "grid.lam" in on_edge(run)
        for point in run.manifest["chosen_by_seed"].values()
    )
    return "A wider grid, such as grid=wide, may do better." if reaches_further else "A wider grid may do better."


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _answer(comparison: Comparison, runs: list[Run], best: Run) -> str:
    if len(runs) == 1 or math.isnan(best.score[0]) or doubts_of(runs):
        return ""
    gaps = {comparison.series(run): paired_difference(run, best) for run in runs if run is not best}
    close = [name for name, gap in gaps.items() if abs(gap.mean) <= gap.half_width]
    unknown = [name for name, gap in gaps.items() if math.isnan(gap.half_width)]
    said = [f"{comparison.series(best)} is best, with a {METRIC_NAMES[best.measure]} of {score_text(best)}."]
    if close:
        said.append(f"{_listed(close)} cannot be told apart from it.")
    if unknown:
        said.append(f"Too few seeds are shared to tell it from {_listed(unknown)}.")
    if not close and not unknown:
        said.append(f"Its lead over {_listed(list(gaps)) if len(gaps) < 3 else 'each other one'} exceeds the paired ±.")
    return " ".join(said + ([_beside_logger(comparison.series(best), best)] if best.on_log else []))


def _marked_choices(run: Run, mixed: bool) -> str:
    """With the marks of its footnotes. `mixed` says that only some runs were retuned."""
    text = choices_text(run)
    if on_edge(run):
        text += " †"
    if mixed and run.retuned:
        text += " ‡"
    return text


def sections(comparison: Comparison) -> list[Section]:
    found = []
    mixed = some_retuned(comparison.runs)
    for world, runs in comparison.worlds().items():
        best, decimals = best_of(runs), max(run.decimals for run in runs)
        gaps = {run: with_band(*paired_difference(run, best), "+", decimals) for run in runs if run is not best}
        gaps = {} if doubts_of(runs) or len(runs) == 1 else gaps | {best: "best"}
        headings, more = _more(runs, decimals)
        rows = [
            Row(
                comparison.series(run),
                _marked_choices(run, mixed),
                with_band(*run.score, decimals=decimals),
                gaps.get(run, ""),
                more[run],
            )
            for run in runs
        ]
        answer = _answer(comparison, runs, best)
        pays = personalising({comparison.series(run): run for run in runs})
        said = answer, doubt_lines(runs), list(filter(None, [*map(fit_line, runs), pays])), fixed_rows(runs, decimals)
        found.append(Section(world, METRIC_NAMES[best.measure], headings, rows, *said))
    return found


def _what_a_value_is(run: Run) -> str:
    start = "A cost is the mean" if run.has_costs else "A value is the mean reward"
    return (
        f"{start} of a policy that has learnt from the log so far"
        if run.learns_all
        else f"{start} over the rounds learnt"
    )


def footnotes(comparison: Comparison) -> list[str]:
    runs = comparison.runs
    notes, logs, simulated = luck_notes(runs), [run for run in runs if run.on_log], [r for r in runs if not r.on_log]
    ranked = {same[0].on_log for same in comparison.worlds().values() if len(same) > 1 and not doubts_of(same)}
    if simulated:
        notes.append(f"Ratios are relative to random choice, ± {band_text(simulated)}.")
    if False in ranked:
        notes.append("The difference from the best is paired by seed, ± a 95% Student t interval for that one pair.")
    if any(run.repeat_share is not None for run in runs):
        notes.append(f"Repeats are the share of the reward that came {REPEATS}")
    if logs:
        notes += dict.fromkeys(f"{_what_a_value_is(run)}, ± {band_text(logs)}." for run in logs)
        notes += [SINGLE_NOTE] if any(len(run.fixed) for run in logs) else []
        notes.append("A difference on a log is paired by row and by seed, and its ± is for that one pair.")
        notes += scope_notes(logs) + skipped_notes(logs)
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


def account_lines(account: dict[str, Any]) -> list[str]:
    """What was read from the tables, and what was dropped."""
    lines = [f"Read {kind}: {note}" for kind, note in account.get("files", {}).items()]
    for heading in ("kept", "dropped"):
        counts = account.get(heading, {}).items()
        if said := [f"{what}: {count:,}" for what, count in counts if count or what == "edges"]:
            lines.append(f"{heading.capitalize()} ({'; '.join(said)})")
    return lines + [f"Note: {note}" for note in account.get("notes", [])]


def data_warnings(runs: list[Run]) -> list[str]:
    return list(dict.fromkeys(warning for run in runs for warning in run.account.get("warnings", [])))


def units_text(runs: list[Run]) -> str:
    computed, reused = (sum(run.manifest["units"][kind] for run in runs) for kind in ("computed", "reused"))
    return f"{computed} computed, {reused} reused from the cache"


def run_lines(run: Run) -> list[str]:
    """One run, where a table would have one row."""
    summary, facts = run.summary, {}
    if run.manifest["chosen"]:
        facts["chosen" if run.tuned else "pinned"] = choices_text(run)
    yardstick = "random choice is 1"
    if run.on_log:
        yardstick = f"the logger {earned(run)} {summary['logged_value']:.{run.decimals}f}"
    facts[METRIC_NAMES[run.measure]] = f"{score_text(run)}   ({yardstick})"
    facts |= _log_cells(run, run.decimals)
    if run.repeat_share:
        facts["repeats"] = f"{run.repeat_share:.0%} of the reward came {REPEATS}"
    for note, stem in NOTES.items():
        if f"{stem}.csv" in run.manifest["files"]:
            table = run.table(f"{stem}.csv")
            mean = table[table["t"] > summary["T"] / 2][note].mean()
            facts[note.replace("_", " ")] = f"{mean:.2f} over the second half; {NOTE_TEXTS[note].meaning}"
    step, width = ("row", 17) if run.on_log else ("round", 14)
    facts |= {"time": f"{summary['us_per_round']:.1f} µs a {step}", "units": units_text([run])}
    lines = [*doubt_lines([run]), *filter(None, [fit_line(run), personalising({run.algo: run})])]
    lines += [f"{run.algo} on {run.env}, {summary['seeds']} seed(s) of {summary['T']:,} {step}s"]
    lines += [f"  {name:<{width}}{fact}" for name, fact in facts.items()]
    if run.on_log:
        lines += [*fixed_lines(fixed_rows([run], run.decimals)), *([SINGLE_NOTE] if len(run.fixed) else [])]
        lines += [f"The ± is {band_text([run])}.", *scope_notes([run]), *skipped_notes([run]), *luck_notes([run])]
    elif summary["seeds"] > 1:
        lines += luck_notes([run]) or [f"The ± is {band_text([run])}."]
    if edges := on_edge(run):
        lines.append(f"Note: the choice lies on the edge of {' and '.join(edges)}. {wider_grid([run])}")
    return lines
