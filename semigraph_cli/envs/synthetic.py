"""The paper's environment: r = ν_j(t) + bᵀμ_j + η, where the preferences μ are smooth on a graph."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..cache import Cache
from ..compiled.jit import batch_kernel
from ..compiled.rng import below, fill_normal, new_stream, uniform, uniform_at
from ..config.schemas import ARM_SHAPES, BASELINES, RunConfig, SyntheticConfig
from ..data.dataset import load_graph
from ..data.describe import Say, read_aloud, summary_text
from ..data.loading import Inputs, table_sources
from ..data.tables.reader import read_table
from ..graph import UserGraph
from ..machine import check_fits
from .base import Environment, Rounds, blank_batch, edges_of
from .graphs import random_graph

_BEST_ARM, _SINE, _JUMPS, _CONTEXT, _AGAINST = map(BASELINES.index, ["best_arm", "sine", "jumps", "context", "against"])
_WAVE, _SPREAD = map(BASELINES.index, ["wave", "spread"])
_BALL, _DENSE = map(ARM_SHAPES.index, ["ball", "dense"])
SINE_PERIOD = 5000
JUMP_EVERY = 2000

_READING = ("env.read.", "env.merge_weights", "env.negative_ties")


def smooth(graph: UserGraph, rough: np.ndarray, gamma: float) -> np.ndarray:
    """Solve (I + γL)μ = μ₀ to 1e-12 by Chebyshev iteration, which needs only sparse products.

    The matrix is (1 + γ)(I − ρW), where ρ = γ/(1 + γ) and the walk W has real eigenvalues in [−1, 1].
    """
    if gamma == 0:
        return rough.copy()
    rho = gamma / (1 + gamma)
    walk, source = rho * graph.walk(), rough / (1 + gamma)
    rate = rho / (1 + math.sqrt(1 - rho**2))
    before, current, omega = np.zeros_like(source), source.copy(), 2.0
    for _ in range(math.ceil(math.log(1e-12) / math.log(rate))):
        omega = 1 / (1 - rho**2 * omega / 4)
        step = walk @ current
        step += source
        step -= before
        step *= omega
        before += step
        before, current = current, before
    return current


def preferences(graph: UserGraph, dim: int, gamma: float, flip: float, seed: int) -> np.ndarray:
    """Return a unit-length μ_j for each user. Raising `flip` reverses more users, and keeps those reversed."""
    random = np.random.RandomState(seed)
    random.standard_normal((graph.n_users, dim))  # the published environment uses the second block
    truth = smooth(graph, random.standard_normal((graph.n_users, dim)), gamma)
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    flipped = math.floor(flip * graph.n_users + 1e-9)  # 0.29 × 100 is just under 29 in floating point
    truth[random.permutation(graph.n_users)[:flipped]] *= -1
    return truth


class Parameters(NamedTuple):
    truth: np.ndarray  # μ
    phase: np.ndarray  # φ of the `sine` baseline
    direction: np.ndarray  # w of the `context` and `wave` baselines
    noise: float
    baseline: int
    arm_shape: int


@batch_kernel
def _baseline(
    parameters: Parameters, key: np.uint64, t: int, user: int, contexts: np.ndarray, means: np.ndarray
) -> float:
    level = 0.0
    if parameters.baseline == _BEST_ARM:
        level = -means[0]
        for mean in means:
            level = min(level, -mean)
    elif parameters.baseline == _SINE:
        level = math.sin(2 * math.pi * (t / SINE_PERIOD + parameters.phase[user]))
    elif parameters.baseline == _JUMPS:
        level = 2 * uniform_at(key, t // JUMP_EVERY * len(parameters.truth) + user) - 1
    elif parameters.baseline in (_CONTEXT, _WAVE):
        for arm in range(len(contexts)):
            for col in range(contexts.shape[1]):
                level += contexts[arm, col] * parameters.direction[col]
        level = math.sin(4 * level) if parameters.baseline == _WAVE else min(max(level, -1.0), 1.0)
    elif parameters.baseline == _SPREAD:
        lowest = highest = means[0]
        for mean in means:
            lowest, highest = min(lowest, mean), max(highest, mean)
        level = -2 * (highest - lowest)
    elif parameters.baseline == _AGAINST:
        for mean in means:
            level -= mean
        level = min(max(level, -1.0), 1.0)
    return level


@batch_kernel
def _fill(
    parameters: Parameters, rng: np.ndarray, key: np.uint64, start: int, batch: Rounds, normals: np.ndarray
) -> None:
    size, arms, dim = batch.contexts.shape
    block = dim if parameters.arm_shape == _DENSE else dim // arms
    for t in range(size):
        user = batch.users[t] = below(rng, len(parameters.truth))
        contexts, means, truth = batch.contexts[t], batch.means[t], parameters.truth[user]
        fill_normal(rng, normals, arms * block + 1)
        for arm in range(arms):
            draw, first = normals[arm * block :], 0 if parameters.arm_shape == _DENSE else arm * block
            squares = mean = 0.0
            for k in range(block):
                squares += draw[k] ** 2
            scale = (uniform(rng) ** (1 / block) if parameters.arm_shape == _BALL else 1.0) / math.sqrt(squares)
            for k in range(block):
                contexts[arm, first + k] = scale * draw[k]
                mean += scale * draw[k] * truth[first + k]
            means[arm] = mean
        shift = _baseline(parameters, key, start + t, user, contexts, means) + parameters.noise * normals[arms * block]
        for arm in range(arms):
            batch.rewards[t, arm] = means[arm] + shift


class Synthetic(Environment):
    """The paper's environment. `world_seed` decides the graph and preferences, and each seed its own rounds."""

    def __init__(
        self, config: SyntheticConfig, graph: UserGraph | None = None, account: dict[str, Any] | None = None
    ) -> None:
        self.graph = graph or random_graph(config)
        self.dim, self.n_arms, self.account = config.dim, config.n_arms, account or {}
        random = np.random.RandomState([config.world_seed, 1])
        direction = random.standard_normal(config.dim)
        self.parameters = Parameters(
            truth=preferences(self.graph, config.dim, config.gamma, config.flip, config.world_seed),
            phase=random.random_sample(self.graph.n_users),
            direction=direction / np.linalg.norm(direction),
            noise=float(config.noise),
            baseline=BASELINES.index(config.baseline),
            arm_shape=ARM_SHAPES.index(config.arm_shape),
        )

    @classmethod
    def open(cls, config: SyntheticConfig, cache: Cache, given: dict[str, pa.Table]) -> tuple[Self, Inputs]:
        sources = table_sources(config, given)
        inputs = Inputs.of(config, sources)
        graph, account = load_graph(read_table(sources["graph"]), config) if sources else (None, None)
        _check_fits(config, graph)
        return cls(config, graph, account), inputs

    @classmethod
    def describe(cls, config: RunConfig, say: Say) -> None:
        assert isinstance(config.env, SyntheticConfig)
        if tables := read_aloud(table_sources(config.env, {}), say):
            graph, account = load_graph(tables["graph"], config.env)
            say(summary_text(account, [f"Preferences are simulated, on {config.env.dim} features."], graph, tables))
        else:
            super().describe(config, say)

    def identity(self, config: SyntheticConfig) -> dict[str, Any]:
        """Defaults are left out, so that a key which a later release adds changes no result."""
        usual, own = SyntheticConfig().settings(), config.settings()
        facts = {key: value for key, value in own.items() if value != usual.get(key) and not key.startswith(_READING)}
        return facts | {"env.graph": edges_of(self.graph)} if config.graph else facts

    def rounds(self, seed: int) -> Iterator[Rounds]:
        rng, batch = new_stream(seed), blank_batch(self.n_arms, self.dim)
        key, normals, start = ~rng[0], np.zeros(self.n_arms * self.dim + 1), 1
        while True:
            _fill(self.parameters, rng, key, start, batch, normals)
            start += len(batch.users)
            yield batch

    @property
    def preferences(self) -> np.ndarray:
        return self.parameters.truth


def _check_fits(config: SyntheticConfig, graph: UserGraph | None) -> None:
    users = graph.n_users if graph else config.n_users
    edges = graph.weights.nnz / 2 if graph else config.edge_prob * users * (users - 1) / 2
    edge_bytes = 110 if graph or config.graph_model in ("erdos_renyi", "blocks") else 500  # NetworkX draws the others
    keys = "env.dim" if graph else "env.n_users, env.edge_prob or env.dim"
    check_fits("this environment", edge_bytes * edges + 8 * users * (6 * config.dim + 8), keys)
