"""A life cycle from ages 1 to `lifespan`: a Leslie matrix, kept as its nonzeros.

The census is just before breeding. Rates from age 0 are a life table's p(x) and m(x): the young must survive
to be counted, so the matrix's first row is p(0) m(x), and λ solves Σ l(x) m(x) λ^−x = 1.
"""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.model import Entries
from sweep import limits
from sweep.errors import InputError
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
                limits.check(place, len(source) - (spec.first_age == 0), limits.STAGES, "ages")
                if spec.first_age == 0:  # `lifespan` may count the rows, and so be one past the last age
                    source = [*source, 0]
                listed = [
                    parameters.expression(item, f"{place}[{k}]", ["age"]) for k, item in enumerate(source, 1)
                ]
                self._rates[name], self.expressions = listed, self.expressions + listed
            else:
                self._rates[name] = formula = parameters.expression(source, place, ["age"])
                self.expressions.append(formula)
        births = self._rates["fecundity"]
        if spec.first_age == 0 and isinstance(births, list) and births[0].constant != 0:
            raise InputError(
                "model.ages.fecundity: newborns cannot breed, so it must be 0 at age 0. Only if these are the"
                " first row of a Leslie matrix, with survival already in them, number the ages from 1"
            )

    def _by_age(self, name: str, ages: Ints, values: Values, lengths: dict[int, int]) -> Floats:
        """A rate at each age. `lengths` maps each allowed length of a list to the age that it starts at."""
        rate = self._rates[name]
        if isinstance(rate, Expression):
            return rate(with_items(values) | {"age": ages}) * np.ones(ages.size)
        if (first := self._first_age) is not None:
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
        if self._first_age == 0:
            fecundity = fecundity * self._by_age("survival", np.zeros(1, int), values, {})
        listed, warnings = self._rates["fecundity"], {}
        if isinstance(listed, list) and self._first_age == 0:
            listed = listed[1:]
        if (
            isinstance(listed, list)
            and (self._first_age in (0, 1) or len(listed) == lifespan)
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
