"""A life cycle from an integral projection model, by the midpoint rule on a mesh of sizes."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.model import Entries
from sweep import limits
from sweep.errors import InputError, unknown
from sweep.studies.grammar import schema
from sweep.studies.grammar.expressions import Expression
from sweep.studies.grammar.parameters import Parameters, Values
from sweep.studies.life_cycles.life_cycle import (
    FECUNDITY,
    PARTS,
    LifeCycle,
    side_by_side,
    whole_number,
    with_items,
)
from sweep.studies.life_cycles.size_formulas import NEXT_SIZE, SIZE, SizeFormulas

SURVIVAL, GROWTH = "survival", "growth"


@dataclass(frozen=True)
class Mesh:
    """`count` bins of equal width. The ends are numbers, or arrays over cells."""

    lower: Floats | float
    upper: Floats | float
    count: int
    rescale: bool  # whether each density is made to add up to 1

    @property
    def width(self) -> Floats:
        return np.where(self.upper > self.lower, (self.upper - self.lower) / self.count, math.nan)

    @property
    def sizes(self) -> Floats:
        """The midpoints, along a last axis."""
        return np.expand_dims(self.lower, -1) + self.width[..., None] * (np.arange(self.count) + 0.5)

    def after_eviction(self, shares: Floats) -> Floats:
        if not self.rescale:
            return shares
        landed = shares.sum(axis=-2, keepdims=True)
        return shares / np.where(landed > 0, landed, math.nan)


@dataclass(frozen=True)
class Link:
    """A flow between stages. Its matrices have a row per next size and a column per parent's size.

    They have a single row or column where the formula does not depend on that size.
    """

    rate: Expression
    density: Expression | None
    survives: bool  # whether it belongs to T
    name: str  # as a process

    def rate_at(self, values: Values, sizes: Floats) -> Floats:
        return np.atleast_2d(self.rate(with_items(values, 2) | {SIZE: sizes[..., None, :]}))

    def density_at(self, values: Values, sizes: Floats, next_sizes: Floats) -> Floats:
        assert self.density is not None
        scope = with_items(values, 2) | {SIZE: sizes[..., None, :], NEXT_SIZE: next_sizes[..., :, None]}
        density = self.density(scope)
        return np.broadcast_to(density, np.broadcast_shapes(density.shape, scope[NEXT_SIZE].shape))

    def stretched_at(self, values: Values, sizes: Floats, factor: float) -> Floats:
        """The density if every change of size were `factor` times as large."""
        assert self.density is not None
        size, next_size = sizes[..., None, :], sizes[..., :, None]
        scope = with_items(values, 2) | {SIZE: size, NEXT_SIZE: size + (next_size - size) / factor}
        return self.density(scope) * np.full(scope[NEXT_SIZE].shape, 1 / factor)


def midpoint_rule(link: Link, values: Values, mesh: Mesh) -> Floats:
    """The link's matrix: rate(size) × density(next_size, size) × width."""
    sizes = mesh.sizes
    rate = link.rate_at(values, sizes)
    if link.density is None:
        return rate
    density = link.density_at(values, sizes, sizes)
    if mesh.rescale:
        return rate * mesh.after_eviction(density)
    return (rate * mesh.width[..., None, None]) * density


class SizeMesh:
    def __init__(self, spec: schema.Integral, parameters: Parameters) -> None:
        place = "model.integral"
        self._discrete, self._rescale = spec.discrete, spec.eviction == "rescale"
        limits.check(f"{place}.discrete", len(spec.discrete), limits.STAGES // 2, "stages")
        if len({*spec.discrete, SIZE}) <= len(spec.discrete):
            raise InputError(f"{place}.discrete: the names must differ from each other and from '{SIZE}'")
        self._lower, self._upper, self._mesh = (
            parameters.expression(getattr(spec, key), f"{place}.{key}") for key in ("lower", "upper", "mesh")
        )
        written = [
            (link, f"{place}.links[{k}].rate", f"{place}.links[{k}].density")
            for k, link in enumerate(spec.links, 1)
        ]
        names = [f"link {k}: {link.source} to {link.to}" for k, link in enumerate(spec.links, 1)]
        self.processes: list[str] = []
        for on, rate, density in (
            ("transition", "survival", "growth"),
            ("fecundity", "fecundity", "offspring"),
        ):
            pair = {"rate": getattr(spec, rate), "density": getattr(spec, density)}
            if list(pair.values()).count(None) == 1:
                raise InputError(f"{place}: `{rate}` and `{density}` go together; add the other one")
            if pair["rate"] is not None:
                link = schema.parse(schema.Link, {"on": on, "from": SIZE, "to": SIZE, **pair})
                written.append((link, f"{place}.{rate}", f"{place}.{density}"))
                names.append(rate)
                self.processes += [SURVIVAL, GROWTH] if rate == SURVIVAL else [rate]
        self.processes += names[: len(spec.links)]
        if not written:
            raise InputError(f"{place}: add `survival` and `growth`, and `fecundity` and `offspring`")

        self.formulas = SizeFormulas(spec.helpers, parameters)
        # Links between the same stages share their entries.
        self._links: dict[tuple[int, str, str], list[Link]] = {}
        named = sorted(zip(written, names, strict=True), key=lambda item: item[0][0].on)
        for (link, rate_place, density_place), name in named:
            for stage in (link.source, link.to):
                if stage not in (*spec.discrete, SIZE):
                    raise unknown(rate_place.removesuffix(".rate"), "stage", stage, [*spec.discrete, SIZE])
            if (link.density is None) == (link.to == SIZE):
                raise InputError(
                    f"{density_place}: a link has a `density` of next_size exactly if it leads to '{SIZE}'"
                )
            local = [SIZE] * (link.source == SIZE)
            density_ = None
            if link.density is not None:
                density_ = self.formulas.expression(link.density, density_place, [*local, NEXT_SIZE])
            rate_ = self.formulas.expression(link.rate, rate_place, local)
            made = Link(rate_, density_, survives=link.on == "transition", name=name)
            self._links.setdefault((PARTS.index(link.on), link.to, link.source), []).append(made)
        self.structure, self.ends = [self._mesh], [self._lower, self._upper]
        self.links = [link for links in self._links.values() for link in links]
        formulas = (formula for link in self.links for formula in (link.rate, link.density))
        self.expressions = [self._lower, self._upper, self._mesh, *filter(None, formulas)]
        self.most_sizes = limits.STAGES - len(self._discrete)

    def mesh(self, values: Values) -> Mesh:
        """The study's own mesh, in cells that share their number of sizes."""
        count = whole_number(self._mesh, values, 2, self.most_sizes)
        return Mesh(self._lower(values), self._upper(values), count, self._rescale)

    def stage_sizes(self, mesh: Mesh) -> Floats:
        """NaN for the discrete stages, which come first."""
        return side_by_side([np.full(len(self._discrete), math.nan), mesh.sizes])

    def blocks(self, mesh: Mesh) -> Iterator[tuple[list[Link], slice, tuple[int, int]]]:
        """The links that share their entries, the place of those, and their shape as a matrix."""
        start = 0
        for (_, target, source), links in self._links.items():
            rows, columns = (mesh.count if stage == SIZE else 1 for stage in (target, source))
            yield links, slice(start, start + rows * columns), (rows, columns)
            start += rows * columns

    def build(self, values: Values) -> LifeCycle:
        return self.build_on(self.mesh(values), values, midpoint_rule)

    def build_on(self, mesh: Mesh, values: Values, rule: Callable[[Link, Values, Mesh], Floats]) -> LifeCycle:
        """The life cycle on any mesh, with `rule` to turn each link into a matrix."""
        count, first = mesh.count, len(self._discrete)
        rates = []
        for links, _, shape in self.blocks(mesh):
            block = functools.reduce(np.add, (rule(link, values, mesh) for link in links))
            cells = block.shape[:-2]
            rates.append(np.broadcast_to(block, cells + shape).reshape(*cells, -1))
        entries, part = _layout(tuple(self._discrete), count, tuple(self._links))
        return LifeCycle(
            [*self._discrete, *(f"{SIZE}_{k + 1}" for k in range(count))],
            entries,
            part,
            side_by_side(rates),
            groups={SIZE: first + np.arange(count)},
            sizes=self.stage_sizes(mesh),
            warnings=dict(table.warning(mesh.sizes) for table in self.formulas.tables.values()),
        )


@functools.lru_cache(maxsize=8)
def _layout(
    discrete: tuple[str, ...], count: int, blocks: tuple[tuple[int, str, str], ...]
) -> tuple[Entries, Ints]:
    members = {name: np.array([k]) for k, name in enumerate(discrete)} | {
        SIZE: len(discrete) + np.arange(count)
    }
    grids = [
        np.reshape(np.meshgrid(part, members[to], members[source], indexing="ij"), (3, -1))
        for part, to, source in blocks
    ]
    part, target, source = np.hstack(grids)
    return Entries(len(discrete) + count, target, source, part == FECUNDITY), part.astype(np.int8)
