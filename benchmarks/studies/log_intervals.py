"""How often does a replay's interval hold the truth? Further `key=value` overrides go to every replay.

Each log is written by `write-log` from a seed of its own. The truth is the mean reward of the same learner online, for
as many rounds as it learnt from.
"""

import argparse
import contextlib
import io
import tempfile
from functools import cache

import pandas as pd

import semigraph_cli as sg
from semigraph_cli.cli import write_log

ENVIRONMENT = ["env.n_users=10", "env.n_arms=5", "env.dim=10"]
PINNED = ["algo.v=0.1", "algo.lam=1", "algo.intercept=false", "figures=false"]
LEARNERS = ["random", "lints_ind", "semigraphts", "linucb_ind"]
TRUTH_SEEDS = 1000


@cache
def truth(baseline: str, algo: str, rounds: int) -> float:
    overrides = [
        *ENVIRONMENT,
        *PINNED,
        f"env.baseline={baseline}",
        f"algo={algo}",
        f"T={rounds}",
        f"log_every={rounds}",
    ]
    with tempfile.TemporaryDirectory() as folder:
        online = sg.run(*overrides, f"seeds={TRUTH_SEEDS}", "seed=1000000", "cache_dir=null", out=folder, quiet=True)
    return online.regret["reward"].mean() / rounds


def replayed(baseline: str, explore: float, rows: int, seed: int, overrides: list[str]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        logging_policy = [*ENVIRONMENT, *PINNED, f"env.baseline={baseline}", "algo=semits_ind", f"explore={explore}"]
        with contextlib.redirect_stderr(io.StringIO()):
            write_log.main([*logging_policy, f"T={rows}", f"seed={seed}", "cache_dir=null", "-o", folder])
        keys = ["env=log", *(f"env.{kind}={folder}/{kind}.csv" for kind in ("log", "items", "graph")), "env.scale=raw"]
        keys += [*PINNED, "t0=0", f"seed={5 * seed}", f"cache_dir={folder}/cache", *overrides]
        runs = [sg.run(*keys, f"algo={algo}", out=f"{folder}/{algo}", quiet=True) for algo in LEARNERS]
    table = pd.concat([run.summary for run in runs])
    rounds = round(runs[0].runs[0].account["rate"] * rows, -1)
    return table.assign(truth=[truth(baseline, algo, int(rounds)) for algo in table["algo"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("--logs", type=int, default=60, help="default: %(default)s")
    parser.add_argument("--first", type=int, default=0, help="the first log's seed")
    parser.add_argument("--rows", type=int, default=10000, help="default: %(default)s")
    parser.add_argument("--baseline", default="none", help="default: %(default)s")
    parser.add_argument(
        "--explore", type=float, default=0.3, help="1 makes the logging policy uniform; default: %(default)s"
    )
    options = parser.parse_intermixed_args()
    seeds = range(options.first, options.first + options.logs)
    table = pd.concat(
        replayed(options.baseline, options.explore, options.rows, seed, options.overrides) for seed in seeds
    )
    table["bias"] = table["value"] - table["truth"]
    table["held"] = table["bias"].abs() <= table["value_ci"]
    columns = ["held", "supported", "truth", "bias", "value_ci", "logged_value", "rounds_learnt", "effective_rows"]
    print(table.groupby("algo", sort=False)[columns].mean().round(4).to_string())


if __name__ == "__main__":
    main()
