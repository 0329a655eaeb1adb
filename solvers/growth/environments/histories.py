"""Sequences of random years. All cells draw theirs from the same random numbers."""

import functools

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled


@functools.lru_cache(maxsize=4)
def _uniform(seed: int, steps: int) -> Floats:
    # NumPy promises the raw stream for ever, so an archived cube can always be solved again.
    return (np.random.PCG64(seed).random_raw(steps) >> np.uint64(11)) * 2.0**-53


def histories(chances: Floats, shares: Floats, seed: int, steps: int) -> Ints:
    """A sequence of members for each row of the arguments.

    `chances` is P[l | k] by row, k and l; independent years have a single k. `shares` gives the first year.
    """
    out = np.empty((len(chances), steps), np.int32)
    _draw(_cumulative(chances), _cumulative(shares), _uniform(seed, steps), out)
    return out


def _cumulative(chances: Floats) -> Floats:
    """It ends in exactly 1 at the last member that can occur, so rounding never picks one that cannot."""
    sums = np.cumsum(chances, axis=-1)
    return sums / sums[..., -1:]


@compiled
def _draw(chances: Floats, shares: Floats, uniform: Floats, out: Ints) -> None:
    for row in range(len(out)):
        bounds = shares[row]
        for step in range(uniform.size):
            low, high = 0, bounds.size - 1
            while low < high:  # the first bound above the random number
                middle = (low + high) // 2
                low, high = (low, middle) if bounds[middle] > uniform[step] else (middle + 1, high)
            out[row, step] = low
            bounds = chances[row, low if chances.shape[1] > 1 else 0]
