"""How far the moves of one cell's kernel go: their tail, mean and quantiles. Those who stay count as 0."""

import math

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats
from solvers.caching import cached_property
from solvers.kernels import quantiles
from solvers.kernels.kernel import InSequence, Kernel, Mixture, Single
from solvers.kernels.nodes import sides

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Ends of panels, over the kernel's size: fine where the mass usually is, then out to any tail's end.
_EDGES = 2.0 ** np.concatenate([np.arange(-700, -20), np.arange(-20, 20, 1 / 64), np.arange(20, 301)])
_ENDLESS = 1e-4  # a mean that takes this share from the last panel has not converged, and is infinite
_DRAWS = 2**18  # of a sequence, which has no formula; they give two or three digits
_HALVINGS = 60  # of a quantile's logarithm


class Distances:
    """The kernel's parameters must be valid single numbers."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self.is_approximate = kernel.has_sequence()
        shares = kernel.shares() if isinstance(kernel, Mixture) else []
        self._parts = [(float(share), Distances(part)) for share, part in shares if share > 0]

    @np.errstate(all="ignore")
    def beyond(self, r: Floats) -> Floats:
        """The share of moves that are longer than each r ≥ 0."""
        kernel = self._kernel
        if isinstance(kernel, Mixture):
            return sum((share * part.beyond(r) for share, part in self._parts), np.zeros(r.size))
        if isinstance(kernel, Single) and kernel.family.log_density and not kernel.only_shifts:
            ends = np.append(np.minimum(r, kernel.cutoff), kernel.cutoff)
            values = tuple(np.full(ends.size, value) for value in kernel.values)
            uncut = quantiles.survival(kernel.family, ends, values)
            cut_off = uncut[-1] if kernel.cutoff < math.inf else 0.0
            return np.maximum(uncut[:-1] - cut_off, 0) / (1 - cut_off)
        lengths, longer = self._steps
        return longer[np.searchsorted(lengths, r, side="right")]

    def quantile(self, share: float) -> float:
        """The least distance that this share of the moves does not exceed."""
        size = float(self._kernel.size())
        low, high = size * _EDGES[0], size * _EDGES[-1]
        if not size or self.beyond(np.array([low]))[0] <= (1 - share) * (1 + quantiles.TIE):
            return 0.0
        for _ in range(_HALVINGS):
            middle = math.sqrt(low) * math.sqrt(high)
            if self.beyond(np.array([middle]))[0] <= (1 - share) * (1 + quantiles.TIE):
                high = middle
            else:
                low = middle
        return high

    @np.errstate(all="ignore")
    def mean(self) -> float:
        kernel = self._kernel
        if isinstance(kernel, Mixture):
            return sum(share * part.mean() for share, part in self._parts)
        if isinstance(kernel, InSequence) and any(
            Distances(part).mean() == math.inf for part in kernel.parts
        ):
            return math.inf
        moves, mass = self._points
        terms = np.abs(moves) * mass
        farthest = terms[np.abs(moves) > kernel.size() * _EDGES[-2]].sum()
        return math.inf if farthest > _ENDLESS * terms.sum() else float(terms.sum())

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """The rising lengths of the points, and the share from each of them on, with a last 0."""
        moves, mass = self._points
        order = np.argsort(np.abs(moves))
        return np.abs(moves)[order], np.append(np.cumsum(mass[order][::-1])[::-1], 0.0)

    @cached_property
    def _points(self) -> tuple[NDArray[np.inexact], Floats]:
        """Moves and their shares: a law's atoms, Gauss points of its density, or draws from a sequence."""
        kernel = self._kernel
        if not isinstance(kernel, Single):
            return self._draws(np.random.default_rng(0)), np.full(_DRAWS, 1 / _DRAWS)
        if kernel.family.name == "lattice":  # its atoms are only the moves' projections
            distance, angle = kernel.values
            return distance * np.exp(1j * np.radians(angle + np.arange(0, 360, 90))), np.full(4, 0.25)
        if kernel.family.atoms or kernel.only_shifts:
            x, mass = kernel.atoms()
        else:
            low, high = kernel.family.bounds(kernel.values, kernel.cutoff)
            edges = np.outer(sides(kernel.geometry), kernel.size() * _EDGES)
            edges = np.unique(np.clip(edges, low, high))
            radius = np.diff(edges)[:, None] / 2
            x = edges[:-1, None] + radius * (1 + _NODES)
            log_mass = kernel.family.log_density_at(x, kernel.values) + np.log(radius * _WEIGHTS)
            x, mass = x.ravel(), np.exp(log_mass - log_mass.max()).ravel()
        return x, mass / mass.sum()

    def _draws(self, rng: np.random.Generator) -> NDArray[np.inexact]:
        """Moves in the plane, as complex numbers whose real part is the direction of spread."""
        kernel = self._kernel
        if isinstance(kernel, InSequence):
            return np.sum([Distances(part)._draws(rng) for part in kernel.parts], axis=0)  # type: ignore[no-any-return]
        ranks = rng.permutation(np.arange(_DRAWS) + 0.5) / _DRAWS  # evenly spread, so the tail has its share
        if not isinstance(kernel, Single):
            chosen = np.searchsorted(np.cumsum([share for share, _ in self._parts]), ranks)
            options = np.array([*(part._draws(rng) for _, part in self._parts), np.zeros(_DRAWS)])
            return options[chosen, np.arange(_DRAWS)]  # type: ignore[no-any-return]
        moves, mass = self._points
        moves = moves[np.searchsorted(np.cumsum(mass), ranks)]
        if kernel.geometry == "signed":
            return moves
        turns = rng.random(_DRAWS) if kernel.geometry == "radial" else rng.integers(2, size=_DRAWS) / 2
        return moves * np.exp(2j * math.pi * turns)
