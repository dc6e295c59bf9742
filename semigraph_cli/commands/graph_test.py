"""`semigraph graph-test`: play the real graph, no graph and rewired graphs, and say whether the real one helps."""

import argparse
import math
import shlex
from dataclasses import replace
from pathlib import Path

from ..config import EMPTY, LastFMConfig, RunConfig
from ..envs.rewire import why_fixed
from ..errors import InputError
from ..experiment.job import Job, world_for
from ..experiment.together import run_together
from ..files import write_json
from ..plugins import is_builtin, load_target
from ..report.runs import GRAPH_TEST_FILES, Run, graph_folders, open_run
from ..results import LASTFM_CREDIT, MANIFEST, RUN_FORMAT, SWEEP, VERDICT
from ..settings import parse_run, typed
from . import console
from .report import write_verdict
from .run import composed_job

_CURE = "Choose one that uses it, such as algo=adaptive or algo=semigraphts."


def _options(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "semigraph graph-test",
        description="Does the graph help? Play the real graph, no graph, and rewired graphs in which every user has "
        "as many friends, all on the same rounds. The rank of the real graph is an exact p-value.",
        epilog="The keys are those of `semigraph run`, with algo=adaptive by default, and controls=19: how many "
        "rewired graphs to play. Example: semigraph graph-test env=lastfm",
    )
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("-o", "--out", type=Path, metavar="DIR", help="where to write (default: under outputs/)")
    parser.add_argument("-cd", "--config-dir", metavar="DIR", help="a folder with configs of your own")
    return parser.parse_intermixed_args(arguments)


def _check(config: RunConfig) -> None:
    if config.rewire is not None:
        raise InputError(f"env.rewire={config.rewire}: graph-test rewires the graph itself. Remove the key.")
    policy = load_target("algo", config.algo.target)
    if not getattr(policy, "uses_graph", True):
        raise InputError(
            f"algo={config.algo.name} ignores the graph, so it cannot show whether the graph helps. {_CURE}"
        )


def _play(jobs: list[Job]) -> list[Run]:
    run_together(jobs, f"playing {len(jobs)} graphs", console.progress)
    return [open_run(job.folder) for job in jobs]


def _play_all(jobs: list[Job]) -> list[Run]:
    algo = jobs[0].config.algo
    if is_builtin(load_target("algo", algo.target)):
        return _play(jobs)
    first = _play(jobs[:3])  # only its results can show that a plug-in ignores the graph
    if len({run.manifest["files"]["regret.csv"] for run in first}) == 1:
        raise InputError(f"algo={algo.name} ignores the graph: it chose alike with it, rewired, and without. {_CURE}")
    return first + _play(jobs[3:])


def main(arguments: list[str]) -> int:
    options = _options(arguments)
    values, choices, usual_folder = composed_job(options.overrides, "graph_test", options.config_dir)
    controls = typed("controls", values.pop("controls", None), int)
    config, folder = parse_run(values, choices), (options.out or usual_folder).expanduser()
    _check(config)
    if (folder / MANIFEST).exists() or (folder / SWEEP).exists():
        raise InputError(f"{folder} holds other results, which the test would overwrite. Choose another with -o.")
    if isinstance(config.env, LastFMConfig):
        console.say(LASTFM_CREDIT)
    world = world_for(config)
    console.print_account(world.env.account)
    if reason := why_fixed(world.env.graph):
        cure = "Check env.graph, or on a synthetic world, env.edge_prob and env.n_users."
        raise InputError(f"the graph cannot be rewired, since {reason}, so there is nothing to compare it with. {cure}")

    plan = {"format": RUN_FORMAT, "command": shlex.join(["semigraph", "graph-test", *arguments]), "controls": controls}
    write_json(folder / VERDICT, plan)
    for name in GRAPH_TEST_FILES:  # of an earlier test
        (folder / name).unlink(missing_ok=True)
    jobs = []
    for rewire, place in zip([None, EMPTY, *range(1, controls + 1)], graph_folders(folder, controls), strict=True):
        env = values["env"] | ({"rewire": rewire} if values["env"].get("rewire") is None else {})  # else a plug-in's
        record = {"command": plan["command"], "config": values | {"env": env}, "choices": choices}
        jobs.append(Job(replace(config, rewire=rewire), place, record, world=world))
    runs = _play_all(jobs)
    if math.isnan(runs[0].score[0]):
        raise InputError("there is nothing to compare, since no arm is better than another. Raise env.n_arms or T.")
    write_verdict(plan, runs, folder)
    console.say(f"Units: {console.units_text(runs)}\nOutput: {folder}\nReport: {folder / 'report.html'}")
    return 0
