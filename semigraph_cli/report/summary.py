"""The text for a single run, and for the data that it read."""

import math
from typing import Any

from ..runner.folders import TRACKED
from .curves import shown_series
from .kinds import run_report_for
from .panels import SERIES_TEXTS
from .runs import Run
from .text import choices_text, edge_text, failure_cautions, on_edge, tuning_caveat, warning_lines

_MOST_SERIES = 6


def account_lines(account: dict[str, Any]) -> list[str]:
    """Describe what was read from the tables, and what was dropped."""
    lines = [f"Read {kind}: {note}" for kind, note in account.get("files", {}).items()]
    for heading in ("kept", "dropped"):
        counts = account.get(heading, {}).items()
        if said := [f"{what}: {count:,}" for what, count in counts if count or what == "edges"]:
            lines.append(f"{heading.capitalize()} ({'; '.join(said)})")
    return lines + [f"Note: {note}" for note in account.get("notes", [])]


def data_warnings(runs: list[Run]) -> list[str]:
    return list(dict.fromkeys(warning for run in runs for warning in run.account.get("warnings", [])))


def tasks_text(runs: list[Run]) -> str:
    computed, reused = (sum(run.manifest["units"][kind] for run in runs) for kind in ("computed", "reused"))
    return f"{computed} computed, {reused} reused from the cache"


def _series_facts(run: Run) -> dict[str, str]:
    """Return where the policy's series ended up. The built-in ones are left out if they stayed at 0."""
    facts = {}
    for name in shown_series([run])[:_MOST_SERIES]:
        series = run.series(name).mean(axis=1)
        if name in TRACKED:
            mean = series[series.index > run.summary["T"] / 2].mean()
            facts[name.replace("_", " ")] = f"{mean:.2f} over the second half; {SERIES_TEXTS[name].meaning}"
        else:
            facts[f"last {name}"] = f"{series.iloc[-1]:.4g}"
    return facts


def run_lines(run: Run) -> list[str]:
    """Return a run's validity warnings, its answer, the facts behind that, and the caveats that apply."""
    report, summary = run_report_for(run), run.summary
    facts = report.details(run)
    if run.manifest["chosen"]:
        facts["chosen" if run.tuned else "pinned"] = choices_text(run)
    facts |= _series_facts(run)
    size = f"{summary['seeds']} seed(s) of {summary['T']:,} {report.step}s"
    facts["evaluated on"] = f"{size}, at {summary['us_per_round']:.1f} µs per {report.step}"
    width = max(map(len, facts)) + 2
    lines = [*warning_lines([run]), *report.headline(run.algo, run)]
    lines += [f"  {name:<{width}}{fact}" for name, fact in facts.items()]
    if not math.isnan(run.score.half_width):
        lines += [f"These are {report.interval_text([run])}.", *tuning_caveat([run])]
    lines += [f"WARNING: {caution}" for caution in failure_cautions({run.algo: run})] + report.caveats([run])
    if on_edge(run):
        lines.append(f"The choice lies on the {edge_text([run])}")
    return lines
