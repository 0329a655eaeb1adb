"""Plan the elimination of a network's nodes once, as a program that then runs on every cell.

Removing a node reroutes the paths through it: Gaussian elimination on I - H without pivoting. What is
left of each component is one loop, whose gain is 1 exactly where ρ = 1.
"""

import functools
import heapq
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Ints
from solvers.growth.elimination.network import Network

# An instruction is (code, result, a, b), on registers that each hold the gain of a bundle of paths.
LOAD = 0  # result = edge a
MULTIPLY = 1  # result = a b
ACCUMULATE = 2  # result += a b
REPEAT = 3  # result = 1 / (1 - result): any number of turns round an inner loop
CLOSE = 4  # result is the last loop of a component
ONE = 0  # the register that holds a gain of 1
_HALLEY_REACH = 1e-5  # Halley's error is the cube of this, which is rounding


@dataclass(frozen=True, eq=False)
class Plan:
    program: Ints
    registers: int
    # How far a last Halley step may reach, relative to the range of u over which the log gain is nearly
    # straight. It is ∞ if the log gain is linear in u, so that the first step is exact.
    tolerance: float


class _Eliminator:
    def __init__(self, network: Network) -> None:
        self.program: list[tuple[int, int, int, int]] = []
        self.registers = 1
        self._free: list[int] = []
        self._held: dict[tuple[int, int], int] = {}
        self._unloaded: dict[tuple[int, int], list[int]] = defaultdict(list)
        self.sources: dict[int, set[int]] = defaultdict(set)
        self.targets: dict[int, set[int]] = defaultdict(set)
        for edge, (target, source) in enumerate(
            zip(network.target.tolist(), network.source.tolist(), strict=True)
        ):
            self._unloaded[target, source].append(edge)
            self.sources[target].add(source)
            self.targets[source].add(target)

    def cost(self, node: int) -> tuple[int, bool]:
        """Least fill first. Among equals, keep a node with a loop of its own: inner loops can diverge."""
        looped = node in self.sources[node]
        return (len(self.sources[node]) - looped) * (len(self.targets[node]) - looped), looped

    def _emit(self, code: int, a: int, b: int = ONE) -> int:
        if not self._free:
            self._free.append(self.registers)
            self.registers += 1
        self.program.append((code, self._free[-1], a, b))
        return self._free.pop()

    def _take(self, target: int, source: int) -> int:
        """The register of a bundle. Edges are loaded as late as possible, so that few registers are live."""
        self.sources[target].remove(source)
        self.targets[source].remove(target)
        if (target, source) in self._held:
            return self._held.pop((target, source))
        first, *parallel = self._unloaded.pop((target, source))
        register = self._emit(LOAD, first)
        for edge in parallel:
            self._free.append(self._emit(LOAD, edge))
            self.program.append((ACCUMULATE, register, self._free[-1], ONE))
        return register

    def _add(self, target: int, source: int, a: int, b: int) -> None:
        if source in self.sources[target]:
            register = self._take(target, source)
            self.program.append((ACCUMULATE, register, a, b))
        else:
            register = self._emit(MULTIPLY, a, b)
        self._held[target, source] = register
        self.sources[target].add(source)
        self.targets[source].add(target)

    def remove(self, node: int) -> set[int]:
        """Eliminate a node and return its neighbours."""
        loop = self._take(node, node) if node in self.sources[node] else None
        inward = {source: self._take(node, source) for source in sorted(self.sources[node])}
        outward = {target: self._take(target, node) for target in sorted(self.targets[node])}
        if loop is not None:
            self.program.append((REPEAT if inward else CLOSE, loop, ONE, ONE))
            fewer = min(inward, outward, key=len)
            for neighbour, register in fewer.items():
                fewer[neighbour] = self._emit(MULTIPLY, register, loop)
                self._free.append(register)
            self._free.append(loop)
        for target, leaving in outward.items():
            for source, entering in inward.items():
                self._add(target, source, leaving, entering)
        self._free += [*inward.values(), *outward.values()]
        return {*inward, *outward}


@functools.lru_cache(maxsize=128)
def plan(network: Network, longest: int) -> Plan | None:
    """The program for a network, or None if it would have more than `longest` instructions."""
    # A network this full takes about edges^1.5 / 3 instructions, and finding that out is slow.
    if len(network) > longest or (
        len(network) > network.stages**2 / 4 and len(network) ** 1.5 > 30 * longest
    ):
        return None
    eliminator = _Eliminator(network)

    def priority(node: int) -> tuple[bool, bool, int, bool, int]:
        # Added nodes go last, so that loops without a birth are tested for divergence first.
        mates = network.two_sex and node == network.nodes - 1
        return mates, node >= network.stages, *eliminator.cost(node), node

    waiting = set(network.target.tolist())
    queue = sorted(map(priority, waiting))
    while queue:
        first = heapq.heappop(queue)
        if first[-1] in waiting and first == priority(first[-1]):
            waiting.remove(first[-1])
            for neighbour in eliminator.remove(first[-1]):
                heapq.heappush(queue, priority(neighbour))
            if len(eliminator.program) > longest:
                return None

    program = np.array(eliminator.program, np.int32).reshape(-1, 4)
    timed = network.counted & (np.maximum(network.target, network.source) < network.stages)
    linear_in_u = network.nodes == network.stages + 1 and not timed.any()
    tolerance = math.inf if linear_in_u else _HALLEY_REACH
    return Plan(program, eliminator.registers, tolerance)
