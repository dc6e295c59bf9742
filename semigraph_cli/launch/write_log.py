"""Write a simulation's log, in the form that `env=log` reads."""

import shlex
from pathlib import Path

from threadpoolctl import threadpool_limits

from ..config.checks import typed
from ..config.compose import choices_of, job_values, one_job, opened
from ..config.overrides import as_typed
from ..config.parse import parse_run
from ..config.schemas import LastFMConfig, RunConfig
from ..errors import InputError
from ..experiment.folders import LASTFM_CREDIT, write_csv
from ..experiment.memory import policies_that_fit
from ..experiment.players import CheckedPolicy
from ..experiment.protocol import tuned
from ..experiment.runner import Runner
from ..experiment.tasks import LOGGING
from ..experiment.tuning import winner
from ..files import short_path, user_path
from ..graph import UserGraph
from ..simulation.evaluator import SimulationEvaluator
from ..simulation.logs import check_log_fits, log_tables
from .given import Given
from .job import threads_for
from .pipelines import SIMULATION, pipeline_for
from .screen import Screen

_KINDS = ("log", "items", "graph")


def _write(config: RunConfig, explore: float, paths: dict[str, Path], screen: Screen) -> None:
    evaluator = SimulationEvaluator.open(config, {})
    evaluator = evaluator.for_job(evaluator.config)
    config, env = evaluator.config, evaluator.env
    seed, rows = config.protocol.seed, config.protocol.T
    screen.describe_data(evaluator.account)
    check_log_fits(env, rows)
    runner = Runner(evaluator, threads_for(config, policies_that_fit(config, evaluator.size(), 1), 1), screen.progress)
    point = winner(tuned(runner, range(seed, seed + 1), 0)[seed]).point
    spec = evaluator.resolved(runner.policy_at(point, seed, LOGGING))
    built = spec.build(UserGraph(evaluator.graph.weights), env.dim)  # users by position
    policy = CheckedPolicy(spec.name, built) if spec.is_builtin else built
    with screen.telling_of_compiling(), screen.progress("logging", rows) as advance, policy.scope():
        tables = log_tables(evaluator, policy, rows, explore, evaluator.stream_seeds(seed, LOGGING).rounds, advance)
    for kind in reversed(_KINDS):  # so that no log stands without its items
        write_csv(paths[kind], tables[kind])
    arguments = [f"env.{kind}={short_path(paths[kind])}" for kind in _KINDS[: 3 if len(tables["graph"]) else 2]]
    arguments.append("env.scale=raw")
    if not env.intercept:
        arguments.append("algo.intercept=false")
    screen.say(f"The logging policy earned {tables['log']['reward'].mean():.4g} per round. To evaluate on its log:")
    screen.say(shlex.join(["semigraph", "run", "env=log", *arguments]))


def write_log(overrides: list[str], config_dir: str | None, out: str | None) -> None:
    screen = Screen()
    with opened(config_dir, sweeps=False) as hydra, Given().in_use("write-log"), threadpool_limits(1):
        master = one_job(hydra, "write_log", [as_typed(word) for word in overrides])
        values, folder = job_values(master), user_path(out or str(master.hydra.run.dir))
        if pipeline_for(values["env"].get("kind")) is not SIMULATION:
            raise InputError("env=log is a log already. Choose a simulation, such as env=synthetic.")
        explore = typed("explore", values.pop("explore", None), float)
        config, paths = parse_run(values, choices_of(master.hydra)), {kind: folder / f"{kind}.csv" for kind in _KINDS}
        for path in filter(Path.exists, paths.values()):
            raise InputError(f"{path} is there already, and would be overwritten. Choose another folder with -o.")
        if isinstance(config.env, LastFMConfig):
            screen.remark(LASTFM_CREDIT)
        _write(config, explore, paths, screen)
