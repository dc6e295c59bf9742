"""Replay one log beside coba's RejectionCB and Vowpal Wabbit's --explore_eval, on one thread: part of `make bench`."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from coba.evaluators import RejectionCB
from coba.learners import LinTSLearner
from threadpoolctl import threadpool_limits
from vowpalwabbit import Workspace

import semigraph_cli as sg
from benchmarks.common.peers import LAM, V
from semigraph_cli.cli import write_log
from semigraph_cli.config.plugins import Plugin
from semigraph_cli.config.schemas import UNSET, AlgoConfig, LogConfig, LogProtocol, RunConfig
from semigraph_cli.envs.base import TUNING
from semigraph_cli.offpolicy.evaluator import OffPolicyEvaluator
from semigraph_cli.runner.episode import PolicySpec
from semigraph_cli.runner.evaluator import Task

Replayer = Callable[[int], tuple[float, float]]  # from a seed to the value, and the rounds learnt
ENVIRONMENT = ["env=synthetic_stationary", f"algo.v={V}", f"algo.lam={LAM}", "cache_dir=null", "figures=false"]


def rows_of(evaluator: OffPolicyEvaluator) -> list[tuple[int, np.ndarray, int, float, float]]:
    """Each row's user, contexts, arm, reward and propensity."""
    return [
        (
            int(user),
            evaluator.features[evaluator.log.columns.candidates[first : first + count]],
            int(arm),
            float(reward),
            float(prob),
        )
        for first, count, user, arm, reward, prob in zip(*evaluator.log.columns[1:], strict=True)
    ]


def ours(evaluator: OffPolicyEvaluator, kind: type) -> Replayer:
    def replay(seed: int) -> tuple[float, float]:
        task = Task({}, TUNING, seed, evaluator.config.protocol.T, evaluator.config.protocol.T)
        episode = evaluator.new_episode(
            PolicySpec("", Plugin(kind), {"v": V, "lam": LAM, "seed": seed}), task, task.rounds
        )
        totals = episode.play(task.checkpoints, False, lambda rows: None).arrays["curve"]
        return totals[0, 0] / evaluator.config.protocol.T, totals[0, 2]

    replay(0)  # compiles
    return replay


class EachUser:
    """coba's LinTS, with a model for each user. The user is coba's context."""

    def __init__(self, users: int, seed: int) -> None:
        self.learners = [LinTSLearner(v=V**2, features=["a"], seed=seed + 1) for _ in range(users)]

    def score(self, user: int, *rest: Any) -> float:
        return self.learners[user].score(None, *rest)

    def predict(self, user: int, *rest: Any) -> Any:
        return self.learners[user].predict(None, *rest)

    def learn(self, user: int, *rest: Any) -> None:
        self.learners[user].learn(None, *rest)


class Interactions(list):
    def read(self) -> list:
        return self


def coba(evaluator: OffPolicyEvaluator) -> Replayer:
    log = Interactions()
    for user, contexts, arm, reward, prob in rows_of(evaluator):
        actions = list(map(tuple, contexts.tolist()))
        log.append({"context": user, "actions": actions, "action": actions[arm], "reward": reward, "probability": prob})

    def replay(seed: int) -> tuple[float, float]:
        rejection = RejectionCB(cpct=0, cinit=evaluator.sampler.rate, cmax=evaluator.sampler.rate, seed=seed + 1)
        rewards = [row["reward"] for row in rejection.evaluate(log, EachUser(evaluator.graph.n_users, seed))]
        return float(np.mean(rewards)), len(rewards)

    return replay


def vowpal_wabbit(evaluator: OffPolicyEvaluator, path: Path) -> Replayer:
    with path.open("w") as file:
        for user, contexts, arm, reward, prob in rows_of(evaluator):
            lines = ["|a " + " ".join(f"{col}:{row[col]:.6f}" for col in np.flatnonzero(row)) for row in contexts]
            lines[arm] = f"0:{-reward}:{prob} {lines[arm]}"
            file.write("\n".join([f"shared |u u{user}", *lines, "\n"]))

    def replay(seed: int) -> tuple[float, float]:
        rate = evaluator.sampler.rate
        overrides = f"--cb_explore_adf --explore_eval --squarecb -q ua --multiplier {rate} --random_seed {seed}"
        learner = Workspace(arg_list=[*overrides.split(), "-d", str(path)], enable_logging=True)
        learner.finish()
        said = dict(line.split(" = ") for line in learner.get_driver_output() if " = " in line)
        return -float(said["average loss"]), float(said["weighted update count"])

    return replay


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20000, help="the log's rows; default: %(default)s")
    parser.add_argument("--seeds", type=int, default=3, help="default: %(default)s")
    options = parser.parse_known_args()[0]  # `make bench` gives compare.py the same overrides
    results = []
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        write_log.main([*ENVIRONMENT, f"T={options.rounds}", "-o", folder])
        config = LogConfig(**{kind: f"{folder}/{kind}.csv" for kind in ("log", "items", "graph")}, scale="raw")
        evaluator = OffPolicyEvaluator.open(
            RunConfig(config, AlgoConfig("", "", {}, {}), LogProtocol(t0=0, T=UNSET)), {}
        )
        contenders = {
            "LinTS, ours": ours(evaluator, sg.LinTS),
            "LinTS, coba's RejectionCB": coba(evaluator),
            "SemiGraphTS, ours": ours(evaluator, sg.SemiGraphTS),
            "SquareCB, Vowpal Wabbit's --explore_eval": vowpal_wabbit(evaluator, Path(folder, "log.vw")),
        }
        for seed in range(options.seeds):
            for name, replay in contenders.items():
                began = time.process_time()
                results.append(
                    (name, seed, *replay(seed), 1e6 * (time.process_time() - began) / evaluator.config.protocol.T)
                )
        rounds = max(1, round(evaluator.sampler.rate * evaluator.config.protocol.T))
        online = sg.run(
            *ENVIRONMENT, "algo=lints_ind,semigraphts", f"T={rounds}", "seeds=200", out=folder, quiet=True
        ).regret
    table = pd.DataFrame(results, columns=["contender", "seed", "value", "rounds learnt", "µs a row"])
    means = table.groupby("contender", sort=False).agg({"value": "mean", "rounds learnt": "mean", "µs a row": "median"})
    print(f"\n{means.round(3).to_string()}\n")
    truths = online[online["t"] == rounds].groupby("algo")["reward"].mean() / rounds
    print(f"Online for {rounds:,} rounds, the values are", truths.round(3).to_dict())
    times = table.pivot_table("µs a row", "seed", "contender")
    ratio = (times["LinTS, coba's RejectionCB"] / times["LinTS, ours"]).median()
    print(f"Our replay of LinTS is {ratio:.0f} times as fast as coba's, as the median of paired runs")


if __name__ == "__main__":
    main()
