"""The one kind of model: a life cycle with kernels on its entries and, optionally, a mating function."""

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from solvers.arrays import Floats, Ints, Mask, Shape
from solvers.kernels.kernel import Kernel

SEXES = ("female", "male")
ONE_NEWBORN = (
    "a two-sex model needs a single kind of newborn: every column of the fecundity matrix must be a multiple"
    " of the same column (rank one)"
)


@dataclass(frozen=True, eq=False)
class Rule:
    """A kernel and the entries that carry it. See `Dispersal`."""

    kernel: Kernel
    picked: Mask
    sex: str | None = None
    by_parent: bool = False
    place: str = "dispersal"  # for messages


@dataclass(frozen=True, eq=False)
class Mating:
    """The power mean (w mᵖ + (1 - w) fᵖ)^(1/p) of females f and m = harem × males. Fields may be arrays."""

    harem: Any = 1.0
    power: Any = -1.0
    weight: Any = 0.5
    males_per_female: Any = 1.0


@dataclass(frozen=True, eq=False)
class Entries:
    """The places in F and T that may be nonzero."""

    stages: int
    target: Ints
    source: Ints
    birth: Mask  # starts a new generation, and so counts in R0
    clonal: Mask | None = None  # needs no mate

    @classmethod
    def where(cls, fecundity: Mask, transition: Mask) -> "Entries":
        matrix, target, source = np.nonzero(np.stack([fecundity, transition]))
        return cls(len(fecundity), target, source, matrix == 0)

    def __len__(self) -> int:
        return self.target.size

    @cached_property
    def sexual(self) -> Mask:
        """The births that pass through the mating function, if there is one."""
        return self.birth if self.clonal is None else self.birth & ~self.clonal

    # Equal entries share their classes and elimination programs from block to block.
    @cached_property
    def _packed(self) -> bytes:
        return np.stack([self.target, self.source, self.birth, self.sexual]).astype(np.int16).tobytes()

    def __hash__(self) -> int:
        return hash(self._packed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Entries) and (self.stages, self._packed) == (other.stages, other._packed)

    def gather(self, fecundity: Any, transition: Any) -> Any:
        """The values of two square matrices at these entries, along a last axis."""
        picked = [np.asarray(matrix)[..., self.target, self.source] for matrix in (fecundity, transition)]
        return np.where(self.birth, *picked)


@dataclass(frozen=True, eq=False)
class Model:
    """Any number of scenarios: the leading axes of `rates`, the kernels, `mating` and `R0` broadcast."""

    entries: Entries
    rates: Floats  # one value per entry along the last axis
    dispersal: Sequence[Rule] = ()
    mating: Mating | None = None
    sign: int = 1  # the direction of spread
    R0: Floats | None = None  # fecundity is still to be rescaled to this

    @cached_property
    def shape(self) -> Shape:
        kernels = (rule.kernel.shape[: -1 if rule.by_parent else None] for rule in self.dispersal)
        others = (array.shape for array in (self.R0, *self.mating_arrays()) if array is not None)
        return np.broadcast_shapes(self.rates.shape[:-1], *kernels, *others)

    def mating_arrays(self) -> list[Floats]:
        """ln(harem × males per female), the power and the weight; nothing for one sex."""
        if self.mating is None:
            return []
        mating = self.mating
        advantage = np.log(np.multiply(mating.harem, mating.males_per_female, dtype=float))
        return [np.asarray(value, float) for value in (advantage, mating.power, mating.weight)]

    def in_place(self) -> "Model":
        """The model without dispersal, whose shape is only that of the axes that λ and R0 depend on."""
        return replace(self, dispersal=())

    @cached_property
    def first_kernel_ids(self) -> Ints:
        """The id of each rule's first kernel, and then the number of ids. Id 0 does not move."""
        widths = [self.entries.stages if rule.by_parent else 1 for rule in self.dispersal]
        return np.cumsum([1, *widths])

    def rule_of(self, kernel_id: int) -> int:
        return bisect.bisect_right(self.first_kernel_ids, kernel_id) - 1

    @cached_property
    def kernel_ids(self) -> Ints:
        """The id of each entry's kernel, one row per sex."""
        sexes = SEXES if self.mating else SEXES[:1]
        kernel_ids = np.zeros((len(sexes), len(self.entries)), np.intp)
        for rule, first in zip(self.dispersal, self.first_kernel_ids, strict=False):
            if rule.sex is not None and (self.mating is None or rule.sex not in SEXES):
                raise ValueError("`sex` must be female or male, and needs a mating function")
            picked = rule.picked
            for row, sex in zip(kernel_ids, sexes, strict=True):
                if rule.sex in (None, sex):
                    if row[picked].any():
                        raise ValueError("two dispersal rules pick the same entry; use a mixture instead")
                    row[picked] = first + self.entries.source[picked] * rule.by_parent
        if self.mating:
            self._require_one_newborn_kernel(kernel_ids)
        return kernel_ids

    @property
    def slots(self) -> Ints:
        """The former name of `kernel_ids`."""
        return self.kernel_ids

    def _require_one_newborn_kernel(self, kernel_ids: Ints) -> None:
        birth, target = self.entries.sexual, self.entries.target
        for row in kernel_ids:
            of_newborn = np.zeros(self.entries.stages, np.intp)
            of_newborn[target[birth]] = row[birth]
            if (of_newborn[target[birth]] != row[birth]).any():
                raise ValueError(
                    "a two-sex model needs a single kind of newborn: the kernel on fecundity cannot depend on"
                    " the parent's stage or size"
                )

    @cached_property
    def newborn_factors(self) -> tuple[Floats, Floats]:
        """The stage mix of newborns and the offspring of each stage. An F of rank one is their product."""
        birth, stages = self.entries.sexual, self.entries.stages
        offspring = np.moveaxis(self.rates[..., birth], -1, 0)
        mix, output = np.zeros((2, stages, *offspring.shape[1:]))
        np.add.at(mix, self.entries.target[birth], offspring)
        np.add.at(output, self.entries.source[birth], offspring)
        mix = np.divide(mix, mix.sum(axis=0), out=np.zeros_like(mix), where=mix > 0)
        return np.moveaxis(mix, 0, -1), np.moveaxis(output, 0, -1)

    def problems(self) -> Iterator[tuple[str, Any]]:
        """Each requirement on the values, and the cells that break it."""
        broken = ~((self.rates >= 0) & (self.rates < math.inf))
        if broken.any():
            for name, part in (("fecundity", self.entries.birth), ("transition", ~self.entries.birth)):
                yield (
                    f"the {name} matrix must have no negative, infinite or missing entry",
                    broken[..., part].any(-1),
                )
        for rule in self.dispersal:
            for reason, mask in rule.kernel.problems():
                yield f"{rule.place}: {reason}", mask.any(-1) if rule.by_parent and mask.ndim else mask
        if self.R0 is not None:
            yield "`R0` must be finite and at least 0", ~((self.R0 >= 0) & (math.inf > self.R0))
        if self.mating:
            yield from self._mating_problems(self.mating)

    def _mating_problems(self, mating: Mating) -> Iterator[tuple[str, Any]]:
        for name in ("harem", "males_per_female"):
            value = np.asarray(getattr(mating, name), float)
            yield f"`{name}` must be finite and above 0", ~((value > 0) & (value < math.inf))
        _, power, weight = self.mating_arrays()
        yield "the mating `power` must be at most 0", ~(power <= 0)
        yield "the mating `weight` must be between 0 and 1", ~((weight >= 0) & (weight <= 1))
        birth = self.entries.sexual
        mix, output = self.newborn_factors
        product = mix[..., self.entries.target[birth]] * output[..., self.entries.source[birth]]
        yield ONE_NEWBORN, (np.abs(self.rates[..., birth] - product) > 1e-9 * product + 1e-250).any(-1)

    @cached_property
    def invalid(self) -> Mask:
        """The cells that break any requirement; it broadcasts to `shape`."""
        return reduce(np.logical_or, (mask for _, mask in self.problems() if mask.any()), np.zeros((), bool))
