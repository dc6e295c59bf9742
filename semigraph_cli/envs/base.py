"""The interface of a simulated environment, with its random streams and the scale of its rewards."""

import sys
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..cache import Cache
from ..compiled.limits import batch_size
from ..config.schemas import ProtocolConfig, RunConfig
from ..data.dataset import graph_counts
from ..data.describe import Say, summary_text
from ..data.loading import Inputs
from ..files import digest
from ..graph import UserGraph

_TAIL = 0.05  # of the rewards on either side of the median, the share that is too far out to set the unit
TUNING, EVALUATION, LOGGING, BUILDING = range(4)  # the phases, each of which has its own random streams


class RewardScale(NamedTuple):
    origin: float = 0.0
    size: float = 1.0

    @classmethod
    def fitting(cls, rewards: np.ndarray) -> "RewardScale":
        """Return the scale with the median for origin, and the distance from a low reward to a high one for size.

        The two are sought strictly on either side of the median, so that a click is worth 1 however rare it is.
        """
        origin = float(np.median(rewards))
        lower, higher = rewards[rewards < origin], rewards[rewards > origin]
        low = np.quantile(lower, _TAIL) if len(lower) else origin
        high = np.quantile(higher, 1 - _TAIL) if len(higher) else origin
        return cls(origin, float(high - low) or 1.0)

    def of(self, rewards: Any) -> Any:
        return (rewards - self.origin) / self.size


class StreamSeeds(NamedTuple):
    rounds: int
    policy: int


def fingerprint(*arrays: np.ndarray) -> list[int]:
    """Return checksums of arrays of integers. Computed floats would not do, since they differ between machines."""
    return [zlib.crc32(np.ascontiguousarray(array, "<i8").data) for array in arrays]


def edges_of(graph: UserGraph) -> list[int]:
    return fingerprint(graph.weights.indptr, graph.weights.indices)


def stream_key(facts: dict[str, Any]) -> tuple[int, ...]:
    """Return a word for each of the facts that set an environment apart."""
    return tuple(int(digest(fact)[:8], 16) for fact in sorted(facts.items()))


def stream_seeds(seed: int, phase: int, key: tuple[int, ...] = ()) -> StreamSeeds:
    """Return seeds for the rounds and for the policy's own random numbers.

    They depend on no algorithm, so all meet the same rounds. They depend on the environment's key, so runs in two
    environments are independent replications even if they have the same seed.
    """
    return StreamSeeds(*np.random.SeedSequence([seed, phase, *key]).generate_state(2).tolist())


class Rounds(NamedTuple):
    """A batch of rounds, as a plug-in environment yields it.

    A policy sees the users, the contexts and the reward of the arm that it chose.

    Attributes:
        users: Shape (rounds,). Positions in the graph's order of nodes.
        contexts: Shape (rounds, arms, dim).
        rewards: Shape (rounds, arms). What each arm would pay, with baseline and noise.
        means: Shape (rounds, arms). Expected rewards, up to a constant in each round. They decide the regret.
    """

    users: np.ndarray
    contexts: np.ndarray
    rewards: np.ndarray
    means: np.ndarray


def blank_batch(arms: int, dim: int) -> Rounds:
    """Return room for one batch."""
    size = batch_size(8 * arms * dim)
    return Rounds(np.zeros(size, np.int64), np.zeros((size, arms, dim)), *np.zeros((2, size, arms)))


class Environment:
    """A simulation: a graph of users, and a stream of rounds for each seed."""

    graph: UserGraph
    dim: int
    n_arms: int
    account: dict[str, Any]  # the data summary: what was read and what was dropped
    most_rounds = sys.maxsize
    positive_rewards = False  # whether random choice's reward is positive by design, so that a ratio has a meaning
    is_recorded = False  # whether all seeds have the same rounds, of which the first t0 are for tuning
    intercept = False  # whether linear policies get a constant feature by default

    @classmethod
    def open(cls, config: Any, cache: Cache, given: dict[str, pa.Table]) -> tuple[Self, Inputs]:
        """Build it from its config, and say what it read. `given` holds the tables that were passed in Python."""
        raise NotImplementedError

    @classmethod
    def describe(cls, config: RunConfig, say: Say) -> None:
        """Say what `semigraph inspect` shows."""
        env, _ = cls.open(config.env, Cache(None), {})
        lines = [f"No table is read. A round has {env.n_arms} arms of {env.dim} features."]
        say(summary_text({"kept": graph_counts(env.graph)}, lines, env.graph, {}))

    def identity(self, config: Any) -> dict[str, Any]:
        """Return the facts that decide its random streams. Where and how its tables are stored is not among them."""
        return config.settings()

    def fitted(self, protocol: ProtocolConfig) -> ProtocolConfig:
        """Return the protocol, with t0 and T fitted to the rounds that exist."""
        return replace(protocol, t0=min(protocol.t0, self.most_rounds), T=min(protocol.T, self.most_rounds))

    def account_for(self, protocol: ProtocolConfig) -> dict[str, Any]:
        """Return the data summary of a run that asks for this protocol."""
        return self.account

    def rounds(self, seed: int) -> Iterator[Rounds]:
        """Yield batches that depend on the seed alone. Each may overwrite the one before."""
        raise NotImplementedError

    def activity(self) -> np.ndarray:
        """Return a number for each user, in proportion to its share of the rounds."""
        return np.ones(self.graph.n_users)

    def standard_scale(self) -> RewardScale:
        """Return a scale on which the rewards are of order 1, as those of the built-in environments already are."""
        return RewardScale()

    @property
    def preferences(self) -> np.ndarray | None:
        """Each user's true μ, or None if they are unknown."""
        return None

    def delta_norms(self, graph: UserGraph) -> np.ndarray | None:
        """Return ‖Δ_j‖ = ‖Σ_k l_jk μ_k‖ for each user on this graph, or None if the true preferences are unknown."""
        truth = self.preferences
        return None if truth is None else np.linalg.norm(truth - graph.walk() @ truth, axis=1)
