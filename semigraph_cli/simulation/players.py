"""Players for simulated rounds. Their output is the arm chosen in each round."""

import numpy as np

from ..envs.base import Rounds, blank_batch
from ..envs.reward_scale import RewardScale
from ..experiment.players import CheckedPolicy, Played, Player, PolicySpec, check_finished
from ..graph import UserGraph
from ..policies.base import Policy


def _compiled(name: str, policy: Policy, scale: RewardScale, diagnostics: bool) -> Player:
    def play(batch: Rounds, position: int) -> Played:
        arms, tracked = policy.play_batch(batch.users, batch.contexts, scale.of(batch.rewards), diagnostics)
        check_finished(name, len(arms), len(batch.users), position)
        return arms, tracked

    # An empty batch compiles or loads the kernels outside the timed part.
    _, tracked = play(Rounds(*(array[:0] for array in blank_batch(1, policy.dim))), 0)
    return Player(play, tuple(tracked))


def _plugin(policy: CheckedPolicy, scale: RewardScale) -> Player:
    def play(batch: Rounds, position: int) -> Played:
        arms, rewards = np.empty(len(batch.users), np.int64), scale.of(batch.rewards)
        with policy.scope():
            for t, user in enumerate(batch.users.tolist()):
                policy.round = position + t + 1
                contexts = batch.contexts[t].copy()  # the policy may keep it, and a view would lead to later rounds
                choice, arms[t] = policy.choose(user, contexts)
                policy.update(user, contexts, choice, rewards[t, arms[t]])
        return arms, {}

    return Player(play)


def new_player(
    spec: PolicySpec, graph: UserGraph, dim: int, rounds: int, scale: RewardScale, diagnostics: bool = False
) -> Player:
    """Build a policy with room for this many rounds, and return its player."""
    policy = spec.build(graph, dim)
    if not spec.is_builtin:
        return _plugin(policy, scale)
    policy.reserve(rounds)
    return _compiled(spec.name, policy, scale, diagnostics)
