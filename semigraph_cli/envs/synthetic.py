"""Synthetic rounds: r = ν_j(t) + bᵀμ_j + η."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..compiled.rng import below, fill_normal, new_stream, uniform, uniform_at
from ..config.schemas import ARM_SHAPES, BASELINES, SyntheticConfig
from ..graph import UserGraph
from .base import Environment, Rounds, blank_batch
from .graphs import random_graph
from .preferences import preferences

_BEST_ARM, _SINE, _JUMPS, _CONTEXT, _AGAINST = map(BASELINES.index, ["best_arm", "sine", "jumps", "context", "against"])
_WAVE, _SPREAD = map(BASELINES.index, ["wave", "spread"])
_BALL, _DENSE = map(ARM_SHAPES.index, ["ball", "dense"])
SINE_PERIOD = 5000
JUMP_EVERY = 2000


class Parameters(NamedTuple):
    truth: np.ndarray  # μ
    phase: np.ndarray  # φ of the `sine` baseline
    direction: np.ndarray  # w of the `context` and `wave` baselines
    noise: float
    baseline: int
    arm_shape: int


@kernel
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


@kernel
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

    def rounds(self, seed: int) -> Iterator[Rounds]:
        rng, batch = new_stream(seed), blank_batch(self.n_arms, self.dim)
        key, normals, start = ~rng[0], np.zeros(self.n_arms * self.dim + 1), 1
        while True:
            _fill(self.parameters, rng, key, start, batch, normals)
            start += len(batch.users)
            yield batch

    def delta_norms(self, graph: UserGraph) -> np.ndarray:
        return np.linalg.norm(self.parameters.truth - graph.walk() @ self.parameters.truth, axis=1)
