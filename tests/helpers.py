"""What several test modules share."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import semigraph_cli as sg

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "docs" / "example"
COMMAND = [sys.executable, "-m", "semigraph_cli"]
SMALL = ["t0=200", "T=600", "seeds=2", "grid.v=[0.1,1]", "grid.lam=[1]", "figures=false"]

POLICIES = {
    "semigraphts": sg.SemiGraphTS,
    "semits_ind": sg.SemiTS,
    "semits_sin": partial(sg.SemiTS, shared=True),
    "lints_ind": partial(sg.LinTS, intercept=True),
    "lints_sin": partial(sg.LinTS, shared=True),
    "graphucb": partial(sg.GraphUCB, intercept=True),
    "sclub": sg.SCLUB,
    "dyclu": sg.DyClu,
    "semigraphts_plus": sg.SemiGraphTSPlus,
    "graphts": sg.GraphTS,
    "adaptive": sg.Adaptive,
    "random": lambda graph, dim, seed, **_: sg.Random(graph, dim, seed=seed),
}


def weighted_graph():
    """Two components, unequal weights, and a user with no friends."""
    graph = nx.empty_graph(7)
    graph.add_weighted_edges_from([(0, 1, 2.0), (0, 2, 0.5), (0, 3, 1.0), (1, 2, 1.0), (4, 5, 3.0)])
    return graph


def random_rounds(count, users=7, dim=3, arms=4, seed=0):
    """(user, contexts, each arm's reward). Preferences change sign halfway, so that models split and retire."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(2, dim))[np.arange(users) % 2]
    for t in range(count):
        user, contexts = int(rng.integers(users)), rng.normal(size=(arms, dim)) / np.sqrt(dim)
        yield user, contexts, contexts @ truth[user] * (1 if t < count / 2 else -1) + rng.normal(0, 0.1)


def play(policy, rounds):
    choices = []
    for user, contexts, rewards in rounds:
        choices.append(policy.choose(user, contexts))
        policy.update(user, contexts, choices[-1], rewards[choices[-1].arm])
    return choices


def separately(*arguments, cwd, code=0):
    """The command line in a process of its own."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=400)
    assert done.returncode == code, done.stderr
    return done


def manifest(folder):
    return json.loads(Path(folder, "manifest.json").read_text(encoding="utf-8"))


def table(path):
    return pd.read_csv(path)


def regret_files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("regret.csv")}
