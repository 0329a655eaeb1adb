"""Solve the equations of `newton` with the inverse of a nearby Newton system, such as the last cell's.

A step is then two products of a matrix and a vector, where Newton's takes a factorisation. The steps go on to
the same precision, so the old inverse decides only how fast they get there; if that is slow, they give up.
"""

import math

import numpy as np

from solvers.arrays import Floats
from solvers.compiler import summing
from solvers.growth.dense.components import Component

_MAX_STEPS = 60
_SLOWEST = 0.6  # each step must be this much shorter than the last
_PRECISION = 1e-11  # a last step this short leaves u good to rounding, once it is corrected by the weights
_ROUGH = 1e-6  # u'' only steers the search for s*, so it needs few digits
_RANGE = 150  # of a logarithm; beyond it, plain products may underflow


def solve(
    component: Component, matrix: Floats, inverse: Floats, moments: Floats, state: Floats
) -> tuple[float, Floats] | None:
    """Move `state`, which is x and then u, to the root. Returns u'' and the derivative of `state` in s."""
    size, counted = component.size, component.wide_counted
    log_m, slope, curvature = moments.take(component.wide_ids, axis=0).T.copy()
    inputs, sums = np.empty(counted.size), np.empty(size)
    if not _settle(matrix, inverse, log_m, counted, state, inputs, sums, np.empty(size)):
        return None

    # With J the Newton system at the root, J (x', u') = `means`, each stage's mean of (ln m)'.
    system, means = np.empty_like(inverse), np.zeros(size + 1)
    _linearise(matrix, inputs, sums, counted, slope, system, means)
    by_s, spare = np.zeros((2, size + 1))
    if not _refine(system, inverse, means, False, _ROUGH, by_s, spare):
        return None

    # The last row of J⁻¹ weighs each stage's part in u. It gives u' and u to full precision.
    picks_u, weights = np.eye(1, size + 1, size)[0], inverse[-1].copy()
    if not _refine(system, inverse, picks_u, True, _PRECISION, weights, spare):
        return None
    by_s[-1] = weights @ means
    weights = weights[:-1]
    state[-1] += weights @ (np.log(sums) - state[:-1])

    # u'' is the weighted mean of (ln m)'', plus the variance of the slope of each stage's inflows.
    elasticities = inputs * ((weights / sums) @ matrix)
    inflow_slope = slope - counted * by_s[-1] + np.tile(by_s[:-1], counted.size // size)
    return float(elasticities @ (curvature + inflow_slope**2) - weights @ by_s[:-1] ** 2), by_s


@summing
def _settle(
    matrix: Floats,
    inverse: Floats,
    log_m: Floats,
    counted: Floats,
    state: Floats,
    inputs: Floats,
    sums: Floats,
    residual: Floats,
) -> bool:
    """Leave `state` at the root, with the matrix's `inputs` there and the `sums` that it gives."""
    size, last = sums.size, math.inf
    for _ in range(_MAX_STEPS):
        for k in range(inputs.size):
            power = log_m[k] + state[k % size] - counted[k] * state[size]
            if not abs(power) < _RANGE:
                return False
            inputs[k] = math.exp(power)
        for i in range(size):
            row, total = matrix[i], 0.0
            for k in range(inputs.size):
                total += row[k] * inputs[k]
            sums[i], residual[i] = total, math.log(total) - state[i]
        if last < _PRECISION:
            return True
        longest = 0.0
        for i in range(size + 1):
            row, step = inverse[i], 0.0
            for j in range(size):
                step += row[j] * residual[j]
            state[i] += step
            longest = longest if abs(step) <= longest else abs(step)
        if not longest < _SLOWEST * last:
            return False
        last = longest
    return False


@summing
def _linearise(
    matrix: Floats,
    inputs: Floats,
    sums: Floats,
    counted: Floats,
    slope: Floats,
    system: Floats,
    means: Floats,
) -> None:
    """Newton's system, and each node's mean (ln m)' over its inflow."""
    size = sums.size
    system[:] = 0.0
    for i in range(size):
        row, scale, timed, mean = system[i], 1 / sums[i], 0.0, 0.0
        for first in range(0, inputs.size, size):
            rates, values, slopes, part = matrix[i, first:], inputs[first:], slope[first:], 0.0
            for j in range(size):
                share = rates[j] * values[j] * scale
                row[j] -= share
                part += share
                mean += share * slopes[j]
            timed += part * counted[first]
        row[i] += 1
        row[size], system[size, i], means[i] = timed, 1 / size, mean


@summing
def _refine(
    system: Floats,
    inverse: Floats,
    right: Floats,
    transposed: bool,
    precision: float,
    x: Floats,
    left: Floats,
) -> bool:
    """Improve the solution `x` of a linear system, or of its transpose, until little is `left` over."""
    last, scale = math.inf, 0.0
    for value in right:
        scale += abs(value)
    for _ in range(_MAX_STEPS):
        for i in range(x.size):
            left[i] = right[i]
        _add_product(system, x, transposed, -1.0, left)
        _add_product(inverse, left, transposed, 1.0, x)
        error = 0.0
        for value in left:
            error += abs(value)
        if error <= precision * scale or not error < _SLOWEST * last:
            return error <= precision * scale
        last = error
    return False


@summing
def _add_product(matrix: Floats, vector: Floats, transposed: bool, sign: float, out: Floats) -> None:
    for i in range(out.size):
        row, total, factor = matrix[i], 0.0, sign * vector[i]
        if transposed:
            for j in range(out.size):
                out[j] += factor * row[j]
        else:
            for j in range(out.size):
                total += row[j] * vector[j]
            out[i] += sign * total
