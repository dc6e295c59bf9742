"""Environments that show a bandit's failure modes: fixed arms, rare or outlying rewards, and changing preferences.

Each function makes all the rounds of one run from a random generator. There is one user, unless it says otherwise.
"""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from numpy.random import Generator

from semigraph_cli import Rounds


def _alone(contexts: np.ndarray, rewards: np.ndarray, means: np.ndarray) -> Rounds:
    return Rounds(np.zeros(len(contexts), np.int64), contexts, rewards, means)


def _blocks(x: np.ndarray, arms: int) -> np.ndarray:
    """Each arm has its own block of features, which holds (x, 1)."""
    own = np.column_stack([x, np.ones(len(x))])
    return np.einsum("ab,tf->tabf", np.eye(arms), own).reshape(len(x), arms, -1)


def clicks(random: Generator, rates: Sequence[float], rounds: int, users: int = 1) -> Rounds:
    """Fixed arms that pay 1 at these rates, which are the same for all users."""
    means = np.tile(rates, (rounds, 1))
    rewards = (random.random(means.shape) < means).astype(float)
    return Rounds(random.integers(users, size=rounds), _blocks(np.empty((rounds, 0)), len(rates)), rewards, means)


def swapped_clicks(random: Generator, before: Sequence[float], after: Sequence[float], rounds: int) -> Rounds:
    """The arms' rates change halfway."""
    halves = clicks(random, before, rounds // 2), clicks(random, after, rounds // 2)
    return Rounds(*map(np.concatenate, zip(*halves, strict=True)))


# The next three are from Riquelme, Tucker and Snoek (ICLR 2018).


def wheel(random: Generator, delta: float, rounds: int = 10_000) -> Rounds:
    """The last arm pays 1.2 and the others 1. Beyond the radius δ, the arm of x's quadrant pays 50."""
    radius, angle = np.sqrt(random.random(rounds)), random.uniform(0, 2 * np.pi, rounds)
    means = np.tile([1.0, 1.0, 1.0, 1.0, 1.2], (rounds, 1))
    rim = np.flatnonzero(radius >= delta)
    means[rim, (angle[rim] // (np.pi / 2)).astype(int)] = 50.0
    x = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return _alone(_blocks(x, 5), random.normal(means, 0.05), means)


def data_file(name: str) -> Path:
    path = Path(os.environ.get("SEMIGRAPH_DATA_DIR", "."), name)
    if not path.exists():
        raise FileNotFoundError(f"set SEMIGRAPH_DATA_DIR to a folder that holds {name}")
    return path


@cache
def _mushrooms() -> tuple[np.ndarray, np.ndarray]:
    table = pd.read_csv(data_file("mushroom/agaricus-lepiota.data"), header=None)
    table = table[table[0].isin(["e", "p"])]  # some copies have a header
    return pd.get_dummies(table.drop(columns=0)).to_numpy(float), (table[0] == "e").to_numpy()


def mushroom(random: Generator, rounds: int = 2000) -> Rounds:
    """Abstaining pays 0. Eating pays 5 if the mushroom is edible, and otherwise 5 or −35 evenly."""
    features, edible = _mushrooms()
    rows = random.choice(len(features), rounds, replace=False)
    eaten = np.where(edible[rows] | (random.random(rounds) < 0.5), 5.0, -35.0)
    means = np.column_stack([np.zeros(rounds), np.where(edible[rows], 5.0, -15.0)])
    return _alone(_blocks(features[rows], 2), np.column_stack([np.zeros(rounds), eaten]), means)


@cache
def _shuttles() -> tuple[np.ndarray, np.ndarray]:
    table = np.loadtxt(data_file("statlog/shuttle.trn"))
    features = table[:, :-1]
    return (features - features.mean(axis=0)) / features.std(axis=0), table[:, -1].astype(int) - 1


def statlog(random: Generator, rounds: int = 10_000) -> Rounds:
    """The right one of seven classes pays 1."""
    features, classes = _shuttles()
    rows = random.choice(len(features), rounds, replace=False)
    means = np.eye(7)[classes[rows]]
    return _alone(_blocks(features[rows], 7), means, means)


# The next two are from Russac, Vernade and Cappé (NeurIPS 2019).


def _turning(random: Generator, angles: np.ndarray) -> Rounds:
    """In each round, 50 arms in the unit disc meet preferences of length 1 at this angle."""
    contexts = random.uniform(-1, 1, (len(angles), 50, 2))
    contexts /= np.maximum(np.linalg.norm(contexts, axis=2, keepdims=True), 1)
    means = np.einsum("taf,tf->ta", contexts, np.column_stack([np.cos(angles), np.sin(angles)]))
    return _alone(contexts, means + random.standard_normal((len(angles), 1)), means)


def abrupt(random: Generator) -> Rounds:
    return _turning(random, np.repeat([0, np.pi, np.pi / 2, -np.pi / 2], [1000, 1000, 1000, 3000]))


def slow(random: Generator) -> Rounds:
    return _turning(random, np.pi / 2 * np.minimum(np.arange(6000) / 3000, 1))


# A kind environment, and ways to spoil it. The means stay as they were, so regret measures the recovery.


def linear(random: Generator, rounds: int = 20_000, arms: int = 5, dim: int = 5, noise: float = 0.5) -> Rounds:
    """Normal contexts, and preferences of length 1."""
    preferences, contexts = random.standard_normal(dim), random.standard_normal((rounds, arms, dim))
    means = contexts @ preferences / np.linalg.norm(preferences)
    return _alone(contexts, means + random.normal(0, noise, (rounds, 1)), means)


def wild_reward(random: Generator, when: int, reward: float = 1000.0, rounds: int = 20_000) -> Rounds:
    environment = linear(random, rounds)
    environment.rewards[when] = reward
    return environment


def wild_cell(random: Generator, when: int | slice, cell: float = 1e6, rounds: int = 20_000) -> Rounds:
    environment = linear(random, rounds)
    environment.contexts[when, 0, 0] = cell
    return environment


def features_change_unit(random: Generator, when: int, rounds: int = 4000) -> Rounds:
    """From this round on the features are 1,000 times as large, and reversed, so they must be learnt again."""
    environment = linear(random, rounds)
    environment.contexts[when:] *= -1000
    return environment


def equal_rewards(random: Generator, count: int, rounds: int = 20_000) -> Rounds:
    environment = linear(random, rounds)
    environment.rewards[:count] = 0.0
    return environment


def cents_then_dollars(random: Generator, count: int, rounds: int = 20_000) -> Rounds:
    environment = linear(random, rounds)
    environment.rewards[:count] *= 100
    return environment


def baseline_jumps(random: Generator, when: int, jump: float, rounds: int = 20_000) -> Rounds:
    environment = linear(random, rounds)
    environment.rewards[when:] += jump
    return environment


def late_drift(random: Generator, when: int, rounds: int) -> Rounds:
    """The baseline is constant until this round, and then follows a large wave."""
    environment = linear(random, rounds)
    environment.rewards[when:] += 20 * np.sin(np.arange(rounds - when) / 100)[:, None]
    return environment


def one_user_turns(random: Generator, users: int, rounds: int = 12_000) -> Rounds:
    """All users are alike, until the first reverses its preferences halfway."""
    environment = linear(random, rounds)
    environment.users[:] = np.arange(rounds) % users
    environment.contexts[rounds // 2 :][environment.users[rounds // 2 :] == 0] *= -1
    return environment


def unlinked_users(environment: Rounds) -> nx.Graph:
    return nx.empty_graph(int(environment.users.max()) + 1)


# Three ways to score the arms that were played.


def _regrets(environment: Rounds, arms: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """In each round, of these arms and of uniform choice."""
    gaps = environment.means.max(axis=1, keepdims=True) - environment.means
    return gaps[np.arange(len(gaps)), arms], gaps.mean(axis=1)


def total_regret(environment: Rounds, arms: Sequence[int]) -> float:
    return _regrets(environment, arms)[0].sum()


def share_of_uniform(environment: Rounds, arms: Sequence[int]) -> float:
    own, uniform = _regrets(environment, arms)
    return own.sum() / uniform.sum()


def late_share(environment: Rounds, arms: Sequence[int]) -> float:
    """The same, over the last quarter of the rounds."""
    own, uniform = _regrets(environment, arms)
    late = slice(3 * len(own) // 4, None)
    return own[late].sum() / uniform[late].sum()
