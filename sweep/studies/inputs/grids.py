"""A grid of scenarios: the product of its axes."""

import math
from collections.abc import Container, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Ints
from sweep.studies.grammar.parameters import Values
from sweep.studies.inputs.axes import Axis


class Grid:
    """`fixed` holds values that all cells share and that differ from the study's own."""

    def __init__(self, axes: Iterable[Axis], fixed: Values | None = None) -> None:
        self.axes = {axis.name: axis for axis in axes}
        self.fixed = dict(fixed or {})
        self.dims = tuple(self.axes)
        self.shape = tuple(len(axis) for axis in self.axes.values())
        self.size = math.prod(self.shape)

    @property
    def varied(self) -> dict[str, Axis]:
        """The axis that sets each parameter that has one."""
        return {name: axis for axis in self.axes.values() for name in axis.columns}

    def part(self, slices: Sequence[slice]) -> "Grid":
        return Grid(
            (axis.take(part) for axis, part in zip(self.axes.values(), slices, strict=True)), self.fixed
        )

    def only_along(self, dims: Container[str]) -> list[slice]:
        """The block with the whole of these axes, and the first point of the others."""
        return [slice(None) if name in dims else slice(1) for name in self.dims]

    def block(self, slices: Sequence[Any]) -> dict[str, NDArray[Any]]:
        """Parameter values on a part of the grid, each with length 1 along the axes that it ignores."""
        values = dict(self.fixed)
        for position, (axis, part) in enumerate(zip(self.axes.values(), slices, strict=True)):
            shape = [-1 if other == position else 1 for other in range(len(self.dims))]
            values |= {name: column[part].reshape(shape) for name, column in axis.columns.items()}
        return values

    def points(self, indices: Sequence[Ints]) -> dict[str, NDArray[Any]]:
        """Parameter values at single cells, given by their position on each axis."""
        pairs = zip(self.axes.values(), indices, strict=True)
        return self.fixed | {
            name: np.asarray(column[index]) for axis, index in pairs for name, column in axis.columns.items()
        }

    def scatter(self, count: int, seed: int = 0) -> list[Ints]:
        """Positions of at most `count` cells, which between them cover each axis as evenly as they can."""
        if self.size <= count:
            return list(np.indices(self.shape).reshape(len(self.shape), self.size))
        rng = np.random.default_rng(seed)
        return [
            rng.permutation(np.linspace(0, length - 1, count).round().astype(np.intp))
            for length in self.shape
        ]
