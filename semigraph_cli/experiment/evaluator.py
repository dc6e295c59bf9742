"""The interface between the shared runner and the two ways of measuring a policy."""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from ..config.parse import env_settings
from ..config.plugins import is_builtin, load_target
from ..config.schemas import EMPTY, TABLES, EnvConfig, RunConfig
from ..data.source import Source
from ..envs.reward_scale import RewardScale
from ..envs.rewire import rewired, why_fixed
from ..envs.shuffle import shuffled
from ..errors import InputError
from ..graph import UserGraph
from .episode import Episode
from .memory import ProblemSize
from .players import PolicySpec
from .tasks import Outcome, StreamSeeds, Task, stream_key, stream_seeds


class Inputs(NamedTuple):
    """Digests of what an evaluator has read."""

    digests: dict[str, Any]  # of its tables by kind; or of a plug-in's files by path, and its code if that is known
    identity: Any  # equal for equal rounds, wherever the files lie
    by_path: dict[str, str]  # of its tables only, since a plug-in's files may be its own output

    @classmethod
    def of(cls, config: EnvConfig, sources: dict[str, Source]) -> "Inputs":
        digests = {kind: source.digest() for kind, source in sources.items()}
        by_path = {config.tables().get(kind, str(source.path)): digests[kind] for kind, source in sources.items()}
        return cls(digests, [env_settings(config) | {f"env.{kind}": None for kind in TABLES}, digests], by_path)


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
    def open(cls, config: RunConfig, given: dict[str, bytes]) -> Self:
        """Read the config's data. `given` holds the tables that were passed in Python."""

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
        return env_settings(self.config.env) | {"T": protocol.T, "seed": protocol.seed, "seeds": protocol.seeds}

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
