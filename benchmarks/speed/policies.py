"""Each policy's µs per round through `choose` and `update`: on a small problem, and as each size grows tenfold.

A case stops after a second, so a slow policy is timed on fewer rounds.
"""

import time

import networkx as nx
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import semigraph_cli as sg
from semigraph_cli.policies import FAMILIES

SIZES = {  # users, features, arms
    "small": (5, 3, 2),
    "usual": (35, 33, 11),
    "users": (350, 33, 11),
    "features": (35, 330, 11),
    "arms": (35, 33, 110),
}
ROUNDS, SECONDS = 5000, 1


def microseconds(policy, users: int, dim: int, arms: int) -> float:
    rng = np.random.default_rng(0)
    truth, pool = rng.normal(size=dim), rng.normal(size=(50, arms, dim)) / np.sqrt(dim)
    spent = []
    while len(spent) < ROUNDS and (len(spent) < 3 or time.perf_counter() - spent[1][0] < SECONDS):
        user, contexts, noise = int(rng.integers(users)), pool[rng.integers(len(pool))], rng.normal(0, 0.1)
        began = time.perf_counter()
        choice = policy.choose(user, contexts)
        policy.update(user, contexts, choice, contexts[choice.arm] @ truth + noise)
        spent.append((began, time.perf_counter()))
    return 1e6 * float(np.diff(spent[1:]).mean())  # the first round may compile


def main() -> None:
    table = pd.DataFrame(index=sorted(FAMILIES), columns=list(SIZES), dtype=float)
    for case, (users, dim, arms) in SIZES.items():
        graph = nx.gnm_random_graph(users, 4 * users, seed=0)
        for name in table.index:
            try:
                policy = getattr(sg, name)(graph, dim, seed=0)
            except sg.InputError:  # too large for it
                continue
            with threadpool_limits(1):
                table.loc[name, case] = microseconds(policy, users, dim, arms)
    print(table.to_string(na_rep="refused", float_format="{:,.0f}".format))


if __name__ == "__main__":
    main()
