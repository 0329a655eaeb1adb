"""A kernel with its parameter values, one set per cell."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, Mask, Shape
from solvers.kernels.family import Family, Parameter
from solvers.kernels.numerical import NumericalTransform

_SHARE = Parameter("share", 0, 1)


class Kernel(ABC):
    """Made by `solvers.kernel` or `solvers.mixture`. Only `log_mgf` is public."""

    def log_mgf(self, s: ArrayLike) -> Floats:
        """ln E[e^{sx}], broadcast against the parameters: ∞ where it diverges, NaN where they are invalid."""
        s = np.asarray(s, float)
        shape = np.broadcast_shapes(s.shape, self.shape)
        out = np.full(shape, math.nan)
        with np.errstate(all="ignore"):
            valid = ~reduce(np.logical_or, (mask for _, mask in self.problems()), np.zeros(shape, bool))
            if valid.any():
                chosen = self.map(lambda array: np.broadcast_to(array, shape)[valid])
                out[valid] = chosen.log_moments(np.broadcast_to(s, shape)[valid])[0]
        return out

    @property
    def shape(self) -> Shape:
        return np.broadcast_shapes(*(array.shape for array in self.arrays()))

    @abstractmethod
    def arrays(self) -> list[Floats]:
        """Every parameter, in the order in which `map` visits them."""

    @abstractmethod
    def map(self, change: Callable[[Floats], Floats]) -> "Kernel":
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
        """The plain kernels inside and their shares; what is left does not move."""


@dataclass(frozen=True, eq=False)
class Single(Kernel):
    """A kernel of one family. `values` are those of the family's parameters, in their order."""

    family: Family
    geometry: str
    values: tuple[Floats, ...]
    truncate: Floats | None
    numerical: NumericalTransform

    @classmethod
    def of(
        cls, family: Family, geometry: str, values: tuple[Floats, ...], truncate: Floats | None
    ) -> "Single":
        return cls(family, geometry, values, truncate, NumericalTransform(family, geometry))

    @property
    def cutoff(self) -> Floats:
        return np.full(self.shape, math.inf) if self.truncate is None else self.truncate

    def arrays(self) -> list[Floats]:
        return [*self.values] if self.truncate is None else [*self.values, self.truncate]

    def map(self, change: Callable[[Floats], Floats]) -> "Single":
        values = tuple(map(change, self.values))
        return replace(self, values=values, truncate=None if self.truncate is None else change(self.truncate))

    def log_moments(self, s: Floats) -> Floats:
        closed = self.family.closed.get(self.geometry)
        if closed is None or self.truncate is not None:
            return self.numerical.log_moments(s, self.values, self.cutoff)
        out = np.empty((3, s.size))
        closed(s, *self.values, out)
        return out

    def limit(self, sign: int) -> Floats:
        tail = self.family.tail(sign, *self.values)
        if self.geometry != "signed":
            tail = self.family.tail(1, *self.values)
        tail = np.abs(np.asarray(tail))  # a scale of -0.0 gives -inf
        return tail if self.truncate is None else np.where(np.isfinite(self.truncate), math.inf, tail)

    def size(self) -> Floats:
        size = self.family.size(*self.values)
        return size if self.truncate is None else np.minimum(size, self.truncate)

    def problems(self) -> Iterator[tuple[str, Mask]]:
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


@dataclass(frozen=True, eq=False)
class Mixture(Kernel):
    """The share `stay` does not move; the others choose among `parts` by `weights`."""

    parts: tuple[Kernel, ...]
    weights: tuple[Floats, ...]
    stay: Floats

    def _shares(self) -> list[tuple[Floats, Kernel]]:
        moving = (1 - self.stay) / sum(self.weights)
        return [(moving * weight, part) for weight, part in zip(self.weights, self.parts, strict=True)]

    def arrays(self) -> list[Floats]:
        return [*(array for part in self.parts for array in part.arrays()), *self.weights, self.stay]

    def map(self, change: Callable[[Floats], Floats]) -> "Mixture":
        parts = tuple(part.map(change) for part in self.parts)
        return Mixture(parts, tuple(change(weight) for weight in self.weights), change(self.stay))

    def log_moments(self, s: Floats) -> Floats:
        # A part without weight must not count, even where its own m(s) is infinite.
        parts = [(share, np.where(share > 0, part.log_moments(s), 0.0)) for share, part in self._shares()]
        logs = [np.log(share) + moments[0] for share, moments in parts]
        still = np.log(self.stay)
        top = reduce(np.maximum, logs, still)
        total, first, second = np.exp(still - top), 0.0, 0.0
        for log, (_, (_, slope, curvature)) in zip(logs, parts, strict=True):
            mass = np.exp(log - top)
            total, first, second = total + mass, first + mass * slope, second + mass * (curvature + slope**2)
        value = np.where(top == math.inf, top, top + np.log(total))
        return np.stack([value, first / total, second / total - (first / total) ** 2])

    def limit(self, sign: int) -> Floats:
        return reduce(
            np.minimum, (np.where(share > 0, part.limit(sign), math.inf) for share, part in self._shares())
        )

    def size(self) -> Floats:
        return reduce(np.maximum, (np.where(share > 0, part.size(), 0.0) for share, part in self._shares()))

    def problems(self) -> Iterator[tuple[str, Mask]]:
        for weight, part in zip(self.weights, self.parts, strict=True):
            yield "the weights of a mixture must be between 0 and 1", ~_SHARE.allows(weight)
            yield from part.problems()
        yield "the weights of a mixture must add up to 1", ~(np.abs(sum(self.weights) - np.ones(())) < 1e-9)
        yield "`stay` must be between 0 and 1", ~_SHARE.allows(self.stay)

    def pieces(self) -> Iterator[tuple[Floats, Single]]:
        for share, part in self._shares():
            for inner, single in part.pieces():
                yield share * inner, single
