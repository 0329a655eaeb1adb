"""The places in a life cycle's matrices that may be nonzero."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Ints, Mask
from solvers.caching import cached_property


@dataclass(frozen=True, eq=False)
class Entries:
    """Entry k leads from stage `source[k]` to stage `target[k]`."""

    stages: int
    target: Ints
    source: Ints
    birth: Mask  # starts a new generation, and so counts in R0
    clonal: Mask | None = None  # needs no mate

    @classmethod
    def where(cls, fecundity: Mask, transition: Mask) -> "Entries":
        matrix, target, source = np.nonzero(np.stack([fecundity, transition]))
        return cls(len(fecundity), target, source, matrix == 0)

    def __len__(self) -> int:
        return self.target.size

    @cached_property
    def sexual(self) -> Mask:
        """The births that pass through the mating function, if there is one."""
        return self.birth if self.clonal is None else self.birth & ~self.clonal

    # Equal entries share their classes and elimination programs from block to block.
    @cached_property
    def _packed(self) -> bytes:
        return np.stack([self.target, self.source, self.birth, self.sexual]).astype(np.int16).tobytes()

    def __hash__(self) -> int:
        return hash(self._packed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Entries) and (self.stages, self._packed) == (other.stages, other._packed)

    def gather(self, fecundity: NDArray, transition: NDArray) -> NDArray:
        """The values of two square matrices at these entries, along a last axis."""
        picked = [np.asarray(matrix)[..., self.target, self.source] for matrix in (fecundity, transition)]
        return np.where(self.birth, *picked)
