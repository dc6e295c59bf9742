"""What several test modules share."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from functools import partial
from html.parser import HTMLParser
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import semigraph_cli as sg
from benchmarks.common.manual import write_examples
from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.envs.base import stream_seeds
from semigraph_cli.envs.synthetic import Synthetic

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "docs" / "example"
COMMAND = [sys.executable, "-m", "semigraph_cli"]
SMALL = ["t0=200", "T=600", "seeds=2", "grid.v=[0.1,1]", "grid.lam=[1]", "figures=false"]

POLICIES = {
    "semigraphts": sg.SemiGraphTS,
    "semits_ind": sg.SemiTS,
    "semits_sin": partial(sg.SemiTS, shared=True),
    "acts": sg.ActionCentredTS,
    "bose": sg.BOSE,
    "gts": partial(sg.GTS, intercept=True),
    "lints_ind": partial(sg.LinTS, intercept=True),
    "lints_sin": partial(sg.LinTS, shared=True),
    "graphucb": partial(sg.GraphUCB, intercept=True),
    "linucb_ind": partial(sg.LinUCB, intercept=True),
    "linucb_sin": partial(sg.LinUCB, shared=True),
    "club": sg.CLUB,
    "goblin": partial(sg.GOBLin, intercept=True),
    "colin": sg.CoLin,
    "sclub": sg.SCLUB,
    "dyclu": sg.DyClu,
    "semigraphts_plus": sg.SemiGraphTSPlus,
    "graphts": sg.GraphTS,
    "adaptive": sg.Adaptive,
    "auto": lambda graph, dim, seed, explore=0, **_: sg.AutoGraphTS(graph, dim, seed=seed, explore=explore),
    "random": lambda graph, dim, seed, explore=0, **_: sg.Random(graph, dim, seed=seed, explore=explore),
}

FEW = ("semigraphts", "lints_sin", "auto")  # one of each kind, for tests that go through a whole command


def mostly_slow(names, quick=FEW):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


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


def held_still(auto):
    """An AutoGraphTS so sure of its hyperparameters that they stay where they are put."""
    np.fill_diagonal(auto._state.hyperparameters.information, 1e200)
    return auto


def rounds_of(env, seed, count):
    """(user, contexts, rewards, means), one round at a time."""
    rounds = (each for batch in env.rounds(seed) for each in zip(*batch[:4], strict=True))
    return (next(rounds) for _ in range(count))


def by_hand(phase, seed, count, **point):
    """The four totals after each round, through the public API."""
    env, (rounds_seed, policy_seed) = Synthetic(SyntheticConfig()), stream_seeds(seed, phase)
    policy, gains = sg.SemiGraphTS(env.graph, env.dim, seed=policy_seed, **point), []
    for user, contexts, rewards, means in rounds_of(env, rounds_seed, count):
        choice = policy.choose(user, contexts)
        policy.update(user, contexts, choice, rewards[choice.arm])
        gains.append([means.max() - means[choice.arm], rewards[choice.arm], means.max() - means.mean(), rewards.mean()])
    return np.cumsum(gains, axis=0)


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


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def final_ratios(folder):
    rows = table(f"{folder}/regret.csv").groupby("seed").last()
    return rows["regret"] / rows["random_regret"]


def follow(page, folder):
    """Write the page's titled blocks as files, and return its commands."""
    text = (ROOT / page).read_text(encoding="utf-8")
    write_examples(ROOT / page, folder)
    shutil.copytree(EXAMPLE, folder / "docs/example", dirs_exist_ok=True)
    lines = "".join(re.findall(r"```sh\n((?s:.*?))```", text)).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True) for line in lines]
