"""A class's entries as a graph whose loops the elimination sums."""

import functools
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Ints, Mask
from solvers.growth.classes import StageClass
from solvers.model import Entries

NO_ENTRY = -1
_TARGET, _SOURCE, _COUNTED, _COLUMN, _ENTRY = range(5)  # rows of a table of edges


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes from `stages` on are added ones, through which births pass. A mating node is the last."""

    stages: int
    nodes: int
    target: Ints
    source: Ints
    counted: Mask  # carries a factor e^{-u}
    # Of its rate, among: the entries, a constant 1, the newborn mix, the offspring of each stage.
    column: Ints
    entry: Ints  # whose kernel it carries
    two_sex: bool

    def __len__(self) -> int:
        return self.target.size


@functools.lru_cache(maxsize=128)
def network(entries: Entries, stage_class: StageClass, per_generation: bool, two_sex: bool) -> Network:
    members, stages = stage_class.members, entries.stages
    birth = entries.birth[members]
    counted = birth | (not per_generation)
    edges = np.stack([entries.target[members], entries.source[members], counted, members, members])
    mated = entries.sexual[members] & two_sex
    # Kept apart from survival, births let the elimination see whether a life without them ends.
    apart = birth & ~mated & per_generation
    parts, nodes = [edges[:, ~(mated | apart)]], stages
    if apart.any():
        parts.append(_through_added_nodes(edges[:, apart], stages, len(entries)))
        nodes = int(parts[-1][[_TARGET, _SOURCE]].max()) + 1
    if two_sex:
        parts.append(_through_mating_node(edges[:, mated], nodes, stages, len(entries)))
        nodes += 1
    target, source, counted, column, entry = np.hstack(parts)
    return Network(stages, nodes, target, source, counted > 0, column, entry, two_sex)


def _through_added_nodes(births: Ints, stages: int, count: int) -> Ints:
    """Give each newborn stage, or each breeding stage if those are fewer, a node that only births use."""
    fewer_newborns = np.unique(births[_TARGET]).size <= np.unique(births[_SOURCE]).size
    end, other_end = (_TARGET, _SOURCE) if fewer_newborns else (_SOURCE, _TARGET)
    split, index = np.unique(births[end], return_inverse=True)
    births[end] = stages + index
    joins = np.tile([[0], [0], [0], [count], [NO_ENTRY]], split.size)
    joins[end] = split
    joins[other_end] = stages + np.arange(split.size)
    return np.hstack([births, joins])


def _through_mating_node(births: Ints, node: int, stages: int, count: int) -> Ints:
    """With F of rank one, parents feed one node and all newborns leave it."""
    newborn, first = np.unique(births[_TARGET], return_index=True)
    parent = np.unique(births[_SOURCE])
    leaving = np.broadcast_arrays(newborn, node, 1, count + 1 + newborn, births[_ENTRY, first])
    feeding = np.broadcast_arrays(node, parent, 0, count + 1 + stages + parent, NO_ENTRY)
    return np.hstack([np.stack(leaving), np.stack(feeding)])
