"""Total regret in the three environments of RoME (Huch and others 2024), beside the values that were published.

There are 200 users and 200 stages, and user i takes part from stage i on. In a stage all users choose, and only then do
their rewards arrive. Arm 0's context is zero and arm 1's is x = (1, s₁, s₂).

The nonlinear environment is skipped unless SEMIGRAPH_REFERENCE_DIR holds its values, from the authors' generator, in
rome_nonlinear/: baseline.csv (s1, s2 and the baseline at the centres of a grid), users.csv (user, u0, u1, u2) and
visits.csv (visit, w0, w1, w2). On a user's k-th visit, its u and the k-th w are added to the effects.
"""

import argparse
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from semigraph_cli import ActionCentredTS, Adaptive, AutoGraphTS, LinTS

USERS, FRIENDS = 200, 5
BASELINE, EFFECT = np.array([2, -2, 3]), np.array([1, 0.5, -4])
PUBLISHED = {  # the mean and its standard error, in each environment
    "RoME": [(13.5, 0.6), (27.3, 0.6), (36.6, 0.9)],
    "IntelPooling": [(11.8, 0.5), (39.2, 0.7), (56.9, 0.8)],
    "NNR-Linear": [(13.4, 0.6), (27.1, 0.6), (51.3, 0.8)],
    "Standard": [(66.9, 0.6), (63.6, 0.6), (84.2, 0.7)],
}


class Environment(NamedTuple):
    traits: np.ndarray  # each user is linked to those who are nearest in these
    of_user: np.ndarray  # added to the effects
    of_visit: np.ndarray
    baseline: Callable[[np.ndarray], np.ndarray]  # of each row of x


def heterogeneous(random: np.random.Generator) -> Environment:
    traits = random.standard_normal((USERS, 3))
    return Environment(traits, traits, np.zeros((USERS, 3)), lambda x: x @ BASELINE)


def homogeneous(random: np.random.Generator) -> Environment:
    return heterogeneous(random)._replace(of_user=np.zeros((USERS, 3)))


def nonlinear(random: np.random.Generator) -> Environment:
    folder = Path(os.environ.get("SEMIGRAPH_REFERENCE_DIR", "."), "rome_nonlinear")
    if not folder.is_dir():
        raise FileNotFoundError("set SEMIGRAPH_REFERENCE_DIR to a folder that holds rome_nonlinear")
    grid = pd.read_csv(folder / "baseline.csv").pivot(index="s1", columns="s2", values="baseline").to_numpy()
    users, visits = (pd.read_csv(folder / name, index_col=0).to_numpy() for name in ("users.csv", "visits.csv"))

    def baseline(x: np.ndarray) -> np.ndarray:
        cells = ((x[:, 1:] + 1) / 2 * len(grid)).astype(int)
        return grid[cells[:, 0], cells[:, 1]]

    return Environment(users, users, visits, baseline)


ENVIRONMENTS = {"homogeneous": homogeneous, "heterogeneous": heterogeneous, "nonlinear": nonlinear}


class Standard:
    """Thompson sampling for each user on (a·x, x): a check on the environments, since its regret was published too."""

    def __init__(self, graph: Any, dim: int, seed: int) -> None:
        self.policy = LinTS(graph, 2 * dim, v=1.0, lam=1.0, seed=seed)

    def choose(self, user: int, contexts: np.ndarray) -> Any:
        return self.policy.choose(user, np.hstack([contexts, contexts[[1, 1]]]))

    def update(self, user: int, contexts: np.ndarray, choice: Any, reward: float) -> None:
        self.policy.update(user, np.hstack([contexts, contexts[[1, 1]]]), choice, reward)


POLICIES: dict[str, Callable[..., Any]] = {
    "auto": AutoGraphTS,
    "adaptive": Adaptive,
    "acts": partial(ActionCentredTS, v=1.0, lam=1.0),
    "LinTS on (a·x, x)": Standard,
}


def total_regret(make: Callable[..., Any], name: str, seed: int) -> float:
    """The sum over stages of the mean over their users."""
    random = np.random.default_rng(seed)
    environment = ENVIRONMENTS[name](random)
    traits, linked = environment.traits, np.zeros((USERS, USERS))
    nearest = np.linalg.norm(traits[:, None] - traits, axis=2).argsort(axis=1)[:, 1 : FRIENDS + 1]
    np.put_along_axis(linked, nearest, 1, axis=1)
    policy, regret = make(np.maximum(linked, linked.T), 3, seed=seed), 0.0
    for present in range(1, USERS + 1):
        x = np.column_stack([np.ones(present), random.uniform(-1, 1, (present, 2))])
        effects = EFFECT + environment.of_user[:present] + environment.of_visit[:present][::-1]
        contexts, gains = np.stack([0 * x, x], axis=1), (x * effects).sum(axis=1)
        choices = [policy.choose(user, contexts[user]) for user in range(present)]
        earned = gains * [choice.arm for choice in choices]
        for user, reward in enumerate(environment.baseline(x) + earned + random.standard_normal(present)):
            policy.update(user, contexts[user], choices[user], reward)
        regret += (np.maximum(gains, 0) - earned).mean()
    return regret


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="default: %(default)s")
    seeds = parser.parse_args().seeds
    if seeds < 2:
        parser.error("--seeds must be at least 2")
    columns = {}
    for place, name in enumerate(ENVIRONMENTS):
        try:
            runs = {
                label: [total_regret(make, name, seed) for seed in range(seeds)] for label, make in POLICIES.items()
            }
        except FileNotFoundError as error:
            print(f"Skipped {name}: {error}")
            continue
        results = {label: (np.mean(regrets), pd.Series(regrets).sem()) for label, regrets in runs.items()}
        results |= {f"{label} (published)": values[place] for label, values in PUBLISHED.items()}
        columns[name] = {label: f"{mean:.1f} ± {error:.1f}" for label, (mean, error) in results.items()}
    print(pd.DataFrame(columns).to_string(), "\nEach ± is one standard error over repeats.")


if __name__ == "__main__":
    main()
