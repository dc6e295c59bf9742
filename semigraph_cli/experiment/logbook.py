"""Play a simulation, and keep what a real system's log would."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
from scipy import sparse

from ..envs.base import Environment
from .players import Guarded
from .pool import Advance


def _rounds(env: Environment, seed: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    for batch in env.rounds(seed):
        yield from zip(batch.users.tolist(), batch.contexts, batch.rewards, strict=True)


def _item_ids(contexts: np.ndarray, known: dict[tuple[bytes, int], str]) -> list[str]:
    """Equal features make one item, but twins within a round stay apart, since each has its own propensity."""
    ids, twins = [], Counter[bytes]()
    for features in map(np.ndarray.tobytes, contexts):
        twins[features] += 1
        ids.append(known.setdefault((features, twins[features]), f"i{len(known)}"))
    return ids


def log_tables(
    env: Environment, logger: Guarded, rows: int, explore: float, seed: int, advance: Advance
) -> dict[str, pd.DataFrame]:
    """The log, the items and the graph. The logger learns from the rounds in which it had its way."""
    users, random = env.graph.labels or range(env.graph.n_users), np.random.RandomState([seed, 1])
    known: dict[tuple[bytes, int], str] = {}
    log = []
    for time, (user, contexts, rewards) in enumerate(islice(_rounds(env, seed), rows), 1):
        logger.round = time
        ids, own = _item_ids(contexts, known), contexts.copy()
        choice, arm = logger.choose(user, own)
        probs = (1 - explore) * logger.probabilities(choice, arm, len(ids)) + explore / len(ids)
        if random.random_sample() < explore:
            arm = random.randint(len(ids))
        else:
            logger.update(user, own, choice, env.shown_unit.of(rewards[arm]))
        log.append((time, users[user], ids[arm], rewards[arm], min(probs[arm], 1.0), "|".join(ids)))
        advance(1)
    features = np.frombuffer(b"".join(features for features, _ in known)).reshape(len(known), env.dim)
    items = pd.DataFrame(features, columns=[f"x{col + 1}" for col in range(env.dim)])
    items.insert(0, "item", list(known.values()))
    edges = sparse.coo_array(sparse.triu(env.graph.weights))
    ends = {role: [users[end] for end in its] for role, its in zip(("user", "friend"), edges.coords, strict=True)}
    return {
        "log": pd.DataFrame(log, columns=["time", "user", "item", "reward", "propensity", "candidates"]),
        "items": items,
        "graph": pd.DataFrame(ends | {"weight": edges.data}),
    }
