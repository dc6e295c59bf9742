"""A user's own environment, with everything that it returns checked before a kernel sees it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ..cache import Cache
from ..compiled.limits import LARGEST, checked_count
from ..config.plugins import Scope, argument_digests, failure_text, load_plugin
from ..config.schemas import PluginEnvConfig
from ..data.loading import Inputs
from ..errors import SemigraphError
from ..graph import UserGraph
from .base import BUILDING, Environment, RewardScale, Rounds, stream_key, stream_seeds

_SURVEY_ROUNDS = 50  # for each user
_SURVEY_LIMITS = 5000, 10**6


class PluginEnvironment(Environment):
    def __init__(self, config: PluginEnvConfig, seed: int) -> None:
        """Build it with the global generators set to this seed, so that every job has the same environment."""
        self.name, self.account, self._arguments = f"env={config.name}", {}, (config, seed)
        plugin = load_plugin("env", config.target)
        self._reads = plugin.own_reads
        try:
            with Scope(self._reads, seed)():
                self.own = plugin.target(**config.arguments)
                graph, dim, n_arms = self.own.graph, self.own.dim, self.own.n_arms
                self.positive_rewards = bool(getattr(self.own, "positive_rewards", False))
                self.intercept = bool(getattr(self.own, "intercept", True))
            self.graph = UserGraph.of(graph)
            self.dim, self.n_arms = checked_count("dim", dim), checked_count("n_arms", n_arms)
        except Exception as error:
            raise SemigraphError(failure_text(self.name, "on starting", error)) from error

    def __reduce__(self) -> Any:
        return type(self), self._arguments  # a worker builds its own: the user's object might not survive pickling

    @classmethod
    def open(cls, config: PluginEnvConfig, cache: Cache, given: dict[str, pa.Table]) -> tuple[Self, Inputs]:
        digests = {"code": load_plugin("env", config.target).digest, **argument_digests(config.arguments)}
        seed = stream_seeds(0, BUILDING, stream_key(cls.identity(config))).rounds
        return cls(config, seed), Inputs(digests, [config.settings(), digests], {})

    @staticmethod
    def identity(config: PluginEnvConfig) -> dict[str, Any]:
        """A file counts by its content, so that moving it changes no result."""
        files = argument_digests(config.arguments)
        return {key: files.get(str(value), value) for key, value in config.settings().items()}

    @cached_property
    def preferences(self) -> np.ndarray | None:
        """They are checked only when they are needed, since a plug-in may use the name for something else."""
        try:
            with Scope(self._reads, self._arguments[1])():
                own = getattr(self.own, "preferences", None)
            found, shape = None if own is None else np.array(own, float), (self.graph.n_users, self.dim)
            if found is not None and (found.shape != shape or not np.isfinite(found).all()):
                raise ValueError(f"preferences must be None, or finite numbers of shape {shape}: a row for each user")
        except Exception as error:
            raise SemigraphError(failure_text(self.name, "to give its preferences", error)) from error
        return found

    def _checked(self, batch: Any) -> Rounds:
        users, *values = Rounds(*batch)
        users, values = np.asarray(users), [np.array(array, float, order="C") for array in values]
        if users.ndim != 1 or users.dtype.kind not in "iu" or not 0 <= users.min() <= users.max() < self.graph.n_users:
            raise ValueError(f"users must be a vector of integers from 0 to {self.graph.n_users - 1}")
        by_arm = (len(users), self.n_arms)
        for name, array, shape in zip(Rounds._fields[1:], values, [(*by_arm, self.dim), by_arm, by_arm], strict=True):
            if array.shape != shape:
                raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
            if not (np.abs(array) <= LARGEST).all():
                raise ValueError(f"{name} must be finite and within ±{LARGEST:g}")
        return Rounds(users.astype(np.int64), *values)

    def _own_batches(self, seed: int) -> Iterator[Any]:
        scope, end = Scope(self._reads, seed), object()
        with scope():
            batches = iter(self.own.rounds(seed))
        while True:
            with scope():
                batch = next(batches, end)
            if batch is end:
                return
            yield batch

    def _batches(self, seed: int) -> Iterator[Rounds]:
        made = 0
        try:
            for batch in map(self._checked, self._own_batches(seed)):
                made += len(batch.users)
                yield batch
        except (Exception, SystemExit) as error:
            raise SemigraphError(failure_text(self.name, f"in the batch from round {made + 1}", error)) from error
        if not made:
            raise SemigraphError(f"{self.name} has no rounds. Make it yield some.")

    def rounds(self, seed: int) -> Iterator[Rounds]:
        made = 0
        for batch in self._batches(seed):
            made += len(batch.users)
            yield batch
        raise SemigraphError(f"{self.name} has only {made:,} rounds. Lower T and t0, or make it yield more.")

    @cached_property
    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        """The users of seed 0's first rounds, and what one arm pays in each, since a plug-in declares neither."""
        wanted = np.clip(_SURVEY_ROUNDS * self.graph.n_users, *_SURVEY_LIMITS)
        users, rewards = [], []
        made = 0
        for batch in self._batches(0):
            rounds = np.arange(len(batch.users))
            users.append(batch.users)
            rewards.append(batch.rewards[rounds, (made + rounds) % self.n_arms])
            made += len(rounds)
            if made >= wanted:
                break
        return np.concatenate(users), np.concatenate(rewards)

    def activity(self) -> np.ndarray:
        return np.bincount(self._survey[0], minlength=self.graph.n_users)

    def standard_scale(self) -> RewardScale:
        return RewardScale.fitting(self._survey[1])
