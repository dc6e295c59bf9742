"""Total regret in the two environments of RoME (Huch and others 2024), beside the values that were published for them.

There are 200 users and 200 stages, and user i takes part from stage i on. In a stage all users choose, and only then do
their rewards arrive. Arm 0's context is zero and arm 1's is x = (1, s₁, s₂).
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from semigraph_cli import Adaptive, AutoGraphTS, LinTS

USERS, FRIENDS = 200, 5
BASELINE, EFFECT = np.array([2, -2, 3]), np.array([1, 0.5, -4])
ENVIRONMENTS = {"homogeneous": 0, "heterogeneous": 1}  # the spread of the users' effects
PUBLISHED = {  # the mean and its standard error, in each environment
    "RoME": [(13.5, 0.6), (27.3, 0.6)],
    "IntelPooling": [(11.8, 0.5), (39.2, 0.7)],
    "NNR-Linear": [(13.4, 0.6), (27.1, 0.6)],
    "Standard": [(66.9, 0.6), (63.6, 0.6)],
}


class Standard:
    """Thompson sampling for each user on (a·x, x): a check on the environments, since its regret was published too."""

    def __init__(self, graph: Any, dim: int, seed: int) -> None:
        self.policy = LinTS(graph, 2 * dim, v=1.0, lam=1.0, seed=seed)

    def choose(self, user: int, contexts: np.ndarray) -> Any:
        return self.policy.choose(user, np.hstack([contexts, contexts[[1, 1]]]))

    def update(self, user: int, contexts: np.ndarray, choice: Any, reward: float) -> None:
        self.policy.update(user, np.hstack([contexts, contexts[[1, 1]]]), choice, reward)


POLICIES: dict[str, Callable[..., Any]] = {"auto": AutoGraphTS, "adaptive": Adaptive, "LinTS on (a·x, x)": Standard}


def total_regret(make: Callable[..., Any], spread: float, seed: int) -> float:
    """The sum over stages of the mean over their users."""
    random = np.random.default_rng(seed)
    traits, linked = random.standard_normal((USERS, 3)), np.zeros((USERS, USERS))
    nearest = np.linalg.norm(traits[:, None] - traits, axis=2).argsort(axis=1)[:, 1 : FRIENDS + 1]
    np.put_along_axis(linked, nearest, 1, axis=1)
    policy, regret = make(np.maximum(linked, linked.T), 3, seed=seed), 0.0
    for present in range(1, USERS + 1):
        x = np.column_stack([np.ones(present), random.uniform(-1, 1, (present, 2))])
        contexts, gains = np.stack([0 * x, x], axis=1), (x * (EFFECT + spread * traits[:present])).sum(axis=1)
        choices = [policy.choose(user, contexts[user]) for user in range(present)]
        earned = gains * [choice.arm for choice in choices]
        for user, reward in enumerate(x @ BASELINE + earned + random.standard_normal(present)):
            policy.update(user, contexts[user], choices[user], reward)
        regret += (np.maximum(gains, 0) - earned).mean()
    return regret


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, default=5, help="each draws an environment of its own; default: %(default)s"
    )
    seeds = parser.parse_args().seeds
    if seeds < 2:
        parser.error("--seeds must be at least 2")
    rows = {}
    for name, make in POLICIES.items():
        regrets = [
            pd.Series([total_regret(make, each, seed) for seed in range(seeds)]) for each in ENVIRONMENTS.values()
        ]
        rows[name] = [(environment.mean(), environment.sem()) for environment in regrets]
    rows |= {f"{name} (published)": values for name, values in PUBLISHED.items()}
    cells = {name: [f"{mean:.1f} ± {error:.1f}" for mean, error in values] for name, values in rows.items()}
    print(pd.DataFrame(cells, index=list(ENVIRONMENTS)).T.to_string(), "\nEach ± is one standard error over repeats.")


if __name__ == "__main__":
    main()
