"""NeuralTS (Zhang, Zhou, Li and Gu, ICLR 2021) and NeuralUCB (Zhou, Li and Gu, ICML 2020), which differ in one line.

A network f predicts an arm's reward, and g is its gradient in the weights. U starts as λ for each weight, and gains g²
with each arm that is played. An arm's uncertainty is σ² = λ Σ g²/U.

The network, its initial weights and the diagonal U are those of the authors' code (github.com/ZeroWeight/NeuralTS and
github.com/uclaml/NeuralUCB), and not of their papers. These are the departures from that code:

- A round takes one Adam step on 64 past rounds, the latest among them, so its cost does not grow. Their NeuralTS takes
  100 gradient steps on all past rounds, and their NeuralUCB up to 1,000 on single ones.
- Both have their NeuralTS's weight decay, λ/t. Their NeuralUCB has λ.
- v multiplies σ, as in the papers. In their code ν multiplies σ².
- Arms that score alike are equally likely, and `shared=False` gives each user a network.
"""

from collections import defaultdict
from typing import Any

import numpy as np

FLOAT = np.float32  # as in the authors' code


class Network:
    """One hidden layer of ReLUs. Its parameters are views of one vector, `weights`."""

    def __init__(self, dim: int, hidden: int, rng: np.random.Generator) -> None:
        first, second = (dim + 1) * hidden, hidden + 1  # each layer's weights and biases, drawn as PyTorch does
        layers = [rng.uniform(-1, 1, first) / dim**0.5, rng.uniform(-1, 1, second) / hidden**0.5]
        self.weights = np.concatenate(layers, dtype=FLOAT)
        W1, self.b1, self.w2, self.b2 = np.split(self.weights, [dim * hidden, first, first + hidden])
        self.W1 = W1.reshape(dim, hidden)

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return f for each row of x, and the hidden layer."""
        hidden = np.maximum(x @ self.W1 + self.b1, 0)
        return hidden @ self.w2 + self.b2, hidden

    def gradient(self, x: np.ndarray, hidden: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return the gradient of Σ_i factors_i f(x_i) in the weights."""
        back = (hidden > 0) * self.w2 * factors[:, None]
        return np.concatenate([np.dot(x.T, back).ravel(), back.sum(axis=0), factors @ hidden, [factors.sum()]])

    def squared_norms(self, x: np.ndarray, hidden: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return Σ scales·g² for each row of x. The first layer's g is an outer product, which need not be formed."""
        first, units = self.W1.size, len(self.w2)
        of_W1, of_b1, of_w2 = scales[:first], scales[first : first + units], scales[first + units : -1]
        back = ((hidden > 0) * self.w2) ** 2
        return ((x**2 @ of_W1.reshape(self.W1.shape) + of_b1) * back).sum(axis=1) + hidden**2 @ of_w2 + scales[-1]


class Adam:
    def __init__(self, size: int, rate: float) -> None:
        self.rate, self.steps = rate, 0
        self.mean, self.square = np.zeros((2, size), FLOAT)

    def step(self, gradient: np.ndarray) -> np.ndarray:
        """Return what to subtract from the weights."""
        gradient = gradient + 1e-15  # or the mean of an idle weight would decay to subnormal numbers, which are slow
        self.steps += 1
        self.mean += 0.1 * (gradient - self.mean)
        self.square += 0.001 * (gradient**2 - self.square)
        rate = self.rate * (1 - 0.999**self.steps) ** 0.5 / (1 - 0.9**self.steps)
        return rate * self.mean / (np.sqrt(self.square) + 1e-8)


class Model:
    """A network, its U, and the rounds that it learns from."""

    def __init__(self, dim: int, hidden: int, lam: float, rate: float, rng: np.random.Generator) -> None:
        self.network = Network(dim, hidden, rng)
        self.U, self.adam = np.full_like(self.network.weights, lam), Adam(len(self.network.weights), rate)
        self.rounds, self.past = 0, np.empty((16, dim + 1), FLOAT)  # each row has a context, and then its reward

    def remember(self, context: np.ndarray, reward: float) -> None:
        if self.rounds == len(self.past):
            self.past = np.concatenate([self.past, np.empty_like(self.past)])
        self.past[self.rounds, :-1], self.past[self.rounds, -1] = context, reward
        self.rounds += 1


class NeuralTS:
    uses_graph = False

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float,
        lam: float,
        seed: int,
        shared: bool = True,
        hidden: int = 100,
        rate: float = 0.01,
        batch: int = 64,
    ) -> None:
        self.v, self.lam, self.shared, self.batch, self.rng = v, lam, shared, batch, np.random.default_rng(seed)
        self.models: dict[int, Model] = defaultdict(lambda: Model(dim, hidden, lam, rate, self.rng))

    def bonus(self, sigma: np.ndarray) -> np.ndarray:
        return self.v * sigma * self.rng.standard_normal(len(sigma))

    def choose(self, user: int, contexts: np.ndarray) -> int:
        model = self.models[0 if self.shared else user]
        order = self.rng.permutation(len(contexts))  # so that ties fall at random
        x = contexts[order].astype(FLOAT)
        means, hidden = model.network.forward(x)
        sigma = np.sqrt(model.network.squared_norms(x, hidden, self.lam / model.U))
        scores = means + self.bonus(sigma)
        if not np.isfinite(scores).all():
            raise FloatingPointError("the network has overflowed: scale the features and rewards down")
        return int(order[scores.argmax()])

    def update(self, user: int, contexts: np.ndarray, arm: int, reward: float) -> None:
        model = self.models[0 if self.shared else user]
        network = model.network
        model.remember(contexts[arm], reward)
        rounds = (model.rounds * self.rng.random(self.batch)).astype(int)
        rounds[0] = model.rounds - 1
        rows = model.past[rounds]
        x, rewards = rows[:, :-1], rows[:, -1]
        means, hidden = network.forward(x)
        model.U += network.gradient(x[:1], hidden[:1], np.ones(1, FLOAT)) ** 2
        of_squared_error = network.gradient(x, hidden, 2 * (means - rewards) / self.batch)
        network.weights -= model.adam.step(of_squared_error + self.lam / model.rounds * network.weights)


class NeuralUCB(NeuralTS):
    def bonus(self, sigma: np.ndarray) -> np.ndarray:
        return self.v * sigma
