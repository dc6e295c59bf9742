"""Invented logs whose true rewards are known, each with one shape of effect that a learner may miss."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

FRESH = 3000  # visits on which a learnt policy is judged


class Visits(NamedTuple):
    context: pd.DataFrame
    means: np.ndarray  # (visits, items): the expected rewards
    noise: float | None = 1.0  # its standard deviation, or None for clicks
    favourites: np.ndarray | None = None  # of a logging policy that is greedy in 80% of the visits; None is uniform


def numbers(rng: np.random.Generator, rows: int, count: int) -> tuple[pd.DataFrame, np.ndarray]:
    x = rng.standard_normal((count, rows)).round(2)
    return pd.DataFrame({f"x{place}": column for place, column in enumerate(x)}), x


def treatment(context: pd.DataFrame, baseline: np.ndarray, effect: np.ndarray) -> Visits:
    return Visits(context, np.column_stack([baseline, baseline + effect]))


def linear(rng: np.random.Generator, rows: int = 6000) -> Visits:
    context, x = numbers(rng, rows, 8)
    return Visits(context, x[:1].T + 0.12 * x.T @ np.random.default_rng(0).standard_normal((8, 5)))


def curve(rng: np.random.Generator, rows: int = 12_000) -> Visits:
    context, x = numbers(rng, rows, 5)
    return treatment(context, x[1], 0.6 * np.cos(2 * x[0]))


def pair(rng: np.random.Generator, rows: int = 12_000) -> Visits:
    context, x = numbers(rng, rows, 5)
    return treatment(context, x[2], 0.4 * x[0] * x[1])


def triple(rng: np.random.Generator, rows: int = 40_000) -> Visits:
    context, x = numbers(rng, rows, 4)
    return treatment(context, x[3], 0.6 * np.sign(x[0] * x[1] * x[2]))


def drift(rng: np.random.Generator, rows: int = 24_000) -> Visits:
    """The baseline swings, while the logging policy moves from one favourite to the next."""
    (context, x), time = numbers(rng, rows, 4), np.linspace(0, 1, rows, endpoint=False)
    effects = np.column_stack([np.zeros(rows), 0.25 * x[0], 0.3 * np.tanh(2 * x[1])])
    return Visits(context, effects + 2 * np.cos(9 * time)[:, None], 1.0, (3 * time).astype(int))


def shop(rng: np.random.Generator, rows: int = 100_000) -> Visits:
    """Twelve items with about 4% clicks, 60 towns, and a greedy logging policy."""
    by_channel, by_area, by_spend, peaks = np.split(np.random.default_rng(0).standard_normal((11, 12)), [4, 9, 10])
    channel, town = rng.integers(4, size=rows), (60 * rng.random(rows) ** 2).astype(int)
    hour, spend = rng.integers(24, size=rows), rng.standard_normal(rows)
    odds = 0.3 * (by_channel[channel] + by_area[town % 5] + spend[:, None] * by_spend)
    odds += 0.4 * np.cos(hour[:, None] * np.pi / 12 + 3 * peaks)
    context = {"channel": np.take(["web", "app", "mail", "shop"], channel), "town": [f"t{each}" for each in town]}
    context |= {"hour": hour, "spend": np.exp(3 + spend).round(1), "age": rng.integers(18, 80, rows)}
    return Visits(pd.DataFrame(context), 0.035 * np.exp(odds), None, (by_channel + peaks).argmax(axis=1)[channel])


def seasons(rng: np.random.Generator, rows: int = 40_000) -> Visits:
    """The best item changes with time, and the context tells nothing."""
    (context, _), time = numbers(rng, rows, 3), np.linspace(0, 1, rows)
    return Visits(context, 0.1 + 0.04 * np.cos(5 * time[:, None] + [0, 2, 4]), None)


def useless(rng: np.random.Generator, rows: int = 40_000) -> Visits:
    """The context moves only the baseline."""
    context, x = numbers(rng, rows, 4)
    return Visits(context, 0.03 * np.tanh(x[:1].T) + [0.12, 0.125, 0.11], None)


def statlog(rng: np.random.Generator, rows: int = 29_000) -> Visits:
    """The UCI Statlog (Shuttle) data, from SEMIGRAPH_DATA_DIR. The right class pays 1."""
    path = Path(os.environ.get("SEMIGRAPH_DATA_DIR", ""), "statlog/shuttle.trn")
    table = pd.read_csv(path, sep=" ", header=None).sample(rows, replace=True, random_state=rng, ignore_index=True)
    classes = table.pop(9).to_numpy()
    return Visits(table.add_prefix("x"), 1.0 * (classes[:, None] == np.arange(1, 8)), 0.0)


SHAPES: dict[str, Callable[..., Visits]] = {
    shape.__name__: shape for shape in (linear, curve, pair, triple, drift, shop, statlog, seasons, useless)
}


def rewards_of(visits: Visits, rng: np.random.Generator) -> np.ndarray:
    """Draw what each item would pay in each visit."""
    size = len(visits.means), 1
    if visits.noise is None:
        return 1.0 * (rng.random(size) < visits.means)
    return visits.means + visits.noise * rng.standard_normal(size)


def log_of(visits: Visits, rng: np.random.Generator) -> pd.DataFrame:
    """Write a log of these visits, whose items are called by their places."""
    rows, count = visits.means.shape
    probs = np.full((rows, count), 1 / count)
    if visits.favourites is not None:
        probs = 0.2 * probs + 0.8 * np.eye(count)[visits.favourites]
    shown = np.arange(rows), rng.multinomial(1, probs).argmax(axis=1)
    return visits.context.assign(item=shown[1], reward=rewards_of(visits, rng)[shown], propensity=probs[shown])


def draw(name: str, seed: int) -> tuple[pd.DataFrame, Visits, Visits]:
    """Return a log, the visits that it records, and fresh visits."""
    rng = np.random.default_rng(seed)
    visits = SHAPES[name](rng)
    return log_of(visits, rng), visits, SHAPES[name](rng, FRESH)


def context_key(visits: Visits) -> str:
    return f"env.context=[{','.join(visits.context)}]"


def share_of_gain(visits: Visits, picks: np.ndarray) -> float:
    """Return what these picks earn, on a scale from 0 for the best single item to 1 for the best policy."""
    means = visits.means
    single, best = means.mean(axis=0).max(), means.max(axis=1).mean()
    return float((np.take_along_axis(means, picks[:, None], 1).mean() - single) / (best - single))
