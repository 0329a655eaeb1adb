"""The loops of a life cycle with a given pattern of zeros. Entries on no loop cannot change ρ."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph

from solvers.arrays import Ints, Mask
from solvers.model import Entries

NO_ENTRY = -1


@dataclass(frozen=True, eq=False)
class Network:
    """Edges that lie on loops. Nodes from `stages` on are added ones, through which every birth passes."""

    stages: int
    target: Ints
    source: Ints
    counted: Mask  # carries a factor e^{-u}
    # Of its rate, among: the entries, a constant 1, the newborn mix, the offspring of each stage.
    column: Ints
    entry: Ints  # whose kernel it carries
    component: Ints  # of each node
    feeders: Ints  # entries on no loop that seed a breeding loop from another one: their tails still count
    two_sex: bool

    def __len__(self) -> int:
        return self.target.size


def components(nodes: int, target: Ints, source: Ints) -> Ints:
    """A label per node, shared by nodes that can reach each other."""
    graph = coo_array((np.ones(target.size), (source, target)), shape=(nodes, nodes))
    return csgraph.connected_components(graph, connection="strong")[1]


def network(
    entries: Entries, present: Mask, per_generation: bool, two_sex: bool, dense: bool = False
) -> Network:
    """The network of the `present` entries. For the `dense` method, one sex needs no added nodes."""
    return _network(entries.stages, entries.packed, present.tobytes(), per_generation, two_sex, dense)


@functools.lru_cache(maxsize=64)
def _network(
    stages: int, packed: bytes, present: bytes, per_generation: bool, two_sex: bool, dense: bool
) -> Network:
    table = np.frombuffer(packed, np.int16).reshape(3, -1).astype(np.intp)
    count = table.shape[1]
    entry = np.flatnonzero(np.frombuffer(present, bool))
    target, source, birth = table[0, entry], table[1, entry], table[2, entry] > 0
    label = components(stages, target, source)
    looped = label[target] == label[source]
    breeding = np.isin(label, label[target[looped & birth]])
    two_sex = two_sex and bool(breeding.any())
    keep = looped & (breeding[target] | (not (per_generation or two_sex)))
    downstream = _reach(stages, target[keep], target, source)
    upstream = _reach(stages, np.flatnonzero(breeding), source, target)
    feeders = entry[~looped & downstream[source] & upstream[target]]

    # One column per edge: target, source, counted, column, entry.
    edges = np.stack([target, source, birth | (not per_generation), entry, entry])[:, keep]
    births, others = edges[:, birth[keep]], edges[:, ~birth[keep]]
    if two_sex:
        edges = np.hstack([others, _through_one_node(births, stages, count)])
    elif per_generation and not dense:
        edges = np.hstack([others, _through_added_nodes(births, stages, count)])
    target, source, counted, column, entry = edges
    nodes = max(stages, int(edges[:2].max(initial=0)) + 1)
    return Network(
        stages,
        target,
        source,
        counted > 0,
        column,
        entry,
        components(nodes, target, source),
        feeders,
        two_sex,
    )


def _reach(nodes: int, start: Ints, target: Ints, source: Ints) -> Mask:
    """The nodes that can be reached from any of `start`, themselves included."""
    start = np.unique(start)
    ends = np.append(source, np.full(start.size, nodes)), np.append(target, start)
    graph = coo_array((np.ones(ends[0].size), ends), shape=(nodes + 1, nodes + 1))
    return np.isin(np.arange(nodes), csgraph.breadth_first_order(graph, nodes, return_predecessors=False))


def _through_added_nodes(births: Ints, stages: int, count: int) -> Ints:
    """Give each newborn stage, or each breeding stage if those are fewer, a node that only births use."""
    end = 0 if np.unique(births[0]).size <= np.unique(births[1]).size else 1
    split, index = np.unique(births[end], return_inverse=True)
    births = births.copy()
    births[end] = stages + index
    joins = np.tile([[0], [0], [0], [count], [NO_ENTRY]], split.size)
    joins[end], joins[1 - end] = split, stages + np.arange(split.size)
    return np.hstack([births, joins])


def _through_one_node(births: Ints, stages: int, count: int) -> Ints:
    """With F of rank one, parents feed one mating node and all newborns leave it."""
    newborn, first = np.unique(births[0], return_index=True)
    parent = np.unique(births[1])
    leaving = np.broadcast_arrays(newborn, stages, 1, count + 1 + newborn, births[4, first])
    feeding = np.broadcast_arrays(stages, parent, 0, count + 1 + stages + parent, NO_ENTRY)
    return np.hstack([np.stack(leaving), np.stack(feeding)])
