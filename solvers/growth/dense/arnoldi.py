"""Lifetime sums x(w) = b + wTb + w²T²b + …, for any w, from one reduction of T.

Arnoldi's method builds an orthonormal basis Q of b, Tb, T²b, …, in which T is a small Hessenberg matrix H:
T Q = Q H + h q eₖᵀ. Then x = Q y with (I - wH) y = ‖b‖ e₁, and the residual of x is exactly w h yₖ. The basis
grows until that is small, and is kept for the next w.
"""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import summing
from solvers.growth.dense.sparse import multiply

_MOST_VECTORS = 300  # a tree that needs 60 steps to mature takes about 120


class Reduction:
    """Many problems side by side: each has a row of `rates` for its T, and a row of `starts` for its b."""

    def __init__(self, runs: Ints, rates: Floats, rows: Ints, starts: Floats, transposed: bool) -> None:
        count, stages = starts.shape
        most = min(stages, _MOST_VECTORS)
        self._matrix: tuple[Ints, Floats, Ints, bool] = runs, rates, rows, transposed
        self._norms = np.linalg.norm(starts, axis=1)
        # The vector's number comes first, so that the memory of vectors never needed is never touched.
        self._basis = np.empty((most + 1, count, stages))
        self._hessenberg = np.empty((most, count, most + 1))  # a column of H for each vector
        self._basis[0] = starts / np.where(self._norms > 0, self._norms, 1.0)[:, None]
        self._sizes = np.zeros(count, np.intp)
        self._factors, self._solutions = np.empty((most, most)), np.empty((4, most))

    def sums(self, problems: Ints, w: Floats, tolerance: float, orders: int) -> tuple[Floats, Floats]:
        """(I - wT)⁻ⁿ b by problem, n (from 1 to `orders`) and stage, and the norm of the first's residual.

        The basis grows until that residual is below `tolerance` × ‖b‖, if it can.
        """
        out, residuals = np.empty((problems.size, orders, self._basis.shape[2])), np.empty(problems.size)
        state = *self._matrix, self._basis, self._hessenberg, self._sizes, self._factors, self._solutions
        _sums(*state, problems, w, tolerance, out, residuals)
        norms = self._norms[problems]
        out *= norms[:, None, None]
        return out, residuals * norms


@summing
def _sums(
    runs: Ints,
    rates: Floats,
    rows: Ints,
    transposed: bool,
    basis: Floats,
    hessenberg: Floats,
    sizes: Ints,
    factors: Floats,
    solutions: Floats,
    problems: Ints,
    w: Floats,
    tolerance: float,
    out: Floats,
    residuals: Floats,
) -> None:
    """For ‖b‖ = 1."""
    orders = out.shape[1]
    for i in range(problems.size):
        problem = problems[i]
        size = sizes[problem]
        while True:
            if size:
                _solve_small(hessenberg, problem, size, w[i], factors, solutions, orders)
                leak = hessenberg[size - 1, problem, size]
                residuals[i] = abs(w[i] * leak * solutions[1, size - 1])
                if not residuals[i] > tolerance or size == len(hessenberg):
                    break
            # Solving costs more as the basis grows, so it is then tried less often.
            for _ in range(min(1 + size // 8, len(hessenberg) - size)):
                multiply(
                    runs, rates[rows[problem]], transposed, basis[size, problem], basis[size + 1, problem]
                )
                _orthogonalise(basis, problem, size + 1, hessenberg[size, problem])
                size += 1
                if hessenberg[size - 1, problem, size] == 0:  # the basis is complete
                    break
        sizes[problem] = size
        out[i] = 0.0
        for order in range(orders):
            total = out[i, order]
            for k in range(size):
                amount, vector = solutions[order + 1, k], basis[k, problem]
                for stage in range(total.size):
                    total[stage] += amount * vector[stage]


@summing
def _orthogonalise(basis: Floats, problem: int, size: int, column: Floats) -> None:
    """Make vector number `size` orthonormal to those before it, and put what it lost in `column`."""
    new = basis[size, problem]
    column[:size] = 0.0
    for _ in range(2):  # the second pass removes what rounding has left
        for k in range(size):
            old, overlap = basis[k, problem], 0.0
            for stage in range(new.size):
                overlap += old[stage] * new[stage]
            for stage in range(new.size):
                new[stage] -= overlap * old[stage]
            column[k] += overlap
    square = 0.0
    for stage in range(new.size):
        square += new[stage] * new[stage]
    column[size] = math.sqrt(square) if size < new.size else 0.0
    for stage in range(new.size if column[size] > 0 else 0):
        new[stage] /= column[size]


@summing
def _solve_small(
    hessenberg: Floats, problem: int, size: int, w: float, factors: Floats, solutions: Floats, orders: int
) -> None:
    """Row n of `solutions` becomes (I - wH)⁻ⁿ e₁. Each column of H has one entry below the diagonal."""
    swapped = solutions[0]
    for j in range(size):
        for i in range(min(j + 2, size)):
            factors[i, j] = (i == j) - w * hessenberg[j, problem, i]
    for k in range(size - 1):  # Gaussian elimination with row exchanges
        swapped[k] = abs(factors[k + 1, k]) > abs(factors[k, k])
        for j in range(k, size if swapped[k] else 0):
            factors[k, j], factors[k + 1, j] = factors[k + 1, j], factors[k, j]
        factors[k + 1, k] /= factors[k, k]
        for j in range(k + 1, size):
            factors[k + 1, j] -= factors[k + 1, k] * factors[k, j]
    for order in range(1, orders + 1):
        y = solutions[order]
        for k in range(size):
            y[k] = solutions[order - 1, k] if order > 1 else k == 0
        for k in range(size - 1):
            if swapped[k]:
                y[k], y[k + 1] = y[k + 1], y[k]
            y[k + 1] -= factors[k + 1, k] * y[k]
        for k in range(size - 1, -1, -1):
            for j in range(k + 1, size):
                y[k] -= factors[k, j] * y[j]
            y[k] /= factors[k, k]
