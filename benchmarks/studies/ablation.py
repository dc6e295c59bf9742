"""What each part of `auto` buys: its result with the part and without it, on the same seeds.

Each part is played in the environment that it is meant for, or with --everywhere in all of ablation_cases.py. Those
whose files are missing from SEMIGRAPH_DATA_DIR or SEMIGRAPH_REFERENCE_DIR are skipped.
"""

import argparse
import math
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.studies.ablation_cases import CASES
from semigraph_cli import AutoGraphTS
from semigraph_cli.errors import InputError
from semigraph_cli.machine import cores
from semigraph_cli.policies.auto.constants import CONSTANTS
from semigraph_cli.policies.auto.hyperparameters import (
    ALPHA,
    ARM_TOTAL,
    CENTRE,
    CONSTANT,
    KAPPA,
    LEVEL,
    OWN,
    PREFERENCE,
    SHARED,
    TRUST,
)
from semigraph_cli.stats import mean_over_seeds

FIRST_SEED = 20_000  # `auto`'s constants were chosen on lower ones
NEVER = 1e200


class Part(NamedTuple):
    """A part of the policy, and how to switch it off."""

    meant_for: str
    constants: dict[str, Any] | None = None  # that get a neutral value
    held: int | None = None  # the place of a hyperparameter that stays at its first value


FIVE_ARMS, FIFTY_USERS, SWAPPED = "clicks, 1, 1, 2, 1, 1%", "the same, 50 users", "2% and 5% change places"
WHEEL, JUMP, REVERSAL = "wheel, δ = 0.95", "the baseline jumps by 1,000", "one of 10 users reverses"
NO_REPEATS, NEW_UNIT = "LastFM without repeats", "5,000 rewards × 100 first"
LATE_DRIFT = "a drift from round 100,000"
FAST, SLOW = CONSTANTS.learner_windows
PARTS = {
    "Thompson sampling": Part(NO_REPEATS, {"v": 0.0}),
    "a user's own v": Part(FIVE_ARMS, {"halfway_rounds": NEVER}),
    "the exploration floor": Part(WHEEL, {"log_tries": 0.0}),
    "its limit of t/2N": Part("slow", {"most_due": NEVER}),
    "its rise while a large reward waits": Part("wheel, δ = 0.99", {"while_awaiting": 1.0}),
    "forgetting": Part("abrupt", {"threshold": NEVER}),
    "the fast learner": Part("abrupt", {"learner_windows": np.array([NEVER, SLOW])}),
    "the slow learner": Part(SWAPPED, {"learner_windows": np.array([FAST, NEVER])}),
    "the tolerance": Part("baseline=best_arm", {"tolerance": 0.0}),
    "the higher threshold of a short run": Part("LastFM", {"raises_threshold": False}),
    "shrinking the level's weights": Part("abrupt", {"steady_contrast": NEVER}),
    "shrinking them only under a steady choice": Part(LATE_DRIFT, {"steady_contrast": -1.0}),
    "the users' own tests": Part(REVERSAL, {"tests_users": False}),
    "setting a changed user apart": Part(REVERSAL, {"sets_users_apart": False}),
    "holding back outlying rewards": Part("a reward of 1,000 in round 50", {"reach": NEVER}),
    "skipping outlying features": Part("a cell of 10⁶ midway", {"outlying_square": NEVER}),
    "raising a feature's peak": Part("the features' unit changes", {"peak_raised": 1.0}),
    "letting that peak decay": Part("a cell of 10⁶ every 500 rounds", {"peak_kept": 1.0}),
    "restarting after an early outlier": Part("a cell of 10⁶ in round 0", {"restarts": False}),
    "the user's average over 2 rounds": Part("baseline=jumps", held=LEVEL),
    "the user's average over 5 rounds": Part("baseline=sine", held=LEVEL + 1),
    "the user's average over 20 rounds": Part("baseline=sine", held=LEVEL + 2),
    "the user's average over 80 rounds": Part("baseline=sine", held=LEVEL + 3),
    "the population's average over 4 rounds": Part("a fast cycle", held=LEVEL + 4),
    "the population's average over 32 rounds": Part("a fast cycle", held=LEVEL + 5),
    "the population's average over 256 rounds": Part(NEW_UNIT, held=LEVEL + 6),
    "the limit on their weights": Part("5,000 equal rewards first", {"most_level": NEVER}),
    "the users' λ of z": Part("baseline=against", held=OWN + ARM_TOTAL),
    "the users' λ of b̄": Part(NEW_UNIT, held=OWN + CENTRE),
    "the users' λ of the intercept": Part(NO_REPEATS, held=OWN + CONSTANT),
    "the users' λ of μ": Part("baseline=none", held=OWN + PREFERENCE),
    "the population's λ of z": Part("baseline=context", held=SHARED + ARM_TOTAL),
    "the population's λ of b̄": Part("baseline=against", held=SHARED + CENTRE),
    "the population's λ of μ": Part(NEW_UNIT, held=SHARED + PREFERENCE),
    "κ": Part("baseline=best_arm", held=KAPPA),
    "β": Part(NO_REPEATS, held=TRUST),
    "α": Part("each feature × 0.01 to 100", held=ALPHA),
    "steps in ln(1 + λ₀/λ)": Part(FIFTY_USERS, {"stretches_steps": False}),
    "the limit on a step": Part(FIFTY_USERS, {"largest_rate": NEVER}),
    "the limit on pooling": Part("baseline=sine", {"pooling": NEVER}),
    "the steps' finite memory": Part(LATE_DRIFT, {"memory": NEVER}),
    "σ's finite memory": Part(JUMP, {"noise_memory": NEVER}),
}


class Without(AutoGraphTS):
    """AutoGraphTS with one part switched off."""

    def __init__(self, part: Part, graph: Any, dim: int, seed: int) -> None:
        self._constants = CONSTANTS._replace(**part.constants or {})
        super().__init__(graph, dim, seed=seed)
        if part.held is not None:
            self._state.optimiser.ridges[part.held] = NEVER


def one_run(part: str | None, case: str, rounds: int, seed: int) -> float:
    return CASES[case].play(partial(Without, PARTS[part]) if part else AutoGraphTS, seed, rounds)


@cache
def runs(pool: Executor, part: str | None, case: str, rounds: int, share: float) -> pd.Series:
    seeds = range(FIRST_SEED, FIRST_SEED + max(2, math.ceil(share * CASES[case].seeds)))
    return pd.Series(pool.map(partial(one_run, part, case, rounds), seeds))


def row(part: str, case: str, with_it: pd.Series, without: pd.Series) -> str:
    sign = -1 if CASES[case].is_reward else 1
    gain, half_width = mean_over_seeds(sign * (without - with_it))
    form = ",.0f" if with_it.mean() > 100 else ".2f" if with_it.mean() > 1 else ".3f"
    cells = [f"{results.mean():{form}}; {sign * (sign * results).max():{form}}" for results in (with_it, without)]
    return f"| {part} | {case} | {cells[0]} | {cells[1]} | {gain:{form}} ± {half_width:{form}} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--everywhere", action="store_true", help="play each part in every environment")
    parser.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="the parts whose names hold any")
    parser.add_argument("--rounds", type=int, default=50_000, help="of a simulation; default: %(default)s")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the seeds; default: %(default)s")
    options = parser.parse_args()
    parts = [name for name in PARTS if any(text in name for text in options.only)]
    if not parts or options.rounds < 1:
        parser.error("--only must be in the name of a part, and --rounds at least 1")
    print("| Part | Environment | With it | Without it | Gain |\n| --- | --- | --- | --- | --- |")
    with ProcessPoolExecutor(cores(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for part in parts:
            for case in CASES if options.everywhere else [PARTS[part].meant_for]:
                try:
                    both = [runs(pool, each, case, options.rounds, options.effort) for each in (None, part)]
                except (FileNotFoundError, InputError) as error:
                    print(f"| {part} | {case} | skipped: {error} | | |")
                else:
                    print(row(part, case, *both), flush=True)
    print("\nA result is the mean; the worst run. A gain has its 95% Student t interval, paired by seed.")


if __name__ == "__main__":
    main()
