"""What a recommender earns when clicks are rewarded at once and silences are closed late, or never."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import semigraph_cli as sg
from benchmarks.common.shaped_logs import Visits, context_key, log_of, numbers, rewards_of
from benchmarks.speed.serving import fitted

CHOICES = 60_000


def rare_clicks(rng: np.random.Generator, rows: int) -> Visits:
    """Three items with 6%, 3% and 3% clicks, and a context that tells nothing."""
    return Visits(numbers(rng, rows, 1)[0], np.tile([0.06, 0.03, 0.03], (rows, 1)), None)


def personal_clicks(rng: np.random.Generator, rows: int) -> Visits:
    """Three items with 10% clicks on average. Choosing by the context would earn 15%."""
    context, x = numbers(rng, rows, 3)
    return Visits(context, 0.1 + 0.09 * np.tanh(x.T), None)


class Recipe(NamedTuple):
    settle_every: int | None = None  # choices
    wait: int | None = None  # seconds, with one choice in each
    forgotten: float = 0.0  # the share of the decisions that are never closed

    @property
    def reports_silences(self) -> bool:
        return self.settle_every is None and self.wait is None


ENVIRONMENTS = {each.__name__: each for each in (rare_clicks, personal_clicks)}
# The policy, and the rows of the log that it is fitted to. `additive` needs a log, so 100 rows stand for none.
MODELS = {
    "auto, no log": ("auto", 0),
    "auto, fitted": ("auto", 10_000),
    "additive, 100 rows": ("additive", 100),
    "additive, fitted": ("additive", 10_000),
}
IN_ORDER = "in order"
RECIPES = {
    IN_ORDER: Recipe(),
    "settle every 1,000": Recipe(settle_every=1000),
    "settle every 5,000": Recipe(settle_every=5000),
    "wait for 1,000": Recipe(wait=1000),
    "wait for 5,000": Recipe(wait=5000),
    "1% never closed": Recipe(forgotten=0.01),
}


def recommender_for(environment: Callable[..., Visits], algo: str, rows: int, seed: int) -> sg.Recommender:
    rng = np.random.default_rng([seed, 0])
    history = environment(rng, max(rows, 1))
    if not rows:
        return sg.Recommender(range(history.means.shape[1]), dict.fromkeys(history.context, float), seed=seed)
    return fitted(log_of(history, rng), context_key(history), f"algo={algo}").recommender


def earned(recommender: sg.Recommender, visits: Visits, recipe: Recipe, rng: np.random.Generator) -> float:
    """Serve the visits, and return the mean probability of a click in their second half."""
    clicks, is_forgotten = rewards_of(visits, rng), rng.random(len(visits.means)) < recipe.forgotten
    items, second = [], 0
    if recipe.wait is not None:
        recommender.wait = recipe.wait
    with patch("time.time_ns", lambda: (second + 2 * 10**9) * 10**9):
        for second, context in enumerate(visits.context.to_dict("records")):
            decision = recommender.choose(None, context)
            items.append(int(decision.item))
            click = clicks[second, items[-1]]
            if (click or recipe.reports_silences) and not is_forgotten[second]:
                recommender.reward(decision.id, click)
            if recipe.settle_every and (second + 1) % recipe.settle_every == 0:
                recommender.settle(older_than=0, reward=0)
    return float(visits.means[np.arange(len(items)), items][len(items) // 2 :].mean())


def run(environment: str, model: str, seed: int) -> dict[str, float]:
    """Give each recipe the same model, visits and clicks."""
    results = {}
    with threadpool_limits(1):
        for name, recipe in RECIPES.items():
            rng = np.random.default_rng([seed, 1])
            recommender = recommender_for(ENVIRONMENTS[environment], *MODELS[model], seed)
            results[name] = earned(recommender, ENVIRONMENTS[environment](rng, CHOICES), recipe, rng)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    cases = list(product(ENVIRONMENTS, MODELS, range(options.seeds)))
    with ProcessPoolExecutor(options.jobs) as pool:
        table = pd.DataFrame(pool.map(run, *zip(*cases, strict=True)), pd.MultiIndex.from_tuples(cases))
    means = table.groupby(level=[0, 1], sort=False).mean()
    worst = table.div(table[IN_ORDER], axis=0).groupby(level=[0, 1], sort=False).min()
    print(f"The click rate in the second half of {CHOICES:,} choices\n{means.round(4).to_string()}")
    print(f"\nAs a share of that in order\n{means.div(means[IN_ORDER], axis=0).round(3).to_string()}")
    print(f"\nThe same for the worst seed\n{worst.round(3).to_string()}")


if __name__ == "__main__":
    main()
