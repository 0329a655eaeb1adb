"""u(s) for a network too full to eliminate, such as a size mesh.

With x the logarithm of the dominant eigenvector, each node satisfies x_i = ln Σ_e exp(l_e - τ_e u + x_j)
over its inward edges e from j, where τ marks the counted ones. Newton's method on these equations is
policy iteration: it converges from any start, works only with shares between 0 and 1, and its last LU
factorisation also gives u', u'' and the flow through every edge.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from solvers.arrays import Floats, Ints, Mask
from solvers.compiler import compiled, summing
from solvers.elementary import exp
from solvers.growth.network import Network, components

_MAX_STEPS = 200


@dataclass(frozen=True, eq=False)
class Block:
    """One strongly connected component, its edges sorted by target."""

    edges: Ints  # positions in the network
    starts: Ints  # of each node's inward edges
    source: Ints
    counted: Floats


def _blocks(network: Network, chosen: Mask, counted: Mask) -> list[Block]:
    target, source = network.target, network.source
    label = components(network.stages, target[chosen], source[chosen])
    looped = chosen & (label[target] == label[source])
    blocks = []
    for component in np.unique(label[target[looped]]):
        edges = np.flatnonzero(looped & (label[target] == component))
        edges = edges[np.argsort(target[edges], kind="stable")]
        nodes, starts = np.unique(target[edges], return_index=True)
        local = np.searchsorted(nodes, source[edges]).astype(np.uint32)
        blocks.append(Block(edges, np.append(starts, edges.size), local, counted[edges].astype(float)))
    return blocks


@functools.lru_cache(maxsize=16)
def _split(network: Network) -> tuple[list[Block], list[Block]]:
    """The components of the whole network, and those of its uncounted edges alone."""
    everything = np.ones(len(network), bool)
    return _blocks(network, everything, network.counted), _blocks(network, ~network.counted, everything)


class DenseCell:
    """One cell's network. It remembers its last eigenvectors, which start the next value of s."""

    def __init__(
        self, network: Network, log_rates: Floats, slots: Ints, neighbour: "DenseCell | None"
    ) -> None:
        """`log_rates` and `slots` are per edge. The first eigenvectors are those of the `neighbour`."""
        self._blocks, self._lifetimes = _split(network)
        parts = (*self._blocks, *self._lifetimes)
        self._log_rates = {block: log_rates[block.edges] for block in parts}
        self._slots: dict[Block, Ints] = (
            neighbour._slots
            if neighbour
            else {block: slots[block.edges].astype(np.uint32) for block in parts}
        )
        self._starts: dict[Block, tuple[float, Floats, Floats]] = dict(neighbour._starts) if neighbour else {}
        self._mortal: set[Block] = set()  # lifetimes that converge at every s

    def solve(
        self, s: float, moments: Floats, guess: float, flows: Floats | None = None
    ) -> tuple[float, ...]:
        """u, u' and u''. `moments` has a row per slot. `flows` is filled with ∂u/∂ln(rate) per edge."""
        if not moments[:, 0].max() < math.inf:
            worst = np.max([moments[self._slots[block], 0].max() for block in self._blocks])
            if not worst < math.inf:
                return worst, math.nan, math.nan
        if any(self._diverges(block, s, moments) for block in self._lifetimes if block not in self._mortal):
            return math.inf, math.nan, math.nan
        best = (-math.inf, 0.0, 0.0)
        for block in self._blocks:
            found, edge_flows = self._solve_block(block, s, moments, guess, flows is not None)
            if not found[0] <= best[0] and not math.isnan(best[0]):
                best = found
                if flows is not None:
                    flows[:] = 0
                    flows[block.edges] = edge_flows
        return best

    def _diverges(self, block: Block, s: float, moments: Floats) -> bool:
        gains = np.exp(self._log_rates[block] + moments[:, 0].take(self._slots[block]))
        leaks = np.bincount(block.source, gains).max() < 1 - 1e-12  # then ρ < 1, without a solve
        diverges = not leaks and self._solve_block(block, s, moments, 0.0, False)[0][0] > -1e-13
        if not diverges and not self._slots[block].any():
            self._mortal.add(block)
        return diverges

    def _solve_block(
        self, block: Block, s: float, moments: Floats, u: float, with_flows: bool
    ) -> tuple[tuple[float, float, float], Floats | float]:
        size, slots = block.starts.size - 1, self._slots[block]
        logs = self._log_rates[block] + moments[:, 0].take(slots)
        tolerance = 1e-8 + 1e-14 * size * np.abs(moments[:, 0][np.isfinite(moments[:, 0])]).max()
        last_s, x, drift = self._starts.get(block, (s, np.zeros(size), np.zeros(size)))
        x = x + drift * (s - last_s)
        shares, system, residual = np.empty(logs.size), np.empty((size + 1, size + 1)), np.zeros(size + 1)
        for _ in range(_MAX_STEPS):
            _linearise(block.starts, block.source, block.counted, logs, x, u, shares, system, residual)
            # LAPACK sees the transpose of a C array; `trans` undoes that.
            factors, pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
            step = lapack.dgetrs(factors, pivots, residual, trans=1)[0]
            if not np.isfinite(step).all():
                break
            if np.abs(residual).max() < tolerance and abs(step[-1]) < tolerance:
                weights = lapack.dgetrs(factors, pivots, np.eye(1, size + 1, size)[0])[0][:-1]
                means = np.zeros(size + 1)
                _mean_slopes(block.starts, slots, shares, moments, means)
                drift = lapack.dgetrs(factors, pivots, means, trans=1)[0]
                _mean_bends(block.starts, block.source, block.counted, slots, shares, moments, drift, means)
                self._starts[block] = s, x + step[:-1], drift[:-1]
                flows = (
                    np.repeat(np.maximum(weights, 0), np.diff(block.starts)) * shares if with_flows else 0.0
                )
                return (u + step[-1], drift[-1], float((weights * means[:-1]).sum())), flows
            step = _refined(block, shares, residual, step, factors, pivots)
            x, u = x + step[:-1], u + step[-1]
        return (math.nan, math.nan, math.nan), math.nan


def _refined(
    block: Block, shares: Floats, residual: Floats, step: Floats, factors: Floats, pivots: Ints
) -> Floats:
    """Go on from Newton's step with the same factors, for as long as that converges fast."""
    left, last = np.zeros(step.size), np.abs(step).max()
    while 1e-10 < last < 2:  # after a longer step, shares that were dropped may matter
        _residual(block.starts, block.source, block.counted, shares, step, np.exp(step), left)
        more = lapack.dgetrs(factors, pivots, residual + left, trans=1)[0]
        if not np.abs(more).max() < last / 2:
            break
        step, last = step + more, np.abs(more).max()
    return step


@summing
def _residual(
    starts: Ints, source: Ints, counted: Floats, shares: Floats, step: Floats, factor: Floats, out: Floats
) -> None:
    """How the residuals change with a step; `factor` is its exponential."""
    timed = 1 / factor[-1] - 1
    for node in range(starts.size - 1):
        total = 0.0
        for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            total += shares[edge] * factor[source[edge]] * (1 + timed * counted[edge])
        out[node] = math.log(total) - step[node]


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
def _mean_slopes(starts: Ints, slots: Ints, shares: Floats, moments: Floats, out: Floats) -> None:
    for node in range(starts.size - 1):
        total = 0.0
        for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            total += shares[edge] * moments[slots[edge], 1]
        out[node] = total


@summing
def _mean_bends(
    starts: Ints,
    source: Ints,
    counted: Floats,
    slots: Ints,
    shares: Floats,
    moments: Floats,
    drift: Floats,
    out: Floats,
) -> None:
    for node in range(starts.size - 1):
        total = 0.0
        for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            change = moments[slots[edge], 1] - counted[edge] * drift[-1] + drift[source[edge]] - drift[node]
            total += shares[edge] * (moments[slots[edge], 2] + change * change)
        out[node] = total
