"""ln m(s) of a kernel without a formula, by the quickest method that passes its own check of the error.

1. `series`: a power series in the moments, which covers the s of nearly every wave.
2. `interpolation`: for steeper waves, a table over s, if many cells have one shape.
3. `trapezoid`: otherwise, a compiled sum over fixed nodes for each cell and s.
4. `quadrature`: adaptive integration, which also applies to a density with corners.

Adaptive integration can step over a narrow peak unawares, so a family with `sharp_peaks` takes finer fixed
nodes in place of 2 and 4.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from solvers.arrays import Floats, Ints, Mask, as_run
from solvers.kernels import interpolation, quadrature, series, trapezoid
from solvers.kernels.family import Family
from solvers.kernels.nodes import TOLERANCE

_CELLS_AT_ONCE = 2**17  # bounds the memory of their series
_LAST_RESORT = 1e-8  # the error of ln m beyond which a cell gets no value at all
_WORTH_A_TABLE = 64  # cells of one shape

# Takes s and the shapes, fills the rows of an array, and says in which cells it has succeeded.
_Method = Callable[[Floats, Floats, Floats], Mask]


class NumericalTransform:
    """Belongs to one kernel and the selections of its cells, and keeps the series of their shapes."""

    def __init__(self, family: Family, geometry: str) -> None:
        self._family, self._geometry = family, geometry
        self._methods: Sequence[_Method] = [self._from_tables]
        if not family.log_density:
            return
        resolutions = series.FOR_SHARP_PEAKS if family.sharp_peaks else series.RESOLUTIONS
        by_series = [series.DensitySeries(family, geometry, one).fill for one in resolutions]
        by_nodes = [
            functools.partial(trapezoid.fill, family, geometry, rule, TOLERANCE) for rule in trapezoid.RULES
        ]
        if family.sharp_peaks:
            last = functools.partial(
                trapezoid.fill, family, geometry, trapezoid.FOR_SHARP_PEAKS, _LAST_RESORT
            )
            self._methods = [*by_series, *by_nodes, last, _give_up]
        else:
            self._methods = [*by_series, self._from_tables, *by_nodes]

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
        for method in self._methods:
            cells = np.flatnonzero(open_ & exists)
            if cells.size:
                index, found = as_run(cells), np.empty((3, cells.size))
                open_[index] = ~method(s[index], shapes[:, index], found)
                out[:, index] = found
        if open_.any():
            out[:, open_] = quadrature.log_moments(self._family, self._geometry, s[open_], shapes[:, open_])
        return out

    def _from_tables(self, s: Floats, shapes: Floats, out: Floats) -> Mask:
        done, signs = np.zeros(s.size, bool), np.copysign(1.0, s)
        for cells in _large_groups(np.vstack([signs, shapes])):
            shape = tuple(shapes[:, cells[0]])
            table = interpolation.table(self._family, self._geometry, signs[cells[0]], shape)
            out[:, cells] = table.at(np.abs(s[cells]))
            done[cells] = True
        return done


def _give_up(s: Floats, shapes: Floats, out: Floats) -> Mask:
    out[:] = np.nan
    return np.ones(s.size, bool)


def _large_groups(keys: Floats) -> list[Ints]:
    """The sets of equal columns that deserve a table."""
    varying = keys[(keys != keys[:, :1]).any(axis=1)]
    if not varying.size:
        return [np.arange(keys.shape[1])] if keys.shape[1] >= _WORTH_A_TABLE else []
    order = np.lexsort(varying)
    changes = (varying[:, order[1:]] != varying[:, order[:-1]]).any(axis=0)
    edges = np.flatnonzero(np.concatenate([[True], changes, [True]]))
    return [order[edges[k] : edges[k + 1]] for k in np.flatnonzero(np.diff(edges) >= _WORTH_A_TABLE)]
