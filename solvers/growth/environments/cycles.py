"""u = ln ρ(H_p ⋯ H_1) for a cycle of p steps.

The product is formed in full and then squared over and over, since ρ(P) = lim ‖P^n‖^(1/n). Unlike the power
method, that takes no longer where the population's structure is slow to settle or never does.
"""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, internal
from solvers.growth.environments.arithmetic import (
    LOG_ZERO,
    Layout,
    LayoutFields,
    add_multiple,
    add_product,
    clear,
    divide,
    logarithm,
    multiply,
    row,
    set_row,
    zero,
)
from solvers.growth.environments.columns import Matrices, by_column, in_groups
from solvers.vectors import WIDTH, Vector, count, vector

_SQUARINGS = 56  # the last one weighs less than rounding
_SETTLED = 1e-14  # a matrix of norm 1 that moves less than this when squared has reached its limit
_FEWEST_FOR_BLAS = 48  # stages, from which on one column at a time is faster than a group


def log_radius(matrices: Matrices, sequence: Ints) -> Floats:
    layout, stages = matrices.layout, matrices.start.shape[1]
    if not layout.logs and (layout.full or stages >= _FEWEST_FOR_BLAS):
        found = [_log_radius_by_blas(layout.to_matrices(values), sequence) for values in matrices.values]
        return np.array(found) + sequence.size * matrices.log_scale
    values = in_groups(matrices.values)
    out, work = np.empty((len(values), WIDTH)), np.empty((2, stages, stages, WIDTH))
    _log_radius(matrices.layout.fields(), values, sequence, work, out)
    return by_column(out, len(matrices.values)) + sequence.size * matrices.log_scale


def _log_radius_by_blas(members: Floats, sequence: Ints) -> float:
    """`_log_radius` for one column."""
    product: Floats = np.eye(members.shape[1])
    total = 0.0
    for step, member in enumerate(sequence):
        product, log_norm = _over_norm(members[member] @ product if step else members[member])
        total += log_norm
    for squaring in range(1, _SQUARINGS + 1):
        before, (product, log_norm) = product, _over_norm(product @ product)
        total += log_norm / 2**squaring
        if np.abs(product - before).sum() <= 100 * _SETTLED:  # full matrices have more rounding
            break
    return total + log_norm / 2**squaring


def _over_norm(matrix: Floats) -> tuple[Floats, float]:
    """Entries too small to matter are dropped, since their products would be slow subnormal numbers."""
    sizes = np.abs(matrix)
    norm = float(sizes.sum())
    return (
        (np.where(sizes > 1e-150 * norm, matrix / norm, 0.0), math.log(norm)) if norm else (matrix, LOG_ZERO)
    )


@compiled
def _log_radius(fields: LayoutFields, values: Floats, sequence: Ints, work: Floats, out: Floats) -> None:
    """`work` holds two matrices, each as a list of its columns."""
    layout, stages = Layout(*fields), work.shape[1]
    for group in range(len(values)):
        product, spare = work[0], work[1]
        clear(product, layout.logs)
        for j in range(stages):
            set_row(product[j], j, vector(0.0 if layout.logs else 1.0))
        total = vector(0.0)
        for member in sequence:
            for j in range(stages):
                multiply(layout, values[group, member], product[j], spare[j])
            product, spare = spare, product
            total = total + _normalise(product, layout.logs)
        # ln ρ(P) = ln ‖P‖ + ln ‖P̂²‖ / 2 + …, with each P̂ the square before it over its norm.
        weight, log_norm = 1.0, vector(0.0)
        for _ in range(_SQUARINGS):
            _square(product, spare, layout.logs)
            product, spare = spare, product
            weight, log_norm = weight / 2, _normalise(product, layout.logs)
            total = total + weight * log_norm
            if _has_settled(product, spare):
                break
        set_row(out, group, total + weight * log_norm)  # all later terms, if they have this norm


@internal
def _square(matrix: Floats, out: Floats, logs: bool) -> None:
    clear(out, logs)
    for j in range(len(matrix)):
        for k in range(len(matrix)):
            add_multiple(out[j], row(matrix[j], k), matrix[k], logs)


@internal
def _normalise(matrix: Floats, logs: bool) -> Vector:
    """Divide by the sum of the entries' sizes, and return its logarithm."""
    norm, one = zero(logs), vector(0.0 if logs else 1.0)
    for i in range(matrix.size // WIDTH):
        norm = add_product(norm, row(matrix, i) if logs else abs(row(matrix, i)), one, logs)
    divide(matrix, norm, logs)
    return logarithm(norm, logs)


@internal
def _has_settled(new: Floats, old: Floats) -> bool:
    change = vector(0.0)
    for i in range(new.size // WIDTH):
        change = change + abs(row(new, i) - row(old, i))
    return count(change > _SETTLED) == 0
