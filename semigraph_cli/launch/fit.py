"""The one job of a fit: a run on a log, and the recommender that is saved beside it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ..cache import Cache
from ..config.plugins import is_builtin, load_target
from ..config.rules import checked
from ..config.schemas import UNSET, LogConfig, RunConfig, Share
from ..errors import InputError
from ..offpolicy.evaluator import OffPolicyEvaluator
from ..offpolicy.fitting import recommender_for, select, users_of, users_sources
from ..offpolicy.loading import open_log, sources_of
from ..policies import ADDITIVE, COLUMN
from ..policies.saving import read_archive
from ..report.logs import NOT_SERVABLE
from ..report.runs import open_run
from ..runner.folders import MANIFEST, RECOMMENDER, holds_results
from ..runner.job import Job, write_job
from ..runner.tasks import Runner
from ..serving.recommender import Recommender
from ..serving.saved import FORMAT, KIND, serving_mark, unpacked
from .earlier import keeping_earlier
from .overrides import key_of
from .request import Request


def _config(request: Request, values: dict[str, Any], choices: dict[str, Any]) -> RunConfig:
    if values["env"].get("kind") != "log":
        raise InputError(f"env={choices.get('env')}: fit learns from a log. Remove the key, and set env.log.")
    checked("explore", values.pop("explore", None), Share)  # algo.explore has its value
    if not is_builtin(load_target("algo", str(values["algo"].get("_target_")))) or values["algo"]["_target_"] == COLUMN:
        raise InputError(
            f"algo={choices.get('algo')}: only a built-in policy can be saved, and none in plain NumPy. Try additive."
        )
    if values["env"].get("learn") == "replay":
        raise InputError("env.learn=replay: fit learns from every row. Remove the key.")
    config = request.checked(values, choices)
    for key, value in [("rewire", config.rewire), ("shuffle", config.shuffle)]:
        if value is not None:
            raise InputError(f"env.{key}={value}: a policy for real users needs their real graph. Remove the key.")
    return config


def _check_folder(folder: Path) -> None:
    """Refuse to overwrite anything that the same command could not make again."""
    path, advice = folder / RECOMMENDER, "Choose another folder with -o."
    if holds_results(folder) and not (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds other results, which the fit would overwrite. {advice}")
    try:
        has_served = path.exists() and read_archive(path, KIND, FORMAT, unpacked).ledger.count > 0
    except ValueError as error:
        raise InputError(f"{error}. {advice}") from None
    if not path.exists():
        serving_mark(path).unlink(missing_ok=True)
    elif serving_mark(path).exists():
        problem = f"{path} serves through a decision store, whose workers need it to restart"
        raise InputError(f"{problem}. {advice} If that store is no longer in use, delete {serving_mark(path)}.")
    if has_served:
        raise InputError(f"{path} has served users since it was fitted, and would be overwritten. {advice}")


class _Plan(NamedTuple):
    config: RunConfig
    record: dict[str, Any]  # for the manifest


def _with_t0(config: RunConfig, rows: int) -> RunConfig:
    """By default the later half is scored, which says more about the final policy than a run's four fifths."""
    if config.protocol.t0 != UNSET:
        return config
    return replace(config, protocol=replace(config.protocol, t0=max(1, rows // 2)))


def _fit(request: Request, plan: _Plan, rival: _Plan | None, folder: Path) -> Recommender:
    """Evaluate and save the plan's algorithm, or the rival's if there is one and it does better."""
    config, record = plan
    assert isinstance(config.env, LogConfig)
    sources = sources_of(config.env, request.given.tables)
    unread = users_sources(sources)
    log, inputs = open_log(config.env, sources, Cache(config.protocol.cache_dir))
    if log.account["features_vary"]:
        request.screen.warn_of([NOT_SERVABLE])
    users = users_of(log, config.env, unread)
    evaluator, progress = OffPolicyEvaluator(_with_t0(config, len(log.rewards)), log, inputs), request.screen.progress
    if rival:
        best, reason = select(evaluator, _with_t0(rival.config, len(log.rewards)), inputs, progress)
        evaluator, record = best, (record if best is evaluator else rival.record) | {"selection": reason}
    runners: list[Runner] = []

    def on_start(runner: Runner) -> None:
        request.on_start(runner)
        runners.append(runner)

    write_job(Job(evaluator.config, folder, record, progress=progress, on_start=on_start, evaluator=evaluator))
    chosen = open_run(folder).manifest["chosen_by_seed"][str(config.protocol.seed)]
    recommender = recommender_for(runners[0], chosen, users)
    recommender.save(folder / RECOMMENDER)
    return recommender


def run_fit(request: Request) -> tuple[Path, Recommender]:
    with request.opened() as loader, threadpool_limits(1):

        def planned(*first: str) -> tuple[_Plan, Path]:
            values, choices, folder = request.single_job(loader, "fit", *first)
            record = {"command": request.command, "config": values, "choices": choices, "fit": True}
            return _Plan(_config(request, values, choices), record), folder

        (plan, folder), rival = planned(), None
        if plan.config.algo.target == ADDITIVE and "algo" not in map(key_of, request.options.overrides):
            rival, _ = planned("algo=auto")
        _check_folder(folder)
        with keeping_earlier(folder, request.screen):
            return folder, _fit(request, plan, rival, folder)
