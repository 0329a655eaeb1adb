"""The least speed u(s)/s, or the least growth u(s), on a convex curve."""

import math
from collections.abc import Callable

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.growth.curve import Curve
from solvers.search import neighbours
from solvers.search.descent import INTERIOR, Minimum, descend

_NEAR_ORIGIN = 1e-9  # s × distance that stands for s = 0, where a search cannot start


def minimise(curve: Curve, speed: bool) -> Minimum:
    """The least u(s)/s if `speed`, and else the least u(s). For two sexes it may be only a local minimum."""
    return _lowest_speed(curve) if speed else _lowest_growth(curve)


def _lowest_speed(curve: Curve) -> Minimum:
    """inf u(s)/s, for cells with u(0) > 0; +∞ for a fat tail."""
    if curve.limit.min() > 0:
        return _descend_from_origin(curve, np.arange(len(curve)), curve.at_origin, True)
    cells = np.flatnonzero(curve.limit > 0)
    found = Minimum.filled(len(curve), INTERIOR, math.inf, math.nan)
    found.update(cells, _descend_from_origin(curve, cells, curve.at_origin, True))
    return found


def _lowest_growth(curve: Curve) -> Minimum:
    """inf u(s) over s ≥ 0, which is u(0) unless u starts downhill."""
    start = curve.at_origin(np.arange(len(curve)))
    u, slope, _ = start
    origin = np.minimum(_NEAR_ORIGIN / curve.distance, curve.limit / 2)
    found = Minimum.filled(len(curve), INTERIOR, u, origin)
    cells = np.flatnonzero((curve.limit > 0) & (slope < 0))
    found.update(cells, _descend_from_origin(curve, cells, lambda chosen: start.take(chosen, axis=1), False))
    np.minimum(found.value, u, out=found.value)
    return found


def _descend_from_origin(
    curve: Curve, cells: Ints, at_origin: Callable[[Ints], Floats], speed: bool
) -> Minimum:
    """`at_origin` gives the rows u, u' and u'' of any of the cells at s = 0."""
    found = neighbours.from_sample(curve, cells, at_origin, speed)
    return found or descend(curve, cells, at_origin(cells), speed)
