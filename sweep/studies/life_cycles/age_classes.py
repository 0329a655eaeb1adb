"""A life cycle from ages 1 to `lifespan`: a Leslie matrix, kept as its nonzeros."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.model import Entries
from sweep import limits
from sweep.studies.grammar import schema
from sweep.studies.grammar.expressions import Expression
from sweep.studies.grammar.parameters import Parameters, Values
from sweep.studies.life_cycles.life_cycle import (
    FECUNDITY,
    TRANSITION,
    LifeCycle,
    Unbuildable,
    side_by_side,
    whole_number,
    with_items,
)


class AgeClasses:
    def __init__(self, spec: schema.Ages, parameters: Parameters) -> None:
        self._lifespan = parameters.expression(spec.lifespan, "model.ages.lifespan")
        self._maturity = parameters.expression(spec.maturity, "model.ages.maturity")
        self._first_age = spec.first_age
        self._rates: dict[str, Expression | list[Expression]] = {}
        self.structure = [self._lifespan, self._maturity]
        self.expressions = list(self.structure)
        for name in ("fecundity", "survival"):
            source, place = getattr(spec, name), f"model.ages.{name}"
            if isinstance(source, list):
                limits.check(place, len(source), limits.STAGES, "ages")
                listed = [
                    parameters.expression(item, f"{place}[{k}]", ["age"]) for k, item in enumerate(source, 1)
                ]
                self._rates[name], self.expressions = listed, self.expressions + listed
            else:
                self._rates[name] = formula = parameters.expression(source, place, ["age"])
                self.expressions.append(formula)

    def _by_age(self, name: str, ages: Ints, values: Values, lengths: dict[int, int]) -> Floats:
        """A rate at each age. `lengths` maps each allowed length of a list to the age that it starts at."""
        rate = self._rates[name]
        if isinstance(rate, Expression):
            return rate(with_items(values) | {"age": ages}) * np.ones(ages.size)
        if first := self._first_age:
            if not ((ages >= first) & (ages < first + len(rate))).all():
                raise Unbuildable(f"model.ages.{name} must cover the ages {ages[0]} to {ages[-1]}")
            lengths = {len(rate): first}
        if len(rate) not in lengths:
            raise Unbuildable(
                f"model.ages.{name} lists {len(rate)} ages, but needs {' or '.join(map(str, lengths))}"
            )
        listed = [rate[age - lengths[len(rate)]]({**values, "age": age})[..., None] for age in ages.tolist()]
        return side_by_side([np.empty(0), *listed])

    def build(self, values: Values) -> LifeCycle:
        lifespan = whole_number(self._lifespan, values, 1, limits.STAGES)
        maturity = whole_number(self._maturity, values, 1, lifespan)
        adults, ageing = np.arange(maturity, lifespan + 1), np.arange(1, lifespan)
        fecundity = self._by_age("fecundity", adults, values, {adults.size: maturity, lifespan: 1})
        survival = self._by_age("survival", ageing, values, {lifespan - 1: 1, lifespan: 1})
        listed, warnings = self._rates["fecundity"], {}
        if (
            isinstance(listed, list)
            and (self._first_age == 1 or len(listed) == lifespan)
            and any(f.constant != 0 for f in listed[: maturity - 1])
        ):
            warnings["fecundity that is listed for ages below `maturity` is not used"] = np.ones((), bool)
        part = np.repeat([FECUNDITY, TRANSITION], [adults.size, ageing.size])
        target, source = np.append(np.zeros_like(adults), ageing), np.append(adults, ageing) - 1
        return LifeCycle(
            [str(age + 1) for age in range(lifespan)],
            Entries(lifespan, target, source, part == FECUNDITY),
            part,
            side_by_side([fecundity, survival]),
            groups={"juvenile": np.arange(maturity - 1), "adult": adults - 1},
            warnings=warnings,
        )
