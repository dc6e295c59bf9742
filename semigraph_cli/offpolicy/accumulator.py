"""Accumulate a policy's doubly robust scores on a log, with what its intervals and validity checks need."""

import numpy as np

from ..compiled.jit import kernel
from ..data.logs.batches import LogRows
from ..experiment.episode import sliced
from ..policies.parts.loops import PolicyOutput
from .clusters import Clusters
from .comparators import Comparators
from .doubly_robust import Batch, deterministic_dr_scores, dr_scores
from .item_shares import ItemShares
from .validity.sample_size import CERTAIN, FEW_ROWS, FIRST_ROUNDS, largest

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


@kernel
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
        singles = deterministic_dr_scores(rows, self.leaders[rows.positions], predictions)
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
