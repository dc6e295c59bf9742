"""Choose between the reports of simulations and of logs. This is the only place where a report does so."""

from ..experiment.intervals import Estimate
from .base import Report
from .comparison import grouped
from .offpolicy.report import OffPolicyReport
from .runs import Run
from .simulation import SimulationReport

_BY_TABLE = {"regret": SimulationReport(), "value": OffPolicyReport()}


def report_for(run: Run) -> Report:
    return _BY_TABLE[run.measure.table]


def by_report(runs: list[Run]) -> dict[Report, list[Run]]:
    return grouped(runs, report_for)


def paired_difference(run: Run, other: Run) -> Estimate:
    """Return one run's metric less another's, with its 95% confidence interval."""
    return report_for(run).difference(run, other)
