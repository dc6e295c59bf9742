"""What the runner asks of an evaluator: its tasks, their outcome, and the memory that they take."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ..cache import Entry
from ..config.plugins import is_builtin, load_target
from ..config.schemas import EMPTY, EnvConfig, PluginEnvConfig, RunConfig
from ..data.describe import Say
from ..data.loading import Inputs
from ..envs.base import RewardScale, StreamSeeds, stream_key, stream_seeds
from ..envs.controls import rewired, shuffled, why_fixed
from ..errors import InputError
from ..graph import UserGraph
from ..machine import check_fits
from .episode import Episode, PolicySpec

Point = dict[str, Any]  # a value for each hyperparameter


class Task(NamedTuple):
    point: Point
    phase: int
    seed: int
    rounds: int
    log_every: int
    by_user: bool = False  # whether each user's totals and estimates are looked at, as with diagnostics=true

    @property
    def checkpoints(self) -> np.ndarray:
        """The rounds at which the totals are recorded."""
        return np.append(np.arange(self.log_every, self.rounds, self.log_every), self.rounds)


@dataclass(eq=False)
class Trial:
    """How far one grid point got on one seed's tuning rounds, and its loss there."""

    point: Point
    seed: int
    rounds: int = 0
    loss: float = float("nan")
    error: str = ""  # if it failed


@dataclass
class Outcome:
    """The results of a run's tasks."""

    trials: dict[int, list[Trial]]  # by the seed of the tuning rounds; with nothing to tune, one that was not played
    chosen: dict[int, Point]  # by seed
    checkpoints: np.ndarray
    seeds: dict[int, Entry]  # each seed's evaluation
    repeat_first_seed: Callable[[str, Any], Entry]  # (progress label, a variant of the evaluator)

    @property
    def usual_choice(self) -> Point:
        """The point that most seeds chose. A tie goes to the earliest seed's."""
        points = list(self.chosen.values())
        return max(points, key=points.count)

    def mean(self, array: str) -> np.ndarray:
        """Return the mean over seeds of one of their arrays."""
        return np.mean([entry.arrays[array] for entry in self.seeds.values()], axis=0)


class ProblemSize(NamedTuple):
    """What the memory of an episode depends on."""

    n_users: int
    n_arms: int
    dim: int
    intercept: bool = False
    activity: np.ndarray | None = None  # of each user, if they are not equally active
    warm_up_rounds: int = 0
    learnt_share: float = 1.0  # of the rounds that a policy meets
    extra_bytes: int = 0  # that the evaluator holds for each episode
    keys: str = "env.dim, env.n_users, env.n_arms or T"  # that lower the memory


class Measurements(NamedTuple):
    """An evaluator's part of a run folder."""

    tables: dict[str, pd.DataFrame]  # by file name
    summary: dict[str, Any]  # columns of summary.csv
    manifest: dict[str, Any]


class Evaluator(ABC):
    """Supplies rounds to a policy and measures what it earns, by simulation or from a log.

    A run chooses its evaluator once. Tuning, caching and the writing of folders use only this interface.
    """

    run_format: ClassVar[int]  # of the run folders that it writes
    columns: ClassVar[tuple[str, ...]]  # the cumulative totals of an episode

    config: RunConfig  # with t0 and T fitted to the number of rounds that exist
    inputs: Inputs
    account: dict[str, Any]  # the data summary: what was read, kept and dropped, with notes and warnings
    graph: UserGraph  # the one that policies see
    intercept: bool  # whether linear policies get a constant feature by default
    metric: str  # the column of summary.csv by which runs are compared
    is_maximised: bool  # whether a higher metric is better
    reward_scale = RewardScale()  # in which policies receive their rewards
    warm_up_rounds = 0  # that a policy learns from before it is evaluated

    @classmethod
    @abstractmethod
    def open(cls, config: RunConfig, given: dict[str, pa.Table]) -> Self:
        """Read the config's data. `given` holds the tables that were passed in Python."""

    @staticmethod
    @abstractmethod
    def describe(config: RunConfig, say: Say) -> None:
        """Describe the config's data without running it."""

    @staticmethod
    @abstractmethod
    def maximises(env: Mapping[str, Any], has_direction: bool) -> bool | None:
        """Return whether a higher metric is better, from the unchecked `env` keys, or None if only a job can tell."""

    @staticmethod
    def live_tables(env: Any, given: dict[str, pa.Table]) -> dict[str, pa.Table]:
        """Return the content of any table that keeps growing, by its path. A sweep reads it once for all jobs."""
        return {}

    @abstractmethod
    def size(self) -> ProblemSize:
        """Return what the estimate of a run's memory depends on."""

    @abstractmethod
    def activity(self) -> np.ndarray:
        """Return a number for each user, in proportion to its share of the rounds."""

    @abstractmethod
    def standard_scale(self) -> RewardScale:
        """Return a scale on which the rewards are of order 1."""

    @abstractmethod
    def environment_key(self, phase: int) -> tuple[int, ...]:
        """Return the words that set a phase's random streams apart from those of other environments."""

    @abstractmethod
    def new_episode(self, policy: PolicySpec, task: Task, rounds: int) -> Episode:
        """Build the policy, with room for this many rounds, and set it at the start of the task's rounds."""

    @abstractmethod
    def loss(self, totals: np.ndarray) -> float:
        """Return what tuning minimises, given an episode's totals."""

    @abstractmethod
    def tuning_columns(self, loss: float, rounds: int) -> dict[str, float]:
        """Return a grid point's result for tuning.csv."""

    @abstractmethod
    def user_columns(self, totals: pd.Series) -> dict[str, Any]:
        """Return the columns of users.csv, given each user's total of what the accumulator records for a round."""

    @abstractmethod
    def measure(self, outcome: Outcome, curve: pd.DataFrame) -> Measurements:
        """Compute the results of a run. `curve` has each seed's totals at each checkpoint."""

    def stream_key(self, phase: int) -> tuple[int, ...]:
        return self.environment_key(phase) + stream_key(self.config.replication)

    def stream_seeds(self, seed: int, phase: int) -> StreamSeeds:
        return stream_seeds(seed, phase, self.stream_key(phase))

    def settings(self) -> dict[str, Any]:
        """Return the settings that decide the rounds, by which a report tells runs apart."""
        protocol = self.config.protocol
        return self.config.env.settings() | {"T": protocol.T, "seed": protocol.seed, "seeds": protocol.seeds}

    def for_job(self, config: RunConfig) -> Self:
        """Return a copy that shows policies the graph and the reward scale that this config asks for."""
        evaluator = copy.copy(self)
        evaluator.config = config
        if config.rewire == EMPTY:
            evaluator.graph = self.graph.without_edges()
        elif config.rewire is not None:
            if reason := why_fixed(self.graph):
                problem = f"the graph cannot be rewired, since {reason}"
                raise InputError(f"env.rewire={config.rewire}: {problem}. Set env.rewire=null.")
            evaluator.graph = rewired(self.graph, int(config.rewire))
        if config.shuffle is not None:
            evaluator.graph = shuffled(evaluator.graph, self.activity(), config.shuffle)
        # A plug-in may rely on rewards of 0 and 1, so it gets them as they are.
        if config.protocol.rescale and is_builtin(load_target("algo", config.algo.target)):
            evaluator.reward_scale = self.standard_scale()
        return evaluator

    @property
    def identity(self) -> Any:
        """Everything on the evaluator's side that decides an episode, for the key of the cache."""
        config = self.config
        return [self.inputs.identity, config.rewire, config.shuffle, config.replication, self.reward_scale]


def evaluator_for(env: EnvConfig | type[EnvConfig]) -> type[Evaluator]:
    """Return the evaluator of an environment. It is imported only now, so a simulation loads nothing for logs."""
    return resolve_name(env.evaluator)


def open_evaluator(config: RunConfig, given: dict[str, pa.Table]) -> Evaluator:
    with threadpool_limits(1):
        return evaluator_for(config.env).open(config, given)


def has_plugin(config: RunConfig) -> bool:
    return isinstance(config.env, PluginEnvConfig) or not is_builtin(load_target("algo", config.algo.target))


# Estimate a job's memory before it starts, and refuse what cannot fit.


def _policy_bytes(config: RunConfig, size: ProblemSize) -> int:
    """Return the memory of a built-in policy, or 0 for a plug-in, whose needs are unknown."""
    policy: Any = load_target("algo", config.algo.target)
    if not is_builtin(policy):
        return 0
    protocol, arguments = config.protocol, dict(config.algo.arguments)
    is_tuned = any(len(values) > 1 for values in config.algo.axes.values())
    longest = max(size.warm_up_rounds + protocol.T, protocol.tuning_horizon if is_tuned else 0)
    rounds = math.ceil(size.learnt_share * longest)
    if arguments.get("intercept") is None:
        arguments["intercept"] = size.intercept
    policy.check_size(size.n_users, size.dim, **arguments)
    if arguments.get("shared"):
        return policy.memory_for(1, size.dim, rounds)
    if size.activity is None:
        return policy.memory_for(size.n_users, size.dim, rounds)
    return policy.memory_for_visits(rounds * size.activity / size.activity.sum(), size.dim)


def episode_bytes(config: RunConfig, size: ProblemSize) -> int:
    return 2**22 + 48 * size.n_arms * (size.dim + 8) + size.extra_bytes + _policy_bytes(config, size)


def policies_that_fit(config: RunConfig, size: ProblemSize, neighbours: int) -> int:
    """Return how many policies may exist at once, when `neighbours` jobs share this machine."""
    protocol, keys, episode = config.protocol, size.keys, episode_bytes(config, size)
    user_rows = min(size.n_users, 10**8) if protocol.diagnostics else 0
    results = 600 * protocol.seeds * (protocol.T // protocol.log_every + 1 + user_rows)
    if results > episode:
        keys = "T or seeds, or raise log_every"
        if protocol.diagnostics:
            keys += ", or set diagnostics=false"
    free = check_fits(f"algo={config.algo.name} in this environment", episode + results, keys)
    return max(1, int((free / neighbours - results) // episode))
