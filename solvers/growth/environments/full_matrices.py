"""The members of a model on a mesh as full matrices, which are smaller than the mesh where that is fine.

After one step, every population is a sum of a few smooth shapes, however fine the mesh. With those as the
columns of Q, Qᵀ H_k Q grows as H_k does, and a step costs the same on any mesh.
"""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.caching import cached_property
from solvers.growth.environments.arithmetic import Layout
from solvers.growth.environments.columns import Matrices

_RANK_ROUNDING = 1e-14  # singular values below this share of the largest are rounding
_SPARE_PROBES = 8  # a range is known once so many random vectors add nothing to it
_FIRST_PROBES = 64
_TINY = 1e-290  # a column that adds up to less cannot be divided by its sum
_WORTHWHILE = 0.8  # of the stages; more shapes than that save too little


@dataclass(frozen=True)
class FullMatrices:
    basis: Floats | None  # Q, by life cycle; None if the stages themselves serve
    parts: Floats  # Qᵀ A, by life cycle, member and the dispersal rule that the part A follows
    kernel_ids: Ints  # by rule and source

    @classmethod
    def of(cls, parts: Floats, kernel_ids: Ints) -> "FullMatrices":
        basis = _shapes(parts)
        return cls(basis, parts if basis is None else basis.swapaxes(1, 2)[:, None, None] @ parts, kernel_ids)

    @property
    def size(self) -> int:
        return int(self.parts.shape[3])

    @cached_property
    def _layout(self) -> Layout:
        size = self.size
        return Layout(np.arange(size + 1) * size, np.tile(np.arange(size), size), logs=False, full=True)

    def matrices(self, m: Floats, life_cycles: Ints, founders: Floats, log_scale: Floats) -> Matrices:
        """`m` is by column, member and kernel id."""
        values, start = np.empty((*m.shape[:2], self.size, self.size)), np.ones((len(m), self.size))
        for column, life_cycle in enumerate(life_cycles):
            rows = np.einsum("krij,krj->kij", self.parts[life_cycle], m[column][:, self.kernel_ids])
            values[column] = rows if self.basis is None else rows @ self.basis[life_cycle]
        if self.basis is not None:
            start = self.basis.sum(axis=1)[life_cycles]
            founders = (founders[:, None] @ self.basis[life_cycles])[:, 0]
        return Matrices(self._layout, values.reshape(*m.shape[:2], -1), start, founders, log_scale)

    def by_stages(self, by_value: Floats, life_cycle: int) -> Floats:
        """Derivatives by the values of `matrices`, as those by member, target and source."""
        matrices = self._layout.to_matrices(by_value)
        return (
            matrices if self.basis is None else self.basis[life_cycle] @ matrices @ self.basis[life_cycle].T
        )


def _shapes(parts: Floats) -> Floats | None:
    """An orthonormal basis of all that the parts can produce, if it is much smaller than the mesh."""
    stages, rng = parts.shape[-1], np.random.default_rng(0)
    totals = parts.sum(axis=3)[..., None]  # each column counts alike, so that a rare flow keeps its shape
    images, most = np.empty((len(parts), stages, 0)), int(_WORTHWHILE * stages)
    while (count := images.shape[2]) < most:
        probes = rng.standard_normal((*parts.shape[1:4], min(max(count, _FIRST_PROBES), most - count)))
        more = (parts @ (probes / np.where(totals > _TINY, totals, np.inf))).sum(axis=(1, 2))
        images = np.concatenate([images, more], axis=2)
        vectors, sizes, _ = np.linalg.svd(images, full_matrices=False)
        rank = int((sizes > _RANK_ROUNDING * sizes[:, :1]).sum(axis=1).max())
        if rank <= images.shape[2] - _SPARE_PROBES:
            return np.ascontiguousarray(vectors[..., :rank])
    return None
