"""The one kind of model: a life cycle with kernels on its entries and, optionally, a mating function."""

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, Ints, Mask, Packed, Shape
from solvers.caching import cached_property
from solvers.entries import Entries
from solvers.environments import Order
from solvers.kernels.kernel import Kernel
from solvers.placement import Place, Placement, placement
from solvers.rate_table import RateTable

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
    """Matings as the power mean (w mᵖ + (1 - w) fᵖ)^(1/p) of females f and m = harem × males.

    Args:
        harem: The females that one male can serve. Like the others, it may be an array.
        power: p, at most 0: the geometric mean at 0, the harmonic at -1, and the minimum at -∞.
        weight: w, the weight of males. At 0 only females count.
        males_per_female: The sex ratio at birth.

    Example:
        >>> scarce = solvers.Mating(harem=0.5, power=-numpy.inf)
        >>> round(solvers.solve([[4]], [[0]], mating=scarce)["lambda_"].item(), 6)
        2.0
    """

    harem: ArrayLike = 1.0
    power: ArrayLike = -1.0
    weight: ArrayLike = 0.5
    males_per_female: ArrayLike = 1.0


@dataclass(frozen=True, eq=False)
class Model:
    """Any number of scenarios: the leading axes of `rates`, the kernels, `mating` and `R0` broadcast."""

    entries: Entries
    rates: Floats  # one value per entry along the last axis
    dispersal: Sequence[Rule] = ()
    mating: Mating | None = None
    sign: int = 1  # the direction of spread
    R0: Floats | None = None  # fecundity is still to be rescaled to this
    environment: "Environment | None" = None  # see `varying`

    @cached_property
    def shape(self) -> Shape:
        kernels = (rule.kernel.shape[: -1 if rule.by_parent else None] for rule in self.dispersal)
        varying = self.environment.shape if self.environment else ()
        others = (array.shape for array in (self.R0, *self.mating_arrays()) if array is not None)
        return np.broadcast_shapes(self.rates.shape[:-1], *kernels, *others, varying)

    def mating_arrays(self) -> list[Floats]:
        """ln(harem × males per female), the power and the weight; nothing for one sex."""
        if self.mating is None:
            return []
        mating = self.mating
        advantage = np.log(np.multiply(mating.harem, mating.males_per_female, dtype=float))
        return [np.asarray(value, float) for value in (advantage, mating.power, mating.weight)]

    def in_place(self) -> "Model":
        """The model without dispersal, whose shape is only that of the axes that λ and R0 depend on."""
        environment = self.environment and replace(
            self.environment, members=self.environment.members.in_place()
        )
        model = replace(self, dispersal=(), environment=environment)
        vars(model)["table"] = self.table  # the same rates, so what is derived from them holds
        return model

    @cached_property
    def table(self) -> RateTable:
        return RateTable(self.entries, self.rates, self.kernel_ids)

    @cached_property
    def placement(self) -> Placement:
        places = tuple(Place(Packed.of(rule.picked), rule.sex, rule.by_parent) for rule in self.dispersal)
        return placement(self.entries, places, self.mating is not None)

    @property
    def first_kernel_ids(self) -> Ints:
        """The id of each rule's first kernel, and then the number of ids. Id 0 does not move."""
        return self.placement.first_ids

    @property
    def kernel_ids(self) -> Ints:
        """The id of each entry's kernel, one row per sex."""
        return self.placement.ids

    def rule_of(self, kernel_id: int) -> int:
        return bisect.bisect_right(self.first_kernel_ids, kernel_id) - 1

    @property
    def newborn_factors(self) -> tuple[Floats, Floats]:
        """The stage mix of newborns and the offspring of each stage. An F of rank one is their product."""
        mix, offspring = self.table.newborn_factors
        shape = *self.rates.shape[:-1], self.entries.stages
        return mix.reshape(shape), offspring.reshape(shape)

    def problems(self) -> Iterator[tuple[str, Mask]]:
        """Each requirement on the values, and the cells that break it."""
        if self.environment:
            yield from self.environment.problems()
            return
        least, greatest = self.table.extremes
        if not (least >= 0 and greatest < math.inf):
            broken = ~((self.rates >= 0) & (self.rates < math.inf))
            for name, part in (("fecundity", self.entries.birth), ("transition", ~self.entries.birth)):
                yield (
                    f"the {name} matrix must have no negative, infinite or missing entry",
                    np.asarray(broken[..., part].any(-1)),
                )
        for rule in self.dispersal:
            for reason, mask in rule.kernel.problems():
                cells = mask.any(-1) if rule.by_parent and mask.ndim else mask
                yield f"{rule.place}: {reason}", np.asarray(cells)
        if self.R0 is not None:
            yield "`R0` must be finite and at least 0", ~((self.R0 >= 0) & (math.inf > self.R0))
        if self.mating:
            yield from self._mating_problems(self.mating)

    def _mating_problems(self, mating: Mating) -> Iterator[tuple[str, Mask]]:
        for name in ("harem", "males_per_female"):
            value = np.asarray(getattr(mating, name), float)
            yield f"`{name}` must be finite and above 0", ~((value > 0) & (value < math.inf))
        _, power, weight = self.mating_arrays()
        yield "the mating `power` must be at most 0", ~(power <= 0)
        yield "the mating `weight` must be between 0 and 1", ~((weight >= 0) & (weight <= 1))
        yield ONE_NEWBORN, self.table.several_newborns.reshape(self.rates.shape[:-1])

    @cached_property
    def invalid(self) -> Mask:
        """The cells that break any requirement; it broadcasts to `shape`."""
        return reduce(np.logical_or, (mask for _, mask in self.problems() if mask.any()), np.zeros((), bool))


@dataclass(frozen=True, eq=False)
class Environment:
    members: Model  # whose last axis of cells runs over the members
    order: Order

    @cached_property
    def shape(self) -> Shape:
        return np.broadcast_shapes(self.members.shape[:-1], self.order.shape)

    def problems(self) -> Iterator[tuple[str, Mask]]:
        for reason, cells in self.members.problems():
            yield reason, np.asarray(cells.any(axis=-1) if cells.ndim else cells)
        yield from self.order.problems()


def varying(members: Model, order: Order) -> Model:
    """The model in which the last axis of `members` is time. Its own rates, their mean, give its classes."""
    if members.mating or members.R0 is not None:
        raise ValueError("a varying environment is defined only for one sex, and has no R0")
    rates = members.rates if members.rates.ndim > 1 else members.rates[None]
    shares = order.shares[..., None, :] if rates.shape[-2] > 1 else np.ones((1, 1))
    mean = (shares @ rates)[..., 0, :]
    return Model(members.entries, mean, sign=members.sign, environment=Environment(members, order))
