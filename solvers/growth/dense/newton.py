"""u(s) of any class, by Newton's method on its dominant eigenvector. A step costs the cube of the stages.

With x the logarithm of that eigenvector, each stage satisfies x_i = ln Σ_e exp(l_e - τ_e u + x_j) over its
inward entries e from j. Here l = ln(rate × m), and τ marks the entries that are counted: all of them per
step, the births per generation. Each right side is convex and rises with x, so Newton's method converges
from any start. It works only with shares between 0 and 1. Its last LU factorisation also gives u', u'' and
the elasticities.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, summing
from solvers.elementary import exp
from solvers.growth.class_curve import ClassCurve, Subject
from solvers.growth.curve import Elasticities
from solvers.growth.dense import nearby
from solvers.growth.dense.components import Component, components

_MAX_STEPS = 200
_CLOSE = 1e-8  # Newton's next error is the square of a step this short
_ROUNDING = 1e-14  # of a logarithm
_NEVER_DIES = -1e-13  # ln ρ(H_T) above this is 0 but for rounding
_NEGLIGIBLE = -60  # a share below e to this is far under rounding, and would make slow subnormal products
_MOST_MATRICES = 6  # in a `Component`'s wide matrix; with more, `nearby` gains little
_SURELY_DIES = 1 - 1e-12  # a column sum of H_T below this is clear of _NEVER_DIES
_LAPACK_BLOCK = 64  # columns that LAPACK inverts at once


class Root(NamedTuple):
    u: float
    slope: float = math.nan
    curvature: float = math.nan


class _Start(NamedTuple):
    s: float
    state: Floats  # x, and then u
    by_s: Floats  # its derivative


class NewtonCurve(ClassCurve):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._solver = NewtonSolver(subject)

    def _tables(self, s: Floats, cells: Ints) -> Floats:
        return np.ascontiguousarray(self.moments_by_cell(s, cells).swapaxes(1, 2))

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        roots = map(self._solver.solve, cells.tolist(), s, self._tables(s, cells), guess)
        return np.ascontiguousarray(np.reshape(list(roots), (-1, 3)).T)

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        entries = np.zeros((*self.batch.model.kernel_ids.shape, s.size))
        for cell, table in enumerate(self._tables(s, np.arange(s.size))):
            entries[self.subject.sexes[0], :, cell] = self._solver.elasticities(cell, s[cell], table, u[cell])
        return Elasticities.without_mating(entries)


class NewtonSolver:
    """For the cells of a batch. Each starts from its own last eigenvector, or else from another cell's.

    `moments` has a row per kernel id, with ln m and its two derivatives.
    """

    def __init__(self, subject: Subject) -> None:
        self._batch, placement = subject.batch, subject.batch.model.placement
        self._whole, self._lives = components(
            placement, subject.sexes[0], subject.stage_class, subject.per_generation
        )
        self._starts: dict[tuple[Component, int | None], _Start] = {}
        self._matrices: dict[int, Floats] = {}  # by row of rates
        self._factors: tuple[Floats, Ints] | None = None  # of the latest Newton system
        self._inverse: Floats | None = None

    def solve(self, cell: int, s: float, moments: Floats, guess: float) -> Root:
        if not moments[:, 0].max() < math.inf:
            greatest = moments[self._whole.kernel_ids, 0].max()
            if not greatest < math.inf:
                return Root(greatest)
        # A positive eigenvector proves that lives end, so only Newton's method needs that test.
        if root := self._from_nearby(cell, s, moments, guess):
            return root
        if any(self._diverges(component, cell, s, moments) for component in self._lives):
            return Root(math.inf)
        return self._by_newton(self._whole, cell, s, moments, guess)[0]

    def elasticities(self, cell: int, s: float, moments: Floats, u: float) -> Floats:
        """∂u/∂ln(rate) for each of the model's entries."""
        found = np.zeros(len(self._batch.model.entries))
        found[self._whole.entries] = self._by_newton(self._whole, cell, s, moments, u)[1]
        return found

    def log_survival(self, cell: int, moments: Floats) -> Root:
        """ln ρ(H_T), for a solver per generation; +∞ beyond the range of any of the class's kernels."""
        if moments[self._whole.kernel_ids, 0].max() == math.inf:
            return Root(math.inf)
        return max(self._by_newton(component, cell, 0.0, moments, 0.0)[0] for component in self._lives)

    def _log_rates(self, component: Component, cell: int) -> Floats:
        return self._batch.model.table.log_rates[self._batch.rows[cell]].take(component.entries)

    def _start(self, component: Component, cell: int, s: float, u: float) -> Floats:
        last = self._starts.get((component, cell)) or self._starts.get((component, None))
        state = np.zeros(component.size + 1) if last is None else last.state + last.by_s * (s - last.s)
        state[-1] = u
        return state

    def _finish(self, component: Component, cell: int, found: _Start, curvature: float) -> Root:
        self._starts[component, cell] = self._starts[component, None] = found
        return Root(found.state[-1], found.by_s[-1], curvature)

    def _diverges(self, component: Component, cell: int, s: float, moments: Floats) -> bool:
        gains = np.exp(self._log_rates(component, cell) + moments[:, 0].take(component.kernel_ids))
        all_lose = np.bincount(component.source, gains).max() < _SURELY_DIES  # then ρ < 1
        return not all_lose and self._by_newton(component, cell, s, moments, 0.0)[0].u > _NEVER_DIES

    def _from_nearby(self, cell: int, s: float, moments: Floats, u: float) -> Root | None:
        whole, row = self._whole, int(self._batch.rows[cell])
        if whole.wide_ids.size > _MOST_MATRICES * whole.size:
            return None
        if self._factors is not None:
            self._inverse, self._factors = (
                lapack.dgetri(*self._factors, lwork=_LAPACK_BLOCK * whole.size)[0].T,
                None,
            )
        if self._inverse is None:
            return None
        if row not in self._matrices:
            rates = self._batch.model.table.rates[row].take(whole.entries)
            wide = np.bincount(whole.places, rates, whole.size * whole.wide_ids.size)
            self._matrices[row] = np.asarray(wide, float).reshape(whole.size, -1)
        state = self._start(whole, cell, s, u)
        found = nearby.solve(whole, self._matrices[row], self._inverse, moments, state)
        if found is None:
            return None
        curvature, by_s = found
        return self._finish(whole, cell, _Start(s, state, by_s), curvature)

    def _by_newton(
        self, component: Component, cell: int, s: float, moments: Floats, u: float
    ) -> tuple[Root, Floats]:
        """The root, and the elasticity to each entry."""
        size, graph = component.size, (component.starts, component.source, component.counted)
        logs = self._log_rates(component, cell) + moments[:, 0].take(component.kernel_ids)
        tolerance = _CLOSE + _ROUNDING * size * np.abs(moments[:, 0][np.isfinite(moments[:, 0])]).max()
        state = self._start(component, cell, s, u)
        shares, system, residual = np.empty(logs.size), np.empty((size + 1, size + 1)), np.zeros(size + 1)
        for _ in range(_MAX_STEPS):
            _linearise(*graph, logs, state[:-1], state[-1], shares, system, residual)
            # LAPACK sees the transpose of a C array; `trans` undoes that.
            factors, pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
            step = lapack.dgetrs(factors, pivots, residual, trans=1)[0]
            if not np.isfinite(step).all():
                break
            state += step
            if np.abs(residual).max() < tolerance and abs(step[-1]) < tolerance:
                # ∂u/∂(each stage's equation), which weighs the stages in u'' and in the elasticities.
                weights = lapack.dgetrs(factors, pivots, np.eye(1, size + 1, size)[0])[0][:-1]
                means = np.zeros(size + 1)
                _mean_slopes(component.starts, component.kernel_ids, shares, moments, means)
                by_s = lapack.dgetrs(factors, pivots, means, trans=1)[0]
                _mean_curvatures(*graph, component.kernel_ids, shares, moments, by_s, means)
                if component is self._whole:
                    self._factors = factors, pivots
                root = self._finish(component, cell, _Start(s, state, by_s), float(weights @ means[:-1]))
                return root, np.repeat(np.maximum(weights, 0), np.diff(component.starts)) * shares
        return Root(math.nan), np.full(logs.size, math.nan)


@compiled
def _linearise(
    starts: Ints,
    source: Ints,
    counted: Floats,
    logs: Floats,
    x: Floats,
    u: float,
    shares: Floats,
    system: Floats,
    residual: Floats,
) -> None:
    """Each edge's share of its target's inflow, and Newton's system for the changes of x and u."""
    size = x.size
    system[:] = 0.0
    for node in range(size):
        first, last = np.uint64(starts[node]), np.uint64(starts[node + 1])
        top = -math.inf
        for edge in range(first, last):
            shares[edge] = logs[edge] - counted[edge] * u + x[source[edge]]
            top = max(top, shares[edge])
        for edge in range(first, last):
            shares[edge] = exp(shares[edge] - top) if shares[edge] - top > _NEGLIGIBLE else 0.0
        total = timed = 0.0
        for edge in range(first, last):
            total += shares[edge]
            timed += shares[edge] * counted[edge]
        for edge in range(first, last):
            shares[edge] *= 1 / total
            system[node, source[edge]] -= shares[edge]
        # The small terms keep the system regular where rounding has cut the network in two.
        system[node, node] += 1 + _ROUNDING
        system[node, size] = timed / total + _ROUNDING
        system[size, node] = 1 / size
        residual[node] = top + math.log(total) - x[node]


@summing
def _mean_slopes(starts: Ints, kernel_ids: Ints, shares: Floats, moments: Floats, out: Floats) -> None:
    for node in range(starts.size - 1):
        total = 0.0
        for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            total += shares[edge] * moments[kernel_ids[edge], 1]
        out[node] = total


@summing
def _mean_curvatures(
    starts: Ints,
    source: Ints,
    counted: Floats,
    kernel_ids: Ints,
    shares: Floats,
    moments: Floats,
    by_s: Floats,
    out: Floats,
) -> None:
    for node in range(starts.size - 1):
        total = 0.0
        for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            change = moments[kernel_ids[edge], 1] - counted[edge] * by_s[-1] + by_s[source[edge]] - by_s[node]
            total += shares[edge] * (moments[kernel_ids[edge], 2] + change * change)
        out[node] = total
