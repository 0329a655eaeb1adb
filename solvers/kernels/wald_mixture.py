"""The family of a Wald kernel whose mean varies from seed to seed: `mean` × q, with q from a `Ratios`."""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, inlined
from solvers.elementary import exp, log
from solvers.kernels.families import wald_survival
from solvers.kernels.family import PLANAR, Family, Parameter
from solvers.kernels.wind_speeds import Ratios
from solvers.vectors import WIDTH, Vector, count, load, maximum, store, vector

_LOG_NEGLIGIBLE = -40.0  # beside the greatest term of a sum
_TERMS_AT_ONCE = 2**17


def family(ratios: Ratios, keys: list[str]) -> Family:
    """Its parameters are `shape`, `mean` and then the `keys` of the speeds' distributions."""

    def size(shape: Floats, mean: Floats, *values: Floats) -> Floats:
        """The mean distance at the geometric mean of q."""
        mean, *rest = np.broadcast_arrays(mean, *values)
        q, weights, rows = ratios.look_up([value.ravel() for value in rest], mean.size)
        used, rows = np.unique(rows, return_inverse=True)
        mean_log = (weights[used] * np.log(np.where(q[used] > 0, q[used], 1.0))).sum(axis=1)
        return np.asarray(mean * np.exp(mean_log)[rows].reshape(mean.shape))

    def survival(r: Floats, *values: Floats) -> Floats:
        arrays = np.broadcast_arrays(r, *values)
        r, shape, mean, *rest = (array.ravel() for array in arrays)
        q, weights, rows = ratios.look_up(rest, r.size)
        out, at_once = np.empty(r.size), max(_TERMS_AT_ONCE // q.shape[1], 1)
        for start in range(0, r.size, at_once):
            part = slice(start, start + at_once)
            terms = wald_survival(r[part, None], mean[part, None] * q[rows[part]], shape[part, None])
            out[part] = (weights[rows[part]] * terms).sum(axis=1)
        return out.reshape(arrays[0].shape)

    def log_density(r: Floats, *values: Floats) -> Floats:
        """`r` has a row of distances for each cell, and the parameters are columns or single numbers."""
        cells, nodes = r.shape
        shape, mean, *rest = (np.broadcast_to(value, (cells, 1))[:, 0] for value in values)
        q, weights, rows = ratios.look_up(rest, cells)
        used, rows = np.unique(rows, return_inverse=True)
        x = r / shape[:, None]
        if nodes % WIDTH:
            x = np.pad(x, ((0, 0), (0, -nodes % WIDTH)), mode="edge")
        out = np.empty(x.shape)
        _log_density(np.ascontiguousarray(x), shape / mean, 1 / q[used], np.log(weights[used]), rows, out)
        return np.asarray(out[:, :nodes] - np.log(shape)[:, None])

    lengths = (Parameter(name, 0, strict=True, length=True) for name in ("shape", "mean"))
    return Family(
        "wind",
        (*lengths, *map(Parameter, keys)),
        PLANAR,
        size=size,
        tail=lambda sign, *values: 0.0,  # it is only used with a cut
        log_density=log_density,
        sharp_peaks=True,
        survival=survival,
    )


@inlined
def _exponent(x: Vector, half_inverse: Vector, drift: float, log_weight: float) -> Vector:
    """ln weight - (1 - drift x)² / 2x"""
    gap = 1 - drift * x
    return log_weight - gap * gap * half_inverse


@compiled
def _log_density(
    x: Floats, drifts: Floats, inverse_q: Floats, log_weights: Floats, rows: Ints, out: Floats
) -> None:
    """ln Σ weight × (2πx³)^-½ exp(-(1 - drift x)² / 2x), with x = r / shape and drift = shape / (mean q)."""
    for cell in range(len(x)):
        inverses, logs, terms = inverse_q[rows[cell]], log_weights[rows[cell]], inverse_q.shape[1]
        while logs[terms - 1] == -math.inf:
            terms -= 1
        for start in range(0, x.shape[1], WIDTH):
            here = load(x[cell], start)
            half_inverse = 0.5 / here
            top, total = vector(-1e308), vector(0.0)
            for j in range(terms):
                top = maximum(top, _exponent(here, half_inverse, drifts[cell] * inverses[j], logs[j]))
            for j in range(terms):
                relative = _exponent(here, half_inverse, drifts[cell] * inverses[j], logs[j]) - top
                if count(relative > _LOG_NEGLIGIBLE):
                    # Rounding can lift a huge exponent above the greatest.
                    total = total + exp(-abs(relative))
            log_sum = top + log(maximum(total, 1.0))
            store(out[cell], start, log_sum - 1.5 * log(here) - 0.5 * math.log(2 * math.pi))
