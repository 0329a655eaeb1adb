"""A life cycle from an integral projection model, by the midpoint rule on a mesh of sizes."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints, Mask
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

SIZE = "size"  # the name of the mesh as a stage, and of the parent's size in a formula
_LEAK = 0.01


@dataclass(frozen=True)
class _Link:
    rate: Expression
    density: Expression | None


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
        if not written:
            raise InputError(f"{place}: add `survival` and `growth`, and `fecundity` and `offspring`")

        # Links between the same stages share their entries.
        self._links: dict[tuple[int, str, str], list[_Link]] = {}
        for link, rate_place, density_place in sorted(written, key=lambda item: item[0].on):
            for stage in (link.source, link.to):
                if stage not in (*spec.discrete, SIZE):
                    raise unknown(rate_place.removesuffix(".rate"), "stage", stage, [*spec.discrete, SIZE])
            if (link.density is None) == (link.to == SIZE):
                raise InputError(
                    f"{density_place}: a link has a `density` of next_size exactly if it leads to '{SIZE}'"
                )
            local = [SIZE] * (link.source == SIZE)
            density_ = (
                None
                if link.density is None
                else parameters.expression(link.density, density_place, [*local, "next_size"])
            )
            made = _Link(parameters.expression(link.rate, rate_place, local), density_)
            self._links.setdefault((PARTS.index(link.on), link.to, link.source), []).append(made)
        self.structure = [self._mesh]
        formulas = (
            formula
            for links in self._links.values()
            for link in links
            for formula in (link.rate, link.density)
        )
        self.expressions = [self._lower, self._upper, self._mesh, *filter(None, formulas)]

    def build(self, values: Values) -> LifeCycle:
        count, first = (
            whole_number(self._mesh, values, 2, limits.STAGES - len(self._discrete)),
            len(self._discrete),
        )
        lower, upper = self._lower(values)[..., None], self._upper(values)[..., None]
        width = np.where(upper > lower, (upper - lower) / count, math.nan)
        sizes = lower + width * (np.arange(count) + 0.5)
        scope = with_items(values, 2) | {SIZE: sizes[..., None, :], "next_size": sizes[..., :, None]}
        warnings: dict[str, Mask] = {}
        rates = []
        for (_, target, source), links in self._links.items():
            shape = tuple(count if stage == SIZE else 1 for stage in (target, source))
            block = functools.reduce(
                np.add, (self._flow(link, scope, width[..., None], shape, warnings) for link in links)
            )
            rates.append(block.reshape(*block.shape[:-2], -1))
        entries, part = _layout(tuple(self._discrete), count, tuple(self._links))
        return LifeCycle(
            [*self._discrete, *(f"{SIZE}_{k + 1}" for k in range(count))],
            entries,
            part,
            side_by_side(rates),
            groups={SIZE: first + np.arange(count)},
            sizes=side_by_side([np.full(first, math.nan), sizes]),
            warnings=warnings,
        )

    def _flow(
        self, link: _Link, scope: Values, width: Floats, shape: tuple[int, ...], warnings: dict[str, Mask]
    ) -> Floats:
        rate = link.rate(scope) * np.ones((1, shape[1]))
        if link.density is None:
            return rate
        shares = link.density(scope) * width * np.ones((shape[0], 1))
        landed = shares.sum(axis=-2, keepdims=True)
        if self._rescale:
            return rate * (shares / np.where(landed > 0, landed, math.nan))
        # What hardly anyone survives to do cannot matter.
        error = np.minimum(rate, 1) * (landed - 1)
        place = link.density.place
        leak = (
            f"{place}: more than 1% leaks off the mesh;"
            ' widen `lower` and `upper`, or set eviction = "rescale"'
        )
        warnings[leak] = (error < -_LEAK).any(axis=(-2, -1))
        warnings[f"{place}: it adds up to more than 1.01; raise `mesh`, or check that it is a density"] = (
            error > _LEAK
        ).any(axis=(-2, -1))
        return rate * shares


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
    return Entries(len(discrete) + count, target, source, part == FECUNDITY), part
