"""What must be known about a kind of kernel."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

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
    """A law of displacements x or, if it has `geometries`, of distances r.

    It needs `log_density` and `tail`, or `atoms`; `closed` and `survival` only save time. Every function
    takes the parameters as NumPy arrays, in the order of `parameters`, after any argument named in its
    comment. If the first parameter is a length, it is the kernel's unit of distance.
    """

    name: str
    parameters: tuple[Parameter, ...]
    geometries: tuple[str, ...] = ()
    # A typical distance.
    size: Callable[..., Floats] = lambda scale, *_: scale
    # (sign of the direction): the |s| at which m(s) ends. It is 0 for a fat tail, 1/a for one like e^(-r/a),
    # and infinite for any thinner one.
    tail: Callable[..., Floats | float] = lambda sign, *_: math.inf
    # (x): ln of the density, up to a constant.
    log_density: Callable[..., Floats] | None = None
    # Whether it may have many narrow peaks close to 0. It must then integrate to 1, and have a `survival`.
    sharp_peaks: bool = False
    # (r): the share of moves that are longer than r, in either direction.
    survival: Callable[..., Floats] | None = None
    # The least and the greatest x, if the density ends before 0 or ±∞.
    support: Callable[..., tuple[Floats, Floats]] | None = None
    # Where all moves end if the first parameter, a length, is 0.
    shift: Callable[..., Floats | float] = lambda *_: 0.0
    # The positions and weights of a law without a density, along a last axis.
    atoms: Callable[..., tuple[Floats, Floats]] | None = None
    # By geometry: a function of `closed_forms`.
    closed: Mapping[str, Callable[..., None]] = field(default_factory=dict)
    truncatable: bool = True

    def bounds(self, values: tuple[Floats, ...], truncate: Floats) -> tuple[Floats, Floats]:
        """Where the density is positive."""
        default = (0.0 if self.geometries else -math.inf, math.inf)
        low, high = self.support(*values) if self.support else default
        return np.maximum(low, -truncate), np.minimum(high, truncate)

    def log_density_at(self, x: Floats, values: Sequence[Floats]) -> Floats:
        """-∞ where the formula has no finite value, as at the very end of the support."""
        assert self.log_density
        found = self.log_density(x, *values)
        finite = np.isfinite(found)
        return found if finite.all() else np.where(finite, found, -math.inf)

    def in_own_unit(self, values: Sequence[Floats], truncate: Floats) -> tuple[Floats, Floats]:
        """Each cell's unit of distance, and its shape: rows of `truncate` and the parameters in that unit.

        Cells that differ only in scale have one shape, and share whatever is worked out for it.
        """
        shapes = np.stack([truncate, *values])
        if not self.parameters[0].length:
            return np.ones(truncate.size), shapes
        unit = values[0]
        divisor = np.where(unit > 0, unit, 1.0)
        for row, is_length in zip(shapes, [True, *(one.length for one in self.parameters)], strict=True):
            if is_length:
                row /= divisor
        shapes[1] = 1.0
        return unit, shapes
