"""Tables of ln m(s), so that cells of one shape share their quadratures."""

import functools
import threading
from enum import IntEnum

import numpy as np
from numpy.polynomial import chebyshev

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled
from solvers.kernels import quadrature
from solvers.kernels.family import Family

_ORDER = 16
_NODES = chebyshev.chebpts1(_ORDER)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_PER_DOUBLING = 2  # pieces, as s doubles
_DOUBLINGS = 40  # on either side of s × size = 1
_PIECES = 2 * _DOUBLINGS * _PER_DOUBLING
# A piece is used if the last terms of its series are this small, relative to ln m and to its slope.
_VALUE_TOLERANCE = 2e-14
_SLOPE_TOLERANCE = 1e-12


class _Piece(IntEnum):
    MISSING = 0
    READY = 1
    INACCURATE = 2  # its cells are integrated one by one


class Table:
    """Chebyshev series in pieces of log(x / (1 - x/end)), each made on first use.

    x is |s| in the direction `sign`. That variable crowds the pieces towards the `end` of the range of s,
    where ln m may rise to infinity.
    """

    def __init__(self, family: Family, geometry: str, sign: float, shape: tuple[float, ...]) -> None:
        self._family, self._geometry, self._sign = family, geometry, sign
        self._shape = np.array(shape)[:, None]
        self._end = float(quadrature.end_of_range(family, np.array([sign]), self._shape)[0])
        self._size = float(np.max(family.size(*self._shape[1:]))) or 1.0
        self._at_zero = self._integrate(np.zeros(1))
        self._series = np.zeros((_PIECES, _ORDER, 3))
        self._state = np.full(_PIECES + 1, _Piece.MISSING, np.int8)
        self._state[_PIECES] = _Piece.INACCURATE  # stands for everything off the table
        self._lock = threading.Lock()

    def at(self, x: Floats) -> Floats:
        """Rows ln m, (ln m)' and (ln m)''."""
        stretched = x / (1 - x / self._end)
        position = (np.log2(stretched * self._size) + _DOUBLINGS) * _PER_DOUBLING
        piece = np.where((position >= 0) & (position < _PIECES), position, _PIECES).astype(np.intp)
        with self._lock:
            for index in np.unique(piece[self._state[piece] == _Piece.MISSING]):
                self._fill(index)
        out = np.empty((3, x.size))
        _sum_chebyshev(self._series, piece, position, out)
        out[:, x == 0] = self._at_zero
        inaccurate = (self._state[piece] == _Piece.INACCURATE) & (x > 0)
        if inaccurate.any():
            out[:, inaccurate] = self._integrate(x[inaccurate])
        return out

    def _integrate(self, x: Floats) -> Floats:
        shapes = np.repeat(self._shape, x.size, axis=1)
        return quadrature.log_moments(self._family, self._geometry, self._sign * x, shapes)

    def _fill(self, index: int) -> None:
        position = index + (_NODES + 1) / 2
        stretched = 2 ** (position / _PER_DOUBLING - _DOUBLINGS) / self._size
        samples = self._integrate(stretched / (1 + stretched / self._end))
        self._series[index] = (_TO_SERIES[:, None, :] * samples).sum(axis=2)
        value_error, slope_error, _ = np.abs(self._series[index, -2:]).max(axis=0)
        values, slopes, _ = np.abs(samples)
        accurate = value_error < _VALUE_TOLERANCE * (1 + values.min())
        accurate &= slope_error < _SLOPE_TOLERANCE * (self._size + slopes.max())
        self._state[index] = _Piece.READY if accurate else _Piece.INACCURATE


table = functools.lru_cache(maxsize=512)(Table)


@compiled
def _sum_chebyshev(series: Floats, piece: Ints, position: Floats, out: Floats) -> None:
    """Σ a_k T_k(t), with T_{k+1} = 2t T_k - T_{k-1}."""
    for i in range(piece.size):
        if piece[i] == _PIECES:
            continue
        t = 2 * (position[i] - piece[i]) - 1
        value = slope = curvature = 0.0
        older, polynomial = t, 1.0
        for order in range(_ORDER):
            value += series[piece[i], order, 0] * polynomial
            slope += series[piece[i], order, 1] * polynomial
            curvature += series[piece[i], order, 2] * polynomial
            older, polynomial = polynomial, 2 * t * polynomial - older
        out[0, i], out[1, i], out[2, i] = value, slope, curvature
