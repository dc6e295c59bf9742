"""The paper's environment: r = ν_j(t) + bᵀμ_j + η, where the preferences μ are smooth on a graph.

Its options give the settings of other papers: clusters, a nonlinear link, uneven arrivals, and given vectors.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..cache import Cache
from ..compiled.jit import batch_kernel
from ..compiled.rng import below, fill_normal, new_stream, uniform, uniform_at
from ..config.schemas import ARM_SHAPES, BASELINES, LINKS, RunConfig, SyntheticConfig
from ..data.describe import Say, read_aloud, summary_text
from ..data.loading import Inputs, table_sources
from ..data.tables.reader import Table, read_table
from ..data.vectors import Given, load_given
from ..graph import UserGraph
from ..machine import check_fits
from .base import Environment, Rounds, blank_batch, edges_of, fingerprint
from .graphs import random_graph

_BEST_ARM, _SINE, _JUMPS, _CONTEXT, _AGAINST = map(BASELINES.index, ["best_arm", "sine", "jumps", "context", "against"])
_WAVE, _SPREAD = map(BASELINES.index, ["wave", "spread"])
_BALL, _DENSE = map(ARM_SHAPES.index, ["ball", "dense"])
_LINEAR, _QUADRATIC, _LOGISTIC = map(LINKS.index, ["linear", "quadratic", "logistic"])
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


def _drawn_preferences(graph: UserGraph, config: SyntheticConfig, random: np.random.RandomState) -> np.ndarray:
    """Return a unit-length μ_j for each user. The users of a cluster share one row of μ₀."""
    n_users = graph.n_users
    random.standard_normal((n_users, config.dim))  # the published environment uses the second block
    rough = random.standard_normal((n_users, config.dim))
    truth = smooth(graph, rough[np.arange(n_users) * (config.clusters or n_users) // n_users], config.gamma)
    return truth / np.linalg.norm(truth, axis=1, keepdims=True)


def _preferences(graph: UserGraph, config: SyntheticConfig, given: np.ndarray | None) -> np.ndarray:
    """Raising `flip` reverses more users, and keeps those reversed."""
    random = np.random.RandomState(config.world_seed)
    truth = _drawn_preferences(graph, config, random) if given is None else np.array(given, order="C")
    flipped = math.floor(config.flip * graph.n_users + 1e-9)  # 0.29 × 100 is just under 29 in floating point
    truth[random.permutation(graph.n_users)[:flipped]] *= -1
    return truth


class Parameters(NamedTuple):
    truth: np.ndarray  # μ
    phase: np.ndarray  # φ of the `sine` baseline
    direction: np.ndarray  # w of the `context` and `wave` baselines
    arrivals: np.ndarray  # the users' cumulative shares of the rounds; empty if they come equally often
    items: np.ndarray  # the arms' vectors; with no rows, they are drawn
    noise: float
    baseline: int
    arm_shape: int
    link: int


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
def _draw_user(parameters: Parameters, rng: np.ndarray) -> int:
    if not len(parameters.arrivals):
        return below(rng, len(parameters.truth))
    low, high, share = 0, len(parameters.arrivals) - 1, uniform(rng)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if share < parameters.arrivals[middle] else (middle + 1, high)
    return low


@batch_kernel
def _draw_arms(
    parameters: Parameters, rng: np.ndarray, user: int, contexts: np.ndarray, scores: np.ndarray, normals: np.ndarray
) -> float:
    """Draw each arm's context, and write its score bᵀμ. Return one further standard normal."""
    arms, dim = contexts.shape
    block, truth = dim if parameters.arm_shape == _DENSE else dim // arms, parameters.truth[user]
    fill_normal(rng, normals, arms * block + 1)
    for arm in range(arms):
        draw, first = normals[arm * block :], 0 if parameters.arm_shape == _DENSE else arm * block
        squares = score = 0.0
        for k in range(block):
            squares += draw[k] ** 2
        scale = (uniform(rng) ** (1 / block) if parameters.arm_shape == _BALL else 1.0) / math.sqrt(squares)
        for k in range(block):
            contexts[arm, first + k] = scale * draw[k]
            score += scale * draw[k] * truth[first + k]
        scores[arm] = score
    return normals[arms * block]


@batch_kernel
def _pick_items(
    parameters: Parameters, rng: np.ndarray, user: int, contexts: np.ndarray, scores: np.ndarray, order: np.ndarray
) -> None:
    """Make the arms distinct random items, by shuffling the first places of `order`."""
    for arm in range(len(contexts)):
        place = arm + below(rng, len(order) - arm)
        order[arm], order[place] = order[place], order[arm]
        scores[arm] = 0.0
        for k in range(contexts.shape[1]):
            contexts[arm, k] = parameters.items[order[arm], k]
            scores[arm] += contexts[arm, k] * parameters.truth[user, k]


@batch_kernel
def _fill(
    parameters: Parameters,
    rng: np.ndarray,
    key: np.uint64,
    start: int,
    batch: Rounds,
    normals: np.ndarray,
    order: np.ndarray,
) -> None:
    for t in range(len(batch.users)):
        user = batch.users[t] = _draw_user(parameters, rng)
        contexts, means, rewards = batch.contexts[t], batch.means[t], batch.rewards[t]
        if len(order):
            _pick_items(parameters, rng, user, contexts, means, order)
            fill_normal(rng, normals, 1)
            normal = normals[0]
        else:
            normal = _draw_arms(parameters, rng, user, contexts, means, normals)
        level = _baseline(parameters, key, start + t, user, contexts, means)
        threshold = uniform(rng) if parameters.link == _LOGISTIC else 0.0
        for arm, score in enumerate(means):
            if parameters.link == _LOGISTIC:
                means[arm] = 0.5 + 0.5 * math.tanh((level + 3 * score) / 2)  # 1/(1 + e^−x), which cannot overflow
                rewards[arm] = 1.0 if threshold < means[arm] else 0.0
                continue
            if parameters.link != _LINEAR:
                means[arm] = score * score if parameters.link == _QUADRATIC else math.cos(3 * score)
            rewards[arm] = means[arm] + (level + parameters.noise * normal)


class Synthetic(Environment):
    """The paper's environment. `world_seed` decides the graph and preferences, and each seed its own rounds."""

    def __init__(self, config: SyntheticConfig, graph: UserGraph | None = None, given: Given | None = None) -> None:
        self._given = given = given or Given({})
        self.graph = graph or UserGraph(random_graph(config).weights, given.users)
        self.dim, self.n_arms, self.account = config.dim, config.n_arms, given.account
        random = np.random.RandomState([config.world_seed, 1])
        direction, phase = random.standard_normal(config.dim), random.random_sample(self.graph.n_users)
        self._shares = 1 / (1 + random.permutation(self.graph.n_users)) if config.arrival == "zipf" else np.zeros(0)
        self.parameters = Parameters(
            truth=_preferences(self.graph, config, given.preferences),
            phase=phase,
            direction=direction / np.linalg.norm(direction),
            arrivals=self._shares.cumsum() / self._shares.sum(),
            items=np.zeros((0, config.dim)) if given.items is None else np.array(given.items, order="C"),
            noise=float(config.noise),
            baseline=BASELINES.index(config.baseline),
            arm_shape=ARM_SHAPES.index(config.arm_shape),
            link=LINKS.index(config.link),
        )

    @classmethod
    def of_tables(cls, config: SyntheticConfig, tables: dict[str, Table]) -> Self:
        given = load_given(tables, config) if tables else Given({})
        n_users = given.graph.n_users if given.graph else len(given.users or ()) or config.n_users
        dim = next((each.shape[1] for each in (given.preferences, given.items) if each is not None), config.dim)
        config = replace(config, n_users=n_users, dim=dim)
        config.check_sizes(n_users, dim)
        _check_fits(config, given.graph)
        return cls(config, given.graph, given)

    @classmethod
    def open(cls, config: SyntheticConfig, cache: Cache, given: dict[str, pa.Table]) -> tuple[Self, Inputs]:
        sources = table_sources(config, given)
        inputs = Inputs.of(config, sources)
        return cls.of_tables(config, {kind: read_table(source) for kind, source in sources.items()}), inputs

    @classmethod
    def describe(cls, config: RunConfig, say: Say) -> None:
        assert isinstance(config.env, SyntheticConfig)
        if tables := read_aloud(table_sources(config.env, {}), say):
            env, how = cls.of_tables(config.env, tables), "given" if config.env.preferences else "simulated"
            say(summary_text(env.account, [f"Preferences are {how}, on {env.dim} features."], env.graph, tables))
        else:
            super().describe(config, say)

    def identity(self, config: SyntheticConfig) -> dict[str, Any]:
        """Defaults are left out, so that a key which a later release adds changes no result."""
        usual, own = SyntheticConfig().settings(), config.settings()
        facts = {key: value for key, value in own.items() if value != usual.get(key) and not key.startswith(_READING)}
        for key, vectors in [("env.preferences", self._given.preferences), ("env.items", self._given.items)]:
            facts |= {} if vectors is None else {key: fingerprint(vectors.argsort(axis=0, kind="stable"))}
        return facts | {"env.graph": edges_of(self.graph)} if config.graph else facts

    def rounds(self, seed: int) -> Iterator[Rounds]:
        rng, batch = new_stream(seed), blank_batch(self.n_arms, self.dim)
        key, normals, start = ~rng[0], np.zeros(self.n_arms * self.dim + 1), 1
        order = np.arange(len(self.parameters.items))
        while True:
            _fill(self.parameters, rng, key, start, batch, normals, order)
            start += len(batch.users)
            yield batch

    def activity(self) -> np.ndarray:
        return self._shares if len(self._shares) else super().activity()

    @property
    def preferences(self) -> np.ndarray:
        return self.parameters.truth


def _check_fits(config: SyntheticConfig, graph: UserGraph | None) -> None:
    users = config.n_users
    edges = graph.weights.nnz / 2 if graph else config.edge_prob * users * (users - 1) / 2
    edge_bytes = 110 if graph or config.graph_model in ("erdos_renyi", "blocks") else 500  # NetworkX draws the others
    keys = "env.dim" if graph else "env.n_users, env.edge_prob or env.dim"
    keys = "env.edge_prob" if config.preferences and not graph else keys
    check_fits("this environment", edge_bytes * edges + 8 * users * (6 * config.dim + 8), keys)
