"""The jobs of a graph test: the real graph, no graph, and shuffled graphs."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..config.plugins import is_builtin, load_target
from ..config.rules import checked
from ..config.schemas import EMPTY, Controls, RunConfig
from ..envs.controls import why_all_alike
from ..errors import InputError
from ..files import write_json
from ..report.runs import Run, open_run
from ..report.verdict import Verdict
from ..runner.evaluator import open_evaluator
from ..runner.folders import GRAPH_TEST_FILES, TEST_FORMAT, VERDICT, graph_folders, is_run_or_sweep
from ..runner.job import Job, run_together
from .earlier import keeping_earlier
from .request import Request, check_for_graph_test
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
    runs = [open_run(job.folder) for job in jobs]
    for run in runs:
        screen.once(run.manifest.get("one_core", ""))
    return runs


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


def run_graphs(request: Request) -> Path:
    """Play every graph, write verdict.json, and return its folder."""
    screen = request.screen
    with request.opened() as loader:
        check_for_graph_test(request.report_keys)
        values, choices, folder = request.single_job(loader, "graph_test")
        controls = checked("controls", values.pop("controls", None), Controls)
        config = request.checked(values, choices)
        _check(config, folder)
        evaluator = open_evaluator(config, request.given.tables)
        screen.describe_data(evaluator.account)
        if reason := why_all_alike(evaluator.graph):
            advice = "Check env.graph, or in a synthetic environment, env.edge_prob and env.n_users."
            raise InputError(f"no shuffle changes the graph, since {reason}, so nothing compares with it. {advice}")

        plan = {"format": TEST_FORMAT, "command": request.command, "controls": controls}
        jobs = []
        graphs: list[dict[str, Any]] = [{}, {"rewire": EMPTY}, *({"shuffle": seed} for seed in range(1, controls + 1))]
        for keys, place in zip(graphs, graph_folders(folder, controls), strict=True):
            free = {key: value for key, value in keys.items() if values["env"].get(key) is None}  # of a plug-in's own
            env = values["env"] | free
            record = {"command": request.command, "config": values | {"env": env}, "choices": choices}
            jobs.append(
                Job(replace(evaluator.config, **keys), place, record, on_start=request.on_start, evaluator=evaluator)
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
