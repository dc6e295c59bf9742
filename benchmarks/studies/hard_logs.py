"""Do intervals hold the truth on logs whose rows are dependent or heavy-tailed? `key=value` overrides go to each run.

The truth is what the same learner earns online, among fresh users and pages, in as many rounds as it learnt from.
A difference is a learner's value less that of the one listed before it.
"""

import argparse
import itertools
import tempfile
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

import semigraph_cli as sg
from semigraph_cli.report.kinds import paired_difference

ROWS, PAGE, TRUTH_PLAYS = 10_000, 10, 400
PAYS = np.array([0.3, 0.2, 0.5, 0.4])
ITEMS = pd.DataFrame(np.eye(len(PAYS)), columns=list("abcd")).assign(item=list("abcd"))[["item", *"abcd"]]
LEARNERS = {  # each as overrides for a replay, and as a policy for the truth
    "random": (["algo=random"], lambda graph, seed: sg.Random(graph, 4, seed=seed)),
    "lints": (
        ["algo=lints_sin", "algo.v=0.5", "algo.lam=1"],
        lambda graph, seed: sg.LinTS(graph, 4, v=0.5, lam=1, shared=True, intercept=True, seed=seed),
    ),
    "auto": (["algo=auto"], lambda graph, seed: sg.AutoGraphTS(graph, 4, seed=seed)),
    "linucb": (
        ["algo=linucb_sin", "algo.v=1", "algo.lam=1"],
        lambda graph, seed: sg.LinUCB(graph, 4, v=1, lam=1, shared=True, intercept=True, seed=seed),
    ),
    "greedy linucb": (
        ["algo=linucb_sin", "algo.v=0.1", "algo.lam=1"],
        lambda graph, seed: sg.LinUCB(graph, 4, v=0.1, lam=1, shared=True, intercept=True, seed=seed),
    ),
}


class Kind(NamedTuple):
    users: int = 200
    of_user: float = 0.0  # the spread of a user's level; that of its liking for each item is half of this
    of_page: float = 0.0  # likewise
    revenue: bool = False
    logging_policy: tuple[float, ...] = (0.3, 0.3, 0.2, 0.2)
    learners: tuple[str, ...] = ("random", "lints", "auto")
    overrides: tuple[str, ...] = ()


NOT_RANDOM = Kind(logging_policy=(0.25,) * 4, learners=("lints", "linucb", "greedy linucb"))
KINDS = {
    "plain": Kind(),
    "pages": Kind(users=1, of_page=0.5),
    "pages and users": Kind(of_page=0.5, of_user=0.3),
    "200 users": Kind(of_user=0.5),
    "10 users": Kind(users=10, of_user=0.5),
    "revenue": Kind(revenue=True),
    "not random": NOT_RANDOM,
    "not random, cured": NOT_RANDOM._replace(overrides=("env.sample=0.5", "seeds=20")),
}


def visits(kind: Kind, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's time and user, and what every item would pay."""

    def effects(count: int, spread: float) -> np.ndarray:
        return rng.normal(0, spread, (count, 1)) + rng.normal(0, spread / 2, (count, len(PAYS)))

    times = np.arange(ROWS) // (PAGE if kind.of_page else 1)
    users, shape = rng.integers(kind.users, size=ROWS)[times], (ROWS, len(PAYS))
    if kind.revenue:
        return times, users, (rng.random(shape) < 0.03 * PAYS / PAYS.mean()) * rng.lognormal(0, 2, shape)
    shared = effects(kind.users, kind.of_user)[users] + effects(ROWS, kind.of_page)[times]
    return times, users, PAYS + shared + rng.normal(0, 0.5, shape)


def new_log(kind: Kind, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([0, seed])
    times, users, rewards = visits(kind, rng)
    arms = rng.choice(len(PAYS), ROWS, p=kind.logging_policy)
    columns = {"time": times, "user": users, "item": ITEMS["item"].to_numpy()[arms]}
    return pd.DataFrame(
        columns | {"reward": rewards[np.arange(ROWS), arms], "propensity": np.take(kind.logging_policy, arms)}
    )


def truth(kind: Kind, learner: str, rate: float) -> float:
    graph, earned = nx.empty_graph(kind.users), []
    for seed in range(TRUTH_PLAYS):
        rng = np.random.default_rng([1, seed])
        met = rng.random(ROWS) < rate
        _, users, rewards = (column[met] for column in visits(kind, rng))
        contexts = np.tile(np.eye(len(PAYS)), (len(users), 1, 1))
        arms, _ = LEARNERS[learner][1](graph, seed).play_batch(users, contexts, rewards)
        # The mean item is known to pay PAYS.mean(), and taking it out spares the truth the noise of the levels.
        usual = 0.03 * np.exp(2) if kind.revenue else PAYS.mean()
        earned.append(usual + (rewards[np.arange(len(arms)), arms] - rewards.mean(axis=1)).mean())
    return float(np.mean(earned))


def measure(kind: Kind, seeds: range, overrides: list[str]) -> pd.DataFrame:
    rows, truths = [], {}
    for seed in seeds:
        keys = ["t0=0", f"seed={100 * seed}", "figures=false", "cache_dir=null", *kind.overrides, *overrides]
        with tempfile.TemporaryDirectory() as folder:
            log, runs = new_log(kind, seed), {}
            for name in kind.learners:
                found = sg.run(*keys, *LEARNERS[name][0], log=log, items=ITEMS, out=f"{folder}/{name}", quiet=True)
                (runs[name],) = found.runs
                if name not in truths:
                    truths[name] = truth(kind, name, runs[name].account["rate"])
            for name, run in runs.items():
                rows.append((name, *run.score, truths[name], bool(run.doubts)))
            for one, other in itertools.pairwise(runs):
                gap, warned = paired_difference(runs[other], runs[one]), bool(runs[one].doubts + runs[other].doubts)
                rows.append((f"{other} - {one}", *gap, truths[other] - truths[one], warned))
    table = pd.DataFrame(rows, columns=["what", "mean", "half_width", "truth", "doubted"])
    table["held"] = (table["mean"] - table["truth"]).abs() <= table["half_width"]
    table["either"] = table["held"] | table["doubted"]
    return table.groupby("what", sort=False)[["held", "doubted", "either", "truth", "mean", "half_width"]].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("--logs", type=int, default=100, help="default: %(default)s")
    parser.add_argument("--first", type=int, default=1000, help="the first log's seed")
    parser.add_argument("--kind", action="append", choices=KINDS, help="default: all")
    options = parser.parse_intermixed_args()
    for name in options.kind or KINDS:
        table = measure(KINDS[name], range(options.first, options.first + options.logs), options.overrides)
        print(f"{name}\n{table.round(4).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
