"""Check the `report` keys against a command's jobs, so that a mistake is found before the work and not after it."""

from collections.abc import Collection
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ..config.compose import choices_of
from ..config.report import parse_report
from ..config.schemas import ReportConfig, RunConfig
from ..errors import InputError
from ..report.names import Variant, check_labels, unknown_names
from ..report.pooling import not_independent, nothing_to_pool

_OF_FIGURES = ("style", "width", "height", "formats")


def checked_options(config: DictConfig, keys: dict[str, Any]) -> ReportConfig:
    """Return a config's `report` keys, overridden by those of the command."""
    node = config.get("report")
    values: Any = OmegaConf.to_container(node, resolve=True) if OmegaConf.is_config(node) else node
    options = parse_report(values, keys)
    if options.colors or options.style != ReportConfig.style:  # only these need Matplotlib, which is slow to import
        from ..report.look import look_of

        look_of(options)
    return options


def check_against_jobs(jobs: list[DictConfig], keys: dict[str, Any]) -> None:
    """Refuse a key of the command that names an algorithm which no job has, or pools a key that no job varies."""
    options, variants = checked_options(jobs[0], keys), {}
    for job in jobs:
        option = choices_of(job.hydra).get("algo")
        name = str(job.algo.get("name") or option)
        variants[name] = Variant(name, option, None)
    for problem in unknown_names(options, keys, variants):
        raise InputError(problem)
    check_labels({name: variant.label({}, options, algos=variants.keys()) for name, variant in variants.items()})
    for key in options.pool if "pool" in keys else []:
        if len({str(OmegaConf.select(job, key)) for job in jobs}) == 1:
            raise InputError(nothing_to_pool(key))


def check_seeds_differ(jobs: list[RunConfig], pool: list[str]) -> None:
    """Refuse to pool over `seed` if jobs that differ in nothing else have seeds in common."""
    firsts: dict[tuple[str, int], int] = {}
    for job in jobs if "seed" in pool else []:
        first, others = job.protocol.seed, str([job.env, job.algo, job.rewire, job.shuffle])
        if any(firsts.setdefault((others, seed), first) != first for seed in range(first, first + job.protocol.seeds)):
            raise InputError(not_independent(["seed"]))


def check_for_graph_test(keys: Collection[str]) -> None:
    for key in keys:
        if key not in _OF_FIGURES:
            raise InputError(
                f"report.{key} is for comparing algorithms, and a graph test has only one. Remove the key."
            )
