"""Guess where each cell's minimum is from those of a few scouts. On a fine grid one step then finishes it.

A guess is only where the descent starts, so a poor one costs time and never accuracy.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from solvers.arrays import Floats

STRIDE = 16  # every so many cells, one is a scout
FEWEST = 2048  # cells; for fewer, a second descent costs more in the interpreter than it saves
_ROUGH = 0.01  # a third difference of s* this large, relative to s*, marks a jump to the next row
# The cubic through four scouts, at the cells between the middle two.
_CUBIC = (np.vander(np.arange(STRIDE) / STRIDE, 4) @ np.linalg.inv(np.vander([-1, 0, 1, 2]))).T


def interpolate(s: Floats, u: Floats, count: int) -> Floats:
    """Rows s* and u(s*) for `count` cells from the scouts' values; 0 where those do not run smoothly."""
    smooth = np.abs(np.diff(s, 3)) < _ROUGH * np.minimum(s[1:-2], s[2:-1])
    guesses = np.zeros((2, count))
    if smooth.mean() > 0.2:  # otherwise it is by chance
        for row, values in zip(guesses, (s, u), strict=True):
            between = row[STRIDE : STRIDE * (s.size - 2)].reshape(-1, STRIDE)
            np.matmul(np.where(smooth[:, None], sliding_window_view(values, 4), 0), _CUBIC, out=between)
    return guesses
