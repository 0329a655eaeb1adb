"""The strongly connected components of a dense network."""

import functools
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.growth.classes import class_labels, reachability
from solvers.growth.elimination.network import Network


@dataclass(frozen=True, eq=False)
class Block:
    """One component, its edges sorted by target."""

    edges: Ints  # positions in the network
    starts: Ints  # of each node's inward edges
    source: Ints
    counted: Floats
    column: Ints  # see `Network`
    kernel_ids: Ints
    # For `nearby`, edges that are counted alike and follow one rule make a matrix; these stand side by side.
    places: Ints  # of each edge in that wide matrix, flat
    wide_ids: Ints  # per column of it
    wide_counted: Floats

    @property
    def size(self) -> int:
        return self.starts.size - 1


@functools.lru_cache(maxsize=16)
def split(network: Network, entry_ids: bytes, first_kernel_ids: bytes) -> tuple[list[Block], list[Block]]:
    """The components of the whole network, and those of its uncounted edges alone."""
    kernel_ids = np.frombuffer(entry_ids, np.intp)[network.entry]
    rules = np.searchsorted(np.frombuffer(first_kernel_ids, np.intp), kernel_ids, side="right")
    everything = np.ones(len(network), bool)
    return (
        _blocks(network, everything, network.counted, kernel_ids, rules),
        _blocks(network, ~network.counted, everything, kernel_ids, rules),
    )


def _blocks(network: Network, chosen: Mask, counted: Mask, kernel_ids: Ints, rules: Ints) -> list[Block]:
    target, source = network.target, network.source
    label = class_labels(reachability(network.stages, target[chosen], source[chosen]))
    looped = chosen & (label[target] == label[source])
    blocks = []
    for component in np.unique(label[target[looped]]):
        edges = np.flatnonzero(looped & (label[target] == component))
        edges = edges[np.argsort(target[edges], kind="stable")]
        nodes, starts, rows = np.unique(target[edges], return_index=True, return_inverse=True)
        local = np.searchsorted(nodes, source[edges])
        kinds, kind = np.unique(2 * rules[edges] + counted[edges], return_inverse=True)
        columns, wide_ids = kind * nodes.size + local, np.zeros(kinds.size * nodes.size, np.intp)
        wide_ids[columns] = kernel_ids[edges]
        block = Block(
            edges=edges,
            starts=np.append(starts, edges.size),
            source=local.astype(np.uint32),
            counted=counted[edges].astype(float),
            column=network.column[edges],
            kernel_ids=kernel_ids[edges].astype(np.uint32),
            places=rows * wide_ids.size + columns,
            wide_ids=wide_ids,
            wide_counted=np.repeat(kinds % 2, nodes.size).astype(float),
        )
        blocks.append(block)
    return blocks
