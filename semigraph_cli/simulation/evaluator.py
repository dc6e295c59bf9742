"""The evaluator for simulations."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..config.schemas import RunConfig, SyntheticConfig
from ..envs.base import Environment
from ..envs.catalog import Catalog
from ..envs.reward_scale import RewardScale
from ..experiment.cache import Cache
from ..experiment.episode import Episode
from ..experiment.evaluator import Evaluator, Inputs, Measurements
from ..experiment.folders import RUN_FORMAT, ratio
from ..experiment.intervals import mean_over_seeds
from ..experiment.memory import ProblemSize, policies_that_fit
from ..experiment.players import PolicySpec
from ..experiment.tasks import Outcome, Task
from ..policies.semigraphts import theory_v
from .loading import open_environment, stream_key_of
from .players import new_player
from .regret import COLUMNS, RegretAccumulator, RepeatAccumulator


class SimulationEvaluator(Evaluator):
    """Plays a policy online, and measures its regret and reward relative to random choice."""

    run_format = RUN_FORMAT
    columns = COLUMNS

    def __init__(self, config: RunConfig, env: Environment, inputs: Inputs) -> None:
        self.config, self.env, self.inputs = config, env, inputs
        self.graph, self.intercept, self.account = env.graph, env.intercept, env.account
        self._key = stream_key_of(config.env, env)
        self.is_maximised = env.positive_rewards
        self.metric = "reward_ratio" if env.positive_rewards else "regret_ratio"
        if isinstance(env, Catalog) and not env.repeats:
            self._limit_rounds(len(env.playable))

    def _limit_rounds(self, most: int) -> None:
        protocol = self.config.protocol
        if most < protocol.T:
            note = f"With env.repeats=false there are only {most:,} rounds, so those are played in place of"
            self.account = self.account | {"notes": [*self.account["notes"], f"{note} T={protocol.T}."]}
        protocol = replace(protocol, t0=min(protocol.t0, most), T=min(protocol.T, most))
        self.config = replace(self.config, protocol=protocol)

    @classmethod
    def open(cls, config: RunConfig, given: dict[str, bytes]) -> Self:
        env = config.env
        if isinstance(env, SyntheticConfig) and env.graph is None:  # refuse before building the environment
            policies_that_fit(config, ProblemSize(env.n_users, env.n_arms, env.dim), 1)
        return cls(config, *open_environment(env, Cache(config.protocol.cache_dir), given))

    def size(self) -> ProblemSize:
        env = self.env
        activity = env.activity() if isinstance(env, Catalog) else None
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
        env = self.env
        player = new_player(self.resolved(policy), self.graph, env.dim, rounds, self.reward_scale, task.by_user)
        accumulator = RepeatAccumulator(env) if isinstance(env, Catalog) else RegretAccumulator()
        batches = partial(env.rounds, self.stream_seeds(task.seed, task.phase).rounds)
        return Episode(batches, player, accumulator, self.graph.n_users)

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
