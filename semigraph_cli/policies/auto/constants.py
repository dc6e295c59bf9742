"""The hand-set constants of AutoGraphTS, each with its reason.

Kernels read them from the state, so that benchmarks/ablation.py can switch a part off without compiling again.
docs/methods/auto.md says what each part buys. Below, d is the number of features and N the number of arms.
"""

from typing import NamedTuple

import numpy as np


class Constants(NamedTuple):
    # The first priors. They let users differ less than the population does from 0, and the baseline vary less than
    # the preferences. The population's intercept is nearly free, since the first reward is an arbitrary origin.
    user_baseline_lam: float = 40.0
    user_intercept_lam: float = 1.0
    user_preference_lam: float = 8.0
    shared_baseline_lam: float = 10.0
    shared_intercept_lam: float = 0.01
    shared_preference_lam: float = 1.0
    first_trust: float = 0.5  # midway between no trust in the graph and full trust

    # The windows of the level's moving averages, in rounds. A user's follow jumps and slow waves, and the
    # population's a cycle that is too fast for any one user's visits, or a shift that the intercept lags behind.
    user_windows: np.ndarray = np.array([2.0, 5.0, 20.0, 80.0])
    population_windows: np.ndarray = np.array([4.0, 32.0, 256.0])
    most_level: float = 1.5  # the sum of their weights; at 2, they and the intercept amplify each other without end

    # Learning the hyperparameters and σ²
    memory: float = 6000.0  # of the steps, in rounds; with less, the level learns to follow a change of preferences
    noise_memory: float = 2000.0  # of σ²; with more, one shock inflates σ and hides change points for too long
    ridge: float = 4.0  # damps the first steps of ln λ and β
    firm_ridge: float = 50.0  # and of κ, α and the level's weights, which act on the prediction more strongly
    largest_rate: float = 0.03  # a step for each σ of error; a limit on the step itself would bias rare clicks
    pooling: float = 3 / 8  # how fast the users' λs may rise with the evidence that users are alike
    log_limit: float = 12.0  # on |ln λ|, which keeps the factors well conditioned

    # Exploration
    v: float = 0.8  # Thompson sampling's scale; a little below 1, since varying contexts also explore
    halfway_rounds: float = 30.0  # a user's own v is half of that after this many times d rounds, as a regular
    log_tries: float = 5.0  # by round t an arm is due this many times ln(1 + t) tries, enough to meet a rare reward
    most_due: float = 0.5  # but at most this many times t/N, so that the first rounds are not all uniform
    while_awaiting: float = 3.0  # times as many tries are due while a rare large reward waits to be confirmed

    # Change points
    learner_windows: np.ndarray = np.array([6.0, 150.0])  # times d rounds: for abrupt changes, and for faint ones
    threshold: float = 7.0  # of a log martingale; less gives false change points, and more misses faint ones
    tolerance: float = 1.0  # an arm's advantage may exceed its estimate by this share, which changes no choice
    contrast_window: float = 50.0  # the rounds over which it judges whether the same kind of arm is always chosen
    steady_contrast: float = 0.5  # the squared length of their mean contrast above which it is; at most 1

    # The outlier filter
    probation: int = 10  # the rounds from which it first judges what is usual
    reach: float = 3.0  # an outlying reward lies this many times the others' range outside it, as no usual noise does
    outlying_square: float = 30.0**2  # an outlying feature's mean square is this many times its recent peak
    peak_raised: float = 9.0  # by each outlying round, so that a lasting change of scale is soon accepted
    peak_kept: float = 0.99  # in each other round, so that separate outliers do not add up to such a change

    # Time, memory and rounding
    stale: float = 0.5  # a fit takes a new Λ, which costs O(d³), only once a precision is off by this share
    stale_kappa: float = 0.1  # or κ by this much
    most_rows: int = 32  # of a user without a factor; with more, rebuilding it would take longer than a round
    rounding: float = 1e-14  # the share of a replaced prior that stays, to outweigh rounding error
    least_share: float = 1e-16  # of a feature's mean square in the average feature's, which keeps its prior proper

    # Switches for the ablation, of the parts that have no number
    stretches_steps: bool = True
    raises_threshold: bool = True
    tests_users: bool = True
    sets_users_apart: bool = True
    restarts: bool = True


CONSTANTS = Constants()
