"""The jobs of a graph test: the real graph, no graph, and shuffled graphs."""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..config.checks import typed
from ..config.compose import choices_of, is_single_local_job, one_job, opened
from ..config.parse import parse_run
from ..config.plugins import is_builtin, load_target
from ..config.schemas import EMPTY, LastFMConfig, RunConfig
from ..envs.shuffle import why_all_alike
from ..errors import InputError
from ..experiment.folders import GRAPH_TEST_FILES, LASTFM_CREDIT, TEST_FORMAT, VERDICT, graph_folders, is_run_or_sweep
from ..files import user_path, write_json
from ..report.runs import Run, open_run
from ..report.verdict import Verdict
from .concurrent import run_together
from .earlier import keeping_earlier
from .job import Job
from .pipelines import open_evaluator
from .plan import Launch
from .report_keys import check_for_graph_test
from .screen import Screen

_ADVICE = "Choose one that uses it, such as algo=adaptive or algo=semigraphts."


def _check(config: RunConfig, folder: Path) -> None:
    for key, value in [("rewire", config.rewire), ("shuffle", config.shuffle)]:
        if value is not None:
            raise InputError(f"env.{key}={value}: graph-test makes its own controls. Remove the key.")
    if not getattr(load_target("algo", config.algo.target), "uses_graph", True):
        raise InputError(f"algo={config.algo.name} ignores the graph, so it cannot show whether that helps. {_ADVICE}")
    if is_run_or_sweep(folder):
        raise InputError(f"{folder} holds other results, which the test would overwrite. Choose another with -o.")


def _play(jobs: list[Job], screen: Screen) -> list[Run]:
    run_together(jobs, f"evaluating {len(jobs)} graphs", screen.progress)
    return [open_run(job.folder) for job in jobs]


def _play_all(jobs: list[Job], screen: Screen) -> list[Run]:
    algo = jobs[0].config.algo
    if is_builtin(load_target("algo", algo.target)):
        return _play(jobs, screen)
    first = _play(jobs[:3], screen)  # only its results can show that a plug-in ignores the graph
    if len({run.fingerprint for run in first}) == 1:
        raise InputError(
            f"algo={algo.name} ignores the graph: it chose alike with it, shuffled, and without. {_ADVICE}"
        )
    return first + _play(jobs[3:], screen)


def run_graphs(launch: Launch, options: argparse.Namespace) -> Path:
    """Play every graph, write verdict.json, and return its folder."""
    screen = launch.screen
    with (
        opened(options.config_dir, options.config_path, sweeps=False) as hydra,
        launch.given.in_use(launch.id),
        screen.telling_of_compiling(),
    ):
        master = one_job(hydra, options.config_name or "graph_test", options.overrides)
        if options.multirun or not is_single_local_job(master):
            raise InputError("graph-test runs one job on each graph, here. Leave out sweeps, presets and launchers.")
        check_for_graph_test(launch.report_keys)
        values, choices = launch.job_values(master), choices_of(master.hydra)
        folder = user_path(str(master.hydra.run.dir))
        controls = typed("controls", values.pop("controls", None), int)
        config = parse_run(values, choices)
        _check(config, folder)
        if isinstance(config.env, LastFMConfig):
            screen.remark(LASTFM_CREDIT)
        evaluator = open_evaluator(config, launch.given.tables)
        screen.describe_data(evaluator.account)
        if reason := why_all_alike(evaluator.graph):
            advice = "Check env.graph, or in a synthetic environment, env.edge_prob and env.n_users."
            raise InputError(f"no shuffle changes the graph, since {reason}, so nothing compares with it. {advice}")

        plan = {"format": TEST_FORMAT, "command": launch.command, "controls": controls}
        jobs = []
        graphs: list[dict[str, Any]] = [{}, {"rewire": EMPTY}, *({"shuffle": seed} for seed in range(1, controls + 1))]
        for keys, place in zip(graphs, graph_folders(folder, controls), strict=True):
            free = {key: value for key, value in keys.items() if values["env"].get(key) is None}  # of a plug-in's own
            env = values["env"] | free
            record = {"command": launch.command, "config": values | {"env": env}, "choices": choices}
            jobs.append(
                Job(replace(evaluator.config, **keys), place, record, on_start=launch.on_start, evaluator=evaluator)
            )
        with keeping_earlier(folder, screen):
            write_json(folder / VERDICT, plan)
            for name in GRAPH_TEST_FILES:  # of an earlier test that did not finish
                (folder / name).unlink(missing_ok=True)
            runs = _play_all(jobs, screen)
    if math.isnan(runs[0].score[0]):
        raise InputError("there is nothing to compare, since no arm is better than another. Raise env.n_arms or T.")
    write_json(folder / VERDICT, plan | Verdict.of(runs).record())
    return folder
