"""Seeded draws. A whole axis is drawn at once, so no value depends on the block or worker that uses it."""

import warnings
import zlib

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.distributions import Distribution
from sweep import limits
from sweep.errors import InputError, listing, warn
from sweep.studies.grammar import schema

_TYPED = 1e-8  # how far a computed correlation matrix may be from a true one, by rounding


def _quantiles(law: schema.Distribution, shares: Floats, place: str) -> Floats:
    """`low` and `high` cut off a distribution that does not have them as its own keys."""
    given = {key: value for key, value in law if key != "distribution" and value is not None}
    try:
        values = Distribution(law.distribution, given).quantile(np.clip(shares, 1e-15, 1 - 1e-15))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(
            f"{place}: these values make no {law.distribution} distribution; check their range and order"
        )
    return np.asarray(values)


def length_of(spec: schema.Sample) -> int:
    return spec.num * (len(spec.parameters) + len(spec.factors) + 2 if spec.sample == "saltelli" else 1)


def draw(spec: schema.Sample, axis: str) -> list[Floats]:
    """The draws of each parameter, and then a share between 0 and 1 for each factor.

    A Saltelli design is A, B, then A with each column in turn from B.
    """
    from scipy.stats import qmc

    place, width = f"grid.{axis}", len(spec.parameters) + len(spec.factors)
    length = length_of(spec)
    limits.check(place, length, limits.AXIS_LENGTH, "samples")
    limits.check(place, length * width, limits.STACK_VALUES, "drawn values")
    # A stream per axis and parameter: axes with one seed differ, and fixing a parameter spares the rest.
    rng, *own = (
        np.random.default_rng([spec.seed, zlib.crc32(f"{axis} {name}".encode())])
        for name in ("", *spec.parameters, *spec.factors)
    )
    shares: Floats
    if spec.sample == "random":
        shares = np.column_stack([one.random(spec.num) for one in own])
    elif spec.sample == "lhs":
        shares = np.hstack([qmc.LatinHypercube(1, rng=one).random(spec.num) for one in own])
    else:
        if spec.num & (spec.num - 1):
            advice = (
                f"{place}: Sobol points are balanced only if `num` is a power of 2,"
                f" such as {1 << spec.num.bit_length()}"
            )
            if spec.sample == "saltelli":
                raise InputError(advice)
            warn(advice)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            shares = qmc.Sobol(width * (2 if spec.sample == "saltelli" else 1), rng=rng).random(spec.num)
        if spec.sample == "saltelli":
            a, b = np.hsplit(shares, 2)
            shares = np.vstack([a, b, *(np.where(np.arange(width) == k, b, a) for k in range(width))])
    if spec.correlation is not None:
        shares = _correlated(shares, spec, f"{place}.correlation")
    laws = spec.parameters.items()
    values = [
        _quantiles(law, shares[:, k], f"{place}.parameters.{name}") for k, (name, law) in enumerate(laws)
    ]
    return [*values, *shares.T[len(values) :]]


def _correlated(shares: Floats, spec: schema.Sample, place: str) -> Floats:
    """A Gaussian copula: u ↦ Φ(L Φ⁻¹(u)), where L Lᵀ is the correlation of the normal scores."""
    from scipy import special

    rows, width = spec.correlation or [], len(spec.parameters)
    if spec.sample == "saltelli":
        raise InputError(f"{place}: a Saltelli design, for Sobol indices, needs independence; remove it")
    if len(rows) != width or any(len(row) != width for row in rows):
        raise InputError(f"{place}: give {width} rows of {width}, in the order {listing(spec.parameters)}")
    matrix = np.array(rows)
    if np.abs(matrix - matrix.T).max() > _TYPED or np.abs(np.diag(matrix) - 1).max() > _TYPED:
        raise InputError(
            f"{place}: it must be symmetric with 1 on its diagonal; for a covariance matrix, use R's cov2cor"
        )
    variances, directions = np.linalg.eigh(matrix)
    if variances[0] < -_TYPED:
        raise InputError(
            f"{place}: no parameters can have these correlations at once (the matrix is not positive"
            " semi-definite); weaken the strongest"
        )
    # The symmetric root also exists for a correlation of 1, where Cholesky's does not.
    root = directions * np.sqrt(variances.clip(0)) @ directions.T
    scores = special.ndtri(np.clip(shares, 1e-15, 1 - 1e-15)) @ root
    if spec.sample == "lhs":  # each parameter keeps one draw in each stratum, in the order of the scores
        return np.take_along_axis(np.sort(shares, axis=0), scores.argsort(axis=0).argsort(axis=0), axis=0)
    return np.asarray(special.ndtr(scores))


def resample_counts(distances: Floats, seed: int, resamples: Ints) -> Floats:
    """How often each distance is drawn in each of the bootstrap `resamples`, along a last axis."""
    sample = zlib.crc32(distances.tobytes())  # rules that share a sample share its resamples; others do not
    counts = np.empty((resamples.size, distances.size))
    for row, number in zip(counts, resamples.flat, strict=True):
        # NumPy promises the raw stream for ever, so an archived cube can always be solved again.
        draws = np.random.PCG64([seed, sample, int(number)]).random_raw(distances.size) % np.uint64(
            distances.size
        )
        row[:] = np.bincount(draws.astype(np.intp), minlength=distances.size)
    return counts.reshape(*resamples.shape, distances.size)
