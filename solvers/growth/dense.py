"""u(s) for a network too full to eliminate, such as a size mesh.

With x the logarithm of the dominant eigenvector, each node satisfies x_i = ln Σ_e exp(l_e - τ_e u + x_j)
over its inward edges e from j, where τ marks the counted ones. Newton's method on these equations is
policy iteration: it converges from any start, works only with shares between 0 and 1, and its last LU
factorisation also gives u', u'' and the flow through every edge.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, summing
from solvers.elementary import exp
from solvers.growth import nearby
from solvers.growth.batch import Batch
from solvers.growth.blocks import Block, split
from solvers.growth.class_curve import ClassCurve, Subject
from solvers.growth.curve import Elasticities
from solvers.growth.elimination.network import Network

_MAX_STEPS = 200
_MOST_MATRICES = 6  # side by side; with more, `nearby` gains little

Root = tuple[float, float, float]  # u, u' and u''
_FAILED = math.nan, math.nan, math.nan


class DenseCurve(ClassCurve):
    def __init__(self, subject: Subject, network: Network) -> None:
        super().__init__(subject)
        self._network = network
        self._solver = DenseSolver(network, subject.batch, subject.sexes[0])

    def _solve(self, s: Floats, cells: Ints, guess: Floats, flows: Floats | None) -> Floats:
        moments = self.moments(s, cells)
        out, table = np.empty((3, s.size)), np.zeros((len(moments) + 1, 3))
        for i, cell in enumerate(cells.tolist()):
            table[1:] = moments[:, :, i]
            out[:, i] = self._solver.solve(
                cell, s[i], table, guess[i], None if flows is None else flows[:, i]
            )
        return out

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        return self._solve(s, cells, guess, None)

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        edges = np.zeros((len(self._network), s.size))
        self._solve(s, np.arange(len(self)), u, edges)
        entries = np.zeros((*self.batch.model.kernel_ids.shape, s.size))
        entries[self.subject.sexes[0], self._network.column] = edges
        return Elasticities.without_mating(entries)


class DenseSolver:
    """For the cells of a batch. Each starts from its own last eigenvectors, or else from another cell's."""

    def __init__(self, network: Network, batch: Batch, sex: int) -> None:
        self._batch, model = batch, batch.model
        self._blocks, self._lifetimes = split(
            network, model.kernel_ids[sex].tobytes(), model.first_kernel_ids.tobytes()
        )
        self._starts: dict[tuple[Block, int | None], tuple[float, Floats, Floats]] = {}
        self._matrices: dict[tuple[Block, int], Floats] = {}  # by row of rates
        self._factors: dict[Block, tuple[Floats, Ints]] = {}  # of the latest Newton system
        self._inverses: dict[Block, Floats] = {}

    def solve(self, cell: int, s: float, moments: Floats, guess: float, flows: Floats | None = None) -> Root:
        """`moments` has a row per kernel id. `flows` is filled with ∂u/∂ln(rate) per edge."""
        if not moments[:, 0].max() < math.inf:
            worst = np.max([moments[block.kernel_ids, 0].max() for block in self._blocks])
            if not worst < math.inf:
                return worst, math.nan, math.nan
        # A positive eigenvector proves that lives end, so only the others need that test.
        quick = [
            None if flows is not None else self._from_nearby(b, cell, s, moments, guess) for b in self._blocks
        ]
        if None in quick and any(self._diverges(block, cell, s, moments) for block in self._lifetimes):
            return math.inf, math.nan, math.nan
        best: Root = (-math.inf, 0.0, 0.0)
        for block, known in zip(self._blocks, quick, strict=True):
            found, edge_flows = (known, None) if known else self._by_newton(block, cell, s, moments, guess)
            if not found[0] <= best[0] and not math.isnan(best[0]):
                best = found
                if flows is not None:
                    flows[:] = 0
                    flows[block.edges] = edge_flows
        return best

    def _log_rates(self, block: Block, cell: int) -> Floats:
        return self._batch.log_rates[self._batch.rows[cell]].take(block.column)

    def _start(self, block: Block, cell: int, s: float, u: float) -> Floats:
        """x, and then u."""
        zero = np.zeros(block.size + 1)
        last_s, state, drift = self._starts.get((block, cell)) or self._starts.get(
            (block, None), (s, zero, zero)
        )
        state = state + drift * (s - last_s)
        state[-1] = u
        return state

    def _finish(self, block: Block, cell: int, s: float, state: Floats, drift: Floats, bend: float) -> Root:
        self._starts[block, cell] = self._starts[block, None] = s, state, drift
        return state[-1], drift[-1], bend

    def _diverges(self, block: Block, cell: int, s: float, moments: Floats) -> bool:
        gains = np.exp(self._log_rates(block, cell) + moments[:, 0].take(block.kernel_ids))
        leaks = np.bincount(block.source, gains).max() < 1 - 1e-12  # then ρ < 1, without a solve
        return not leaks and self._by_newton(block, cell, s, moments, 0.0)[0][0] > -1e-13

    def _from_nearby(self, block: Block, cell: int, s: float, moments: Floats, u: float) -> Root | None:
        if block in self._factors:
            self._inverses[block] = lapack.dgetri(*self._factors.pop(block), lwork=64 * block.size)[0].T
        if block not in self._inverses or block.wide_ids.size > _MOST_MATRICES * block.size:
            return None
        key, state = (block, int(self._batch.rows[cell])), self._start(block, cell, s, u)
        if key not in self._matrices:
            rates = np.exp(self._log_rates(block, cell))
            wide: Any = np.bincount(block.places, rates, block.size * block.wide_ids.size)
            self._matrices[key] = wide.reshape(block.size, -1)
        found = nearby.solve(block, self._matrices[key], self._inverses[block], moments, state)
        return None if found is None else self._finish(block, cell, s, state, found[1], found[0])

    def _by_newton(self, block: Block, cell: int, s: float, moments: Floats, u: float) -> tuple[Root, Floats]:
        """The root, and the flow through each edge."""
        size, edges = block.size, (block.starts, block.source, block.counted)
        logs = self._log_rates(block, cell) + moments[:, 0].take(block.kernel_ids)
        tolerance = 1e-8 + 1e-14 * size * np.abs(moments[:, 0][np.isfinite(moments[:, 0])]).max()
        state = self._start(block, cell, s, u)
        shares, system, residual = np.empty(logs.size), np.empty((size + 1, size + 1)), np.zeros(size + 1)
        for _ in range(_MAX_STEPS):
            _linearise(*edges, logs, state[:-1], state[-1], shares, system, residual)
            # LAPACK sees the transpose of a C array; `trans` undoes that.
            factors, pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
            step = lapack.dgetrs(factors, pivots, residual, trans=1)[0]
            if not np.isfinite(step).all():
                break
            state += step
            if np.abs(residual).max() < tolerance and abs(step[-1]) < tolerance:
                weights = lapack.dgetrs(factors, pivots, np.eye(1, size + 1, size)[0])[0][:-1]
                means = np.zeros(size + 1)
                _mean_slopes(block.starts, block.kernel_ids, shares, moments, means)
                drift = lapack.dgetrs(factors, pivots, means, trans=1)[0]
                _mean_bends(*edges, block.kernel_ids, shares, moments, drift, means)
                self._factors[block] = factors, pivots
                root = self._finish(block, cell, s, state, drift, float(weights @ means[:-1]))
                return root, np.repeat(np.maximum(weights, 0), np.diff(block.starts)) * shares
        return _FAILED, np.full(logs.size, math.nan)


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
            # Smaller shares are far below rounding, and their products would be slow subnormal numbers.
            shares[edge] = exp(shares[edge] - top) if shares[edge] - top > -60 else 0.0
        total = timed = 0.0
        for edge in range(first, last):
            total += shares[edge]
            timed += shares[edge] * counted[edge]
        for edge in range(first, last):
            shares[edge] *= 1 / total
            system[node, source[edge]] -= shares[edge]
        # The small terms keep the system regular where rounding has cut the network in two.
        system[node, node] += 1 + 1e-14
        system[node, size] = timed / total + 1e-14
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
def _mean_bends(
    starts: Ints,
    source: Ints,
    counted: Floats,
    kernel_ids: Ints,
    shares: Floats,
    moments: Floats,
    drift: Floats,
    out: Floats,
) -> None:
    for node in range(starts.size - 1):
        total = 0.0
        for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            change = (
                moments[kernel_ids[edge], 1] - counted[edge] * drift[-1] + drift[source[edge]] - drift[node]
            )
            total += shares[edge] * (moments[kernel_ids[edge], 2] + change * change)
        out[node] = total
