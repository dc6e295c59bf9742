"""How often do the validity checks warn of a sound log, and how often do they catch one that is not?

Each sound log is a randomised experiment with its own number and names of items, split, size, rounding of the
propensities, users and dates. `auto` is evaluated on it, which runs every check, and then once more with the items
renamed in reverse order.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import semigraph_cli as sg

NAMES = "mail none treated control hold call A B 0 1 voucher banner new old 10 9 é z offer_7 x".split()
# Warnings that a log is small are true of some sound logs. All others are about assignment or leakage.
TOO_SMALL = ("Only ", "auto has an effective sample size", "auto is not random")
FAULTS = ("stratified", "ramp", "leak", "wrong split", "sorted")


def _drawn(rng: np.random.Generator, probs: np.ndarray) -> np.ndarray:
    return (rng.random((len(probs), 1)) > probs.cumsum(axis=1)[:, :-1]).sum(axis=1)


def _covariates(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    """Return columns of many kinds. The age drifts over time, and is sometimes missing."""
    age = (rng.normal(40, 12, rows) + np.linspace(0, 10, rows)).round()
    columns = {
        "age": np.where(rng.random(rows) < 0.05, np.nan, age),
        "plan": rng.choice(["free", "paid", "trial"], rows, p=[0.7, 0.29, 0.01]),
        "rare": rng.random(rows) < 0.005,
        "spend": (rng.lognormal(3, 1.5, rows) * (rng.random(rows) < 0.3)).round(2),
        "store": [f"s{store}" for store in rng.zipf(1.3, rows) % 300],
    }
    return pd.DataFrame(columns)


def sound_log(seed: int) -> tuple[pd.DataFrame, dict]:
    """Return a log whose items were drawn as it says, and the keys to read it with."""
    rng = np.random.default_rng(seed)
    count, rows = rng.choice([2, 2, 2, 2, 3, 4, 6, 20]), int(np.exp(rng.uniform(np.log(200), np.log(30_000))))
    design = rng.choice(["logged", "shares", "uniform", "contextual"], p=[0.4, 0.3, 0.1, 0.2])
    log, split = _covariates(rng, rows), np.full(count, 1 / count)
    if design != "uniform" and count == 2:
        larger = rng.choice([0.5, 0.6, 2 / 3, 0.7, 0.75, 0.8, 0.9, 0.95, rng.uniform(0.5, 0.97)])
        split = np.array([larger, 1 - larger])
    elif design != "uniform":
        split = 0.3 * split + 0.7 * rng.dirichlet(np.ones(count))
    probs = np.tile(split, (rows, 1))
    if design == "contextual":  # the logging policy favours another item for older users
        probs = 0.6 * probs + 0.4 * np.eye(count)[(log["age"] > 45).astype(int)]
    arms, users = _drawn(rng, probs), rng.integers(rng.choice([1, 10, 300, rows]), size=rows)
    days = np.sort(rng.integers(rng.choice([5, 20, 200]), size=rows))
    mean = 0.2 + 0.1 * (arms == 0) + 0.1 * (log["plan"] == "paid") + 0.1 * (users % 2) + 0.1 * np.sin(days)
    log = log.assign(item=rng.permutation(NAMES)[arms], reward=1 * (rng.random(rows) < mean))
    if users.any():
        log["user"] = users
    if rng.random() < 0.5:
        log["date"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(days, "D")
    keys = {"context": [name for name in ("age", "plan", "rare", "spend") if rng.random() < 0.5]}
    if design in ("shares", "uniform"):
        return log, keys | {design: True}
    return log.assign(propensity=probs[np.arange(rows), arms].round(rng.choice([2, 3, 4, 15]))), keys


def faulty_log(fault: str, seed: int, rows: int = 2000) -> tuple[pd.DataFrame, dict]:
    """Return a log of two items with one moderate fault: shares of 40% against 60%, where it claims they are equal."""
    rng = np.random.default_rng(seed)
    log = _covariates(rng, rows)
    chance = {
        "stratified": np.where(log["plan"] == "paid", 0.6, 0.4),
        "ramp": np.linspace(0.3, 0.7, rows),
        "wrong split": 0.6,
    }.get(fault, 0.5)
    mailed = rng.random(rows) < chance
    log = log.assign(item=np.where(mailed, "mail", "none"), reward=1 * (rng.random(rows) < 0.3))
    if fault in ("stratified", "ramp"):
        return log, {"shares": True}
    if fault == "leak":
        log["opened"] = rng.random(rows) < np.where(mailed, 0.6, 0.4)
        return log, {"uniform": True, "context": ["opened"]}
    return log.sort_values("item") if fault == "sorted" else log, {"uniform": True}


def evaluated(log: pd.DataFrame, keys: dict) -> tuple[list[str], dict]:
    """Evaluate `auto` on the log. Return its warnings about assignment and leakage, and its summary."""
    overrides = [f"env.{key}={value}" for key, value in keys.items()]
    overrides += ["algo=auto", "env.learn=all", "seeds=1", "figures=false", "cache_dir=null"]
    with tempfile.TemporaryDirectory() as folder:
        (run,) = sg.run(*overrides, log=log, out=folder, quiet=True).runs
    remarks = [warning for warning in run.account["warnings"] if "shares" in warning]
    return [warning for warning in run.doubts + remarks if not warning.startswith(TOO_SMALL)], run.summary


def checked(seed: int) -> dict:
    """Return what the checks say of one sound log, and what renaming its items changes."""
    log, keys = sound_log(seed)
    names = sorted(set(log["item"]), key=lambda name: (len(name), name))
    renamed = log.assign(item=log["item"].map({name: f"item {99 - place}" for place, name in enumerate(names)}))
    (warnings, summary), (others, other_summary) = evaluated(log, keys), evaluated(renamed, keys)
    return {
        "seed": seed,
        "warning": "".join(warnings[:1]),
        "warned": bool(warnings),
        "warned_renamed": bool(others),
        "shift": abs(summary["value"] - other_summary["value"]) / summary["value_ci"],
    }


def power(fault: str, seeds: range) -> float:
    return float(np.mean([bool(evaluated(*faulty_log(fault, seed))[0]) for seed in seeds]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=2000, help="sound ones; default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="the first; default: %(default)s")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(checked, range(options.seed, options.seed + options.logs), chunksize=10))
    print(f"Warned of {table['warned'].sum()} of {len(table):,} sound logs ({table['warned'].mean():.2%})")
    print(f"Renaming the items changed that for {(table['warned'] != table['warned_renamed']).sum()}")
    print(f"It moved the value by this share of the interval's half-width:\n{table['shift'].describe([0.5, 0.99])}")
    for row in table[table["warned"]].itertuples():
        print(f"  seed {row.seed}: {row.warning[:120]}")
    for fault in FAULTS:
        print(f"{fault}: caught in {power(fault, range(options.seed, options.seed + 100)):.0%} of 100 logs")


if __name__ == "__main__":
    main()
