"""An integral model's functions of size: expressions, tables, and the named helpers that they may use."""

import graphlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from solvers.arrays import Floats, Mask
from sweep.errors import InputError
from sweep.studies.grammar import schema
from sweep.studies.grammar.expressions import CONSTANTS, Expression
from sweep.studies.grammar.parameters import Parameters, check_name

SIZE = "size"  # the name of the mesh as a stage, and of the parent's size in a formula
NEXT_SIZE = "next_size"
_HELPERS = "model.integral.helpers"


class Interpolation(Expression):
    """Straight lines between the rows of a table. Beyond them it keeps the first or the last value."""

    def __init__(self, table: Mapping[str, object], place: str) -> None:
        self.place, self.source, self.names = place, "a table", {SIZE}
        spec = schema.parse(schema.SizeTable, table, place)
        if len(spec.size) != len(spec.value):
            raise InputError(
                f"{place}: there are {len(spec.size)} sizes and {len(spec.value)} values; give one for each"
            )
        self._sizes, self._values = np.unique([spec.size, spec.value], axis=1)
        if self._sizes.size < 2:
            raise InputError(f"{place}: a table needs rows for at least two sizes; add some")
        if (repeated := self._sizes[1:][np.diff(self._sizes) == 0]).size:
            raise InputError(
                f"{place}: the size {repeated[0]:g} has several values;"
                " give fitted values, one for each size, or choose rows with `where`"
            )

    @property
    def constant(self) -> None:
        return None

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        return np.asarray(np.interp(values[SIZE], self._sizes, self._values))

    def warning(self, sizes: Floats) -> tuple[str, Mask]:
        """For cells whose mesh goes beyond the table. One row's worth is let pass: rows may be midpoints."""
        first, second, last_but_one, last = self._sizes[[0, 1, -2, -1]]
        beyond = (sizes[..., 0] < 2 * first - second) | (sizes[..., -1] > 2 * last - last_but_one)
        text = (
            f"{self.place}: the table has sizes from {first:g} to {last:g}, and its first or last value is"
            " used for the rest of the mesh; add rows from `lower` to `upper`"
        )
        return text, beyond


class _WithHelpers(Expression):
    """A formula that computes its helpers first. Its `names` are parameters and sizes, never helpers."""

    def __init__(self, formula: Expression, helpers: Mapping[str, Expression]) -> None:
        self.place, self.source = formula.place, formula.source
        self._formula, self._helpers = formula, helpers
        self.names = formula.names.union(*(helper.names for helper in helpers.values())) - set(helpers)

    @property
    def constant(self) -> None:
        return None

    def __call__(self, values: Mapping[str, object]) -> Floats:
        scope = dict(values)
        for name, helper in self._helpers.items():
            scope[name] = helper(scope)
        return self._formula(scope)


class SizeFormulas:
    """Makes the formulas of one model. `tables` are those that the formulas made so far use."""

    def __init__(self, helpers: Mapping[str, object], parameters: Parameters) -> None:
        self._parameters, self._names = parameters, list(helpers)
        self.tables: dict[str, Interpolation] = {}
        for name in helpers:
            check_name(name, _HELPERS)
            if name in (SIZE, NEXT_SIZE, *CONSTANTS) or parameters.find(name):
                raise InputError(f"{_HELPERS}.{name}: this name is in use already; choose another")
        made = {name: self._parse(source, f"{_HELPERS}.{name}", [SIZE]) for name, source in helpers.items()}
        needs = {name: sorted(helper.names & set(made)) for name, helper in made.items()}
        try:
            self._helpers = {name: made[name] for name in graphlib.TopologicalSorter(needs).static_order()}
        except graphlib.CycleError as error:
            raise InputError(
                f"{_HELPERS}: {' → '.join(error.args[1])} is circular; write one of them in `size` alone"
            ) from None

    def _parse(self, source: Any, place: str, sizes: list[str]) -> Expression:
        if isinstance(source, dict):
            return Interpolation(source, place)
        return self._parameters.expression(source, place, [*sizes, *self._names])

    def expression(self, source: object, place: str, sizes: Iterable[str]) -> Expression:
        """A formula or a table in the parameters, the helpers and `sizes`, such as `next_size`."""
        sizes = list(sizes)
        formula = self._parse(source, place, sizes)
        needed = set(formula.names)
        for name in reversed(self._helpers):
            if name in needed:
                needed |= self._helpers[name].names
        if SIZE in needed and SIZE not in sizes:
            raise InputError(f"{place}: it depends on `size`, which a discrete stage lacks; give a number")
        helpers = {name: helper for name, helper in self._helpers.items() if name in needed}
        self.tables |= {
            one.place: one for one in (formula, *helpers.values()) if isinstance(one, Interpolation)
        }
        return _WithHelpers(formula, helpers) if helpers else formula
