"""ln m(s) of a kernel without a formula, by the quickest method that passes its own check of the error.

1. `series`: a power series in the moments, which covers the s of nearly every wave.
2. `interpolation`: for steeper waves, a table over s, if many cells have one shape.
3. `quadrature`: adaptive integration for one cell and one s, which always applies.
"""

import numpy as np

from solvers.arrays import Floats, Ints, as_run
from solvers.kernels import interpolation, quadrature
from solvers.kernels.family import Family
from solvers.kernels.series import RESOLUTIONS, DensitySeries

_CELLS_AT_ONCE = 2**17  # bounds the memory of their series
_WORTH_A_TABLE = 64  # cells of one shape


class NumericalTransform:
    """Belongs to one kernel and the selections of its cells, and keeps the series of their shapes."""

    def __init__(self, family: Family, geometry: str) -> None:
        self._family, self._geometry = family, geometry
        self._series = [DensitySeries(family, geometry, one) for one in RESOLUTIONS if family.log_density]

    @np.errstate(all="ignore")
    def log_moments(self, s: Floats, values: tuple[Floats, ...], truncate: Floats) -> Floats:
        """Rows ln m, (ln m)' and (ln m)'' for any s."""
        unit, shapes = self._family.in_own_unit(values, truncate)
        own_s, out = s * unit, np.empty((3, s.size))
        for start in range(0, s.size, _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            out[:, part] = self._of_shapes(own_s[part], shapes[:, part])
        out[1] *= unit
        out[2] *= unit * unit
        return out

    def _of_shapes(self, s: Floats, shapes: Floats) -> Floats:
        out = np.empty((3, s.size))
        open_ = np.ones(s.size, bool)
        exists = np.abs(s) < quadrature.end_of_range(self._family, s, shapes)
        for series in self._series:
            cells = np.flatnonzero(open_ & exists)
            if cells.size:
                index, found = as_run(cells), np.empty((3, cells.size))
                open_[index] = ~series.fill(s[index], shapes[:, index], found)
                out[:, index] = found
        if open_.any():
            out[:, open_] = self._beyond_series(s[open_], shapes[:, open_])
        return out

    def _beyond_series(self, s: Floats, shapes: Floats) -> Floats:
        out = np.empty((3, s.size))
        alone = np.ones(s.size, bool)
        signs = np.copysign(1.0, s)
        for cells in _large_groups(np.vstack([signs, shapes])):
            shape = tuple(shapes[:, cells[0]])
            table = interpolation.table(self._family, self._geometry, signs[cells[0]], shape)
            out[:, cells] = table.at(np.abs(s[cells]))
            alone[cells] = False
        out[:, alone] = quadrature.log_moments(self._family, self._geometry, s[alone], shapes[:, alone])
        return out


def _large_groups(keys: Floats) -> list[Ints]:
    """The sets of equal columns that deserve a table. A lone shape always does: later blocks reuse it."""
    varying = keys[(keys != keys[:, :1]).any(axis=1)]
    if not varying.size:
        return [np.arange(keys.shape[1])]
    order = np.lexsort(varying)
    changes = (varying[:, order[1:]] != varying[:, order[:-1]]).any(axis=0)
    edges = np.flatnonzero(np.concatenate([[True], changes, [True]]))
    return [order[edges[k] : edges[k + 1]] for k in np.flatnonzero(np.diff(edges) >= _WORTH_A_TABLE)]
