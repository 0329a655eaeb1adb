"""What must be known about a kind of kernel."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.arrays import Floats, Mask

PLANAR = ("line", "radial")
ANY_GEOMETRY = ("line", "radial", "signed")


@dataclass(frozen=True)
class Parameter:
    """A parameter and its range. `strict` excludes the ends; `length` marks one that is a distance."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    default: float | None = None
    strict: bool = False
    length: bool = False

    def allows(self, values: Floats) -> Mask:
        if self.strict:
            return (values > self.low) & (values < self.high)
        return (values >= self.low) & (values <= self.high) & np.isfinite(values)

    @property
    def requirement(self) -> str:
        if math.isfinite(self.high):
            return f"{'strictly ' if self.strict else ''}between {self.low:g} and {self.high:g}"
        if math.isfinite(self.low):
            return f"finite and {'above' if self.strict else 'at least'} {self.low:g}"
        return "finite"


@dataclass(frozen=True, eq=False)
class Family:
    """A law of displacements or, if it has `geometries`, of distances.

    Every function takes the parameters as arrays, in the order of `parameters`, after any arguments
    named here. If the first parameter is a length, it is the kernel's unit of distance.
    """

    name: str
    parameters: tuple[Parameter, ...]
    geometries: tuple[str, ...] = ()
    size: Callable[..., Any] = lambda scale, *_: scale  # a typical distance
    tail: Callable[..., Any] = lambda sign, *_: math.inf  # (direction): the |s| at which m(s) ends
    log_density: Callable[..., Floats] | None = None  # (x), up to a constant
    support: Callable[..., tuple[Any, Any]] | None = None
    atoms: Callable[..., tuple[Floats, Floats]] | None = None  # positions and weights, along a last axis
    closed: Mapping[str, Callable[..., None]] = field(default_factory=dict)  # by geometry
    truncatable: bool = True

    def bounds(self, values: tuple[Floats, ...], truncate: Floats) -> tuple[Floats, Floats]:
        """Where the density is positive."""
        default = (0.0 if self.geometries else -math.inf, math.inf)
        low, high = self.support(*values) if self.support else default
        return np.maximum(low, -truncate), np.minimum(high, truncate)
