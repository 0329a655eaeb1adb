"""A kernel with its parameter values, one set per cell."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Self, final

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, Mask, Shape
from solvers.kernels.family import Family, Parameter
from solvers.kernels.numerical import NumericalTransform

_SHARE = Parameter("share", 0, 1)
_SUM_TOLERANCE = 1e-9  # of weights that add up to 1; it allows for rounding, and not for 0.33 + 0.33 + 0.33


class Kernel(ABC):
    """Made by `solvers.kernel` or `solvers.mixture`. Only `log_mgf` is public."""

    def log_mgf(self, s: ArrayLike) -> Floats:
        """ln E[e^{sx}], broadcast against the parameters: ∞ where it diverges, NaN where they are invalid."""
        s = np.asarray(s, float)
        shape = np.broadcast_shapes(s.shape, self.shape)
        out = np.full(shape, math.nan)
        with np.errstate(all="ignore"):
            valid = np.broadcast_to(~self.invalid(), shape)
            if valid.any():
                out[valid] = self.select(valid).log_moments(np.broadcast_to(s, shape)[valid])[0]
        return out

    @property
    def shape(self) -> Shape:
        return np.broadcast_shapes(*(array.shape for array in self.arrays()))

    def invalid(self) -> Mask:
        """The cells that break any requirement."""
        return reduce(np.logical_or, (mask for _, mask in self.problems()), np.zeros(self.shape, bool))

    def select(self, cells: Mask) -> Self:
        """The kernel of some cells, with flat parameters."""
        return self.map(lambda array: np.broadcast_to(array, cells.shape)[cells])

    @abstractmethod
    def arrays(self) -> list[Floats]:
        """Every parameter, in the order in which `map` visits them."""

    @abstractmethod
    def map(self, change: Callable[[Floats], Floats]) -> Self:
        """The same kernel with `change` applied to every parameter."""

    @abstractmethod
    def log_moments(self, s: Floats) -> Floats:
        """Rows ln m, (ln m)' and (ln m)''. The parameters must be valid, flat and as long as `s`."""

    @abstractmethod
    def limit(self, sign: int) -> Floats:
        """The |s| at which m(s) ends in the direction `sign`: 0 for a fat tail."""

    @abstractmethod
    def size(self) -> Floats:
        """A typical distance."""

    @abstractmethod
    def problems(self) -> Iterator[tuple[str, Mask]]:
        """Each requirement on the parameters, and the cells that break it."""

    @abstractmethod
    def pieces(self) -> Iterator[tuple[Floats, "Single"]]:
        """The plain kernels inside, each with the share of individuals that make its move."""

    def has_sequence(self) -> bool:
        """Whether an individual may make several moves. If not, those without a piece stay."""
        return False


@dataclass(frozen=True, eq=False)
class Faults:
    """Requirements on the values from which a kernel's parameters were worked out."""

    reasons: tuple[str, ...]
    first_broken: Floats  # in each cell, counted from 1; 0 if all hold

    @classmethod
    def of(cls, masks: Mapping[str, Mask]) -> "Faults":
        numbers = np.arange(1.0, len(masks) + 1)
        return cls(tuple(masks), np.select(list(map(np.asarray, masks.values())), list(numbers), 0.0))

    def masks(self) -> Iterator[tuple[str, Mask]]:
        for number, reason in enumerate(self.reasons, 1):
            yield reason, np.asarray(self.first_broken == number)


@final
@dataclass(frozen=True, eq=False)
class Single(Kernel):
    """A kernel of one family. `values` are those of the family's parameters, in their order."""

    family: Family
    geometry: str
    values: tuple[Floats, ...]
    truncate: Floats | None
    faults: Faults | None
    numerical: NumericalTransform

    @classmethod
    def of(
        cls, family: Family, geometry: str, values: tuple[Floats, ...], faults: Faults | None = None
    ) -> "Single":
        """Without a cut."""
        return cls(family, geometry, values, None, faults, NumericalTransform(family, geometry))

    @property
    def cutoff(self) -> Floats:
        return np.full(self.shape, math.inf) if self.truncate is None else self.truncate

    @property
    def only_shifts(self) -> bool:
        """Whether a density has the scale 0, in a kernel of one cell."""
        return bool(not self.family.atoms and self.family.parameters[0].length and self.values[0] == 0)

    def atoms(self) -> tuple[Floats, Floats]:
        """Positions and weights within the cut, for one cell of a law that has atoms or only shifts."""
        if not self.family.atoms:
            return np.array([self.family.shift(*self.values)], float), np.ones(1)
        x, mass = np.broadcast_arrays(*self.family.atoms(*self.values))
        kept = (mass > 0) & (np.abs(x) <= self.cutoff)
        return x[kept], mass[kept]

    def arrays(self) -> list[Floats]:
        optional = self.truncate, self.faults.first_broken if self.faults else None
        return [*self.values, *(array for array in optional if array is not None)]

    def map(self, change: Callable[[Floats], Floats]) -> "Single":
        values = tuple(map(change, self.values))
        truncate = None if self.truncate is None else change(self.truncate)
        faults = Faults(self.faults.reasons, change(self.faults.first_broken)) if self.faults else None
        return Single(self.family, self.geometry, values, truncate, faults, self.numerical)

    def log_moments(self, s: Floats) -> Floats:
        closed = self.family.closed.get(self.geometry)
        if closed is None or self.truncate is not None:
            return self.numerical.log_moments(s, self.values, self.cutoff)
        out = np.empty((3, s.size))
        closed(s, *self.values, out)
        return out

    def limit(self, sign: int) -> Floats:
        tail = self.family.tail(sign if self.geometry == "signed" else 1, *self.values)
        tail = np.abs(np.asarray(tail))  # a scale of -0.0 gives -inf
        return tail if self.truncate is None else np.where(np.isfinite(self.truncate), math.inf, tail)

    def size(self) -> Floats:
        size = self.family.size(*self.values)
        return size if self.truncate is None else np.minimum(size, self.truncate)

    def problems(self) -> Iterator[tuple[str, Mask]]:
        if self.faults is None:
            yield from self._parameter_problems()
            return
        yield from self.faults.masks()
        for reason, mask in self._parameter_problems():  # an earlier fault explains these
            yield reason, mask & (self.faults.first_broken == 0)

    def _parameter_problems(self) -> Iterator[tuple[str, Mask]]:
        family = self.family
        for parameter, value in zip(family.parameters, self.values, strict=True):
            yield (
                f"`{parameter.name}` of the {family.name} kernel must be {parameter.requirement}",
                ~parameter.allows(value),
            )
        if self.truncate is None:
            return
        if family.atoms:
            positions, weights = family.atoms(*self.values)
            kept = np.where(weights > 0, np.abs(positions), math.inf).min(axis=-1) <= self.truncate
        else:
            low, high = family.bounds(self.values, self.truncate)
            kept = (low < high) & ((self.values[0] > 0) | (not family.parameters[0].length))
        yield f"`truncate` must leave some of the {family.name} kernel, whose scale must be above 0", ~kept

    def pieces(self) -> Iterator[tuple[Floats, "Single"]]:
        yield np.ones(()), self


@final
@dataclass(frozen=True, eq=False)
class Mixture(Kernel):
    """The share `stay` does not move; the others choose among `parts` by `weights`."""

    parts: tuple[Kernel, ...]
    weights: tuple[Floats, ...]
    stay: Floats

    def shares(self) -> list[tuple[Floats, Kernel]]:
        """Each part, with its share of all individuals."""
        moving = (1 - self.stay) / sum(self.weights)
        return [(moving * weight, part) for weight, part in zip(self.weights, self.parts, strict=True)]

    def arrays(self) -> list[Floats]:
        return [*(array for part in self.parts for array in part.arrays()), *self.weights, self.stay]

    def map(self, change: Callable[[Floats], Floats]) -> "Mixture":
        parts = tuple(part.map(change) for part in self.parts)
        return Mixture(parts, tuple(change(weight) for weight in self.weights), change(self.stay))

    def log_moments(self, s: Floats) -> Floats:
        """m = stay + Σ share × m_part"""
        # A part without weight must not count, even where its own m(s) is infinite.
        parts = [(share, np.where(share > 0, part.log_moments(s), 0.0)) for share, part in self.shares()]
        log_terms = [np.log(share) + log_m for share, (log_m, _, _) in parts]
        log_stay = np.log(self.stay)
        top = reduce(np.maximum, log_terms, log_stay)
        m, dm, d2m = np.exp(log_stay - top), np.zeros(s.size), np.zeros(s.size)  # in units of e^top
        for log_term, (_, (_, slope, curvature)) in zip(log_terms, parts, strict=True):
            term = np.exp(log_term - top)
            m = m + term
            dm += term * slope
            d2m += term * (curvature + slope**2)
        value = np.where(top == math.inf, top, top + np.log(m))
        return np.stack([value, dm / m, d2m / m - (dm / m) ** 2])

    def limit(self, sign: int) -> Floats:
        return reduce(
            np.minimum, (np.where(share > 0, part.limit(sign), math.inf) for share, part in self.shares())
        )

    def size(self) -> Floats:
        return reduce(np.maximum, (np.where(share > 0, part.size(), 0.0) for share, part in self.shares()))

    def problems(self) -> Iterator[tuple[str, Mask]]:
        for weight, part in zip(self.weights, self.parts, strict=True):
            yield "the weights of a mixture must be between 0 and 1", ~_SHARE.allows(weight)
            yield from part.problems()
        yield (
            "the weights of a mixture must add up to 1",
            ~(np.abs(sum(self.weights) - np.ones(())) < _SUM_TOLERANCE),
        )
        yield "`stay` must be between 0 and 1", ~_SHARE.allows(self.stay)

    def pieces(self) -> Iterator[tuple[Floats, Single]]:
        for share, part in self.shares():
            for inner, single in part.pieces():
                yield share * inner, single

    def has_sequence(self) -> bool:
        return any(part.has_sequence() for part in self.parts)


@final
@dataclass(frozen=True, eq=False)
class InSequence(Kernel):
    """Independent moves, one after another."""

    parts: tuple[Kernel, ...]

    def arrays(self) -> list[Floats]:
        return [array for part in self.parts for array in part.arrays()]

    def map(self, change: Callable[[Floats], Floats]) -> "InSequence":
        return InSequence(tuple(part.map(change) for part in self.parts))

    def log_moments(self, s: Floats) -> Floats:
        """m = Π m_part"""
        return reduce(np.add, (part.log_moments(s) for part in self.parts))

    def limit(self, sign: int) -> Floats:
        return reduce(np.minimum, (part.limit(sign) for part in self.parts))

    def size(self) -> Floats:
        return reduce(np.add, (part.size() for part in self.parts))

    def problems(self) -> Iterator[tuple[str, Mask]]:
        for part in self.parts:
            yield from part.problems()

    def pieces(self) -> Iterator[tuple[Floats, Single]]:
        for part in self.parts:
            yield from part.pieces()

    def has_sequence(self) -> bool:
        return True
