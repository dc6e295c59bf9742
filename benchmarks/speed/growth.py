"""What it costs to add users to, and to rewire, a graph of a million edges, some of whose users have thousands."""

import time

import networkx as nx
import numpy as np

import semigraph_cli as sg
from semigraph_cli.envs.controls import rewired
from semigraph_cli.graph import UserGraph
from semigraph_cli.policies import FAMILIES

USERS, FRIENDS, ADDED = 200_000, 5, 2000
WHOLE_GRAPH = ("CLUB", "CoLin", "GOBLin", "GTS")  # for these a change costs as much as the graph


def main() -> None:
    graph = UserGraph.of(nx.barabasi_albert_graph(USERS, FRIENDS, seed=0))
    # Newcomers befriend users in proportion to their friends, which is the costly case.
    friends = np.random.default_rng(0).choice(graph.weights.indices, (ADDED, FRIENDS)).tolist()
    print(f"{graph.weights.nnz // 2:,} edges; ms to add and use each of {ADDED:,} users with {FRIENDS} friends")
    for name in (name for name in FAMILIES if name not in WHOLE_GRAPH):
        policy = getattr(sg, name)(graph, 10, seed=0)
        policy.estimate(0)
        seconds = []
        for user, own in enumerate(friends, USERS):
            began = time.perf_counter()
            policy.add_user(user, own)
            policy.estimate(user)
            seconds.append(time.perf_counter() - began)
        print(f"{name:<17}mean {1e3 * np.mean(seconds):.3f}, slowest {1e3 * max(seconds):.0f}")
    rewired(UserGraph.of(nx.cycle_graph(20)), 1)  # compiles
    began = time.perf_counter()
    rewired(graph, 1)
    print(f"rewiring: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
