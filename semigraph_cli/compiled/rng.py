"""Random numbers for kernels: SplitMix64 (Steele, Lea and Flood 2014).

The state is one integer, so a saved policy continues its stream exactly, and the streams do not
change with NumPy's version.
"""

import math

import numpy as np

from .jit import inline, kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)


def new_stream(seed: int | None) -> np.ndarray:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)


@inline
def uniform_at(key: np.uint64, position: int) -> float:
    """Return the number in [0, 1) at a given position of the stream `key`."""
    bits = key + np.uint64(position) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@inline
def uniform(stream: np.ndarray) -> float:
    stream[0] += _STEP
    return uniform_at(stream[0], 0)


@inline
def below(stream: np.ndarray, bound: int) -> int:
    return int(uniform(stream) * bound)


@kernel
def fill_normal(stream: np.ndarray, out: np.ndarray, count: int) -> None:
    """Write standard normals, two at a time by Marsaglia's polar method."""
    for i in range(0, count, 2):
        x = y = radius = 0.0
        while not 0.0 < radius < 1.0:
            x, y = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
            radius = x * x + y * y
        scale = math.sqrt(-2 * math.log(radius) / radius)
        out[min(i + 1, count - 1)] = y * scale
        out[i] = x * scale
