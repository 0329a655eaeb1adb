"""The share of a kernel's moves that are longer than a distance, and the distance that a share exceeds."""

import functools
import math

import numpy as np

from solvers.arrays import Floats
from solvers.kernels import quadrature
from solvers.kernels.family import Family
from solvers.kernels.memo import Memo

_LOG_TOLERANCE = 1e-14  # of the distance; sensitivities take differences of it
_RAREST = 1e-305  # a share that still has a logarithm
_FARTHEST_LOG = 300  # of a distance in units of the kernel's size; beyond it, squares overflow
TIE = 1e-12  # the 1 - 1/N quantile of N moves is the last but one, however the shares were rounded


@np.errstate(all="ignore")
def survival(family: Family, r: Floats, values: tuple[Floats, ...]) -> Floats:
    """P(length of a move > r) of an uncut kernel. The parameters are flat, and as long as `r`."""
    if family.survival:
        return family.survival(r, *values)
    if family.atoms:
        positions, weights = np.broadcast_arrays(*family.atoms(*values))
        return np.asarray((weights * (np.abs(positions) > r[:, None])).sum(axis=1) / weights.sum(axis=1))
    endless = np.full(r.size, math.inf)
    beyond, whole = (quadrature.log_mass(family, values, start, endless) for start in (r, np.zeros(r.size)))
    return np.exp(beyond - whole)


@np.errstate(all="ignore")
def distance_beyond(family: Family, share: Floats, values: tuple[Floats, ...]) -> Floats:
    """The least r with P(length > r) ≤ share, for 0 < share < 1. The parameters are flat and valid."""
    unit, keys = family.in_own_unit(values, np.zeros(share.size))
    keys[0] = share
    solve = functools.partial(_among_atoms if family.atoms else _by_root_finding, family)
    table, rows = Memo(solve).look_up(keys)
    return unit * table[rows, 0]


def _among_atoms(family: Family, keys: Floats) -> Floats:
    assert family.atoms
    out = np.empty((keys.shape[1], 1))
    for cell, (share, *values) in enumerate(keys.T):
        positions, weights = family.atoms(*map(np.asarray, values))
        longest_first = np.argsort(-np.abs(positions))
        at_least_as_long = np.cumsum(weights[longest_first]) / weights.sum()
        place = np.searchsorted(at_least_as_long, share * (1 + TIE), side="right")
        out[cell] = abs(positions[longest_first[min(place, positions.size - 1)]])
    return out


def _by_root_finding(family: Family, keys: Floats) -> Floats:
    from scipy.optimize import elementwise

    def excess(log_r: Floats, share: Floats, size: Floats, *values: Floats) -> Floats:
        """asinh(-ln P) - asinh(-ln share), which is nearly straight in ln r for most tails."""
        log_r, share, size, *rest = np.broadcast_arrays(log_r, share, size, *values)
        found = survival(family, (size * np.exp(log_r)).ravel(), tuple(value.ravel() for value in rest))
        rarity = -np.log(np.maximum(found, _RAREST)).reshape(share.shape)
        return np.asarray(np.arcsinh(rarity) - np.arcsinh(-np.log(share)))

    share, *values = keys
    size = np.broadcast_to(family.size(*values), share.size)
    arguments = (share, size, *values)
    start = elementwise.bracket_root(
        excess, 0.0, 4.0, maxiter=round(math.log2(_FARTHEST_LOG)), args=arguments
    )
    found = elementwise.find_root(excess, start.bracket, args=arguments, tolerances={"xatol": _LOG_TOLERANCE})
    usable = found.success & (np.abs(found.x) < _FARTHEST_LOG)
    return np.where(usable, size * np.exp(found.x), math.nan)[:, None]
