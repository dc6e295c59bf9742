"""Players for the rows of a log. Their output is the policy's probabilities, and which rows it learnt from."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..data.logs.batches import LogRows
from ..data.logs.encoder import cross
from ..envs.reward_scale import RewardScale
from ..experiment.players import CheckedPolicy, Played, Player, check_finished
from ..policies.base import Policy
from ..policies.parts.choice import Choice
from ..policies.parts.loops import PolicyOutput, Selection
from .doubly_robust import Batch
from .sampling import Sampler

_PATIENCE = 20  # times as many tries as a plug-in should need, by its own probabilities, to choose the log's arm


class Training(NamedTuple):
    """How an online policy is trained on a log."""

    features: np.ndarray  # of the items
    scale: RewardScale
    sampler: Sampler
    seed: int  # decides which rows it is given

    def prepared(self, rows: LogRows, policy: Policy | CheckedPolicy) -> tuple[LogRows, Selection]:
        """Return the rows with their rewards on the policy's scale, and which of them it is to learn from."""
        selection = self.sampler.select(rows, self.seed, policy.needs_all_probabilities)
        return rows._replace(rewards=self.scale.of(rows.rewards)), selection

    def contexts(self, rows: LogRows, t: int) -> np.ndarray:
        """Return the contexts of one row's candidates, in a new array."""
        contexts = np.empty((rows.counts[t], self.features.shape[1] * rows.x.shape[1]))
        cross(self.features, rows.items[t, : rows.counts[t]], rows.x[t], contexts)
        return contexts


def _compiled(name: str, policy: Policy, training: Training, empty: Batch) -> Player:
    def play(batch: Batch, position: int) -> Played:
        output, tracked = policy.replay_batch(*training.prepared(batch.rows, policy), training.features)
        check_finished(name, len(output.learnt), len(batch.users), position)
        return output, tracked

    # An empty batch compiles or loads the kernels outside the timed part.
    return Player(play, tuple(play(empty, 0)[1]))


def _as_logged_choice(policy: CheckedPolicy, own: Any, arm: int, probs: np.ndarray) -> Any:
    """Return the log's choice, in the form that the plug-in's own choices have."""
    if policy.needs_all_probabilities or getattr(own, "probs", None) is not None:
        return Choice(arm, probs.copy())
    return Choice(arm, None) if hasattr(own, "arm") else arm


def _play_row(
    policy: CheckedPolicy, training: Training, rows: LogRows, selection: Selection, output: PolicyOutput, t: int
) -> None:
    user, shown, count = int(rows.users[t]), int(rows.arms[t]), int(rows.counts[t])
    choice, arm = policy.choose(user, contexts := training.contexts(rows, t))
    probs = output.probs[t, :count] = policy.probabilities(choice, arm, count)
    if not probs[shown] > selection.thresholds[t]:
        return
    if not training.sampler.is_rejection:
        choice = _as_logged_choice(policy, choice, shown, selection.probs[t, :count])
    elif probs[shown] < 1:
        # A plug-in may rely on being updated with its own latest choice, so it is asked until it makes the log's.
        # The first choice is set aside, since its probabilities have already favoured this row once.
        for _ in range(int(_PATIENCE * max(1 / probs[shown], count))):
            choice, arm = policy.choose(user, contexts := training.contexts(rows, t))
            if arm == shown:
                break
        else:
            return
    output.learnt[t] = True
    policy.update(user, contexts, choice, rows.rewards[t])


def _plugin(policy: CheckedPolicy, training: Training) -> Player:
    def play(batch: Batch, position: int) -> Played:
        rows, selection = training.prepared(batch.rows, policy)
        output = PolicyOutput.blank(rows)
        with policy.scope():
            for t in range(len(rows.users)):
                policy.round = position + t + 1
                _play_row(policy, training, rows, selection, output, t)
        return output, {}

    return Player(play)


def online_player(name: str, policy: Any, training: Training, rounds: int, empty: Batch) -> Player:
    """Return the player of a policy that learns row by row, with room for its share of this many rows."""
    if isinstance(policy, CheckedPolicy):
        return _plugin(policy, training)
    policy.reserve(math.ceil(rounds * training.sampler.rate))
    return _compiled(name, policy, training, empty)


def without_context(player: Player) -> Player:
    """Return a player that is shown neither the context nor who the user is."""

    def play(batch: Batch, position: int) -> Played:
        rows = batch.rows._replace(users=np.zeros_like(batch.users), x=np.ones((len(batch.users), 1)))
        return player.play(batch._replace(rows=rows), position)

    return Player(play)
