"""A scale for rewards that does not depend on the unit in which they were written."""

from typing import Any, NamedTuple

import numpy as np

_TAIL = 0.05  # of the rewards on either side of the median, the share that is too far out to set the unit


class RewardScale(NamedTuple):
    origin: float = 0.0
    size: float = 1.0

    @classmethod
    def fitting(cls, rewards: np.ndarray) -> "RewardScale":
        """Return the scale with the median for origin, and the distance from a low reward to a high one for size.

        The two are sought strictly on either side of the median, so that a click is worth 1 however rare it is.
        """
        origin = float(np.median(rewards))
        lower, higher = rewards[rewards < origin], rewards[rewards > origin]
        low = np.quantile(lower, _TAIL) if len(lower) else origin
        high = np.quantile(higher, 1 - _TAIL) if len(higher) else origin
        return cls(origin, float(high - low) or 1.0)

    def of(self, rewards: Any) -> Any:
        return (rewards - self.origin) / self.size
