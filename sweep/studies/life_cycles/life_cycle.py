"""What matrices, age classes and size meshes all turn into."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.model import Entries
from sweep.errors import unknown
from sweep.studies.grammar import schema
from sweep.studies.grammar.expressions import Expression
from sweep.studies.grammar.parameters import Values

PARTS = ("fecundity", "transition", "clonal")
FECUNDITY, TRANSITION, CLONAL = range(3)


class Unbuildable(Exception):
    """These cells have no life cycle, such as with a lifespan of 2.5. They become `invalid`."""


@dataclass(frozen=True, eq=False)
class LifeCycle:
    stages: Sequence[str]
    entries: Entries
    part: Ints  # per entry: its place in PARTS
    rates: Floats
    groups: dict[str, Ints] = field(default_factory=dict)  # names that stand for several stages
    sizes: Floats | None = None  # per stage, NaN off the mesh
    warnings: dict[str, Mask] = field(default_factory=dict)

    @cached_property
    def _positions(self) -> dict[str, Ints | int]:
        return {name: index for index, name in enumerate(self.stages)} | self.groups

    def stage_mask(self, names: Sequence[str] | None, place: str) -> Mask:
        mask = np.full(len(self.stages), names is None)
        for name in names or ():
            if name not in self._positions:
                raise unknown(place, "stage", name, [*self.groups, *self.stages])
            mask[self._positions[name]] = True
        return mask

    def select(self, selection: schema.Places, place: str) -> Mask:
        """The entries that `on`, `from` and `to` pick."""
        sources, targets = (
            self.stage_mask(selection.source, f"{place}.from"),
            self.stage_mask(selection.to, f"{place}.to"),
        )
        parts = getattr(selection, "on", None)
        picked = np.zeros(len(self.entries), bool)
        for number, part in enumerate(PARTS):
            if parts is None or part in parts:
                picked |= self.part == number
        return picked & self.leading_from(sources) & _among(targets, self.entries.target)

    def leading_from(self, stages: Mask) -> Mask:
        return _among(stages, self.entries.source)

    def entry_labels(self) -> list[str]:
        """Such as F[pup,adult]: the matrix, then the stage led to and the stage led from."""
        places = zip(
            self.part.tolist(), self.entries.target.tolist(), self.entries.source.tolist(), strict=True
        )
        return [
            f"{'FTC'[part]}[{self.stages[target]},{self.stages[source]}]" for part, target, source in places
        ]


def _among(stages: Mask, ends: Ints) -> Mask:
    """`stages[ends]`. A mesh has a million entries, and most rules name no stage."""
    return np.ones(ends.size, bool) if stages.all() else stages.take(ends)


class Builder(Protocol):
    """A way to write a life cycle down."""

    structure: list[Expression]  # whole numbers that set the stages; cells built together share them
    expressions: list[Expression]

    def build(self, values: Values) -> LifeCycle: ...


def whole_number(expression: Expression, values: Values, low: int, high: int) -> int:
    value = float(expression(values).flat[0])
    if not (low <= value <= high and abs(value - round(value)) < 1e-9):
        raise Unbuildable(f"{expression.place} must be a whole number from {low} to {high}")
    return round(value)


def with_items(values: Values, axes: int = 1) -> dict[str, Floats]:
    """The values with further last axes, for ages or sizes."""
    return {name: value[(..., *[None] * axes)] for name, value in values.items()}


def side_by_side(parts: Sequence[Floats]) -> Floats:
    """Join arrays along their last axis, broadcasting the others."""
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)
