"""Guess where each cell's minimum is from those of a few scouts. On a fine grid one step then finishes it.

A guess is only where the descent starts, so a poor one costs time and never accuracy.
"""

import numpy as np

from solvers.arrays import Floats
from solvers.compiler import compiled

STRIDE = 16  # every so many cells, one is a scout
FEWEST = 2048  # cells; for fewer, a second descent costs more in the interpreter than it saves
_ROUGH = 0.01  # a third difference of s* this large, relative to s*, marks a jump to the next row
# The cubic through four scouts, at the cells between the middle two.
_CUBIC = np.linalg.solve(np.vander([-1, 0, 1, 2]).T, np.vander(np.arange(STRIDE) / STRIDE, 4).T).copy()


@compiled
def interpolate(s: Floats, u: Floats, limits: Floats, points: Floats, heights: Floats) -> int:
    """Fill in s* and u(s*) for the cells between scouts whose values run smoothly, and count those."""
    count = 0
    for k in range(1, s.size - 2):
        if abs(s[k + 2] - 3 * s[k + 1] + 3 * s[k] - s[k - 1]) < _ROUGH * min(s[k], s[k + 1]):
            for step in range(STRIDE):
                cell, point, height = np.uint64(k * STRIDE + step), 0.0, 0.0
                for j in range(4):
                    point += _CUBIC[j, step] * s[k - 1 + j]
                    height += _CUBIC[j, step] * u[k - 1 + j]
                points[cell], heights[cell] = point if 0 < point < limits[cell] else 0.0, height
            count += STRIDE
    return count
