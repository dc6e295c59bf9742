"""Write a simulation's log, in the form that `env=log` reads."""

import shlex
from pathlib import Path

from threadpoolctl import threadpool_limits

from ..config.checks import typed
from ..config.compose import choices_of, job_values, one_job, opened
from ..config.parse import parse_run
from ..config.schemas import LastFMConfig, RunConfig
from ..config.words import as_typed
from ..errors import InputError
from ..experiment.cache import Cache
from ..experiment.folders import LASTFM_CREDIT, write_csv
from ..experiment.job import threads_for, world_for
from ..experiment.logbook import log_tables
from ..experiment.memory import check_log_fits, policies_that_fit
from ..experiment.players import Guarded, new_policy
from ..experiment.protocol import tuned
from ..experiment.tuning import winner
from ..experiment.units import LOGGING, Workshop, stream_seeds
from ..experiment.worlds import seen_with
from ..files import short_path, user_path
from ..graph import UserGraph
from .given import Given
from .screen import Screen

_KINDS = ("log", "items", "graph")


def _write(config: RunConfig, explore: float, paths: dict[str, Path], screen: Screen) -> None:
    config, world = world_for(config, {})
    world, protocol = seen_with(world, config), config.protocol
    env, name = world.env, f"algo={config.algo.name}"
    screen.describe_world(env.account)
    check_log_fits(env, protocol.T)
    threads = threads_for(config, policies_that_fit(config, env, 1), 1)
    workshop = Workshop(config, world, Cache(protocol.cache_dir), threads, screen.progress)
    point = winner(tuned(workshop, range(protocol.seed, protocol.seed + 1), 0)[protocol.seed]).point
    rounds_seed, policy_seed = stream_seeds(protocol.seed, LOGGING)
    arguments, unlabelled = workshop.arguments_at(point, policy_seed), UserGraph(env.graph.weights)
    logger = Guarded(name, new_policy(name, workshop.target, arguments, unlabelled, env.dim))
    with screen.telling_of_compiling(), screen.progress("logging", protocol.T) as advance:
        tables = log_tables(env, logger, protocol.T, explore, rounds_seed, advance)
    for kind in reversed(_KINDS):  # so that no log stands without its items
        write_csv(paths[kind], tables[kind])
    words = [f"env.{kind}={short_path(paths[kind])}" for kind in _KINDS[: 3 if len(tables["graph"]) else 2]]
    words.append("env.scale=raw")
    if not env.intercept:
        words.append("algo.intercept=false")
    screen.say(f"The logger earned {tables['log']['reward'].mean():.4g} a round. To replay its log:")
    screen.say(shlex.join(["semigraph", "run", "env=log", *words]))


def write_log(overrides: list[str], config_dir: str | None, out: str | None) -> None:
    screen = Screen()
    with opened(config_dir, sweeps=False) as hydra, Given().in_use("write-log"), threadpool_limits(1):
        master = one_job(hydra, "write_log", [as_typed(word) for word in overrides])
        values, folder = job_values(master), user_path(out or str(master.hydra.run.dir))
        if values["env"].get("kind") == "log":
            raise InputError("env=log is a log already. Choose a simulation, such as env=synthetic.")
        explore = typed("explore", values.pop("explore", None), float)
        config, paths = parse_run(values, choices_of(master.hydra)), {kind: folder / f"{kind}.csv" for kind in _KINDS}
        for path in filter(Path.exists, paths.values()):
            raise InputError(f"{path} is there already, and would be overwritten. Choose another folder with -o.")
        if isinstance(config.env, LastFMConfig):
            screen.say(LASTFM_CREDIT)
        _write(config, explore, paths, screen)
