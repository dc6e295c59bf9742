"""The evaluator for logs."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from ..cache import Cache, Entry
from ..config.plugins import is_builtin, load_target
from ..config.schemas import UNSET, LogConfig, RunConfig
from ..data.describe import Say, summary_text
from ..data.features import scaled
from ..data.loading import Inputs
from ..data.logs.context import check_width, widest
from ..data.logs.encoder import LogRows, width_of
from ..data.logs.log import EVERYONE, Log
from ..envs.base import TUNING, RewardScale, fingerprint, stream_key
from ..errors import InputError
from ..graph import UserGraph
from ..policies import ADDITIVE
from ..runner.episode import Episode, Player, PolicySpec
from ..runner.evaluator import Evaluator, Measurements, Outcome, ProblemSize, Task
from ..runner.folders import LOG_FORMAT
from ..stats import Estimate
from .accumulator import COLUMNS, Comparators, EvaluationAccumulator, ScoreAccumulator
from .doubly_robust import Batch, no_model, online_linear_models
from .intervals import Clusters
from .item_shares import MOST_ITEMS, ItemShares
from .loading import is_maximised, live_tables, log_lines, open_log, read_log_aloud, sources_of
from .personalisation import Finding, try_trees
from .players import Training, column_player, holds_probabilities, online_player, sampler_for, without_context
from .refitting import Refits, memory_to_fit
from .results import EvaluatedRows, as_logged, leaders_of, measurements
from .validity.checks import check_log
from .validity.sample_size import MOST_SHARED, overlap_of, rare_share

_TUNING_SHARE = 5  # by default, one row in so many is for tuning
_CHECKPOINTS = 500


def _with_split(config: RunConfig, rows: int) -> RunConfig:
    """Settle which rows are for tuning and which for evaluation."""
    protocol = config.protocol
    start = -(-rows // _TUNING_SHARE) if protocol.t0 == UNSET else protocol.t0
    if start >= rows:
        raise InputError(f"t0={start}: the log has {rows:,} rows, so none is left to evaluate on. Lower t0.")
    count = rows - start if protocol.T == UNSET else min(protocol.T, rows - start)
    every = -(-count // _CHECKPOINTS) if protocol.log_every == UNSET else protocol.log_every
    return replace(config, protocol=replace(protocol, t0=start, T=count, log_every=every))


class OffPolicyEvaluator(Evaluator):
    """Estimates a policy's value from a log, by the doubly robust estimator.

    The first t0 rows are for tuning, and the next T for evaluation. It works on rewards throughout: a log's costs are
    negated when it is loaded, and `as_logged` converts the results back.
    """

    run_format = LOG_FORMAT
    columns = COLUMNS
    metric = "value"
    intercept = True
    maximises, live_tables = staticmethod(is_maximised), staticmethod(live_tables)

    def __init__(self, config: RunConfig, log: Log, inputs: Inputs) -> None:
        assert isinstance(config.env, LogConfig)
        self.config, self.log, self.graph = _with_split(config, len(log.rewards)), log, log.graph
        env, start, n_items = config.env, self.config.protocol.t0, len(log.item_names)
        self.inputs, self.is_maximised = inputs._replace(identity=[inputs.identity, start]), not log.has_costs
        shown = np.split(log.columns.shown(), [start])
        self._keys = [stream_key({"items": fingerprint(pd.factorize(part)[0])}) for part in shown]
        self.features = np.ascontiguousarray(scaled(log.features, env.scale))
        self.dim = self.features.shape[1] * width_of(log.fields)
        self.sampler = sampler_for(log, env)
        self.is_additive = config.algo.target == ADDITIVE
        self.refits = Refits(log, self.features, start)
        self.context_free_refits = Refits(log.without_context(), self.features, start)
        if self.is_additive:
            self.new_reward_model = self.refits.reward_model if env.reward_model else lambda: no_model
        else:
            check_width(log.fields, self.features.shape[1])
            self.new_reward_model = online_linear_models(log) if env.reward_model else lambda: no_model

        learns, knows_users = not len(log.own_policy), log.graph.n_users > 1 and not self.is_additive
        self.warm_up_rounds = start if learns and not (self.sampler.is_rejection or self.is_additive) else 0
        rate = self.sampler.rate if learns and self.sampler.is_rejection else 0.0
        rows = slice(start, start + self.config.protocol.T)
        clusters = Clusters(log.users[rows], log.rewards[rows], log.same_timestamp[rows])
        rare = rare_share(log.rewards[rows])
        warnings, remarks = check_log(log, self.features, env, rows, rare, rate)
        self.evaluated = EvaluatedRows(
            rows=rows,
            rare_share=rare,
            rejection_rate=rate,
            clusters=clusters,
            leaders=leaders_of(log.columns, n_items),
            can_personalise=bool(log.fields) or knows_users or not learns,
            item_shares=ItemShares(log) if log.fields and n_items <= MOST_ITEMS else None,
            validity_warnings=warnings,
        )
        note = f"Rows {rows.start + 1:,} to {rows.stop:,} are for evaluation."
        training = "Each is scored by a model fitted on earlier rows." if self.is_additive else self.sampler.describe()
        self.account = log.account | {
            "warnings": log.account["warnings"] + remarks,
            "notes": [*log.account["notes"], f"{note} {training}" if learns else note],
            "speaks_for": "rows like the log's" if log.graph.labels == [EVERYONE] else clusters.population(),
            "rate": self.sampler.rate,
            "only_times": int(clusters.n_times) if clusters.splits_times else None,
            "doubts": warnings,
        }

    @classmethod
    def open(cls, config: RunConfig, given: dict[str, pa.Table]) -> Self:
        assert isinstance(config.env, LogConfig)
        return cls(config, *open_log(config.env, sources_of(config.env, given), Cache(config.protocol.cache_dir)))

    @staticmethod
    def describe(config: RunConfig, say: Say) -> None:
        assert isinstance(config.env, LogConfig)
        log, tables = read_log_aloud(config.env, say)
        try:
            evaluator = OffPolicyEvaluator(config, log, Inputs({}, None, {}))
            account, warnings = evaluator.account, evaluator.evaluated.validity_warnings
        except InputError as problem:  # a run would stop here, as on a log of one row
            account, warnings = log.account, [str(problem)]
        account = account | {"warnings": account["warnings"] + warnings}
        say(summary_text(account, log_lines(log, config.env.scale), log.graph, tables))

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"first_row": self.config.protocol.t0 + 1}

    def size(self) -> ProblemSize:
        fields, n_users = self.log.fields, self.graph.n_users
        if self.is_additive:
            keys = f"the number of rows, or {widest(fields)}" if fields else "the number of rows"
            return ProblemSize(1, int(self.log.counts.max()), 1, extra_bytes=memory_to_fit(self.log), keys=keys)
        return ProblemSize(
            n_users=n_users,
            n_arms=int(self.log.counts.max()),
            dim=self.dim,
            intercept=self.intercept,
            activity=self.activity(),
            warm_up_rounds=self.warm_up_rounds,
            learnt_share=self.sampler.rate,
            extra_bytes=8 * n_users * (self.features.shape[1] + 2),  # the reward model
            keys=f"T, or {widest(fields)}" if fields else "T, or the features in env.read.items.columns",
        )

    def activity(self) -> np.ndarray:
        return np.bincount(self.log.users, minlength=self.graph.n_users)

    def standard_scale(self) -> RewardScale:
        origin, size = RewardScale.fitting(self.log.as_logged(self.log.rewards))
        return RewardScale(self.log.as_logged(origin), size)

    def environment_key(self, phase: int) -> tuple[int, ...]:
        """It follows the items shown in the phase's own rows, so that tuning and evaluation share nothing."""
        return self._keys[phase != TUNING]

    def batches(self) -> Iterator[Batch]:
        """Yield all rows of the log, with the predictions of a reward model that learns as it goes."""
        predict = self.new_reward_model()
        for rows in (self.log.without_context() if self.is_additive else self.log).batches():  # it reads the cells
            yield Batch(rows, predict(rows))

    def player(self, name: str, policy: Any, seed: int, rounds: int) -> Player:
        """Return the player that trains this policy on so many rows. The seed decides which it learns from."""
        empty = LogRows(*(array[:0] for array in next(self.log.batches())))
        training = Training(self.features, self.reward_scale, self.sampler, seed)
        return online_player(name, policy, training, rounds, Batch(empty, no_model(empty)))

    def refits_for(self, seed: int, has_context: bool = True) -> Refits:
        """Return the additive models that this seed learns. All seeds share them, unless env.sample is below 1."""
        refits = self.refits if has_context else self.context_free_refits
        if self.sampler.rate == 1:
            return refits
        return Refits(refits.log, self.features, self.evaluated.rows.start, self.sampler.rate, seed)

    def _learner(self, policy: PolicySpec, seed: int, rounds: int, has_context: bool = True) -> Player:
        """Return the player of a learner. Without context, it also takes all users for one."""
        if self.is_additive:
            return self.refits_for(seed, has_context).player(policy.arguments.get("explore", 0.0), seed)
        if has_context:
            return self.player(policy.name, policy.build(self.graph, self.dim), seed, rounds)
        built = policy.build(UserGraph.of(np.zeros((1, 1))), self.features.shape[1])
        return without_context(self.player(f"{policy.name} without context", built, seed, rounds))

    def _context_free(self, policy: PolicySpec, seed: int, rounds: int) -> Player | None:
        """Return the same learner without context, to judge personalising by.

        A column cannot be asked to choose again. Nor is a plug-in: it may rely on its number of features and users, or
        on being called once for each row. For these, the additive policy without context stands in.
        """
        if not self.evaluated.can_personalise:
            return None
        if len(self.log.own_policy) or not policy.is_builtin:
            return self.context_free_refits.player(0.0, seed)
        return self._learner(policy, seed, rounds, has_context=False)

    def new_episode(self, policy: PolicySpec, task: Task, rounds: int) -> Episode:
        column, evaluated, n_users = self.log.own_policy, self.evaluated, self.graph.n_users
        seed, rounds = self.stream_seeds(task.seed, task.phase).rounds, self.warm_up_rounds + rounds
        player = column_player(column) if len(column) else self._learner(policy, seed, rounds)
        scores = ScoreAccumulator(evaluated.rejection_rate, evaluated.leaders, not holds_probabilities(column))
        if task.phase == TUNING:
            return Episode(self.batches, player, scores, n_users)
        context_free = self._context_free(policy, seed, rounds)
        comparators = Comparators(evaluated.clusters, len(self.log.item_names), context_free)
        accumulator = EvaluationAccumulator(scores, comparators, evaluated.clusters, evaluated.item_shares)
        start, warms_up = evaluated.rows.start, self.warm_up_rounds > 0
        companion = context_free if policy.is_builtin else None
        return Episode(self.batches, player, accumulator, n_users, start, warms_up, companion)

    def loss(self, totals: np.ndarray) -> float:
        return -float(totals[COLUMNS.index("score")])

    def tuning_columns(self, loss: float, rounds: int) -> dict[str, float]:
        return as_logged(self.log, {"value": -loss / max(rounds, 1)})

    def user_columns(self, totals: pd.Series) -> dict[str, Any]:
        return as_logged(self.log, {"gain": totals, "delta_norm": math.nan})

    def measure(self, outcome: Outcome, curve: pd.DataFrame) -> Measurements:
        return measurements(self.config, self.log, self.evaluated, outcome, curve, self._overlap(outcome), self._trees)

    def _trees(self) -> Finding:
        """Return what boosted trees find. All algorithms with the same reward model share that through the cache."""
        cache, evaluated = Cache(self.config.protocol.cache_dir), self.evaluated
        key = ["trees", version("scikit-learn"), self.inputs.identity, evaluated.rows.stop, self.is_additive]
        if entry := cache.get(key):
            over_context_free, over_mix, columns = entry.facts["found"]
            return Finding(Estimate(*over_context_free), Estimate(*over_mix), columns)
        context_free = self.context_free_refits.player(0.0, 0)
        found = try_trees(self.log, self.batches(), evaluated.rows, evaluated.clusters, context_free)
        cache.put(key, Entry({}, {"found": found}))
        return found

    def _overlap(self, outcome: Outcome) -> float:
        """Return the share of their first training rows that the seeds have in common, if nothing else varies.

        It is 0 for a random policy, and for a fixed rule, which scores the same when its rewards are reversed.
        """
        entries = [entry.arrays for entry in outcome.seeds.values()]
        if not self.evaluated.rejection_rate or any(entry["is_random"] for entry in entries):
            return 0.0
        overlap = overlap_of([entry["first_learnt"] for entry in entries])
        if overlap > MOST_SHARED and not is_builtin(load_target("algo", self.config.algo.target)):
            reversed_, rewards = copy.copy(self), self.log.rewards
            reversed_.reward_scale = RewardScale(rewards.min() + rewards.max(), -1.0)
            repeated = outcome.repeat_first_seed("checking whether it learns", reversed_)
            if np.array_equal(repeated.arrays["gains"], entries[0]["gains"]):
                return 0.0
        return overlap
