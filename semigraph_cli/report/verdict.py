"""The verdict of a graph test, from the rank of the real graph among its controls."""

import math
import statistics
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..stats import LEVEL, Estimate
from .base import RunReport
from .kinds import paired_difference, run_report_for
from .runs import Run
from .styles import algo_title
from .text import choices_text, failure_cautions, sentence_text, tuning_caveat, warning_lines

_HEADLINES = {"helps": "The graph helps", "no evidence": "No evidence that the graph helps", "hurts": "The graph hurts"}
_CONTROL_NOTES = {
    "shuffled": "A shuffled graph has the real one's shape, but users who are alike in their numbers of friends and in "
    "activity have changed places. All graphs get the same rounds, seeds and tuning.",
    "rewired": "This test's controls were rewired graphs, in which every user has as many friends, but random ones. "
    "That destroys triangles too, so on a clustered graph its verdict may be false. Run it again, with shuffled ones.",
}


@dataclass
class Verdict:
    real: Run
    empty: Run  # with no edges
    controls: list[Run]

    @classmethod
    def of(cls, runs: list[Run]) -> "Verdict":
        return cls(runs[0], runs[1], runs[2:])

    @property
    def control(self) -> str:
        """What kind of graph the controls are."""
        return "shuffled" if "shuffle" in self.controls[0].manifest["settings"] else "rewired"

    @property
    def metric(self) -> str:
        return self.real.measure.name

    @property
    def report(self) -> RunReport:
        return run_report_for(self.real)

    @property
    def decimals(self) -> int:
        return self.report.decimals(self.real)

    @cached_property
    def scores(self) -> list[float]:
        return [run.score[0] for run in self.controls]

    @cached_property
    def gains(self) -> list[float]:
        """The real graph's gain over each control, where above 0 is better."""
        return [self.real.measure.sign * (self.real.score[0] - score) for score in self.scores]

    @property
    def gain(self) -> float:
        return statistics.fmean(self.gains)

    @property
    def gain_over_empty(self) -> Estimate:
        mean, half_width = paired_difference(self.real, self.empty)
        return Estimate(self.real.measure.sign * mean, half_width)

    @property
    def beaten(self) -> int:
        return sum(gain > 0 for gain in self.gains)

    @property
    def beaten_by(self) -> int:
        return sum(gain < 0 for gain in self.gains)

    def _p_value(self, passed: int) -> float:
        """Return the rank p-value. A tie counts against the claim, so the test never errs more often than its level."""
        return (len(self.controls) + 1 - passed) / (len(self.controls) + 1)

    @property
    def warnings(self) -> list[str]:
        return warning_lines([self.real])

    @property
    def word(self) -> str:
        if self.warnings:
            return "no evidence"
        if self._p_value(self.beaten) <= LEVEL:
            return "helps"
        return "hurts" if self._p_value(self.beaten_by) <= LEVEL else "no evidence"

    @property
    def headline(self) -> str:
        return f"{_HEADLINES[self.word]} {algo_title(self.real.algo, starred=False)} on {self.real.env}."

    @property
    def line(self) -> str:
        return f"Verdict: {self.word}. {self.headline}"

    def record(self) -> dict[str, Any]:
        """Return the content of verdict.json."""
        over_empty = self.gain_over_empty
        record = {
            "verdict": self.word,
            "p_value": self._p_value(self.beaten),
            "p_value_hurts": self._p_value(self.beaten_by),
            "gain": self.gain,
            "gain_over_no_graph": over_empty.mean,
            "gain_over_no_graph_ci": over_empty.half_width,
            "env": self.real.env,
            "algo": self.real.algo,
            "metric": self.real.metric,
            "real": self.real.score[0],
            "no_graph": self.empty.score[0],
        }
        record = {
            key: None if isinstance(value, float) and math.isnan(value) else value for key, value in record.items()
        }
        record |= {"control": self.control, "rewired": self.scores}
        return record | self.report.verdict_entries(self.real)

    def _text(self, value: float, sign: str = "") -> str:
        return f"{value:{sign}.{self.decimals}f}"

    def sentences(self) -> list[str]:
        """Return the evidence for the verdict."""
        count, mean, text = len(self.controls), statistics.fmean(self.scores), self._text
        share = ""
        if self.gain and mean and self.report.has_origin:
            share = f" ({abs(self.gain) / mean:.1%} {'better' if self.gain > 0 else 'worse'})"
        hurts = self.word == "hurts"
        passed = self.beaten_by if hurts else self.beaten
        least = f", the least that {count} can give" if passed == count else ""
        said = [
            f"The {self.metric} is {text(self.real.score[0])} with the real graph, and {text(min(self.scores))} to "
            f"{text(max(self.scores))} with {count} {self.control} ones; {self.real.measure.better} is better.",
            f"The real graph {'loses to' if hurts else 'beats'} {passed} of the {count} "
            f"(p = {self._p_value(passed):.3g}{least}). "
            f"Its gain over their mean is {self._text(self.gain, '+')}{share}.",
            f"With no graph the {self.metric} is {text(self.empty.score[0])}. "
            f"The real graph's gain over that is {sentence_text(self.gain_over_empty, self.decimals)}.",
        ]
        pooling = [self.real.measure.sign * (score - self.empty.score[0]) for score in self.scores]
        if min(pooling) > 0 and not self.warnings:
            said.append(
                f"Every {self.control} graph beats no graph, by {text(statistics.fmean(pooling))} on average. "
                "That much comes from pooling users, whoever they are."
            )
        if self.word == "helps" and -self.gain_over_empty.mean > self.gain_over_empty.half_width:
            said.append("So the graph holds information, but this algorithm does better still with no graph.")
        return said

    def rows(self) -> list[tuple[str, str, str]]:
        """Return the page's table: each kind of graph, the values that were played on it, and its result."""
        choices, text = set(map(choices_text, self.controls)), self._text
        spread = f"{text(statistics.fmean(self.scores))} ({text(min(self.scores))} to {text(max(self.scores))})"
        return [
            ("Real", choices_text(self.real), text(self.real.score[0])),
            (f"{len(self.controls)} {self.control}", choices.pop() if len(choices) == 1 else "tuned for each", spread),
            ("None", choices_text(self.empty), text(self.empty.score[0])),
        ]

    def notes(self) -> list[str]:
        notes = [_CONTROL_NOTES[self.control]]
        if "rescale" in self.real.manifest["settings"]:
            notes.append("The algorithm was given standardised rewards. With rescale=false it gets them as they are.")
        if not math.isnan(self.gain_over_empty.half_width):
            notes += [f"The CI is {self.report.difference_text(self.real)}.", *tuning_caveat([self.real])]
        return notes + failure_cautions({self.real.algo: self.real}) + self.report.caveats([self.real])
