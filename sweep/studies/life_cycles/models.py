"""The [model] table, turned into the solver's model for any cells that share a structure."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints, Mask
from solvers.matrices import DIRECTIONS
from solvers.model import Mating, Model, Rule, varying
from sweep.errors import InputError, listing, unknown
from sweep.studies.grammar import schema
from sweep.studies.grammar.parameters import Parameters, Values
from sweep.studies.life_cycles.age_classes import AgeClasses
from sweep.studies.life_cycles.dispersal import Context, DispersalRule
from sweep.studies.life_cycles.environments import PLACE, Environments
from sweep.studies.life_cycles.life_cycle import FECUNDITY, TRANSITION, Builder, LifeCycle
from sweep.studies.life_cycles.size_mesh import SizeMesh
from sweep.studies.life_cycles.stage_matrices import StageMatrices


@dataclass(frozen=True)
class Built:
    model: Model
    cycle: LifeCycle  # in a varying environment, that of the `members`

    @property
    def members(self) -> Model:
        """The model with the rates and kernels. In a varying environment, its last axis is time."""
        return self.model.environment.members if self.model.environment else self.model

    def warnings(self) -> dict[str, Mask]:
        """What the author should know, and in which cells."""
        if self.model.environment:
            by_member = Built(self.members, self.cycle).warnings()
            return {text: np.asarray(np.atleast_1d(mask).any(axis=-1)) for text, mask in by_member.items()}
        found = dict(self.cycle.warnings)
        excess = self.model.table.column_sums(self.cycle.part == TRANSITION) > 1 + 1e-6
        sizes = self.cycle.sizes
        for k in np.flatnonzero(excess.any(axis=0)).tolist():
            name = "size" if sizes is not None and np.isfinite(sizes[..., k]).any() else self.cycle.stages[k]
            text = (
                f"survival out of stage '{name}' exceeds 1;"
                " columns must be 'from', and births belong in fecundity"
            )
            found[text] = excess[:, k].reshape(self.model.rates.shape[:-1]) | found.get(text, False)
        for rule in self.model.dispersal:
            if not rule.picked.any():
                found[f"{rule.place} picks no nonzero entry; check `on`, `from` and `to`"] = np.ones((), bool)
        return found


class ModelRecipe:
    def __init__(
        self,
        spec: schema.Model,
        context: Context,
        stack: tuple[str, schema.Stack] | None,
        environments: Environments | None,
    ) -> None:
        parameters, self.environments = context.parameters, environments
        matrix_keys = [
            key for key in ("stages", *schema.MATRICES, "births", "clones") if getattr(spec, key) is not None
        ]
        forms = [
            *(["a stack"] if stack else matrix_keys[:1]),
            *(key for key in ("ages", "integral") if getattr(spec, key)),
        ]
        if len(forms) > 1:
            raise InputError(f"model: {forms[0]} and {forms[1]} each describe the life cycle; keep one")
        self._life: Builder
        self.size_mesh: SizeMesh | None = None
        if spec.ages:
            self._life = AgeClasses(spec.ages, parameters)
        elif spec.integral:
            self._life = self.size_mesh = SizeMesh(spec.integral, parameters)
            context = replace(context, size_formulas=self.size_mesh.formulas)
        else:
            self._life = StageMatrices(spec, parameters, stack)
        self.rules = [
            DispersalRule(rule, f"model.dispersal[{k}]", context) for k, rule in enumerate(spec.dispersal, 1)
        ]
        self._adjustments = []
        for k, one in enumerate(spec.adjust, 1):
            if (one.value is None) == (one.times is None):
                raise InputError(f"model.adjust[{k}]: give either `value` or `times`")
            source: Any = one.times if one.value is None else one.value
            self._adjustments.append((one, parameters.expression(source, f"model.adjust[{k}]")))
        self._scales = [
            parameters.expression(getattr(spec, key), f"model.{key}")
            for key in ("fecundity_scale", "survival_scale")
        ]
        self._R0 = None if spec.R0 is None else parameters.expression(spec.R0, "model.R0")
        self._mating = {
            key: parameters.expression(value, f"model.mating.{key}") for key, value in spec.mating or ()
        }
        self._direction = parameters.choice(spec.direction, "model.direction")
        for name in context.options(self._direction):
            if name not in DIRECTIONS:
                raise unknown("model.direction", "direction", name, DIRECTIONS)
        for rule in self.rules:
            if rule.spec.sex != "both" and not spec.mating:
                raise InputError(
                    f"{rule.place}.sex: a model has sexes only with a [model.mating] table; add one"
                )
        if "R0" in parameters.described and not (
            isinstance(spec.R0, str)
            and self._R0
            and spec.R0.strip() in ("R0", parameters.described["R0"].symbol)
        ):
            raise InputError(
                "parameters.R0: this name is for the model's own R0;"
                ' add R0 = "R0" under [model], or rename it'
            )

        self.two_sex = bool(self._mating)
        choices = [self._direction, *(choice for rule in self.rules for choice in rule.kernel.choices)]
        self._switches = sorted({choice.parameter for choice in choices if choice.parameter})
        formulas = [*self._life.expressions, *self._scales, *self._mating.values(), *filter(None, [self._R0])]
        formulas += [formula for _, formula in self._adjustments]
        formulas += environments.expressions if environments else []
        self.vital = list(formulas)  # those that λ and R0 depend on
        formulas += [formula for rule in self.rules for formula in rule.kernel.expressions]
        self.used = parameters.roots(
            {name for formula in formulas for name in formula.names} | set(self._switches)
        )
        self.stage_setting = parameters.roots(
            name for formula in self._life.structure for name in formula.names
        )
        self.structural = self.stage_setting | set(self._switches)
        if environments:
            self._check_members(parameters, environments.axis.name)

    def _check_members(self, parameters: Parameters, axis: str) -> None:
        if self.two_sex:
            raise InputError(
                f"{PLACE}: the speed of two sexes in a varying environment is not known;"
                " remove [model.mating], and count the females"
            )
        if self._R0 is not None:
            raise InputError("model.R0: a varying environment has no R0; use `fecundity_scale` instead")
        ends = [name for end in self.size_mesh.ends for name in end.names] if self.size_mesh else []
        if names := parameters.timed & (self.stage_setting | parameters.roots(ends)):
            raise InputError(
                f"{PLACE}: {listing(sorted(names))} sets the stages, and the members of {axis} need the same"
                " stages; give it one value for all"
            )
        if names := parameters.timed & set(parameters.labels) & set(self._switches):
            raise InputError(
                f"{PLACE}: the name in {listing(sorted(names))} cannot change along {axis};"
                " to change kernels in time, use a mixture whose weights change"
            )

    def with_environments(self, environments: Environments) -> "ModelRecipe":
        other = copy.copy(self)
        other.environments = environments
        return other

    def of_members(self, members: Ints) -> "ModelRecipe":
        """With only these members of its stack, numbered from 0."""
        return self.with_stacked_rates(self.stacked_rates(members))

    def stacked_rates(self, members: Ints) -> Floats:
        """The numbers in the matrices of these members of its stack, by member and entry."""
        assert isinstance(self._life, StageMatrices)
        return self._life.stacked_rates(members)

    def with_stacked_rates(self, rates: Floats) -> "ModelRecipe":
        assert isinstance(self._life, StageMatrices)
        other = copy.copy(self)
        other._life = self._life.with_stacked_rates(rates)
        return other

    def structure(self, values: Values) -> list[NDArray[Any]]:
        """What cells must share to be built together."""
        return [
            *(formula(values) for formula in self._life.structure),
            *(values[name] for name in self._switches),
        ]

    @np.errstate(all="ignore")
    def build(self, values: Values, cycle: LifeCycle | None = None) -> Built:
        """`cycle` replaces the study's own life cycle, such as by one on another mesh."""
        if self.environments is None:
            return self._build(values, cycle)
        members = self._build(self.environments.members(values), cycle)
        return Built(varying(members.model, self.environments.order(values)), members.cycle)

    def _build(self, values: Values, cycle: LifeCycle | None) -> Built:
        cycle = cycle or self._life.build(values)
        rates = cycle.rates
        for one, formula in self._adjustments:
            picked, given = cycle.select(one, formula.place), formula(values)[..., None]
            if not picked.any():
                raise InputError(f"{formula.place}: it picks no nonzero entry; check `on`, `from` and `to`")
            rates = np.where(picked, rates * given if one.value is None else given, rates)
        for part, scale in zip((FECUNDITY, TRANSITION), self._scales, strict=True):
            if scale.constant != 1:
                rates = rates * np.where(cycle.part == part, scale(values)[..., None], 1.0)
        rules = [rule.build(values, cycle) for rule in self.rules]
        _refuse_overlaps(rules, cycle)
        mating = (
            Mating(**{key: formula(values) for key, formula in self._mating.items()})
            if self._mating
            else None
        )
        R0 = None if self._R0 is None else self._R0(values)
        model = Model(cycle.entries, rates, rules, mating, DIRECTIONS[self._direction(values)], R0)
        try:
            _ = model.placement
        except ValueError as error:
            raise InputError(f"model.dispersal: {error}") from None
        return Built(model, cycle)


def _refuse_overlaps(rules: list[Rule], cycle: LifeCycle) -> None:
    for k, rule in enumerate(rules):
        for earlier in rules[:k]:
            shared = np.flatnonzero(rule.picked & earlier.picked)
            if shared.size and {rule.sex, earlier.sex} != {"female", "male"}:
                raise InputError(
                    f"{earlier.place} and {rule.place} both pick the entry {cycle.entry_labels()[shared[0]]};"
                    ' narrow `on`, `from` or `to`, or use kernel = "mixture"'
                )
