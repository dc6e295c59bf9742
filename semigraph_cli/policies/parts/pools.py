"""The sum of the models that DyClu pools.

Most users are alike while their models are low. So the sum of each whole group of models is kept, and those that are
not alike are taken from it. It is always added up afresh, so that it does not depend on the order of past updates.
"""

from typing import NamedTuple

import numpy as np

from ...compiled.linalg import add_many_upper, add_to, add_upper, clear
from ...compiled.simd import zeros
from .homogeneity import Bank
from .jit import inline, kernel
from .workspace import Work

GROUP = 32  # models
_MOST_CANCELLED = 100  # times what is left


class Sums(NamedTuple):
    gram: np.ndarray  # by group
    fresh: np.ndarray  # false once a model of the group has changed


def new_sums(bank: Bank) -> Sums:
    groups = -(-len(bank.gram) // GROUP)
    return Sums(zeros(groups, *bank.gram.shape[1:]), zeros(groups, dtype=np.bool_))


@inline
def _add_marked(gram: np.ndarray, bank: Bank, first: int, last: int, alike: np.ndarray, mark: bool, work: Work) -> None:
    """Add the models that are alike, or take away those that are not."""
    picked = 0
    for model in range(first, last):
        work.picks[picked], work.weights[picked] = model, 1.0 if mark else -1.0
        picked += alike[model] == mark and bank.size[model] > 0
    add_many_upper(gram, bank.gram, work.picks, work.weights, picked)


@kernel
def add_grams(gram: np.ndarray, bank: Bank, count: int, alike: np.ndarray, work: Work) -> None:
    _add_marked(gram, bank, 0, count, alike, True, work)


@inline
def _add_up(whole: np.ndarray, bank: Bank, first: int, work: Work) -> None:
    for row in range(len(whole)):
        clear(whole[row])
    for place in range(GROUP):
        work.picks[place], work.weights[place] = first + place, 1.0
    add_many_upper(whole, bank.gram, work.picks, work.weights, GROUP)


@kernel
def add_grams_by_group(
    gram: np.ndarray, bank: Bank, count: int, alike: np.ndarray, sums: Sums, lam: float, work: Work
) -> bool:
    """Add the similar models' Gram matrices. Return false if so much was subtracted that rounding errors could show."""
    added = work.product  # the diagonal of the groups' sums
    clear(added)
    for group, first in enumerate(range(0, count, GROUP)):
        last, members = min(first + GROUP, count), 0
        for model in range(first, last):
            members += alike[model]
        by_difference = last - first == GROUP and 2 * members > GROUP + 2
        if by_difference:
            whole = sums.gram[group]
            if not sums.fresh[group]:
                _add_up(whole, bank, first, work)
                sums.fresh[group] = True
            add_upper(gram, 1.0, whole)
            for row in range(len(gram)):
                added[row] += whole[row, row]
        _add_marked(gram, bank, first, last, alike, not by_difference, work)
    sound = True
    for row in range(len(gram)):
        sound &= added[row] <= _MOST_CANCELLED * (gram[row, row] + lam)
    return sound


@kernel
def add_moments(moment: np.ndarray, bank: Bank, count: int, alike: np.ndarray) -> int:
    """Add the similar models' moments, and return how many observations they hold."""
    observations = 0
    for model in range(count):
        if alike[model]:
            add_to(moment, 1.0, bank.moment[model])
            observations += bank.size[model]
    return observations
