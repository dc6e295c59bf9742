"""Compare each run with the reference of its environment."""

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


def contrasts_with(reference: Run, runs: list[Run]) -> dict[Run, AdjustedContrast]:
    """Return each other run's contrast with the reference, with Holm's correction over them all."""
    contrasts = {run: report_for(run).contrast(run, reference) for run in runs if run is not reference}
    adjusted = holm([contrast.p_value for contrast in contrasts.values()])
    return {run: AdjustedContrast(*contrasts[run], p_holm) for run, p_holm in zip(contrasts, adjusted, strict=True)}


def contrast_table(comparison: Comparison) -> pd.DataFrame:
    """Return the rows of contrasts.csv."""
    keys = dict.fromkeys(key for run in comparison.runs for key in comparison.environment_keys(run))
    rows = []
    for runs in comparison.environments().values():
        if reference := comparison.reference(runs):
            values = map(comparison.environment_keys(reference).get, keys)
            setting = [shown(value) if isinstance(value, list) else value for value in values]
            for run, contrast in contrasts_with(reference, runs).items():
                names = comparison.name(run), comparison.name(reference)
                tests = contrast.p_value, contrast.p_holm, contrast.replications
                rows.append([*setting, *names, *contrast.difference, *tests])
    return pd.DataFrame(rows, columns=[*keys, *COLUMNS])
