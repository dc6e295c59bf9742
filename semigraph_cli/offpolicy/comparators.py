"""The policies that are scored beside the evaluated one, with the same doubly robust scores.

Uniform choice shows what the logging policy was worth. The two others cannot personalise: the same learner without
context, and the policy's own mix of items given out regardless of context (Imai and Li 2023).
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..data.logs.batches import LogRows
from ..experiment.players import Player
from .clusters import Clusters
from .doubly_robust import Batch, dr_scores

# Each difference that gets an interval, as one column of cells.csv less another
DIFFERENCES = {
    "logged_over_uniform": ("logged", "uniform"),
    "logged_over_single": ("logged", "single"),
    "personalisation": ("score", "context_free"),
    "over_mix": ("score", "mix"),
}


class MixState(NamedTuple):
    """For each item, its mean probability, the rows that this is a mean of, and their block of time."""

    means: np.ndarray
    seen: np.ndarray
    latest: np.ndarray


@kernel
def _follow_mix(rows: LogRows, probs: np.ndarray, blocks: np.ndarray, state: MixState, mix: np.ndarray) -> None:
    """Write each row's mix: the candidates' mean probabilities over the earlier rows of its block of time.

    A probability is taken relative to uniform choice, since the candidates may vary. The mean of the block before
    counts as one row.
    """
    means, seen, latest = state
    for t, count in enumerate(rows.counts):
        total = 0.0
        for place in range(count):
            total += means[rows.items[t, place]]
        for place in range(count):
            item = rows.items[t, place]
            mix[t, place] = means[item] / total if total > 0 else 1 / count
            if count > 1:
                seen[item] = 1 + (seen[item] if latest[item] == blocks[t] else min(seen[item], 1))
                means[item] += (count * probs[t, place] - means[item]) / seen[item]
                latest[item] = blocks[t]


class Comparators:
    """Scores the comparators, and adds up their totals by cluster and the squares of the DIFFERENCES.

    `context_free` plays the learner that has no context. It is None if the policy has nothing to personalise by.
    """

    def __init__(self, clusters: Clusters, n_items: int, context_free: Player | None) -> None:
        self.clusters, self.context_free = clusters, context_free
        self.totals = {name: clusters.blank() for name in ("uniform", "context_free", "mix")}
        self.squares = dict.fromkeys(DIFFERENCES, 0.0)
        self.item_variance = 0.0  # the sum over rows of the variance of a single item's score
        self._mix_state = MixState(np.ones(n_items), *np.zeros((2, n_items), np.int64))

    def add(self, batch: Batch, probs: np.ndarray, before: int, scores: np.ndarray, singles: np.ndarray) -> None:
        """Add rows, given the policy's probabilities and scores, and the best single item's scores."""
        rows, predictions = batch
        policies = {"uniform": rows.uniform}
        if self.context_free:
            policies["context_free"] = self.context_free.play(batch, int(rows.positions[0]))[0].probs
            policies["mix"] = np.zeros(probs.shape)
            _follow_mix(rows, probs, self.clusters.blocks(before, len(probs)), self._mix_state, policies["mix"])
        found = {name: dr_scores(rows, its, predictions) for name, its in policies.items()}
        for name, its in found.items():
            self.clusters.add(self.totals[name], before, rows.users, its)
        found |= {"score": scores, "single": singles, "logged": rows.rewards}
        for name, (one, other) in DIFFERENCES.items():
            if other in found:
                self.squares[name] += float(((found[one] - found[other]) ** 2).sum())
        errors = (rows.rewards - predictions[rows.is_shown]) / rows.propensities
        self.item_variance += float((errors**2 / rows.counts).sum())

    def arrays(self) -> dict[str, np.ndarray]:
        squares = {f"{name}_squares": np.asarray(total) for name, total in self.squares.items()}
        return self.totals | squares | {"item_variance": np.asarray(self.item_variance)}
