"""A study's parameters: their names, symbols, and values in any set of cells."""

import copy
import graphlib
import keyword
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError, shorten, unknown
from sweep.outputs import ITEM_DIMENSIONS, OUTPUTS, normal
from sweep.studies.grammar import schema
from sweep.studies.grammar.expressions import Expression
from sweep.studies.grammar.python_functions import Call, Function

Values = Mapping[str, NDArray[Any]]  # by parameter; the arrays broadcast against each other
# This list never grows, or a study file that uses a new output's name for a parameter would stop working.
_DIFFERENTIATED = ("lambda_", "R0", "c_star", "c_star_G")
RESERVED = {
    *("lambda_", "c_star", "s_star", "c_star_G", "s_star_G", "spread_margin", "T_G", "T_x", "T_c"),
    *("c_star_G_approx", "c_simulated", "stage_mix", "founder_share", "pathways"),
    *(
        f"{by}{kind}_{of}"
        for by in ("", "entry_")
        for kind in ("elasticity", "sensitivity")
        for of in _DIFFERENTIATED
    ),
    *("stage", "parameter", "entry", "birth", "status", "crossing", "quantile", "inf"),
}
# Study files may use these names, as long as they do not ask for the outputs that have them too.
SHARED_NAMES = {*OUTPUTS, *ITEM_DIMENSIONS} - RESERVED - {"R0"}


def check_name(name: str, place: str) -> None:
    if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise InputError(
            f"{place}: {shorten(name)} must be a letter followed by ASCII letters, digits or _;"
            ' give other spellings as symbol = "…"'
        )
    if name in RESERVED or keyword.iskeyword(name):
        raise InputError(f"{place}: the name '{name}' is reserved; choose another")


def position_column(dimension: str) -> str:
    """The key, among the values of cells, of their positions along a dimension of the arrays."""
    return f"#position along {dimension}"


def factor_column(name: str) -> str:
    """The key, among the values of cells, of a factor on a parameter in every member of the environment."""
    return f"#factor on {name}"


def shift_column(name: str) -> str:
    """Likewise, of an amount that is added to it."""
    return f"#shift of {name}"


@dataclass(frozen=True, eq=False)
class Lookup:
    """A parameter that is a labelled array."""

    dims: tuple[str, ...]
    values: NDArray[Any]


class Parameters:
    def __init__(self, table: Mapping[str, object]) -> None:
        self.arrays: dict[str, Lookup] = {}
        self.timed: set[str] = set()  # those that the members of a varying environment set
        self.described: dict[str, schema.Parameter] = {}
        self.labels: dict[str, str] = {}  # the text parameters
        for name, entry in table.items():
            place = f"parameters.{name}"
            check_name(name, "parameters")
            self.described[name] = schema.parse(
                schema.Parameter, entry if isinstance(entry, dict) else {"value": entry}, place
            )
            if isinstance(entry, dict) and isinstance(entry["value"], str):
                self.labels[name] = entry["value"]
        self.spellings = {name: name for name in table}
        for name, described in self.described.items():
            if described.symbol and self.spellings.setdefault(normal(described.symbol), name) != name:
                raise InputError(
                    f"parameters.{name}: the symbol '{described.symbol}' stands for another parameter;"
                    " choose another"
                )
        self._numeric = {
            spelling: name for spelling, name in self.spellings.items() if name not in self.labels
        }
        self.formulas = {
            name: self.expression(described.value, f"parameters.{name}")
            for name, described in self.described.items()
            if name not in self.labels
        }
        try:
            order = graphlib.TopologicalSorter(
                {name: sorted(formula.names) for name, formula in self.formulas.items()}
            )
            self._order = list(order.static_order())
        except graphlib.CycleError as error:
            raise InputError(
                f"parameters: {' → '.join(error.args[1])} is circular; give one of them a number"
            ) from None

    def find(self, spelling: str) -> str | None:
        return self.spellings.get(normal(spelling))

    def name(self, spelling: str, place: str, others: Iterable[str] = ()) -> str:
        """The parameter that a name or symbol stands for. `others` are further names that are allowed."""
        others = list(others)
        if spelling in others:
            return spelling
        if name := self.find(spelling):
            return name
        raise unknown(place, "parameter", spelling, dict.fromkeys([*self.described, *others]))

    def expression(self, source: schema.Source, place: str, local: Iterable[str] = ()) -> Expression:
        """Parse a formula in the numeric parameters and the `local` names, such as `size`."""
        local = {name: name for name in local}
        if clash := [name for name in local if name in self.spellings]:
            raise InputError(
                f"parameters.{clash[0]}: this kind of model uses that name itself; choose another"
            )
        known = self._numeric | local if local else self._numeric
        return (
            Call(source, place, known) if isinstance(source, Function) else Expression(source, place, known)
        )

    def choice(self, source: Any, place: str) -> "Choice":
        if isinstance(source, str):
            return Choice(place, source, None)
        name = self.name(source["parameter"], place)
        if name not in self.labels:
            raise InputError(f"{place}: '{name}' is a number; define it as text, with {{ value = \"…\" }}")
        return Choice(place, self.labels[name], name)

    def typed(self, name: str, value: object, place: str) -> float | str:
        """A value that was given for a parameter, as its label or its number."""
        if name in self.labels:
            return str(value)
        if isinstance(value, str) or schema.is_real(value):
            constant = Expression(value, place, {}).constant if not _is_word(value) else None
            if constant is not None and not np.isnan(constant):
                return constant
        raise InputError(f"{place}: '{name}' takes numbers, not {shorten(value)}")

    def roots(self, names: Iterable[str]) -> set[str]:
        """These parameters and all that they are computed from."""
        found = set(names)
        for name in reversed(self._order):
            if name in found:
                found |= self.formulas[name].names
        return found

    def with_arrays(self, arrays: dict[str, Lookup]) -> "Parameters":
        other = copy.copy(self)
        other.arrays = arrays
        return other

    def with_timed(self, names: Iterable[str]) -> "Parameters":
        other = copy.copy(self)
        other.timed = set(names)
        return other

    @property
    def changing(self) -> set[str]:
        """The `timed` parameters, and all that are computed from them."""
        found = set(self.timed)
        for name in self._order if found else ():
            if not found.isdisjoint(self.formulas[name].names):
                found.add(name)
        return found

    def constants(self) -> dict[str, NDArray[Any]]:
        """The values of the parameters that are no formulas."""
        numbers = {name: formula.constant for name, formula in self.formulas.items()}
        return {
            name: np.asarray(value) for name, value in (numbers | self.labels).items() if value is not None
        }

    def given_values(self, given: Values) -> dict[str, NDArray[Any]]:
        """`given`, and the value of each array at the positions in it."""
        values = dict(given)
        for name, array in self.arrays.items():
            if name not in given and all(position_column(dim) in given for dim in array.dims):
                values[name] = np.asarray(array.values[tuple(given[position_column(d)] for d in array.dims)])
        return values

    def values(self, given: Values) -> dict[str, NDArray[Any]]:
        """Every parameter's value, with `given` in place of the study's own.

        Those that change in time have no one value, and are left out.
        """
        values = {name: np.asarray(label) for name, label in self.labels.items()} | self.given_values(given)
        for name in self._order:
            formula = self.formulas[name]
            if name not in values and name not in self.timed and formula.names <= values.keys():
                values[name] = formula(values)
        return values

    def values_in_time(self, values: Values, members: Values) -> dict[str, NDArray[Any]]:
        """`values` with a further last axis, and along it those left out. `members` holds its columns."""
        found = self.given_values({**members, **{name: one[..., None] for name, one in values.items()}})
        for name in self._order:
            if name not in found and name in self.timed:
                dim = next(dim for dim in self.arrays[name].dims if position_column(dim) not in found)
                raise InputError(
                    f'{name}: this needs one place in the array; choose it with `set={{"{dim}": LABEL}}`'
                )
            if name not in found:
                found[name] = self.formulas[name](found)
            if factor_column(name) in found:
                found[name] = found[name] * found[factor_column(name)]
            if shift_column(name) in found:
                found[name] = found[name] + found[shift_column(name)]
        return found


def _is_word(value: object) -> bool:
    return isinstance(value, str) and value.isidentifier() and value not in ("inf", "pi")


class Choice:
    """A name in the model, given directly or through a text parameter."""

    def __init__(self, place: str, default: str, parameter: str | None) -> None:
        self.place, self.default, self.parameter = place, default, parameter

    def __call__(self, values: Values) -> str:
        """The name in cells that all share it."""
        return self.default if self.parameter is None else str(values[self.parameter].flat[0])
