"""A recommender's speed beside Vowpal Wabbit's, as part of `make bench`; or whether it earns what its fit said."""

import argparse
import gc
import random
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import semigraph_cli as sg
from benchmarks.common.shaped_logs import context_key, draw, rewards_of, shop
from benchmarks.studies.context_logs import KINDS, ROWS, Kind, invented

ITEMS, COLUMNS, ROUNDS, REPEATS = ["0", "1", "2"], [f"x{col}" for col in range(8)], 5000, 7
CONTEXT = ["age", "weekend", "city"]
Step = Callable[[str, dict[str, float], list[float]], None]  # (user, context, each item's reward)


def fitted(log: pd.DataFrame, *overrides: str) -> sg.Results:
    with tempfile.TemporaryDirectory() as folder:
        return sg.fit("cache_dir=null", *overrides, log=log, out=folder, quiet=True)


def visits(rows: int, users: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, len(COLUMNS))).round(3)
    clicks = 1.0 * (rng.random((rows, 1)) < 0.3 + 0.15 * np.tanh(x[:, : len(ITEMS)]))
    return pd.DataFrame(x, columns=COLUMNS).assign(user=rng.integers(users, size=rows).astype(str)), clicks


def fitted_on_visits(algo: str, users: int) -> sg.Recommender:
    history, clicks = visits(ROUNDS, users, 0)
    arms = np.random.default_rng(1).integers(len(ITEMS), size=ROUNDS)
    log = history.assign(item=np.take(ITEMS, arms), reward=clicks[np.arange(ROUNDS), arms])
    return fitted(log, "env.uniform=true", f"env.context=[{','.join(COLUMNS)}]", f"algo={algo}").recommender


def with_store(recommender: sg.Recommender, folder: str) -> sg.Recommender:
    own = Path(tempfile.mkdtemp(dir=folder))
    recommender.save(own / "model.npz")
    return sg.Recommender.load(own / "model.npz", store=own / "decisions.db")


def ours(recommender: sg.Recommender) -> Step:
    def step(user: str, context: dict[str, float], rewards: list[float]) -> None:
        decision = recommender.choose(user, context)
        recommender.reward(decision.id, rewards[int(decision.item)])

    return step


def vowpal_wabbit(with_actions: bool, count: int = len(ITEMS)) -> Step:
    """As its tutorial has it: write the example, predict, draw an action, label the example and learn."""
    from vowpalwabbit import Workspace

    form = "--cb_explore_adf -q UA" if with_actions else f"--cb_explore {count}"
    model, rng = Workspace(f"{form} --epsilon 0.1 --quiet"), random.Random(0)

    def step(user: str, context: dict[str, float], rewards: list[float]) -> None:
        features = (f"{name}{'=' if type(value) is str else ':'}{value}" for name, value in context.items())
        shared = f"|User user={user} " + " ".join(features)
        lines = [f"shared {shared}", *(f"|Action item={item}" for item in range(count))]
        probs = model.predict(lines if with_actions else shared)
        (arm,) = rng.choices(range(count), probs)
        if with_actions:
            lines[arm + 1] = f"0:{-rewards[arm]}:{probs[arm]} {lines[arm + 1]}"
        model.learn(lines if with_actions else f"{arm + 1}:{-rewards[arm]}:{probs[arm]} {shared}")

    return step


def timed(steps: dict[str, Step], repeats: list[list[tuple]]) -> pd.DataFrame:
    """Give each the same rounds in turn. The first repeat, which loads the kernels, is left out."""
    gc.freeze()  # so that the longest call is not Python's garbage collector going through the libraries above
    times = np.zeros((len(steps), len(repeats), ROUNDS))
    for repeat, rounds in enumerate(repeats):
        for its, step in zip(times, steps.values(), strict=True):
            for place, each in enumerate(rounds):
                began = time.perf_counter()
                step(*each)
                its[repeat, place] = 1e6 * (time.perf_counter() - began)
    means = times[:, 1:].mean(axis=2)
    columns = {"mean": np.median(means, axis=1), "the first over it": np.median(means[0] / means, axis=1)}
    tails = zip(["p50", "p99", "max"], np.percentile(times[:, 1:], [50, 99, 100], axis=(1, 2)), strict=True)
    return pd.DataFrame(columns | dict(tails), list(steps)).round(2)


def speed(users: int, folder: str) -> pd.DataFrame:
    recommenders = {algo: fitted_on_visits(algo, users) for algo in ("auto", "additive")}
    steps = {algo: ours(each) for algo, each in recommenders.items()}
    steps |= {f"{algo}, with a store": ours(with_store(each, folder)) for algo, each in recommenders.items()}
    steps["Vowpal Wabbit, --cb_explore_adf -q UA"] = vowpal_wabbit(True)
    steps["Vowpal Wabbit, --cb_explore 3"] = vowpal_wabbit(False)
    repeats = []
    for repeat in range(1 + REPEATS):
        frame, clicks = visits(ROUNDS, users, 1 + repeat)
        repeats.append(list(zip(frame["user"], frame[COLUMNS].to_dict("records"), clicks.tolist(), strict=True)))
    return timed(steps, repeats)


def shop_speed() -> pd.DataFrame:
    (log, logged, _), rng, repeats = draw("shop", 0), np.random.default_rng(1), []
    steps = {"additive": ours(fitted(log, context_key(logged)).recommender)}
    steps["Vowpal Wabbit, --cb_explore_adf -q UA"] = vowpal_wabbit(True, logged.means.shape[1])
    for _ in range(1 + REPEATS):
        fresh = shop(rng, ROUNDS)
        rounds = zip(fresh.context.to_dict("records"), rewards_of(fresh, rng).tolist(), strict=True)
        repeats.append([("ann", *each) for each in rounds])
    return timed(steps, repeats)


def earned(recommender: sg.Recommender, visitors: pd.DataFrame, means: np.ndarray) -> float:
    """The mean chance of a click over fresh visits, from which it goes on learning."""
    rng, total = np.random.default_rng(0), 0.0
    for user, context, chances in zip(visitors["user"], visitors[CONTEXT].to_dict("records"), means, strict=True):
        decision = recommender.choose(user, context)
        total += chances[int(decision.item)]
        recommender.reward(decision.id, float(rng.random() < chances[int(decision.item)]))
    return total / len(means)


def study(kind: Kind, seeds: range, served: int = 5000) -> pd.DataFrame:
    found = []
    for seed in seeds:
        log, means = invented(kind, seed, ROWS + served)
        results = fitted(log[:ROWS], f"env.context=[{','.join(CONTEXT)}]")
        said = results.summary.loc[0, ["value", "value_ci"]]
        found.append((*said, earned(results.recommender, log[ROWS:], means[ROWS:])))
    table = pd.DataFrame(found, columns=["value", "half_width", "earned"])
    return table.assign(held=(table["value"] - table["earned"]).abs() <= table["half_width"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=0, help="of each kind of log, in place of the times")
    options = parser.parse_args()
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        if options.fits:
            seeds = range(1000, 1000 + options.fits)
            means = {name: study(KINDS[name], seeds).mean() for name in list(KINDS)[:4]}
            print(pd.DataFrame(means).T.round(3).to_string())
            return
        for users in (1, 100, 100_000):
            print(f"\nA choice and its reward, among {users:,} user(s), in µs\n{speed(users, folder).to_string()}")
        print(f"\nThe same for a shop with 12 items and 60 towns\n{shop_speed().to_string()}")


if __name__ == "__main__":
    main()
