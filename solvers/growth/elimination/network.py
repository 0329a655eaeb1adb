"""A class's entries as a graph whose loops the elimination sums."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.arrays import Ints, Mask
from solvers.entries import Entries
from solvers.growth.classes import StageClass

NO_ENTRY = -1


class RateColumns(NamedTuple):
    """Where the parts of a row of log rates begin that follow the entries' own rates."""

    one: int  # a rate of 1
    newborn_mix: int  # for two sexes: these two are the factors of F, with a value per stage
    offspring: int

    @classmethod
    def of(cls, entries: Entries) -> "RateColumns":
        return cls(len(entries), len(entries) + 1, len(entries) + 1 + entries.stages)


@dataclass(frozen=True, eq=False)
class Network:
    """Arrays have a value per edge. Nodes from `stages` on are added ones, through which births pass."""

    stages: int
    nodes: int
    target: Ints
    source: Ints
    counted: Mask  # carries a factor e^{-u}
    column: Ints  # of its rate in a row of log rates; see `RateColumns`
    entry: Ints  # whose kernel it carries, or NO_ENTRY
    two_sex: bool  # the last node is then that of the mating function

    def __len__(self) -> int:
        return self.target.size


class _Edges(NamedTuple):
    target: Ints
    source: Ints
    counted: Mask
    column: Ints
    entry: Ints

    @classmethod
    def unmoving(cls, target: Ints, source: Ints, column: Ints | int) -> "_Edges":
        """Edges that take no time and carry no kernel."""
        size = target.size
        return cls(target, source, np.zeros(size, bool), np.full(size, column), np.full(size, NO_ENTRY))

    def only(self, chosen: Mask | Ints) -> "_Edges":
        return _Edges._make(array[chosen] for array in self)


@functools.lru_cache(maxsize=128)
def network(entries: Entries, stage_class: StageClass, per_generation: bool, two_sex: bool) -> Network:
    members, stages, columns = stage_class.members, entries.stages, RateColumns.of(entries)
    birth = entries.birth[members]
    edges = _Edges(
        entries.target[members], entries.source[members], birth | (not per_generation), members, members
    )
    mated = entries.sexual[members] & two_sex
    # Kept apart from survival, births let the elimination see whether a life without them ends.
    apart = birth & ~mated & per_generation
    if not two_sex and not apart.any():
        return Network(stages, stages, *edges, two_sex)

    parts, nodes = [edges.only(~(mated | apart))], stages
    if apart.any():
        births, joins = _through_added_nodes(edges.only(apart), stages, columns)
        parts += [births, joins]
        nodes += joins.target.size
    if two_sex:
        parts += _through_mating_node(edges.only(mated), nodes, columns)
        nodes += 1
    return Network(stages, nodes, *_Edges(*map(np.concatenate, zip(*parts, strict=True))), two_sex)


def _through_added_nodes(births: _Edges, first_node: int, columns: RateColumns) -> tuple[_Edges, _Edges]:
    """Give each newborn stage, or each breeding stage if those are fewer, a node that only births use.

    Returns the births, and the edges that join each such node to its stage.
    """
    newborns, number = np.unique(births.target, return_inverse=True)
    parents, parent_number = np.unique(births.source, return_inverse=True)
    if newborns.size <= parents.size:
        nodes = first_node + np.arange(newborns.size)
        return births._replace(target=nodes[number]), _Edges.unmoving(newborns, nodes, columns.one)
    nodes = first_node + np.arange(parents.size)
    return births._replace(source=nodes[parent_number]), _Edges.unmoving(nodes, parents, columns.one)


def _through_mating_node(births: _Edges, node: int, columns: RateColumns) -> tuple[_Edges, _Edges]:
    """With F of rank one, all newborns leave one node and all parents lead to it."""
    newborns, first = np.unique(births.target, return_index=True)
    parents = np.unique(births.source)
    leaving = births.only(first)._replace(
        source=np.full(newborns.size, node), column=columns.newborn_mix + newborns
    )
    return leaving, _Edges.unmoving(np.full(parents.size, node), parents, columns.offspring + parents)
