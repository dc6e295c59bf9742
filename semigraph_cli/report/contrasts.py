"""Compare each run with the reference of its environment."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from ..experiment.intervals import Estimate
from .comparison import Comparison
from .kinds import report_for
from .runs import Run
from .settings import shown
from .significance import holm

COLUMNS = ["algo", "reference", "difference", "difference_ci", "p_value", "p_holm", "replications"]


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


def contrast_table(comparison: Comparison) -> pd.DataFrame:
    """Return the rows of contrasts.csv."""
    keys = dict.fromkeys(key for run in comparison.runs for key in comparison.environment_keys(run))
    rows = []
    for runs in comparison.environments().values():
        if reference := comparison.reference(runs):
            values = map(comparison.environment_keys(reference).get, keys)
            setting = [shown(value) if isinstance(value, list) else value for value in values]
            for run, contrast in reference_contrasts(comparison, runs).items():
                names = comparison.name(run), comparison.name(reference)
                tests = contrast.p_value, contrast.p_holm, contrast.replications
                rows.append([*setting, *names, *contrast.difference, *tests])
    return pd.DataFrame(rows, columns=[*keys, *COLUMNS])
