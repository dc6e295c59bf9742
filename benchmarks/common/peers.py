"""Other implementations behind one interface. `prepare` puts the contexts in a library's own form, and is not timed."""

from typing import Any

import networkx as nx
import numpy as np
from bayesianbandits import NormalRegressor
from coba.learners import LinTSLearner
from vowpalwabbit import Workspace

V, LAM, DRAWS = 0.1, 1.0, 1000


class Contender:
    def prepare(self, user: int, contexts: np.ndarray) -> Any:
        return contexts

    def play(self, user: int, contexts: Any, rewards: list[float]) -> int:
        """Choose an arm, and learn from its reward."""
        raise NotImplementedError


class PlainSemiGraphTS(Contender):
    def __init__(self, graph: nx.Graph, dim: int, seed: int) -> None:
        self.friends, self.rng = [list(graph[user]) for user in graph], np.random.default_rng(seed)
        self.gram = np.tile(LAM * np.eye(dim), (len(graph), 1, 1))
        self.inverse = np.linalg.inv(self.gram)
        self.moment, self.mean = np.zeros((2, len(graph), dim))

    def play(self, user: int, contexts: np.ndarray, rewards: list[float]) -> int:
        friends = self.friends[user]
        share = LAM / len(friends)
        estimate = self.mean[user] + share * self.inverse[user] @ self.mean[friends].sum(axis=0)
        factor = np.linalg.cholesky(self.gram[user] + share**2 * self.inverse[friends].sum(axis=0))
        noise = self.rng.standard_normal((DRAWS, len(estimate))) @ np.linalg.solve(factor, contexts.T)
        best = np.argmax(contexts @ estimate + V * noise, axis=1)
        probs, arm = np.bincount(best, minlength=len(contexts)) / DRAWS, int(best[0])
        centred = contexts - probs @ contexts
        self.gram[user] += np.outer(centred[arm], centred[arm]) + centred.T @ (probs[:, None] * centred)
        self.moment[user] += 2 * rewards[arm] * centred[arm]
        self.inverse[user] = np.linalg.inv(self.gram[user])
        self.mean[user] = self.inverse[user] @ self.moment[user]
        return arm


class BayesianBandits(Contender):
    """Its regressor alone, with no agent around it: the quickest way to its LinTS."""

    def __init__(self, graph: nx.Graph, dim: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.models = [NormalRegressor(alpha=LAM / V**2, beta=1 / V**2, random_state=rng) for _ in graph]

    def play(self, user: int, contexts: np.ndarray, rewards: list[float]) -> int:
        arm = int(self.models[user].sample(contexts).argmax())
        self.models[user].partial_fit(contexts[arm : arm + 1], np.array(rewards[arm : arm + 1]))
        return arm


class Coba(Contender):
    def __init__(self, graph: nx.Graph, dim: int, seed: int) -> None:
        self.learners = [LinTSLearner(v=V**2, features=["a"], seed=seed + 1) for _ in graph]  # its v is a variance

    def prepare(self, user: int, contexts: np.ndarray) -> list[tuple[float, ...]]:
        return list(map(tuple, contexts.tolist()))

    def play(self, user: int, contexts: list[tuple[float, ...]], rewards: list[float]) -> int:
        action, prob = self.learners[user].predict(None, contexts)
        arm = contexts.index(action)
        self.learners[user].learn(None, action, rewards[arm], prob)
        return arm


class VowpalWabbit(Contender):
    """It has no LinTS. This is SquareCB at its defaults, with weights for all users and for each."""

    def __init__(self, graph: nx.Graph, dim: int, seed: int, gamma_scale: float = 10) -> None:
        self.learner = Workspace(f"--cb_explore_adf --squarecb --gamma_scale {gamma_scale} -q ua --quiet")
        self.rng = np.random.default_rng(seed)

    def prepare(self, user: int, contexts: np.ndarray) -> list[str]:
        arms = (" ".join(f"{col}:{row[col]:.6f}" for col in np.flatnonzero(row)) for row in contexts)
        return [f"shared |u u{user}", *(f"|a {features}" for features in arms)]

    def play(self, user: int, contexts: list[str], rewards: list[float]) -> int:
        probs = self.learner.predict(contexts)
        totals = np.cumsum(probs)
        arm = int(totals.searchsorted(self.rng.random() * totals[-1]))
        contexts[arm + 1] = f"0:{-rewards[arm]}:{probs[arm]} {contexts[arm + 1]}"
        self.learner.learn(contexts)
        return arm
