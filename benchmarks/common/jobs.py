"""A job's config and its environment, without running it."""

from typing import Any

from semigraph_cli.config.parse import parse_run
from semigraph_cli.launch.compose import job_values, one_job, opened
from semigraph_cli.runner.evaluator import open_evaluator


def composed(overrides: list[str]) -> dict[str, Any]:
    with opened(sweeps=False) as loader:
        return job_values(one_job(loader, "config", overrides))


def evaluator_of(overrides: list[str]) -> Any:
    return open_evaluator(parse_run(composed(overrides), {}), {})
