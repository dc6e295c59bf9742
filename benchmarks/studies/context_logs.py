"""Under env.learn=all, do intervals hold the truth, and is "personalising pays" said only where it does?

The truth is what the policy's probabilities at each row truly earn: on that very log, or on average over all the logs.
`key=value` overrides go to each run.
"""

import argparse
import tempfile
from typing import NamedTuple

import numpy as np
import pandas as pd

import semigraph_cli as sg
from benchmarks.common.jobs import evaluator_of
from semigraph_cli.envs.base import EVALUATION
from semigraph_cli.report.logs import personalising
from semigraph_cli.runner.episode import timed_slices
from semigraph_cli.runner.tasks import Runner

ROWS, LEARNERS = 5000, ("auto", "lints_sin", "semigraphts")
KEYS = ["env=log", "env.context=[age,weekend,city]", "env.learn=all", "figures=false", "cache_dir=null"]


class Kind(NamedTuple):
    pays: tuple[float, ...] = (0.3, 0.35, 0.4)
    sway: float = 0.15  # of the context, on which item is best
    greed: float = 0.0  # the share of rows in which the logging policy goes by the context, and not by chance
    users: int = 1


KINDS = {
    "uniform": Kind(),
    "two items": Kind(pays=(0.35, 0.4), greed=0.6),
    "three items": Kind(greed=0.7),
    "200 users": Kind(users=200),
    "useless": Kind(sway=0),
    "useless, equal items": Kind(pays=(0.35, 0.35, 0.35), sway=0),
    "useless, greedy logging policy": Kind(sway=0, greed=0.7),
}


def invented(kind: Kind, seed: int, rows: int = ROWS) -> tuple[pd.DataFrame, np.ndarray]:
    """A log, and each item's chance of a click in each row. The context always moves the level, and not linearly."""
    rng, count = np.random.default_rng(seed), len(kind.pays)
    age, weekend, city = rng.normal(size=rows), rng.random(rows) < 0.3, rng.choice(["Oslo", "Lima", "Pune"], rows)
    users = rng.integers(kind.users, size=rows)
    level = (
        0.08 * np.cos(2 * age) + 0.05 * weekend + (rng.uniform(-0.07, 0.07, kind.users)[users] if users.any() else 0)
    )
    leanings = np.column_stack([np.tanh(age), 1.5 * weekend - 0.45, (city == "Lima") - 1 / 3])[:, :count]
    means = level[:, None] + kind.pays + kind.sway * leanings
    probs = (1 - kind.greed) / count + kind.greed * np.eye(count)[np.digitize(age, [-0.5, 0.5][: count - 1])]
    arms = (rng.random((rows, 1)) > probs.cumsum(axis=1)[:, :-1]).sum(axis=1)
    columns = {"user": users, "age": (40 + 12 * age).round(1), "weekend": weekend, "city": city, "item": arms}
    log = pd.DataFrame(columns | {"reward": 1 * (rng.random(rows) < means[np.arange(rows), arms])})
    log["propensity"] = probs[np.arange(rows), arms]
    return log.assign(age=log["age"].mask(rng.random(rows) < 0.05)), means


def truth(overrides: list[str], point: dict, means: np.ndarray) -> float:
    evaluator = evaluator_of(overrides)
    spec = Runner(evaluator).policy_at(point, 0, EVALUATION)
    policy = spec.plugin.target(evaluator.graph, evaluator.dim, **spec.arguments | {"seed": 0})
    slices = timed_slices(evaluator.batches(), evaluator.player("", policy, 0, len(means)), 0, len(means))
    probs = np.concatenate([output.probs for _, output, *_ in slices])
    return (probs * means)[evaluator.evaluated.rows].sum(axis=1).mean()


def study(kind: Kind, seeds: range, overrides: list[str], learners: tuple[str, ...] = LEARNERS) -> pd.DataFrame:
    """A row for each log and learner. `pays` is what the report of all the learners says."""
    found = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            log, means = invented(kind, seed)
            log.to_csv(f"{folder}/log.csv", index=False)
            keys = [*KEYS, f"env.log={folder}/log.csv", *overrides]
            runs = {
                name: sg.run(*keys, f"algo={name}", out=f"{folder}/{name}", quiet=True).runs[0] for name in learners
            }
            pays = personalising(runs).startswith("Personalising pays")
            for name, run in runs.items():
                earned = truth([*keys, f"algo={name}"], run.manifest["chosen"], means)
                found.append((name, *run.score, earned, pays, bool(run.doubts)))
    table = pd.DataFrame(found, columns=["learner", "value", "half_width", "truth", "pays", "warned"])
    table["held"] = (table["value"] - table["truth"]).abs() <= table["half_width"]
    usual = table.groupby("learner")["truth"].transform("mean")
    return table.assign(held_the_mean=(table["value"] - usual).abs() <= table["half_width"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=60, help="of each kind; default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="the first; default: %(default)s")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    options, overrides = parser.parse_known_args()
    for place, name in enumerate(KINDS):
        if name in options.kinds:
            first = options.seed + place * options.logs
            table = study(KINDS[name], range(first, first + options.logs), overrides)
            print(f"\n{name}\n{table.groupby('learner', sort=False).mean().round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
