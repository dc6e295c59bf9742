"""Choose between simulation and off-policy evaluation. This is the only place where a launch does so."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ..config.schemas import LogConfig, RunConfig
from ..experiment.evaluator import Evaluator
from ..experiment.inspection import Say
from ..offpolicy import inspection as log_inspection
from ..offpolicy import loading as log_loading
from ..offpolicy.evaluator import OffPolicyEvaluator
from ..simulation import inspection, loading
from ..simulation.evaluator import SimulationEvaluator


class Pipeline(NamedTuple):
    evaluator: type[Evaluator]
    describe: Callable[[RunConfig, Say], None]  # for `semigraph inspect`
    is_maximised: Callable[[Mapping[str, Any], bool], bool | None]  # for a sweeper, before any data is read
    live_tables: Callable[[Any, dict[str, bytes]], dict[str, bytes]]  # the content of those that keep growing, by path


SIMULATION = Pipeline(SimulationEvaluator, inspection.describe, loading.is_maximised, lambda env, given: {})
OFF_POLICY = Pipeline(OffPolicyEvaluator, log_inspection.describe, log_loading.is_maximised, log_loading.live_tables)


def pipeline_for(kind: str | None) -> Pipeline:
    """Return the pipeline for a value of env.kind."""
    return OFF_POLICY if kind == LogConfig.kind else SIMULATION


def open_evaluator(config: RunConfig, given: dict[str, bytes]) -> Evaluator:
    with threadpool_limits(1):
        return pipeline_for(config.env.kind).evaluator.open(config, given)
