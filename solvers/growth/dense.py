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
from solvers.compiler import compiled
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

    def __init__(self, network: Network, log_rates: Floats, slots: Ints) -> None:
        self._network, self._log_rates, self._slots = network, log_rates, slots.astype(np.uint32)
        self._blocks, self._lifetimes = _split(network)
        self._starts: dict[Block, tuple[float, Floats, Floats]] = {}

    def solve(
        self, s: float, moments: Floats, guess: float, flows: Floats | None = None
    ) -> tuple[float, ...]:
        """u, u' and u''. `moments` has a row per slot. `flows` is filled with ∂u/∂ln(rate) per edge."""
        worst = moments[self._slots, 0].max() if len(moments) > 1 else 0.0
        if not worst < math.inf:
            return worst, math.nan, math.nan
        if self._lifetimes and self._lifetime_diverges(s, moments):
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

    def _lifetime_diverges(self, s: float, moments: Floats) -> bool:
        for block in self._lifetimes:
            gains = np.exp(self._log_rates[block.edges] + moments[self._slots[block.edges], 0])
            leaks = np.bincount(block.source, gains).max() < 1 - 1e-12  # then ρ < 1, without a solve
            if not leaks and self._solve_block(block, s, moments, 0.0, False)[0][0] > -1e-13:
                return True
        return False

    def _solve_block(
        self, block: Block, s: float, moments: Floats, u: float, with_flows: bool
    ) -> tuple[tuple[float, float, float], Floats | float]:
        size = block.starts.size - 1
        slots = self._slots[block.edges]
        logs = self._log_rates[block.edges] + moments[slots, 0]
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
            x, u = x + step[:-1], u + step[-1]
            if np.abs(residual).max() < tolerance and abs(step[-1]) < tolerance:
                weights = lapack.dgetrs(factors, pivots, np.eye(1, size + 1, size)[0])[0][:-1]
                means = np.zeros(size + 1)
                _mean_slopes(block.starts, slots, shares, moments, means)
                drift = lapack.dgetrs(factors, pivots, means, trans=1)[0]
                _mean_bends(block.starts, block.source, block.counted, slots, shares, moments, drift, means)
                self._starts[block] = s, x, drift[:-1]
                flows = (
                    np.repeat(np.maximum(weights, 0), np.diff(block.starts)) * shares if with_flows else 0.0
                )
                return (u, drift[-1], float((weights * means[:-1]).sum())), flows
        return (math.nan, math.nan, math.nan), math.nan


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


@compiled
def _mean_slopes(starts: Ints, slots: Ints, shares: Floats, moments: Floats, out: Floats) -> None:
    for node in range(starts.size - 1):
        total = 0.0
        for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            total += shares[edge] * moments[slots[edge], 1]
        out[node] = total


@compiled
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
