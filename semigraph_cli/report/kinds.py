"""Choose between the reports of simulations and of logs. This is the only place where a report does so."""

from ..experiment.intervals import Estimate
from .base import Report, RunReport
from .offpolicy.report import OffPolicyReport
from .pooled import PooledReport
from .pooling import PooledRun
from .runs import Run
from .settings import grouped
from .simulation import SimulationReport

_BY_TABLE = {"regret": SimulationReport(), "value": OffPolicyReport()}
_POOLED = {table: PooledReport(report) for table, report in _BY_TABLE.items()}


def run_report_for(run: Run) -> RunReport:
    return _BY_TABLE[run.measure.table]


def report_for(run: Run) -> Report:
    return _POOLED[run.measure.table] if isinstance(run, PooledRun) else run_report_for(run)


def by_report(runs: list[Run]) -> dict[Report, list[Run]]:
    return grouped(runs, report_for)


def paired_difference(run: Run, other: Run) -> Estimate:
    """Return one run's metric less another's, with its 95% confidence interval."""
    return report_for(run).contrast(run, other).difference
