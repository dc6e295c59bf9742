"""What `auto` costs at the size of real data: time beside a rival on the same rounds, and peak memory. Linux only.

SEMIGRAPH_DATA_DIR must hold mushroom/agaricus-lepiota.data and hillstrom/hillstrom.csv.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common.failure_environments import data_file, mushroom
from benchmarks.common.peers import VowpalWabbit
from benchmarks.speed.compare import Play, compiled, in_python
from benchmarks.speed.tables import measure
from semigraph_cli import AutoGraphTS, Rounds, SemiGraphTS
from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.envs.synthetic import Synthetic

REPEATS = 7
Contest = tuple[list[Play], list[Rounds]]  # `auto` and its rival, and the batches at which they take turns
CONTEXT = "env.context=[recency,history_segment,history,mens,womens,zip_code,newbie,channel]"
LARGE = {
    "100,000 users": "env.n_users=100000 env.edge_prob=1e-4 env.dim=25 env.n_arms=5 T=200000 seeds=1",
    "1,000,000 users": "env.n_users=1000000 env.edge_prob=1e-5 env.dim=20 T=2000000 seeds=1",
}


def paper(seed: int) -> Contest:
    env, batches = Synthetic(SyntheticConfig()), []
    for batch in env.rounds(seed):
        batches.append(Rounds(*(array.copy() for array in batch)))
        if sum(len(each.users) for each in batches) >= 20_000:
            break
    return [compiled(kind, env, seed) for kind in (AutoGraphTS, SemiGraphTS)], batches


def mushrooms(seed: int) -> Contest:
    environment = mushroom(np.random.default_rng(seed))
    dim = environment.contexts.shape[2]
    policy = AutoGraphTS(nx.empty_graph(1), dim, seed=seed)

    def play(batch: Rounds) -> tuple[np.ndarray, float]:
        began = time.thread_time()
        return policy.play_batch(batch.users, batch.contexts, batch.rewards)[0], time.thread_time() - began

    batches = [
        Rounds(*(array[start : start + 250] for array in environment))
        for start in range(0, len(environment.users), 250)
    ]
    return [play, in_python(VowpalWabbit(nx.Graph(), dim, seed))], batches


def paired(contest: Callable[[int], Contest]) -> str:
    times = []
    for seed in range(1 + REPEATS):  # the first compiles
        plays, batches = contest(seed)
        seconds = np.sum([[play(batch)[1] for play in plays] for batch in batches], axis=0)
        times.append(1e6 * seconds / sum(len(batch.users) for batch in batches))
    ours, rival = np.array(times[1:]).T
    return f"{np.median(ours):,.1f} µs against {np.median(rival):,.1f}; {np.median(ours / rival):.2f} times"


def hillstrom_with_ids(folder: str) -> list[str]:
    pd.read_csv(data_file("hillstrom/hillstrom.csv")).to_csv(Path(folder, "log.csv"), index_label="customer")
    columns = "env.read.log.columns=[customer,segment,visit]"
    return ["env=log", "env.log=log.csv", "env.uniform=true", columns, CONTEXT, "env.learn=all"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["time", "memory"])
    if parser.parse_args().what == "time":
        with threadpool_limits(1):
            print(f"The paper's size, beside SemiGraphTS: {paired(paper)}", flush=True)
            print(f"Mushroom, beside Vowpal Wabbit's SquareCB: {paired(mushrooms)}")
        return
    with tempfile.TemporaryDirectory() as folder:
        cases = {name: keys.split() for name, keys in LARGE.items()} | {"Hillstrom": hillstrom_with_ids(folder)}
        for name, keys in cases.items():
            print(f"{name:16}{measure(folder, ['algo=auto', *keys])}", flush=True)


if __name__ == "__main__":
    main()
