"""A policy's choice of an arm."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np


class Choice:
    """The arm that a policy chose, and the probability that each arm had. It unpacks as a pair.

    Args:
        arm: The index of the arm.
        probs: A probability for each arm, or None if they are unknown. To learn from a log, pass the logging policy's.

    Examples:
        >>> arm, probs = Choice(1, [0.25, 0.75])
        >>> float(probs[arm])
        0.75
    """

    __slots__ = ("_conditional", "_drawn", "_parts", "_probs", "arm")

    def __init__(self, arm: int, probs: Any = None) -> None:
        self.arm = arm
        self._probs: np.ndarray | Callable[[], np.ndarray] | None = (
            probs if probs is None or callable(probs) else np.asarray(probs, dtype=float)
        )
        self._parts: np.ndarray | None = None  # of a mixture: the probabilities that were mixed
        self._conditional: np.ndarray | None = None  # of a choice in two steps: the probabilities given the first
        self._drawn = False  # by a centred policy, which knows that a certain choice teaches it nothing

    @property
    def probs(self) -> np.ndarray | None:
        if callable(self._probs):
            self._probs = self._probs()
        return self._probs

    def __reduce__(self) -> Any:
        private = {"_parts": self._parts, "_conditional": self._conditional, "_drawn": self._drawn}
        return Choice, (self.arm, self.probs), (None, private)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.arm, self.probs))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Choice):
            return NotImplemented
        return self.arm == other.arm and np.array_equal(np.asarray(self.probs), np.asarray(other.probs))

    def __repr__(self) -> str:
        return f"Choice(arm={self.arm}, probs={self.probs!r})"


def stated_probs(choice: Any) -> Any:
    """Return the probabilities that a plug-in's choice holds, without computing those that were put off."""
    if isinstance(choice, Choice) and callable(choice._probs):
        return None
    return getattr(choice, "probs", None)


# Choices wait in queues for their rewards, so a pickle names the class by the address that will not change.
Choice.__module__, __test__ = "semigraph_cli", {"Choice": Choice.__doc__}
