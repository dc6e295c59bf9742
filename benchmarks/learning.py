"""Learn a policy from a log with context, beside Vowpal Wabbit and EconML, on one thread: part of `make bench`.

Each learns from two thirds of the rows and then picks, without exploring, an item for each of the others, in three
folds. Settings are chosen first, on a split of the first fold's training rows. SEMIGRAPH_DATA_DIR must hold
statlog/shuttle.trn and hillstrom/hillstrom.csv.
"""

import itertools
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from econml.policy import DRPolicyForest, DRPolicyTree
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits
from vowpalwabbit import Workspace

import semigraph_cli as sg

FOLDS = 3


class Data(NamedTuple):
    """A uniform log."""

    x: np.ndarray  # standardised, with categories one-hot
    arms: np.ndarray
    rewards: np.ndarray
    best: np.ndarray  # the one item that pays, or −1 where that is not known

    def part(self, rows: np.ndarray) -> "Data":
        return Data(*(column[rows] for column in self))


Learner = Callable[..., np.ndarray]  # (data, items, x of the rows to pick for, **settings) → picks


def standard(frame: pd.DataFrame) -> np.ndarray:
    numbers = frame.select_dtypes("number")
    return pd.get_dummies(frame.assign(**dict(((numbers - numbers.mean()) / numbers.std()).items()))).to_numpy(float)


def statlog(folder: Path) -> Data:
    table = pd.read_csv(folder / "statlog/shuttle.trn", sep=" ", header=None).rename(columns=str)
    best, arms = table.pop("9").to_numpy() - 1, np.random.default_rng(0).integers(7, size=len(table))
    return Data(standard(table), arms, 1.0 * (arms == best), best)


def hillstrom(folder: Path) -> Data:
    table = pd.read_csv(folder / "hillstrom/hillstrom.csv")
    arms = pd.factorize(table["segment"])[0]
    return Data(standard(table.iloc[:, :8]), arms, table["visit"].to_numpy(float), np.full(len(table), -1))


def ours(kind: type) -> Learner:
    """Through the Python API, which is slower than env.learn=all and learns the same."""

    def learn(data: Data, items: int, new: np.ndarray, **settings: float) -> np.ndarray:
        width, choices = 1 + data.x.shape[1], [sg.Choice(arm, np.full(items, 1 / items)) for arm in range(items)]
        policy, contexts = kind(np.zeros((1, 1)), items * width, seed=0, **settings), np.zeros((items, items, width))
        for x, arm, reward in zip(np.insert(data.x, 0, 1, axis=1), data.arms, data.rewards, strict=True):
            contexts[range(items), range(items)] = x
            policy.update(0, contexts.reshape(items, -1), choices[arm], reward)
        return (np.insert(new, 0, 1, axis=1) @ policy.estimate(0).reshape(items, width).T).argmax(axis=1)

    return learn


def vowpal_wabbit(data: Data, items: int, new: np.ndarray, cb_type: str, rate: float) -> np.ndarray:
    def line(x: np.ndarray) -> str:
        return "| " + " ".join(f"{col}:{value:.5g}" for col, value in enumerate(x.tolist()) if value)

    with tempfile.TemporaryDirectory() as folder:
        rows = zip(data.x, data.arms, data.rewards, strict=True)
        lines = [f"{arm + 1}:{-reward}:{1 / items} {line(x)}" for x, arm, reward in rows]
        Path(folder, "log").write_text("\n".join([*lines, *map(line, new), ""]))
        Workspace(f"--cb {items} --cb_type {cb_type} -l {rate} -d {folder}/log -p {folder}/picks --quiet").finish()
        return np.loadtxt(f"{folder}/picks", int)[-len(new) :]  # its labels count from 1, and its picks from 0


def econml(kind: type, **fixed: int) -> Learner:
    def learn(data: Data, items: int, new: np.ndarray, max_depth: int) -> np.ndarray:
        models = {
            "model_regression": HistGradientBoostingRegressor(random_state=0),
            "model_propensity": DummyClassifier(),
        }
        policy = kind(**models, max_depth=max_depth, random_state=0, **fixed)
        return policy.fit(data.rewards, data.arms, X=data.x).predict(new)

    return learn


CONTENDERS: dict[str, tuple[Learner, dict[str, list]]] = {
    "auto, ours": (ours(sg.AutoGraphTS), {}),
    "LinTS, ours": (ours(sg.LinTS), {"lam": [0.01, 1, 100, 10_000]}),
    "Vowpal Wabbit's --cb": (vowpal_wabbit, {"cb_type": ["mtr", "dr", "dm"], "rate": [0.01, 0.05, 0.5, 2, 10]}),
    "EconML's DRPolicyTree": (econml(DRPolicyTree), {"max_depth": [1, 2, 4, 8]}),
    "EconML's DRPolicyForest": (econml(DRPolicyForest, n_jobs=1), {"max_depth": [2, 4, 8]}),
}


def weighted(data: Data, items: int, picks: np.ndarray) -> np.ndarray:
    """Each row's score, as far as the log can tell."""
    return data.rewards.mean() + items * (picks == data.arms) * (data.rewards - data.rewards.mean())


def tuned(learn: Learner, grid: dict[str, list], data: Data, items: int) -> dict:
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    early, late = (data.part(rows) for rows in np.split(np.arange(len(data.arms)), [2 * len(data.arms) // 3]))
    return max(points, key=lambda point: weighted(late, items, learn(early, items, late.x, **point)).mean())


def compare(data: Data) -> pd.DataFrame:
    items, folds, scores, rows = data.arms.max() + 1, np.arange(len(data.arms)) % FOLDS, {}, {}
    for name, (learn, grid) in CONTENDERS.items():
        point, picks = tuned(learn, grid, data.part(folds > 0), items), np.empty(len(folds), int)
        began = time.process_time()
        for fold in range(FOLDS):
            picks[folds == fold] = learn(data.part(folds != fold), items, data.x[folds == fold], **point)
        scores[name] = 1.0 * (picks == data.best) if data.best.min() >= 0 else weighted(data, items, picks)
        rows[name] = {"settings": point, "seconds a fold": (time.process_time() - began) / FOLDS}
    table = pd.DataFrame(scores)
    behind = table.sub(table[table.mean().idxmax()], axis=0)
    results = {
        "value": table.mean(),
        "±": 1.96 * table.sem(),
        "from the best": behind.mean(),
        "± ": 1.96 * behind.sem(),
    }
    return pd.DataFrame(results).round(4).join(pd.DataFrame.from_dict(rows, orient="index").round(2))


def main() -> None:
    folder = Path(os.environ.get("SEMIGRAPH_DATA_DIR", ""))
    for load in (statlog, hillstrom):
        if not (folder / load.__name__).is_dir():
            print(f"\nSkipped {load.__name__}: SEMIGRAPH_DATA_DIR does not hold it.")
            continue
        with threadpool_limits(1):
            print(
                f"\n{load.__name__}; each ± is a 95% interval over rows\n{compare(load(folder)).to_string()}",
                flush=True,
            )


if __name__ == "__main__":
    main()
