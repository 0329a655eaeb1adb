"""The midpoint rule, mended wherever a formula changes within a bin.

Two meshes can agree because both miss a narrow density or misplace a step. A mesh under this rule does
neither, so it is a fair judge of the plain one. On smooth formulas the two rules are the same.
"""

import numpy as np

from solvers.arrays import Floats
from sweep.errors import InputError
from sweep.studies.grammar.parameters import Values
from sweep.studies.life_cycles.size_mesh import Link, Mesh

_POINTS_PER_RATE = 2**15  # on the whole mesh
_POINTS_PER_DENSITY = (4, 256)  # within a bin: as many as _MOST_POINTS allows, between these
_MOST_POINTS = 2 * 10**6
_ROUGH_RATE = 0.01  # a smooth rate's mean over a bin is nearer than this to its value at the midpoint
_NARROW = 0.6  # a normal density puts this share into one bin if its sd is two thirds of the bin
_MISSED = 1e-3  # an error in a density's sum that is worth mending


def safe_rule(link: Link, values: Values, mesh: Mesh) -> Floats:
    """The link's matrix in one scenario."""
    rate = _rate(link, values, mesh)
    return rate if link.density is None else rate * mesh.after_eviction(safe_shares(link, values, mesh))


def _within_bins(mesh: Mesh, points: int) -> tuple[Floats, Floats]:
    """Evenly spaced sizes, bin after bin, and their offsets from a midpoint as parts of a bin."""
    offsets = (np.arange(points) + 0.5) / points - 0.5
    return (mesh.sizes[:, None] + mesh.width * offsets).ravel(), offsets


def _rate(link: Link, values: Values, mesh: Mesh) -> Floats:
    rate = link.rate_at(values, mesh.sizes)
    if rate.size == 1:
        return rate
    sizes, _ = _within_bins(mesh, _POINTS_PER_RATE // mesh.count)
    try:
        mean = link.rate_at(values, sizes).reshape(mesh.count, -1).mean(axis=1)
    except InputError:  # a Python function may refuse sizes beyond the outer midpoints
        return rate
    return np.where(np.abs(mean - rate) > _ROUGH_RATE * mean, mean, rate)


def safe_shares(link: Link, values: Values, mesh: Mesh) -> Floats:
    """The share of each parent's flow that lands in each bin, before any rescaling."""
    sizes = mesh.sizes
    shares = link.density_at(values, sizes, sizes) * mesh.width
    landed = shares.sum(axis=0)
    rough = shares.max(axis=0) >= _NARROW * landed
    if shares.shape[1] == 1:  # one density for all parents is cheap to integrate, whatever it looks like
        integrated = _integrated(link, values, mesh, sizes[:1])
        missed = abs(integrated.sum() - landed[0]) > _MISSED * landed[0]
        return integrated if missed or rough[0] else shares
    if rough.any():
        shares[:, rough] = _integrated(link, values, mesh, sizes[rough])
    return shares


def _integrated(link: Link, values: Values, mesh: Mesh, parents: Floats) -> Floats:
    """Shares from many points in each bin. Each is split between two midpoints, which keeps mean growth."""
    points = int(np.clip(_MOST_POINTS // (mesh.count * parents.size), *_POINTS_PER_DENSITY))
    next_sizes, offsets = _within_bins(mesh, points)
    try:
        density = link.density_at(values, parents, next_sizes).reshape(mesh.count, points, parents.size)
    except InputError:  # as for a rate
        return link.density_at(values, parents, mesh.sizes) * mesh.width
    weights = np.stack([np.maximum(-offsets, 0), 1 - np.abs(offsets), np.maximum(offsets, 0)])
    down, shares, up = np.moveaxis(weights @ density, 1, 0) * (mesh.width / points)
    shares[:-1] += down[1:]
    shares[1:] += up[:-1]
    # The outer halves of the first and last bins have no other midpoint.
    shares[0] += down[0]
    shares[-1] += up[-1]
    return shares
