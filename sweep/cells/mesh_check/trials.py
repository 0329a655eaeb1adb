"""One scenario of an integral model, solved on other meshes than its own."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats, Mask
from solvers.solution import Solution
from sweep.cells.mesh_check.safe_rule import safe_rule, safe_shares
from sweep.errors import InputError
from sweep.studies.grammar.parameters import Values
from sweep.studies.life_cycles.environments import each_member
from sweep.studies.life_cycles.life_cycle import with_items
from sweep.studies.life_cycles.size_formulas import SIZE
from sweep.studies.life_cycles.size_mesh import Mesh, midpoint_rule
from sweep.studies.study import Study

LOWER, UPPER = -1, 1  # the ends of the range, as the directions in which they widen
_WIDENING = 0.25  # of the range, at one end
_LOOKOUT = 8  # a flow that lands beyond an end is looked for this many ranges away
_ELSEWHERE = 1e-3  # the share of a density that is followed that far
# Where c* passes 0, any change is a large part of it. So it counts only if growth at s* moves by this much.
_LEAST_GROWTH = 1e-4
# Of a varying environment. All meshes get the same years, so their differences need few.
_MOST_MEMBERS, _MOST_STEPS = 24, 256
_ZERO = 1e-18  # values below this differ only by underflow


@dataclass(frozen=True)
class Answer:
    """λ, c* and perhaps R0, by their symbols. c* is 0 where the population declines."""

    values: dict[str, float]
    s_star: float

    def errors(self, better: "Answer") -> dict[str, float]:
        """How far each value is from the better one, as a part of that."""
        errors = {name: _error(value, better.values[name]) for name, value in self.values.items()}
        if math.isnan(self.s_star) or math.isnan(better.s_star):
            growth = abs(self.values["λ"] - better.values["λ"])
        else:
            growth = abs(self.values["c*"] - better.values["c*"]) * better.s_star
        return errors | {"c*": 0.0} if growth < _LEAST_GROWTH else errors

    def error(self, better: "Answer") -> float:
        return max(self.errors(better).values())


def _error(value: float, better: float) -> float:
    if value == better or math.isnan(value - better) or max(abs(value), abs(better)) < _ZERO:
        return 0.0
    return abs(value - better) / abs(better) if 0 < abs(better) < math.inf else math.inf


class Trials:
    """`own` is the scenario's own mesh. `work` counts the entries of all the matrices solved so far."""

    def __init__(self, study: Study, given: Values, with_R0: bool) -> None:
        assert study.recipe.size_mesh is not None
        self._model, self._with_R0 = study.recipe.size_mesh, with_R0
        in_time = study.recipe.environments and study.recipe.environments.sketch(_MOST_MEMBERS, _MOST_STEPS)
        self._recipe = study.recipe.with_environments(in_time) if in_time else study.recipe
        self.given = study.parameters.given_values(given)
        self._values = study.parameters.values(given)
        self._members = each_member(in_time, self._values)
        own = self._model.mesh(self._values)
        self.own = replace(own, lower=float(own.lower), upper=float(own.upper))
        self.most_sizes = max(self._model.most_sizes, own.count)
        self.work = 0
        self._answers: dict[tuple[Mesh, bool], Answer | None] = {}

    def plain(self, mesh: Mesh) -> Answer | None:
        """What a study with this mesh gives; None if that is invalid."""
        return self._answer(mesh, False)

    def safe(self, mesh: Mesh) -> Answer | None:
        """The same under `safe_rule`."""
        return self._answer(mesh, True)

    def _answer(self, mesh: Mesh, safe: bool) -> Answer | None:
        if (mesh, safe) not in self._answers:
            self.work += len(self._members) * mesh.count**2
            self._answers[mesh, safe] = self._solve(mesh, safe)
        return self._answers[mesh, safe]

    def _solve(self, mesh: Mesh, safe: bool) -> Answer | None:
        try:
            rule = safe_rule if safe else midpoint_rule
            cycles = [self._model.build_on(mesh, values, rule) for values in self._members]
            cycle = cycles[0]
            if self._recipe.environments:
                cycle = replace(cycle, rates=np.stack([one.rates for one in cycles]))
            solution = Solution(self._recipe.build(self._values, cycle).model)
            if not solution.valid.all():
                return None
            wave = solution.wave(per_generation=False)
        except ValueError:  # too many sizes for two sexes, or too few for a rule that names one
            return None
        values = {"λ": float(np.exp(solution.log_lambda))}
        if self._with_R0:
            values["R0"] = float(np.exp(solution.log_R0))
        values["c*"] = float(wave.speed) if solution.growing else 0.0
        return Answer(values, float(wave.s))

    def density_sums(self, mesh: Mesh) -> dict[str, tuple[float, float]]:
        """By each density's place: the least and the most of it that lands on the mesh from any parent."""
        sums = {}
        for link in self._model.links:
            if link.density is not None:
                landed = np.hstack([safe_shares(link, one, mesh).sum(axis=0) for one in self._members])
                sums[link.density.place] = (float(landed.min()), float(landed.max()))
        return sums

    def between(self, lower: float, upper: float, width: float, rescale: bool) -> Mesh:
        """A mesh with bins of about this width, as far as the limit allows."""
        count = math.ceil((upper - lower) / width - 1e-6)
        return Mesh(lower, upper, min(count, self.most_sizes), rescale)

    def wider(self, mesh: Mesh, end: int) -> Mesh:
        """The mesh with one end moved out to a round number, as far as the model has a meaning there."""
        try:
            return self._wider(mesh, end)
        except InputError:  # a Python function, such as an interpolation, refuses sizes out there
            return mesh

    def _wider(self, mesh: Mesh, end: int) -> Mesh:
        edge, span = float(mesh.upper if end == UPPER else mesh.lower), float(mesh.upper - mesh.lower)
        distance = max(_WIDENING * span, self._reach(mesh, edge, end))
        digits = -math.floor(math.log10(distance / 10))
        unit = 10.0**-digits
        first = math.floor(end * edge / unit + 1e-6) + 1
        stops = np.round(end * unit * np.arange(first, first + math.ceil(distance / unit)), digits)
        # An end itself is never a midpoint, so a formula such as log(size) may fail there.
        usable = np.all([self._usable(one, mesh, stops - end * unit * 1e-6) for one in self._members], axis=0)
        stops = stops[np.logical_and.accumulate(usable)]
        if not stops.size:
            return mesh
        ends = [float(mesh.lower), float(mesh.upper), float(stops[-1]) + 0.0]  # adding 0 turns -0 into 0
        return self.between(min(ends), max(ends), float(mesh.width), mesh.rescale)

    def _reach(self, mesh: Mesh, edge: float, end: int) -> float:
        """How far beyond an end the densities land, from a few parents."""
        distances = mesh.width * (np.arange(_LOOKOUT * mesh.count) + 0.5)
        parents = mesh.sizes[[mesh.count // 4, mesh.count // 2, 3 * mesh.count // 4]]
        reach = 0.0
        for link, values in itertools.product(self._model.links, self._members):
            if link.density is not None:
                shares = link.density_at(values, parents, edge + end * distances) * mesh.width
                farther = np.cumsum(np.nan_to_num(shares[::-1]), axis=0)[::-1].max(axis=1)
                reach = max(reach, distances[farther > _ELSEWHERE].max(initial=0.0))
        return reach

    def _usable(self, values: Values, mesh: Mesh, sizes: Floats) -> Mask:
        """Whether the formulas give rates, densities and kernels at each of these sizes beyond the mesh."""
        usable = np.ones(sizes.size, bool)
        everywhere = np.concatenate([mesh.sizes, sizes])
        for link in self._model.links:
            rate = link.rate_at(values, sizes)[0]
            usable &= _is_rate(rate)
            if link.survives:
                usable &= rate <= max(1.0, link.rate_at(values, mesh.sizes).max())
            if link.density is not None:
                usable &= _is_rate(link.density_at(values, mesh.sizes, sizes)).all(axis=1)
                onward = link.density_at(values, sizes, everywhere)
                usable &= _is_rate(onward[: mesh.count]).all(axis=0)
                if mesh.rescale:
                    usable &= (onward > 0).any(axis=0)
        for rule in self._recipe.rules:
            if rule.by_size:
                for _, broken in rule.kernel.build(with_items(values) | {SIZE: sizes}).problems():
                    usable &= ~broken
        return usable


def _is_rate(values: Floats) -> Mask:
    return (values >= 0) & (values < math.inf)
