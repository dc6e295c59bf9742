"""A plainly written specialist for each of failure_environments.py. Each plays all rounds, and returns its arms."""

import numpy as np
from numpy.random import Generator

from semigraph_cli import Rounds


def beta_thompson(environment: Rounds, random: Generator) -> list[int]:
    """Thompson sampling from Beta(1, 1) for each arm, pooled over users."""
    wins, losses = np.ones((2, environment.rewards.shape[1]))
    arms = []
    for rewards in environment.rewards:
        arm = int(random.beta(wins, losses).argmax())
        wins[arm] += rewards[arm]
        losses[arm] += 1 - rewards[arm]
        arms.append(arm)
    return arms


class _NormalInverseGamma:
    """The posterior of a linear regression with unknown noise, from a₀ = b₀ = 6 and λ = 0.25."""

    def __init__(self, dim: int) -> None:
        self.precision, self.moment, self.squares, self.count = 0.25 * np.eye(dim), np.zeros(dim), 0.0, 0
        self.covariance = np.linalg.inv(self.precision)

    def add(self, x: np.ndarray, reward: float) -> None:
        self.precision += np.outer(x, x)
        self.moment += reward * x
        self.squares += reward**2
        self.count += 1
        self.covariance = np.linalg.inv(self.precision)

    def sample(self, x: np.ndarray, random: Generator) -> float:
        mean = self.covariance @ self.moment
        variance = (6 + (self.squares - mean @ self.moment) / 2) / random.gamma(6 + self.count / 2)
        return random.normal(x @ mean, np.sqrt(variance * x @ self.covariance @ x))


def lin_full_post(environment: Rounds, random: Generator) -> list[int]:
    """Riquelme, Tucker and Snoek's LinFullPost: a regression for each arm, after two pulls of each."""
    _, n_arms, width = environment.contexts.shape
    dim = width // n_arms
    models, arms = [_NormalInverseGamma(dim) for _ in range(n_arms)], []
    for t, (contexts, rewards) in enumerate(zip(environment.contexts, environment.rewards, strict=True)):
        x = contexts[0, :dim]
        arm = t % n_arms if t < 2 * n_arms else int(np.argmax([model.sample(x, random) for model in models]))
        models[arm].add(x, rewards[arm])
        arms.append(arm)
    return arms


def discounted_linucb(environment: Rounds, random: Generator, variation: float) -> list[int]:
    """Russac, Vernade and Cappé's D-LinUCB with λ = σ = 1 and δ = 0.01. It is told how far the preferences travel."""
    rounds, _, dim = environment.contexts.shape
    discount = 1 - (variation / (dim * rounds)) ** (2 / 3)
    gram, squared_gram, moment, arms = np.eye(dim), np.eye(dim), np.zeros(dim), []
    for t, (contexts, rewards) in enumerate(zip(environment.contexts, environment.rewards, strict=True)):
        weight = (1 - discount ** (2 * t)) / (1 - discount**2)
        radius = 1 + np.sqrt(2 * np.log(100) + dim * np.log(1 + weight / dim))
        solved = contexts @ np.linalg.inv(gram)
        arm = int(np.argmax(solved @ moment + radius * np.sqrt((solved @ squared_gram * solved).sum(axis=1))))
        outer = np.outer(contexts[arm], contexts[arm])
        gram = discount * gram + outer + (1 - discount) * np.eye(dim)
        squared_gram = discount**2 * squared_gram + outer + (1 - discount**2) * np.eye(dim)
        moment = discount * moment + rewards[arm] * contexts[arm]
        arms.append(arm)
    return arms
