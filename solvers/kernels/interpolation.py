"""Tables of ln m(s), so that cells whose kernels differ only in scale share one quadrature."""

import functools
import math
import threading

import numpy as np
from numpy.polynomial import chebyshev

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled
from solvers.kernels import quadrature
from solvers.kernels.family import Family

_ORDER = 16
_NODES = chebyshev.chebpts1(_ORDER)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_PER_OCTAVE = 2
_OCTAVES = 40  # on either side of 1
_PIECES = 2 * _OCTAVES * _PER_OCTAVE
_WORTH_A_TABLE = 64  # cells of one shape
_MISSING, _READY, _ROUGH = 0, 1, 2


def log_moments(
    family: Family, geometry: str, s: Floats, values: tuple[Floats, ...], truncate: Floats
) -> Floats:
    """Rows ln m, (ln m)' and (ln m)'' for any s."""
    unit = values[0] if family.parameters[0].length else np.ones(s.size)
    divisor = np.where(unit > 0, unit, 1.0)
    standard = [v / divisor if p.length else v for p, v in zip(family.parameters, values, strict=True)]
    if family.parameters[0].length:
        standard[0] = np.ones(s.size)
    shapes = np.stack([np.copysign(1.0, s), truncate / divisor, *standard])
    x = np.abs(s) * unit
    if (shapes == shapes[:, :1]).all():
        out = _table(family, geometry, tuple(shapes[:, 0])).at(x)
    else:
        out = np.empty((3, s.size))
        group = np.zeros(s.size, np.intp)
        for row in shapes[(shapes != shapes[:, :1]).any(axis=1)]:
            keys = group * s.size + np.unique(row, return_inverse=True)[1]
            _, first, group, counts = np.unique(
                keys, return_index=True, return_inverse=True, return_counts=True
            )
        for index in np.flatnonzero(counts >= _WORTH_A_TABLE):
            out[:, group == index] = _table(family, geometry, tuple(shapes[:, first[index]])).at(
                x[group == index]
            )
        alone = counts[group] < _WORTH_A_TABLE
        out[:, alone] = _direct(family, geometry, x[alone], shapes[:, alone])
    out[1] *= unit
    out[2] *= unit * unit
    return out


def _end(family: Family, shapes: Floats) -> Floats:
    sign, truncate, *values = shapes
    tail = np.where(sign > 0, family.tail(1, *values), family.tail(-1, *values))
    return np.where(np.isfinite(truncate), math.inf, tail)


def _direct(family: Family, geometry: str, x: Floats, shapes: Floats) -> Floats:
    out = np.zeros((3, x.size))
    inside = x < _end(family, shapes)
    out[0, ~inside & (x > 0)] = math.inf
    if inside.any():
        sign, truncate, *values = shapes[:, inside]
        out[:, inside] = quadrature.log_moments(family, geometry, sign * x[inside], tuple(values), truncate)
    return out


class _Table:
    """Chebyshev pieces in log(x / (1 - x/end)), which crowds them towards a pole, made on first use."""

    def __init__(self, family: Family, geometry: str, shape: tuple[float, ...]) -> None:
        column = np.array(shape)[:, None]
        self._direct = lambda x: _direct(family, geometry, x, np.repeat(column, x.size, axis=1))
        self._end = float(_end(family, column)[0])
        self._size = float(np.max(family.size(*column[2:]))) or 1.0
        self._at_zero = self._direct(np.zeros(1))
        self._series = np.zeros((_PIECES, _ORDER, 3))
        self._state = np.zeros(_PIECES + 1, np.int8)
        self._state[_PIECES] = _ROUGH  # stands for everything off the table
        self._lock = threading.Lock()

    def at(self, x: Floats) -> Floats:
        position = (np.log2(x * self._size / (1 - x / self._end)) + _OCTAVES) * _PER_OCTAVE
        piece = np.where((position >= 0) & (position < _PIECES), position, _PIECES).astype(np.intp)
        with self._lock:
            for index in np.unique(piece[self._state[piece] == _MISSING]):
                self._fill(index)
        out = np.empty((3, x.size))
        _sum_series(self._series, piece, position, out)
        out[:, x == 0] = self._at_zero
        rough = (self._state[piece] == _ROUGH) & (x > 0)
        if rough.any():
            out[:, rough] = self._direct(x[rough])
        return out

    def _fill(self, index: int) -> None:
        stretched = 2 ** ((index + (_NODES + 1) / 2) / _PER_OCTAVE - _OCTAVES) / self._size
        x = stretched / (1 + stretched / self._end)
        samples = self._direct(x)
        self._series[index] = (_TO_SERIES[:, None, :] * samples).sum(axis=2)
        error = np.abs(self._series[index, -2:, :2]).max(axis=0)
        scale = 1 + np.abs(samples[0]).min(), np.abs(samples[1]).max() + self._size
        self._state[index] = _READY if error[0] < 2e-14 * scale[0] and error[1] < 1e-12 * scale[1] else _ROUGH


_table = functools.lru_cache(maxsize=512)(_Table)


@compiled
def _sum_series(series: Floats, piece: Ints, position: Floats, out: Floats) -> None:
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
