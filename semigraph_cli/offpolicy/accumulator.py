"""Accumulate a policy's doubly robust scores on a log, beside those of the policies that it is compared with."""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import batch_kernel
from ..data.logs.encoder import LogRows
from ..policies.parts.loops import PolicyOutput
from ..runner.episode import Player, sliced
from .doubly_robust import Batch, dr_scores
from .intervals import Clusters
from .item_shares import ItemShares
from .validity.sample_size import CERTAIN, FEW_ROWS, FIRST_ROUNDS, largest

# Each difference that gets an interval, as one column of cells.csv less another
DIFFERENCES = {
    "logged_over_uniform": ("logged", "uniform"),
    "logged_over_single": ("logged", "single"),
    "personalisation": ("score", "context_free"),
    "over_mix": ("score", "mix"),
}

COLUMNS = (
    "score",
    "logged",
    "rounds_learnt",
    "rounds_lost",
    "weight",
    "weight_squares",
    "score_squares",
    "gain_squares",
    "single",
    "over_single_squares",
)
_SCORE, _LOGGED, _SINGLE, _SCORE_SQUARES = map(COLUMNS.index, ["score", "logged", "single", "score_squares"])


class MixState(NamedTuple):
    """For each item, its mean probability, the rows that this is a mean of, and their block of time."""

    means: np.ndarray
    seen: np.ndarray
    latest: np.ndarray


@batch_kernel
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


@batch_kernel
def _add_totals(
    rows: LogRows,
    output: PolicyOutput,
    scores: np.ndarray,
    singles: np.ndarray,
    rate: float,
    before: int,
    totals: np.ndarray,
) -> None:
    """Fill the rows of `totals`, which has the COLUMNS. Squares are taken about the mean, by Welford's recurrence."""
    for t, score in enumerate(scores):
        reward, single, seen, sums = rows.rewards[t], singles[t], before + t, totals[t]
        weight, share = output.probs[t, rows.arms[t]] / rows.propensities[t], seen / (seen + 1)
        score_squares = share * (score - sums[_SCORE] / max(seen, 1)) ** 2
        gain_squares = share * (score - reward - (sums[_SCORE] - sums[_LOGGED]) / max(seen, 1)) ** 2
        over_squares = share * (score - single - (sums[_SCORE] - sums[_SINGLE]) / max(seen, 1)) ** 2
        learnt, lost = (1.0 if output.learnt[t] else 0.0) - output.skipped[t], max(rate * weight - 1, 0.0)
        steps = score, reward, learnt, lost, weight, weight**2, score_squares, gain_squares, single, over_squares
        for column, step in enumerate(steps):
            totals[t + 1, column] = totals[t, column] + step


class ScoreAccumulator:
    """Adds up the totals of value.csv, which is all that tuning needs.

    `rate` is the acceptance rate of rejection sampling, or 0. `leaders` has the place of the best single item in each
    row of the log. `trusts_other_probs` is false if the policy's probability is known only for the item shown.
    """

    columns: tuple[str, ...] = COLUMNS

    def __init__(self, rate: float, leaders: np.ndarray, trusts_other_probs: bool) -> None:
        self.rate, self.leaders, self.trusts_other_probs = rate, leaders, trusts_other_probs

    def add_scores(
        self, batch: Batch, output: PolicyOutput, before: int, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fill `totals`, and return each row's score for the policy and for the best single item."""
        rows, predictions = batch
        singles = dr_scores(rows, rows.certain(self.leaders[rows.positions]), predictions)
        if not self.trusts_other_probs:
            # With three candidates or more, the probabilities of those not shown are made up, and depend on the item
            # shown. They cannot bias the score if all candidates have the same prediction.
            means = np.mean(predictions, axis=1, where=rows.is_candidate, keepdims=True)
            predictions = np.where(rows.counts[:, None] > 2, means, predictions)
        scores = dr_scores(rows, output.probs, predictions)
        _add_totals(rows, output, scores, singles, self.rate, before, totals)
        return scores, singles

    def add(self, batch: Batch, output: PolicyOutput, before: int, totals: np.ndarray) -> np.ndarray:
        return self.add_scores(batch, output, before, totals)[0] - batch.rows.rewards

    def arrays(self) -> dict[str, np.ndarray]:
        return {}


class EvaluationAccumulator:
    """Adds up the scores, and also totals by cluster, the comparators, the items' shares, and what the checks need."""

    columns: tuple[str, ...] = COLUMNS

    def __init__(
        self, scores: ScoreAccumulator, comparators: Comparators, clusters: Clusters, item_shares: ItemShares | None
    ) -> None:
        self.scores, self.comparators, self.clusters, self.item_shares = scores, comparators, clusters, item_shares
        self.gains, self.singles = clusters.blank(), clusters.blank()
        self.shares = item_shares.blank() if item_shares else np.zeros(0)
        self.largest_squares = np.zeros(FEW_ROWS)  # what single rows added to `score_squares`
        self.first_learnt = np.zeros(0, np.int64)
        self.draws = False  # whether it has left a choice to chance, other than between arms that tie
        self.tied_rows = 0
        self.rounds_skipped = 0

    def add(self, batch: Batch, output: PolicyOutput, before: int, totals: np.ndarray) -> np.ndarray:
        rows = batch.rows
        scores, singles = self.scores.add_scores(batch, output, before, totals)
        gains, shares = scores - rows.rewards, output.probs
        if not self.scores.trusts_other_probs:  # the weight of the item shown has the right mean for every item
            shares = np.where(rows.counts[:, None] > 2, rows.is_shown * shares / rows.propensities[:, None], shares)
        self.comparators.add(batch, shares, before, scores, singles)
        self.rounds_skipped += int(output.skipped.sum())
        self.clusters.add(self.gains, before, rows.users, gains)
        self.clusters.add(self.singles, before, rows.users, singles)
        if self.item_shares:  # over the second half, when the policy has learnt something
            later = slice(max(0, self.clusters.ends[-1] // 2 - before), None)
            self.item_shares.add(self.shares, sliced(batch, later), output.probs[later])
        self.largest_squares = largest(np.append(self.largest_squares, np.diff(totals[:, _SCORE_SQUARES])))
        self.first_learnt = np.append(self.first_learnt, before + np.flatnonzero(output.learnt))[:FIRST_ROUNDS]
        highest = output.probs.max(axis=1)
        self.draws = self.draws or (highest * (output.probs == highest[:, None]).sum(axis=1) < CERTAIN).any()
        self.tied_rows += int(np.count_nonzero(highest < CERTAIN))
        return gains

    @property
    def is_random(self) -> bool:
        """Whether chance decides its training. A greedy policy that now and then breaks a tie is not random."""
        return self.draws or self.tied_rows > self.clusters.ends[-1] / 2

    def arrays(self) -> dict[str, np.ndarray]:
        names = "gains", "singles", "shares", "largest_squares", "first_learnt", "is_random", "rounds_skipped"
        return {name: np.asarray(getattr(self, name)) for name in names} | self.comparators.arrays()
