"""m(s) of a sample as a power series in its moments, whose cost does not grow with the sample."""

import math

import numpy as np
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled
from solvers.kernels import interpolation
from solvers.kernels.family import Family

_REACH = 40  # of s × distance; the terms below carry the sum to rounding that far
_ORDERS = np.arange(120)
_FACTORS = {
    "signed": 1 / special.factorial(_ORDERS),
    "line": (_ORDERS % 2 == 0) / special.factorial(_ORDERS),
    "radial": (_ORDERS % 2 == 0) / (2.0**_ORDERS * special.factorial(_ORDERS // 2) ** 2),
}


class MomentSeries:
    """`weights` has a row per resample. Beyond the series' reach, `family` is tabulated as usual."""

    def __init__(self, family: Family, positions: Floats, weights: Floats) -> None:
        self._family, self._positions, self._weights = family, positions, weights
        self._coefficients: dict[tuple[str, float], Floats] = {}

    def __call__(self, geometry: str, s: Floats, scale: Floats, row: Floats, out: Floats) -> None:
        positions, far = self._positions, np.zeros(s.size, bool)
        for sign, cells in ((1.0, s >= 0), (-1.0, s < 0)):
            if not cells.any():
                continue
            # Measured from the hindmost displacement, every term is positive and nothing cancels.
            origin = (sign * positions).min() if geometry == "signed" else 0.0
            lengths = sign * positions - origin if geometry == "signed" else positions
            span = float(lengths.max()) or 1.0
            if (geometry, sign) not in self._coefficients:
                moments = sum(
                    self._weights[:, k : k + 4096] @ (lengths[k : k + 4096, None] / span) ** _ORDERS
                    for k in range(0, positions.size, 4096)
                )
                self._coefficients[geometry, sign] = moments / np.asarray(moments)[:, :1] * _FACTORS[geometry]
            far |= cells & (np.abs(s) * scale * span > _REACH)
            chosen = np.flatnonzero(cells & ~far)
            _sum(self._coefficients[geometry, sign], chosen, s, scale, row, sign * span, sign * origin, out)
        if far.any():
            values, uncut = (scale[far], row[far]), np.full(far.sum(), math.inf)
            out[:, far] = interpolation.log_moments(self._family, geometry, s[far], values, uncut)


@compiled
def _sum(
    coefficients: Floats,
    cells: Ints,
    s: Floats,
    scale: Floats,
    row: Floats,
    span: float,
    origin: float,
    out: Floats,
) -> None:
    for i in cells:
        unit, series = span * scale[i], coefficients[int(row[i])]
        x = s[i] * unit
        rest = first = second = 0.0
        # Horner's rule, without the leading 1.
        for order in range(min(int(22 + 3 * x), series.size - 1), 0, -1):
            second, first, rest = second * x + first, first * x + rest, rest * x + series[order]
        total, slope = 1 + x * rest, rest + x * first
        out[0, i] = origin * scale[i] * s[i] + math.log1p(x * rest)
        out[1, i] = origin * scale[i] + unit * slope / total
        out[2, i] = unit * unit * (2 * (first + x * second) / total - (slope / total) ** 2)
