"""Play a simulation, and record the log that a real system would write."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.logs.probabilities import probabilities_cell
from ..envs.base import Environment
from ..envs.catalog import Catalog
from ..experiment.memory import check_fits
from ..experiment.players import CheckedPolicy
from ..experiment.pool import Advance
from .evaluator import SimulationEvaluator


def _rounds(env: Environment, seed: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    for batch in env.rounds(seed):
        yield from zip(batch.users.tolist(), batch.contexts, batch.rewards, strict=True)


def _item_ids(contexts: np.ndarray, known: dict[tuple[bytes, int], str]) -> list[str]:
    """Name a round's items. Equal features make one item, except within a round, where each has a propensity."""
    ids, twins = [], Counter[bytes]()
    for features in map(np.ndarray.tobytes, contexts):
        twins[features] += 1
        ids.append(known.setdefault((features, twins[features]), f"i{len(known)}"))
    return ids


def check_log_fits(env: Environment, rows: int) -> None:
    """Refuse a log that is too large to write. Only a catalog's rounds are known to share their items."""
    per_arm = 60 if isinstance(env, Catalog) else 300 + 60 * env.dim
    check_fits("this log", rows * (500 + env.n_arms * per_arm), "T")


def log_tables(
    evaluator: SimulationEvaluator, policy: CheckedPolicy, rows: int, explore: float, seed: int, advance: Advance
) -> dict[str, pd.DataFrame]:
    """Return the log, the items and the graph. The logging policy learns from the rounds in which it chose."""
    env, graph = evaluator.env, evaluator.graph
    users, random = graph.labels or range(graph.n_users), np.random.RandomState([seed, 1])
    known: dict[tuple[bytes, int], str] = {}
    log = []
    for time, (user, contexts, rewards) in enumerate(islice(_rounds(env, seed), rows), 1):
        policy.round = time
        ids, own = _item_ids(contexts, known), contexts.copy()
        choice, arm = policy.choose(user, own)
        probs = (1 - explore) * policy.probabilities(choice, arm, len(ids)) + explore / len(ids)
        if random.random_sample() < explore:
            arm = random.randint(len(ids))
        else:
            policy.update(user, own, choice, evaluator.reward_scale.of(rewards[arm]))
        log.append(
            (time, users[user], ids[arm], rewards[arm], min(probs[arm], 1.0), "|".join(ids), probabilities_cell(probs))
        )
        advance(1)
    features = np.frombuffer(b"".join(features for features, _ in known)).reshape(len(known), env.dim)
    items = pd.DataFrame(features, columns=[f"x{col + 1}" for col in range(env.dim)])
    items.insert(0, "item", list(known.values()))
    edges = sparse.coo_array(sparse.triu(graph.weights))
    ends = {role: [users[end] for end in its] for role, its in zip(("user", "friend"), edges.coords, strict=True)}
    return {
        "log": pd.DataFrame(
            log, columns=["time", "user", "item", "reward", "propensity", "candidates", "probabilities"]
        ),
        "items": items,
        "graph": pd.DataFrame(ends | {"weight": edges.data}),
    }
