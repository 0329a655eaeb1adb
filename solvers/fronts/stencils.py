"""A kernel as the shares of individuals that land on each node of a line."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre

from solvers.arrays import Floats
from solvers.caching import cached_property
from solvers.kernels.family import PLANAR
from solvers.kernels.kernel import InSequence, Kernel, Mixture, Single

_NODES, _WEIGHTS = legendre.leggauss(4)
_BLOCK = 32
_NEGLIGIBLE = 1e-8  # of the tail that is cut off, weighted by how much it matters to the front
_RAREST = 1e-100  # times the lowest density, it must still be a normal floating-point number


@dataclass(frozen=True)
class Stencil:
    weights: Floats
    first: int  # the offset of the first weight, at most 0

    @property
    def last(self) -> int:
        return self.first + self.weights.size - 1

    @cached_property
    def _band(self) -> Floats:
        """The convolution for _BLOCK nodes as a matrix, which BLAS applies ten times faster than a loop."""
        return sliding_window_view(np.pad(self.weights, _BLOCK - 1), _BLOCK)[::-1].copy()

    def spread(self, values: Floats) -> Floats:
        """Disperse along the last axis. The population goes on as it is to the left, and ends at the right.

        The sums are direct: the rounding noise of an FFT would grow into a population ahead of the front.
        """
        rows, length = values.reshape(-1, values.shape[-1]), values.shape[-1]
        padded = np.zeros((len(rows), length + self.weights.size + _BLOCK - 2))
        padded[:, : self.last], padded[:, self.last : self.last + length] = rows[:, :1], rows
        taps = np.flatnonzero(self.weights)
        if taps.size < max(12, self.weights.size / 30):  # so sparse that a loop beats BLAS
            backwards = self.weights.size - 1 - taps
            moved = sum(
                self.weights[k] * padded[:, b : b + length] for k, b in zip(taps, backwards, strict=True)
            )
        else:
            windows = sliding_window_view(padded, len(self._band), axis=1)[:, ::_BLOCK]
            moved = (windows.reshape(-1, len(self._band)).copy() @ self._band).reshape(len(rows), -1)[
                :, :length
            ]
        return np.reshape(moved, values.shape)


def reach(single: Single, sign: int) -> float:
    """The farthest move in the direction `sign`. It is negative if everyone moves the other way."""
    if single.family.atoms or single.only_shifts:
        ends, _ = single.atoms()
    else:
        ends = np.array(single.family.bounds(single.values, single.cutoff))
    return float(np.max(np.abs(ends) if single.geometry in PLANAR else sign * ends))


def stencil(kernel: Kernel, spacing: float, farthest: float, sign: int, s: float, stride: float) -> Stencil:
    """Moves beyond `farthest` end there. The wave shape `s` says how much of the tail matters.

    Moves of up to `stride` are kept however rare they are: a sex whose tail is cut short of the front's
    advance holds the matings back.
    """
    half = math.ceil(farthest / spacing)
    weights = _landing(kernel, spacing, half)[::sign]

    # A sex whose m(s*) does not exist runs ahead, and its far tail does not hold the front back.
    rate = float(kernel.limit(sign))
    log_tilted = np.log(weights) + (s if s < rate else rate / 2) * spacing * np.arange(-half, half + 1)
    tilted = np.exp(log_tilted - log_tilted.max())
    importance = weights + tilted / tilted.sum()
    first = min(int(np.searchsorted(np.cumsum(importance), _NEGLIGIBLE)), half)
    last = max(2 * half - int(np.searchsorted(np.cumsum(importance[::-1]), _NEGLIGIBLE)), half)
    within_stride = weights[: half + math.ceil(stride / spacing) + 1]
    last = max(last, int(np.flatnonzero(within_stride > _RAREST).max(initial=0)))
    kept = weights[first : last + 1]
    return Stencil(np.where(kept > _RAREST, kept, 0) / kept.sum(), first - half)


def _landing(kernel: Kernel, spacing: float, half: int) -> Floats:
    """The share that lands on each node from -half to half."""
    weights: Floats = np.zeros(2 * half + 1)
    if isinstance(kernel, InSequence):
        weights[half] = 1
        for part in kernel.parts:
            both = np.convolve(weights, _landing(part, spacing, half))
            weights = np.bincount(np.clip(np.arange(both.size) - half, 0, 2 * half), both).astype(float)
    elif isinstance(kernel, Mixture):
        for share, part in kernel.shares():
            if share > 0:
                weights += share * _landing(part, spacing, half)
        weights[half] += kernel.stay
    elif kernel.size() > 0:
        assert isinstance(kernel, Single)
        weights = _shares(kernel, spacing, half)
    else:
        weights[half] = 1
    return weights


def _shares(single: Single, spacing: float, half: int) -> Floats:
    family = single.family
    x, mass = single.atoms() if family.atoms or single.only_shifts else _points(single, spacing, half)
    x, mass = np.clip(x[mass > 0] / spacing, -half, half), mass[mass > 0] / mass.sum()
    if single.geometry == "radial":
        return _projected(x, mass, half)
    if family.atoms:  # between the two nearest nodes, which keeps the mean
        below = np.minimum(np.floor(x + 1e-9), half - 1)
        upper = np.where(x - below > 1e-9, np.minimum(x - below, 1), 0)
        x, mass = np.append(below, below + 1), np.append(mass * (1 - upper), mass * upper)
    shares: Any = np.bincount(np.rint(x).astype(int) + half, mass, 2 * half + 1)
    return (shares + shares[::-1]) / 2 if single.geometry == "line" else shares


def _points(single: Single, spacing: float, half: int) -> tuple[Floats, Floats]:
    """Gauss points of the density, in panels within cells that crowd towards 0 and the support's ends."""
    low, high = single.family.bounds(single.values, single.cutoff)
    ladder = 2.0 ** np.arange(-60, 40, 0.5) * spacing
    ends = [end + side * ladder for end in (0.0, low, high) if np.isfinite(end) for side in (-1, 1)]
    fine = np.linspace(-10, 10, 2001) * single.size()
    breaks = np.unique(
        np.clip(np.concatenate([np.arange(-2 * half, 2 * half + 1) * spacing / 2, fine, *ends]), low, high)
    )
    radius = np.diff(breaks)[:, None] / 2
    x = breaks[:-1, None] + radius * (1 + _NODES)
    log_density = single.family.log_density_at(x, single.values)
    return x.ravel(), (np.exp(log_density - log_density.max()) * radius * _WEIGHTS).ravel()


def _projected(radii: Floats, mass: Floats, half: int) -> Floats:
    """A planar front sees r cos θ, which exceeds x with probability arccos(x/r)/π."""
    radii, mass = radii[mass > _RAREST], mass[mass > _RAREST]
    order = np.argsort(radii)
    radii, mass = radii[order], mass[order]
    beyond = np.zeros(half + 1)
    for node in range(min(half, math.ceil(radii[-1]))):
        outside = np.searchsorted(radii, node + 0.5)
        beyond[node] = (mass[outside:] * np.arccos((node + 0.5) / radii[outside:])).sum() / math.pi
    side = np.maximum(-np.diff(beyond), 0)
    return np.concatenate([side[::-1], [1 - 2 * side.sum()], side])
