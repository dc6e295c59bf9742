"""The evaluator for simulations: environment → rounds → policy → regret."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from ..cache import Cache
from ..compiled.jit import batch_kernel
from ..config.plugins import load_target
from ..config.schemas import RunConfig, SyntheticConfig, env_schema
from ..data.describe import Say
from ..data.loading import Inputs
from ..envs.base import EVALUATION, Environment, RewardScale, Rounds, blank_batch, stream_key
from ..envs.catalog import NO_INTERACTION, Catalog
from ..graph import UserGraph
from ..policies.base import Policy
from ..policies.semigraphts import theory_v
from ..stats import mean_over_seeds
from .episode import CheckedPolicy, Episode, Play, Played, Player, PolicySpec, check_finished, has_method, own_probes
from .evaluator import Evaluator, Measurements, Outcome, ProblemSize, Task, policies_that_fit
from .folders import ESTIMATION_ERROR, RUN_FORMAT, ratio

COLUMNS = ("regret", "reward", "random_regret", "random_reward")


def _compiled(name: str, policy: Policy, scale: RewardScale, diagnostics: bool) -> Play:
    def play(batch: Rounds, position: int) -> Played:
        arms, values = policy.play_batch(batch.users, batch.contexts, scale.of(batch.rewards), diagnostics)
        check_finished(name, len(arms), len(batch.users), position)
        return arms, values

    # An empty batch compiles or loads the kernels outside the timed part.
    play(Rounds(*(array[:0] for array in blank_batch(1, policy.dim))), 0)
    return play


def _plugin(policy: CheckedPolicy, scale: RewardScale) -> Play:
    def play(batch: Rounds, position: int) -> Played:
        arms, rewards = np.empty(len(batch.users), np.int64), scale.of(batch.rewards)
        with policy.scope():
            for t, user in enumerate(batch.users.tolist()):
                policy.round = position + t + 1
                contexts = batch.contexts[t].copy()  # the policy may keep it, and a view would lead to later rounds
                choice, arms[t] = policy.choose(user, contexts)
                policy.update(user, contexts, choice, rewards[t, arms[t]])
        return arms, {}

    return play


def _estimation_error(policy: Any, graph: UserGraph, preferences: np.ndarray, scale: RewardScale) -> dict[str, float]:
    """Return the mean over users of ‖μ̂_j − μ_j‖."""
    if isinstance(policy, CheckedPolicy):
        estimates = policy.estimates(*preferences.shape)
    else:
        estimates = np.array([policy.estimate(user) for user in graph.labels or range(graph.n_users)])
    return {ESTIMATION_ERROR: float(np.linalg.norm(scale.size * estimates - preferences, axis=1).mean())}


def new_player(
    spec: PolicySpec,
    graph: UserGraph,
    dim: int,
    rounds: int,
    scale: RewardScale,
    diagnostics: bool = False,
    preferences: np.ndarray | None = None,
) -> Player:
    """Build a policy with room for this many rounds, and return its player. Any `preferences` judge its estimates."""
    policy = spec.build(graph, dim)
    probes = own_probes(policy)
    if preferences is not None and has_method(policy, "estimate"):
        probes += (partial(_estimation_error, policy, graph, preferences, scale),)
    if not spec.is_builtin:
        return Player(_plugin(policy, scale), probes)
    policy.reserve(rounds)
    return Player(_compiled(spec.name, policy, scale, diagnostics), probes)


@batch_kernel
def _add_regret(
    rewards: np.ndarray, means: np.ndarray, arms: np.ndarray, totals: np.ndarray, regrets: np.ndarray
) -> None:
    count = means.shape[1]
    for t, arm in enumerate(arms):
        best, shortfall, paid = means[t, 0], 0.0, 0.0
        for other in range(count):
            best = max(best, means[t, other])
        for other in range(count):
            shortfall += best - means[t, other]
            paid += rewards[t, other]
        regrets[t] = best - means[t, arm]
        for column, gain in enumerate((regrets[t], rewards[t, arm], shortfall / count, paid / count)):
            totals[t + 1, column] = totals[t, column] + gain


class RegretAccumulator:
    columns: tuple[str, ...] = COLUMNS

    def add(self, batch: Rounds, arms: np.ndarray, before: int, totals: np.ndarray) -> np.ndarray:
        regrets = np.empty(len(arms))
        _add_regret(batch.rewards, batch.means, arms, totals, regrets)
        return regrets

    def arrays(self) -> dict[str, np.ndarray]:
        return {}


class RepeatAccumulator(RegretAccumulator):
    """Also records which interactions have paid, since any further reward from them is a repeat."""

    def __init__(self, env: Catalog) -> None:
        self.paid = np.zeros(len(env.record.users), np.bool_)

    def add(self, batch: Any, arms: np.ndarray, before: int, totals: np.ndarray) -> np.ndarray:
        chosen = batch.interactions[np.arange(len(arms)), arms]
        self.paid[chosen[chosen != NO_INTERACTION]] = True
        return super().add(batch, arms, before, totals)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"first_rewards": np.array(np.count_nonzero(self.paid))}


class SimulationEvaluator(Evaluator):
    """Plays a policy online, and measures its regret and reward relative to random choice."""

    run_format = RUN_FORMAT
    columns = COLUMNS

    def __init__(self, config: RunConfig, env: Environment, inputs: Inputs) -> None:
        self.config = replace(config, protocol=env.fitted(config.protocol))
        self.env, self.inputs = env, inputs
        self.graph, self.intercept, self.account = env.graph, env.intercept, env.account_for(config.protocol)
        self._key = stream_key(env.identity(config.env))
        self.is_maximised = env.positive_rewards
        self.metric = "reward_ratio" if env.positive_rewards else "regret_ratio"

    @classmethod
    def open(cls, config: RunConfig, given: dict[str, pa.Table]) -> Self:
        env = config.env
        if isinstance(env, SyntheticConfig) and not env.tables():  # refuse before building the environment
            policies_that_fit(config, ProblemSize(env.n_users, env.n_arms, env.dim), 1)
        return cls(config, *resolve_name(env.simulation()).open(env, Cache(config.protocol.cache_dir), given))

    @staticmethod
    def describe(config: RunConfig, say: Say) -> None:
        resolve_name(config.env.simulation()).describe(config, say)

    @staticmethod
    def maximises(env: Mapping[str, Any], has_direction: bool) -> bool | None:
        if "_target_" in env:
            return getattr(load_target("env", str(env["_target_"])), "positive_rewards", None) is True or None
        return resolve_name(env_schema(env).environment).positive_rewards

    @property
    def _skipped(self) -> int:
        """The rounds that come before those of the evaluation."""
        return self.config.protocol.t0 if self.env.is_recorded else 0

    @property
    def identity(self) -> Any:
        return [super().identity, self._skipped]

    def settings(self) -> dict[str, Any]:
        return super().settings() | ({"first_row": self._skipped + 1} if self._skipped else {})

    def size(self) -> ProblemSize:
        env = self.env
        activity = env.activity() if isinstance(env, Catalog) or env.is_recorded else None
        return ProblemSize(self.graph.n_users, env.n_arms, env.dim, env.intercept, activity)

    def activity(self) -> np.ndarray:
        return self.env.activity()

    def standard_scale(self) -> RewardScale:
        return self.env.standard_scale()

    def environment_key(self, phase: int) -> tuple[int, ...]:
        return self._key

    def resolved(self, policy: PolicySpec) -> PolicySpec:
        """Replace v="theory" with each user's value from the paper's Algorithm 1."""
        if policy.arguments.get("v") != "theory":
            return policy
        deltas, config = self.env.delta_norms(self.graph), self.config
        assert deltas is not None
        assert isinstance(config.env, SyntheticConfig)
        v = theory_v(deltas, config.env.noise, self.env.dim, policy.arguments["lam"], config.protocol.T)
        return policy._replace(arguments=policy.arguments | {"v": v})

    def new_episode(self, policy: PolicySpec, task: Task, rounds: int) -> Episode:
        env, spec = self.env, self.resolved(policy)
        preferences = env.preferences if task.by_user else None
        player = new_player(spec, self.graph, env.dim, rounds, self.reward_scale, task.by_user, preferences)
        accumulator = RepeatAccumulator(env) if isinstance(env, Catalog) else RegretAccumulator()
        batches = partial(env.rounds, self.stream_seeds(task.seed, task.phase).rounds)
        start = self._skipped if task.phase == EVALUATION else 0
        return Episode(batches, player, accumulator, self.graph.n_users, start)

    def loss(self, totals: np.ndarray) -> float:
        return float(totals[COLUMNS.index("regret")])

    def tuning_columns(self, loss: float, rounds: int) -> dict[str, float]:
        return {"regret": loss}

    def user_columns(self, totals: pd.Series) -> dict[str, Any]:
        deltas = self.env.delta_norms(self.graph)
        return {"regret": totals, "delta_norm": math.nan if deltas is None else deltas}

    def measure(self, outcome: Outcome, curve: pd.DataFrame) -> Measurements:
        protocol, summary = self.config.protocol, {}
        final = curve[curve["t"] == protocol.T]
        for metric in dict.fromkeys(["regret_ratio", self.metric]):
            summary[metric], summary[f"{metric}_ci"] = mean_over_seeds(ratio(final, metric))
        if isinstance(self.env, Catalog):
            firsts = sum(int(entry.arrays["first_rewards"]) for entry in outcome.seeds.values())
            total = final["reward"].sum()
            summary["repeat_share"] = 1 - firsts / total if total else 0.0
        return Measurements({"regret.csv": curve}, summary, {})
