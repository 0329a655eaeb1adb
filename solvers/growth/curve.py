"""The one interface between a kind of model and the search, the outputs and the sensitivities."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints, Mask
from solvers.caching import cached_property

Number = TypeVar("Number", bound=np.generic)

# s × distance. By then u' is within 1e-10 of its limit, and farther out rounding takes over.
_FARTHEST = 1e10


@dataclass(frozen=True)
class Elasticities:
    """Those of e^u, which is z(s) or R_c(s), with cells along the last axis."""

    entries: (
        Floats  # by sex (or member of a varying environment) and entry: ∂u/∂ln(rate), which is also ∂u/∂ln m
    )
    kink: Mask  # where the derivatives from the two sides differ
    # These are 0 for one sex.
    matings: Floats  # ∂u/∂ln B, for the mating function B
    log_females: Floats  # ln R_female and ln R_male, at which B is taken
    log_males: Floats

    @classmethod
    def without_mating(cls, entries: Floats) -> "Elasticities":
        cells = entries.shape[-1]
        return cls(entries, np.zeros(cells, bool), *np.zeros((3, cells)))

    def arrays(self) -> tuple[Floats, Mask, Floats, Floats, Floats]:
        return self.entries, self.kink, self.matings, self.log_females, self.log_males


class Curve(ABC):
    """u(s), the log growth rate of a wave shaped like e^{-sx}, for many cells at once.

    The argument `cells` of a method numbers the curve's own cells from 0, in rising order.
    """

    positions: Ints  # of its cells among all those of the model, flattened

    def __len__(self) -> int:
        return self.positions.size

    @abstractmethod
    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        """Rows u, u' and u'' at one s per cell, given a guess of u.

        u is +∞ where it does not exist, and NaN where it could not be found.
        """

    @abstractmethod
    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        """The derivatives of u in every cell, given its value at `s`."""

    @property
    @abstractmethod
    def limit(self) -> Floats:
        """The end of the range of s that the kernels allow: 0 for a fat tail."""

    @property
    @abstractmethod
    def distance(self) -> Floats:
        """A typical distance moved, which sets the scale of s."""

    @cached_property
    def origin(self) -> Floats:
        """u(0), which is ln λ or ln R0."""
        zero = np.zeros(len(self))
        return self.at(zero, np.arange(len(self)), zero)[0]

    @cached_property
    def farthest(self) -> Floats:
        """The s that stands for infinity."""
        return _FARTHEST / self.distance

    def at_origin(self, cells: Ints) -> Floats:
        """Rows u, u' and u'' at s = 0."""
        if not cells.size:
            return np.empty((3, 0))
        origin = of_cells(self.origin, cells)
        found = self.at(np.zeros(cells.size), cells, origin)
        found[0] = origin
        return found

    def effect_of_limit(self, s: Floats, u: Floats) -> Floats:
        """s ∂c/∂limit, for a least speed c = u/s at the end of the range.

        It is NaN unless `elasticities` hold there, which they do not if the end belongs to a kernel inside u.
        """
        return np.full(len(self), math.nan)

    def standard_error(self, s: Floats, cells: Ints) -> Floats:
        """Of u, if it is estimated from random numbers."""
        return np.zeros(cells.size)

    def variance(self, s: Floats, cells: Ints) -> Floats:
        """Of the wave's log growth per step, in the long run."""
        return np.zeros(cells.size)

    def is_bound_only(self) -> Mask:
        """Where the least speed on this curve may overstate the true one."""
        return np.zeros(len(self), bool)


def of_cells(values: NDArray[Number], cells: Ints) -> NDArray[Number]:
    """`values[cells]`, without a copy if those are all of them."""
    return values if cells.size == len(values) else values[cells]
