"""How sure a result is, in words: its ±, what that covers, and any doubts about its log."""

import math

from .comparison import doubts_of
from .runs import Run

LUCK = "leaves out the luck of tuning. To include it, set tuning=race retune=true."
NO_ANSWER = "The log cannot support an answer, so no winner is named."
REPEATS = "from an item that had paid for the same user before. With env.repeats=false, nothing pays twice."


def with_band(mean: float, half_width: float, sign: str = "", decimals: int = 3) -> str:
    if math.isnan(mean):
        return "undefined"
    return f"{mean:{sign}.{decimals}f}" + ("" if math.isnan(half_width) else f" ± {half_width:.{decimals}f}")


def score_text(run: Run) -> str:
    return with_band(*run.score, decimals=run.decimals)


def some_retuned(runs: list[Run]) -> bool:
    """Whether some were retuned and some were not."""
    return len({run.retuned for run in runs}) > 1


def seeds_band_text(runs: list[Run]) -> str:
    kinds = {False: "1.96·sd/√seeds", True: "a 95% Student t interval over seeds that each repeat the whole protocol"}
    if some_retuned(runs):
        return f"{kinds[False]}, or with retune=true, {kinds[True]}"
    return kinds[runs[0].retuned]


def band_text(runs: list[Run]) -> str:
    """What the metric's band is, in these runs."""
    logs, others = [run for run in runs if run.on_log], [run for run in runs if not run.on_log]
    if not logs:
        return seeds_band_text(runs)
    alone = any(run.summary["seeds"] == 1 for run in logs)
    text = "a 95% interval that covers the log's sampling error"
    text += ", but with one seed, not the luck of learning" if alone else " and the seeds'"
    return f"{seeds_band_text(others)}, or on a log, {text}" if others else text


def luck_notes(runs: list[Run], shown_as: str = "±") -> list[str]:
    """The line that goes wherever these runs' bands or differences are shown, if they need it."""
    if not any(run.omits_luck for run in runs):
        return []
    return [f"{'Without retune=true, the' if any(run.retuned for run in runs) else 'The'} {shown_as} {LUCK}"]


def scope_notes(runs: list[Run]) -> list[str]:
    """Whom the intervals on these runs' logs speak for."""
    notes = []
    for run in runs:
        if whom := run.account.get("speaks_for"):
            when = "over the time that the log covers."
            if times := run.account.get("only_times"):
                when = (
                    f"on these {times:,} date(s) or timestamp(s) alone. They are too few to show how the values vary "
                    "from one to the next, so the interval leaves that variation out."
                )
            notes.append(f"An interval speaks for {whom}, {when}")
        elif run.on_log:
            notes.append("A run of an earlier release took rows to be independent, so its ± may be far too narrow.")
    return list(dict.fromkeys(notes))


def skipped_notes(runs: list[Run]) -> list[str]:
    """Return a note for each run whose policy left rows out of its learning."""
    return [
        f"{run.algo} skipped {math.ceil(skipped):,} row(s) whose reward or features it took for outliers. "
        "They are scored, but are not among the rounds learnt."
        for run in runs
        if (skipped := run.manifest.get("rounds_skipped"))
    ]


def doubt_lines(runs: list[Run]) -> list[str]:
    return [NO_ANSWER, *doubts] if (doubts := doubts_of(runs)) else []
