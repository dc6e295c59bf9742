"""`semigraph write-log`: play a simulation, and write the log that a real system would, for `env=log`."""

import shlex
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..config.rules import checked
from ..config.schemas import LogConfig, RunConfig, Share, env_schema
from ..data.logs.columns import probabilities_cell
from ..envs.base import LOGGING, Environment
from ..envs.catalog import Catalog
from ..errors import InputError
from ..files import atomic, short_path, user_path
from ..graph import UserGraph
from ..launch.overrides import job_parser
from ..launch.request import Request
from ..launch.screen import Screen
from ..machine import check_fits
from ..runner.episode import CheckedPolicy
from ..runner.evaluator import policies_that_fit
from ..runner.folders import write_csv
from ..runner.job import tasks_at_once
from ..runner.protocol import tuned, winner
from ..runner.simulation import SimulationEvaluator
from ..runner.tasks import Advance, Runner

_KINDS = ("log", "items", "graph")


def _rounds(env: Environment, seed: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    for batch in env.rounds(seed):
        yield from zip(batch.users.tolist(), batch.contexts, batch.rewards, strict=True)


def _item_ids(contexts: np.ndarray, known: dict[tuple[bytes, int], str]) -> list[str]:
    """Name a round's items. Equal features make one item, except within a round, where each has a propensity."""
    ids, twins = [], Counter[bytes]()
    for features in map(np.ndarray.tobytes, contexts):
        twins[features] += 1
        ids.append(known.setdefault((features, twins[features]), f"i{len(known)}"))
    return ids


def check_log_fits(env: Environment, rows: int) -> None:
    """Refuse a log that is too large to write. Only a catalog's rounds are known to share their items."""
    per_arm = 60 if isinstance(env, Catalog) else 300 + 60 * env.dim
    check_fits("this log", rows * (500 + env.n_arms * per_arm), "T")


def log_tables(
    evaluator: SimulationEvaluator, policy: CheckedPolicy, rows: int, explore: float, seed: int, advance: Advance
) -> dict[str, pd.DataFrame]:
    """Return the log, the items and the graph. The logging policy learns from the rounds in which it chose."""
    env, graph = evaluator.env, evaluator.graph
    users, random = graph.labels or range(graph.n_users), np.random.RandomState([seed, 1])
    known: dict[tuple[bytes, int], str] = {}
    log = []
    for time, (user, contexts, rewards) in enumerate(islice(_rounds(env, seed), rows), 1):
        policy.round = time
        ids, own = _item_ids(contexts, known), contexts.copy()
        choice, arm = policy.choose(user, own)
        probs = (1 - explore) * policy.probabilities(choice, arm, len(ids)) + explore / len(ids)
        if random.random_sample() < explore:
            arm = random.randint(len(ids))
        else:
            policy.update(user, own, choice, evaluator.reward_scale.of(rewards[arm]))
        log.append(
            (time, users[user], ids[arm], rewards[arm], min(probs[arm], 1.0), "|".join(ids), probabilities_cell(probs))
        )
        advance(1)
    features = np.frombuffer(b"".join(features for features, _ in known)).reshape(len(known), env.dim)
    items = pd.DataFrame(features, columns=[f"x{col + 1}" for col in range(env.dim)])
    items.insert(0, "item", list(known.values()))
    edges = sparse.coo_array(sparse.triu(graph.weights))
    ends = {role: [users[end] for end in its] for role, its in zip(("user", "friend"), edges.coords, strict=True)}
    return {
        "log": pd.DataFrame(
            log, columns=["time", "user", "item", "reward", "propensity", "candidates", "probabilities"]
        ),
        "items": items,
        "graph": pd.DataFrame(ends | {"weight": edges.data}),
    }


def _write_items(path: Path, items: pd.DataFrame) -> None:
    """Write millions of numbers, for which pandas is slow. Their names are ours, and need no quotes."""
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with atomic(path) as file:
        file.write(f"{','.join(items.columns)}\n".encode())
        pyarrow.csv.write_csv(pa.Table.from_pandas(items, preserve_index=False), file, options)


def _write(config: RunConfig, explore: float, paths: dict[str, Path], screen: Screen) -> None:
    evaluator = SimulationEvaluator.open(config, {})
    evaluator = evaluator.for_job(evaluator.config)
    config, env = evaluator.config, evaluator.env
    seed, rows = config.protocol.seed, config.protocol.T
    screen.describe_data(evaluator.account)
    check_log_fits(env, rows)
    at_once = tasks_at_once(config, policies_that_fit(config, evaluator.size(), 1), 1)
    runner = Runner(evaluator, at_once, screen.progress)
    point = winner(tuned(runner, range(seed, seed + 1), 0)[seed]).point
    spec = evaluator.resolved(runner.policy_at(point, seed, LOGGING))
    built = spec.build(UserGraph(evaluator.graph.weights), env.dim)  # users by position
    policy = CheckedPolicy(spec.name, built) if spec.is_builtin else built
    with screen.progress("logging", rows) as advance, policy.scope():
        tables = log_tables(evaluator, policy, rows, explore, evaluator.stream_seeds(seed, LOGGING).rounds, advance)
    write_csv(paths["graph"], tables["graph"])
    _write_items(paths["items"], tables["items"])
    write_csv(paths["log"], tables["log"])  # last, so that no log stands without its items
    arguments = [f"env.{kind}={short_path(paths[kind])}" for kind in _KINDS[: 3 if len(tables["graph"]) else 2]]
    arguments.append("env.scale=raw")
    if not env.intercept:
        arguments.append("algo.intercept=false")
    screen.say(f"The logging policy earned {tables['log']['reward'].mean():.4g} per round. To evaluate on its log:")
    screen.say(shlex.join(["semigraph", "run", "env=log", *arguments]))


def main(arguments: list[str]) -> None:
    parser = job_parser(
        "write-log",
        description="Play a simulation with one algorithm, and write log.csv, items.csv and graph.csv for env=log.",
        epilog="The keys are those of `semigraph run`, with T=20000 rows, and explore=0.3: the share of rounds in "
        "which the logging policy chooses uniformly. Example: semigraph write-log env=synthetic -o outputs/log",
    )
    parser.add_argument("-o", "--out", type=user_path, metavar="DIR", help="where to write (default: under outputs/)")
    request = Request.of(parser, arguments, Screen())
    with request.opened() as loader, threadpool_limits(1):
        values, choices, folder = request.single_job(loader, "write_log")
        if env_schema(values["env"]) is LogConfig:
            raise InputError("env=log is a log already. Choose a simulation, such as env=synthetic.")
        explore = checked("explore", values.pop("explore", None), Share)
        config = request.checked(values, choices)
        paths = {kind: (request.options.out or folder) / f"{kind}.csv" for kind in _KINDS}
        for path in filter(Path.exists, paths.values()):
            raise InputError(f"{path} is there already, and would be overwritten. Choose another folder with -o.")
        _write(config, explore, paths, request.screen)
