"""Split the change of a function along a straight path among the coordinates that move.

With each coordinate going from 0 to 1, the part of coordinate i is ∫₀¹ ∂f/∂x_i (t, …, t) dt. Pieces of the
path are halved until their parts stay the same and add up to the change of f across the piece. That second
test finds a kink even where no node of the rule lies beyond it.
"""

import contextlib
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from solvers.arrays import Floats, Ints

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_FIRST_PIECES = 2
_NARROWEST = 2.0**-32  # f jumps in a piece that is still open at this width
_MOST_OPEN = 64  # pieces at a time. A kink or a jump keeps two open, and noise all of them.
# Large values are first tried to this absolute tolerance, until pieces are so narrow that noise must be why.
_ABSOLUTE, _ABSOLUTE_DOWN_TO = 1e-8, 2.0**-5


class _Rule(NamedTuple):
    step: float  # of a piece's width: differences then stay inside it, and shrink with it at a kink
    tolerance: float  # for one piece, of the largest |f| on the path


_RULES = (
    _Rule(2.0**-11, 1e-9),
    _Rule(2.0**-18, 1e-9),  # along a corner, the error of a difference is in proportion to its step
    _Rule(2.0**-6, 2e-8),  # a speed that is a limit at infinite s has only nine or ten digits
)


class Path(Protocol):
    coordinates: int

    def value(self, t: Floats, moved: Ints | None = None, step: Floats | None = None) -> Floats:
        """f at each point t of the path or, from there, a `step` along the coordinate `moved`."""

    def known_slopes(self, t: Floats) -> Floats:
        """∂f/∂x by point and coordinate, and NaN wherever it has to be found from values."""


class NotClosing(Exception):
    """f is too rough, or has a corner all along the path."""


@dataclass(frozen=True)
class Split:
    parts: Floats  # by coordinate
    jumps: Floats  # how much of each part came all at once


def split(path: Path) -> Split:
    for rule in _RULES:
        with contextlib.suppress(NotClosing):
            return _split(path, rule)
    raise NotClosing


def _split(path: Path, rule: _Rule) -> Split:
    width = 1 / _FIRST_PIECES
    starts = width * np.arange(_FIRST_PIECES)
    relative = rule.tolerance * np.abs(path.value(np.linspace(0, 1, 9))).max()
    coarse = _gauss(path, starts, width, rule)
    parts = np.zeros(path.coordinates)
    while starts.size and width > _NARROWEST:
        if starts.size > _MOST_OPEN:
            raise NotClosing
        tolerance = min(relative, _ABSOLUTE) if width >= _ABSOLUTE_DOWN_TO else relative
        change = path.value(starts + width) - path.value(starts)
        width /= 2
        halves = np.stack([starts, starts + width], axis=1)
        by_half = _gauss(path, halves.reshape(-1), width, rule).reshape(*halves.shape, -1)
        fine = by_half.sum(axis=1)
        settled = np.abs(fine - coarse).max(axis=1) <= tolerance
        closed = settled & (np.abs(fine.sum(axis=1) - change) <= tolerance)
        parts += fine[closed].sum(axis=0)
        starts, coarse = halves[~closed].reshape(-1), by_half[~closed].reshape(-1, path.coordinates)
    jumps = sum((_jump(path, start, width) for start in starts), np.zeros(path.coordinates))
    return Split(parts + jumps, jumps)


def _gauss(path: Path, starts: Floats, width: float, rule: _Rule) -> Floats:
    """The integrals, by piece and coordinate."""
    t = (starts[:, None] + width * (_NODES + 1) / 2).reshape(-1)
    t = (1 + t) - 1  # rounded, so that t ± step and 1 - t are exact
    slopes = path.known_slopes(t)
    point, moved = np.nonzero(np.isnan(slopes))
    step = np.full(point.size, rule.step * width)
    above, below = path.value(np.tile(t[point], 2), np.tile(moved, 2), np.r_[step, -step]).reshape(2, -1)
    slopes[point, moved] = (above - below) / (2 * step)
    return width / 2 * _WEIGHTS @ slopes.reshape(starts.size, _NODES.size, -1)


def _jump(path: Path, start: float, width: float) -> Floats:
    """Share a sudden change by what each coordinate does when it moves first, and when it moves last."""
    before, after = path.value(np.array([start, start + width]))
    moved, ones = np.arange(path.coordinates), np.ones(path.coordinates)
    first = path.value(start * ones, moved, width * ones) - before
    last = after - path.value((start + width) * ones, moved, -width * ones)
    effects = (first + last) / 2
    if np.abs(effects).sum() < abs(after - before) / 4:  # it takes several, and none of them is needed
        raise NotClosing
    unexplained = after - before - effects.sum()
    return effects + unexplained * np.abs(effects) / (np.abs(effects).sum() or 1)
