"""How much tuning each run had, and whether the runs that are compared had the same."""

import math
from typing import Any

from .base import Named
from .kinds import report_for
from .runs import Run
from .settings import grouped, listed, shown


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
