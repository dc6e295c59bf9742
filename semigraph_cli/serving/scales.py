"""Learn the scale of a number that no log has shown to vary, from the values that come in service."""

from collections import Counter

import numpy as np

from ..data.logs.context import fitted_number
from ..data.logs.encoder import Field
from .values import FARTHEST

_VALUES, _VARIED = 100, 10  # that a scale needs: in all, and of those, other than the commonest
Sample = Counter[float]


def lacks_scale(field: Field) -> bool:
    """Return whether a fitted number was constant, or always missing."""
    return field.levels is None and (field.extent is None or field.extent[0] == field.extent[1])


def add_to(sample: Sample, value: float) -> None:
    """Count a value. A sample starts when its column first varies, as when a feature is launched."""
    if len(sample) != 1 or value not in sample:
        sample[value] += 1


def is_enough(sample: Sample) -> bool:
    return sample.total() >= _VALUES and sample.total() - max(sample.values()) >= _VARIED


def values_of(sample: Sample) -> np.ndarray:
    return np.repeat(list(sample), list(sample.values()))


def with_scale(field: Field, values: np.ndarray) -> Field:
    """Return the field with the scale that a fit would give it. So small a sample sets no limits for later values."""
    fitted = fitted_number(field.name, values)
    # Decisions that are still open hold these values, and must stay within what the encoder takes.
    spread = max(fitted.spread, float(np.abs(values - fitted.mean).max()) / FARTHEST)
    return field._replace(mean=fitted.mean, spread=spread, extent=fitted.extent)
