"""Do intervals cover the long-run value when a log's times are dates, and each item has good and bad days?

Two items pay 0.30 and 0.40 in the long run. On each day, each has a normal shock of its own.
"""

import argparse
import tempfile
from typing import NamedTuple

import numpy as np
import pandas as pd

import semigraph_cli as sg

PAYS, SHOCK, ROWS_A_DAY = np.array([0.3, 0.4]), 0.08, 500


class Kind(NamedTuple):
    days: int = 20
    unevenness: float = 0.0  # the standard deviation of the logarithm of a day's rows


KINDS = {"20 days": Kind(), "20 uneven days": Kind(unevenness=0.4), "60 days": Kind(60), "7 days": Kind(7)}


def daily_log(kind: Kind, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    days = np.repeat(np.arange(kind.days), (ROWS_A_DAY * rng.lognormal(0, kind.unevenness, kind.days)).astype(int))
    means, items = PAYS + rng.normal(0, SHOCK, (kind.days, 2)), rng.integers(2, size=len(days))
    dates = (pd.Timestamp("2026-03-01") + pd.to_timedelta(days, "D")).strftime("%Y-%m-%d")
    rewards = 1 * (rng.random(len(days)) < means[days, items])
    return pd.DataFrame({"date": dates, "item": items, "reward": rewards, "propensity": 0.5, "rule": 1})


def study(kind: Kind, seeds: range) -> pd.DataFrame:
    """Return a row for each log: which intervals covered the truth, and whether the run limited them to its dates."""
    found = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            keys = ["algo=column", "algo.column=rule", "algo.holds=item", "seeds=1", "figures=false", "cache_dir=null"]
            (run,) = sg.run(*keys, log=daily_log(kind, seed), out=folder, quiet=True).runs
            items, summary = run.fixed, run.summary
            found.append(
                {
                    "item values": ((items["value"] - PAYS).abs() <= items["value_ci"]).mean(),
                    "policy value": abs(summary["value"] - PAYS[1]) <= summary["value_ci"],
                    "gain": abs(summary["gain"] - (PAYS[1] - PAYS.mean())) <= summary["gain_ci"],
                    "for these dates alone": bool(run.account["only_times"]),
                }
            )
    return pd.DataFrame(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=200, help="of each kind; default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="the first; default: %(default)s")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.logs)
    print(pd.DataFrame({name: study(kind, seeds).mean() for name, kind in KINDS.items()}).T.round(3).to_string())


if __name__ == "__main__":
    main()
