"""Learn a policy from a log, beside LightGBM, EconML and Vowpal Wabbit, on one thread: part of `make bench`.

Each learns from an invented log, and picks an item for fresh visits without exploring. A rival's settings are those
that truly earn the most on a further log of the same shape, which is more than a user could know. Ours have none.
"""

import argparse
import itertools
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from econml.policy import DRPolicyForest
from lightgbm import LGBMClassifier, LGBMRegressor
from threadpoolctl import threadpool_limits
from vowpalwabbit import Workspace

import semigraph_cli as sg
from benchmarks.common.shaped_logs import SHAPES, draw, share_of_gain

TUNING_SEED, FIRST_SEED = 999, 1000
QUIET = {"n_jobs": 1, "verbose": -1, "random_state": 0}
Learner = Callable[..., np.ndarray]  # (log, the fresh visits' context, **settings) → picks


def ours(algo: str) -> Learner:
    """The whole of `semigraph fit`, which also evaluates the policy and writes its report."""

    def learn(log: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
        with tempfile.TemporaryDirectory() as folder:
            keys = "cache_dir=null", f"env.context=[{','.join(new)}]", f"algo={algo}"
            recommender = sg.fit(*keys, log=log, out=folder, quiet=True).recommender
        return np.array([int(recommender.scores(None, visit).index[0]) for visit in new.to_dict("records")])

    return learn


def matrices(log: pd.DataFrame, new: pd.DataFrame) -> list[np.ndarray]:
    """Standardise the numbers and encode the categories. The last column is the time, which is 1 for fresh visits."""
    both = pd.concat([log[new.columns], new], ignore_index=True)
    numbers = both.select_dtypes("number")
    x = pd.get_dummies(both.assign(**dict(((numbers - numbers.mean()) / numbers.std()).items()))).to_numpy(float)
    return np.split(np.column_stack([x, np.minimum(np.arange(len(x)) / len(log), 1)]), [len(log)])


def lightgbm(log: pd.DataFrame, new: pd.DataFrame, per_item: bool, leaves: int, trees: int, timed: bool) -> np.ndarray:
    """Regress the reward on the context, with a model for each item or with the item as a category."""
    x, fresh = (matrix if timed else matrix[:, :-1] for matrix in matrices(log, new))
    items, rewards = log["item"].to_numpy(), log["reward"].to_numpy()
    model = LGBMRegressor(num_leaves=leaves, n_estimators=trees, learning_rate=0.05, **QUIET)
    every = range(items.max() + 1)
    if per_item:
        return np.argmax([model.fit(x[items == item], rewards[items == item]).predict(fresh) for item in every], axis=0)
    model.fit(np.column_stack([items, x]), rewards, categorical_feature=[0])
    return np.argmax([model.predict(np.insert(fresh, 0, item, axis=1)) for item in every], axis=0)


def econml(log: pd.DataFrame, new: pd.DataFrame, max_depth: int, leaf: int) -> np.ndarray:
    x, fresh = matrices(log, new)
    forest = DRPolicyForest(
        model_regression=LGBMRegressor(num_leaves=16, **QUIET),
        model_propensity=LGBMClassifier(num_leaves=4, n_estimators=40, **QUIET),
        min_propensity=log["propensity"].min(),
        max_depth=max_depth,
        min_samples_leaf=leaf,
        max_features=None,
        n_jobs=1,
        random_state=0,
    )
    return forest.fit(log["reward"], log["item"], X=x[:, :-1], W=x[:, -1:]).predict(fresh[:, :-1])


def vowpal_wabbit(log: pd.DataFrame, new: pd.DataFrame, cb_type: str, rate: float, products: str) -> np.ndarray:
    def line(x: np.ndarray) -> str:
        return "|x " + " ".join(f"{col}:{value:.5g}" for col, value in enumerate(x[:-1].tolist()) if value)

    x, fresh = matrices(log, new)
    labels = (f"{row.item + 1}:{-row.reward}:{row.propensity}" for row in log.itertuples())
    lines = [f"{label} {line(its)}" for label, its in zip(labels, x, strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log").write_text("\n".join([*lines, *map(line, fresh), ""]))
        # Without the legacy flag, version 9.11 earns half as much on these logs, whether labels count from 0 or 1.
        options = f"--cb {log['item'].max() + 1} --cb_force_legacy --cb_type {cb_type} -l {rate} {products}"
        Workspace(f"{options} -d {folder}/log -p {folder}/picks --quiet").finish()
        return np.loadtxt(f"{folder}/picks", int)[-len(new) :] - 1


CONTENDERS: dict[str, tuple[Learner, dict[str, list]]] = {
    "additive": (ours("additive"), {}),
    "auto": (ours("auto"), {}),
    "LightGBM": (
        lightgbm,
        {"per_item": [False, True], "leaves": [2, 4, 16, 64], "trees": [50, 200, 800], "timed": [False, True]},
    ),
    "EconML's DRPolicyForest": (econml, {"max_depth": [3, 6, 12], "leaf": [5, 100]}),
    "Vowpal Wabbit's --cb": (
        vowpal_wabbit,
        {"cb_type": ["dr", "dm"], "rate": [0.005, 0.02, 0.1, 0.5, 5], "products": ["", "-q xx", "--cubic xxx"]},
    ),
}
TOO_SLOW = [("auto", "shop")]  # its time grows with the square of its 800 features


def tuned(learn: Learner, grid: dict[str, list], shape: str) -> dict:
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    log, _, fresh = draw(shape, TUNING_SEED)
    return max(points, key=lambda point: share_of_gain(fresh, learn(log, fresh.context, **point)))


def measure(name: str, shape: str, logs: int) -> dict:
    learn, grid = CONTENDERS[name]
    point, shares, seconds = tuned(learn, grid, shape), [], []  # which also compiles ours
    for seed in range(FIRST_SEED, FIRST_SEED + logs):
        log, _, fresh = draw(shape, seed)
        began = time.process_time()
        shares.append(share_of_gain(fresh, learn(log, fresh.context, **point)))
        seconds.append(time.process_time() - began)
    return {"mean": np.mean(shares), "worst": min(shares), "seconds": np.mean(seconds), "settings": point}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES)[:-2])
    parser.add_argument("--logs", type=int, default=5, help="of each shape; default: %(default)s")
    parser.add_argument("--learners", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "X does not have valid feature names")
    for shape in options.shapes:
        try:
            with threadpool_limits(1):
                rows = {
                    name: measure(name, shape, options.logs)
                    for name in options.learners
                    if (name, shape) not in TOO_SLOW
                }
        except FileNotFoundError:
            print(f"\nSkipped {shape}: SEMIGRAPH_DATA_DIR does not hold it.")
            continue
        table = pd.DataFrame.from_dict(rows, orient="index").round(2)
        print(f"\n{shape}: the share of the attainable gain\n{table.to_string()}", flush=True)


if __name__ == "__main__":
    main()
