"""How often `fit` gives each verdict on personalising, and how often its interval covers the policy's true value.

The truth is what the policy's probabilities earn on the rows that were scored.
"""

import argparse
import tempfile

import numpy as np
import pandas as pd

import semigraph_cli as sg
from benchmarks.common.jobs import evaluator_of
from benchmarks.common.shaped_logs import SHAPES, Visits, context_key, draw
from semigraph_cli.envs.base import EVALUATION

EXPLORE = 0.1
OUTCOMES = ["pays", "does not pay", "too little data"]


def true_value(keys: list[str], means: np.ndarray) -> float:
    evaluator = evaluator_of(keys)
    player = evaluator.refits.player(EXPLORE, evaluator.stream_seeds(0, EVALUATION).rounds)
    probs = np.concatenate([player.play(batch, 0)[0].probs for batch in evaluator.batches()])
    return (probs * means)[evaluator.evaluated.rows].sum(axis=1).mean()


def judged(log: pd.DataFrame, visits: Visits) -> dict[str, bool]:
    with tempfile.TemporaryDirectory() as folder:
        log.to_csv(f"{folder}/log.csv", index=False)
        keys = ["env=log", f"env.log={folder}/log.csv", context_key(visits), "env.learn=all", "algo=additive"]
        keys += [f"algo.explore={EXPLORE}", f"t0={len(log) // 2}", "seeds=1", "figures=false", "cache_dir=null"]
        (run,) = sg.run(*keys, out=f"{folder}/run", quiet=True).runs
        is_covered = abs(run.score.mean - true_value(keys, visits.means)) <= run.score.half_width
    outcome = (run.manifest["personalisation"] or {}).get("outcome")
    return {each: outcome == each for each in OUTCOMES} | {"warned": bool(run.doubts), "covered": is_covered}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=[each for each in SHAPES if each != "statlog"])
    parser.add_argument("--logs", type=int, default=60, help="of each shape; default: %(default)s")
    options = parser.parse_args()
    for shape in options.shapes:
        table = pd.DataFrame(judged(*draw(shape, seed)[:2]) for seed in range(2000, 2000 + options.logs))
        print(shape, table.mean().round(2).to_dict(), flush=True)


if __name__ == "__main__":
    main()
