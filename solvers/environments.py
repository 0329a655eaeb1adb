"""The order in which the members of a varying environment follow each other."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints, Mask, Shape
from solvers.caching import cached_property

DEFAULT_STEPS = 2**14
_ADDS_UP = 1e-9  # allows for rounding, not for probabilities typed as 0.333


class Order(ABC):
    members: int

    @property
    def shape(self) -> Shape:
        """Of the cells that it depends on."""
        return self.shares.shape[:-1]

    @property
    @abstractmethod
    def shares(self) -> Floats:
        """The share of all steps that each member has in the long run, along a last axis."""

    def problems(self) -> Iterator[tuple[str, Mask]]:
        """Each requirement on the values, and the cells that break it."""
        return iter(())


@dataclass(frozen=True, eq=False)
class Cycle(Order):
    members: int
    sequence: Ints
    is_one_step: bool = False  # whether results are per whole cycle, as for the seasons of a year

    @property
    def shares(self) -> Floats:
        return np.bincount(self.sequence, minlength=self.members) / self.sequence.size


@dataclass(frozen=True, eq=False)
class RandomYears(Order):
    members: int
    chances: Floats  # P[l | k], with the last axes k and l. Independent years have a single k.
    steps: int = DEFAULT_STEPS
    seed: int = 0

    @property
    def is_chain(self) -> bool:
        return self.chances.shape[-2] > 1

    def problems(self) -> Iterator[tuple[str, Mask]]:
        what = "each column of `switching`" if self.is_chain else "the `probabilities`"
        in_range = ((self.chances >= 0) & (self.chances <= 1 + _ADDS_UP)).all(axis=(-2, -1))
        adds_up = (np.abs(self.chances.sum(axis=-1) - 1) < _ADDS_UP).all(axis=-1)
        yield f"{what} must be between 0 and 1", np.asarray(~in_range)
        yield f"{what} must add up to 1", in_range & ~adds_up
        if self.is_chain:
            yield "`switching` must let every member be reached from every other", ~self._is_connected

    @cached_property
    def _is_connected(self) -> Mask:
        leads = ((self.chances > 0) | np.eye(self.members, dtype=bool)).astype(np.float32)
        for _ in range(math.ceil(math.log2(self.members))):  # each squaring doubles the length of paths
            leads = np.minimum(leads @ leads, 1)
        return np.asarray(leads.all(axis=(-2, -1)))

    @cached_property
    def shares(self) -> Floats:
        """For a chain, the π with π P = π and Σπ = 1. It is NaN in cells that break a requirement."""
        broken = np.logical_or.reduce([cells for _, cells in self.problems()])[..., None]
        if not self.is_chain:
            return np.where(broken, math.nan, self.chances[..., 0, :])
        chances = np.where(broken[..., None], 1 / self.members, self.chances)
        system = np.eye(self.members) - np.swapaxes(chances, -2, -1) + 1
        shares = np.linalg.solve(system, np.ones((*system.shape[:-1], 1)))[..., 0]
        return np.where(broken, math.nan, np.maximum(shares, np.finfo(float).tiny))
