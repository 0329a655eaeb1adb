"""A life cycle from matrices: F and T, with or without clones, or one projection matrix and its births."""

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.model import Entries
from sweep import limits
from sweep.errors import InputError, listing, warn
from sweep.studies.grammar import schema
from sweep.studies.grammar.expressions import Expression
from sweep.studies.grammar.parameters import Parameters, Values
from sweep.studies.grammar.python_functions import Function
from sweep.studies.inputs.axes import MEMBER
from sweep.studies.inputs.stacks import StackEntries
from sweep.studies.life_cycles.life_cycle import CLONAL, FECUNDITY, PARTS, TRANSITION, LifeCycle, side_by_side

_FORMULA = str | Function
_RANGE = "entries must be finite and at least 0; mend it"


class _Written:
    """One matrix of numbers and expressions."""

    def __init__(self, rows: list[list[Any]], place: str, parameters: Parameters) -> None:
        formulas: dict[schema.Source, Expression] = {}
        numbers = np.array(
            [[0 if isinstance(entry, _FORMULA) else entry for entry in row] for row in rows], float
        )
        varying: dict[Expression, list[tuple[int, int]]] = defaultdict(list)
        for i, row in enumerate(rows):
            for j in (j for j, entry in enumerate(row) if isinstance(entry, _FORMULA)):
                if row[j] not in formulas:
                    formulas[row[j]] = parameters.expression(row[j], f"{place}, row {i + 1}, column {j + 1}")
                constant = formulas[row[j]].constant
                numbers[i, j] = 1 if constant is None else constant
                if constant is None:
                    varying[formulas[row[j]]].append((i, j))
        for i, j in np.argwhere(~((numbers >= 0) & (numbers < math.inf)))[:1]:
            fault = "negative" if numbers[i, j] < 0 else "missing or infinite"
            raise InputError(f"{place}, row {i + 1}, column {j + 1}: {rows[i][j]} is {fault}; {_RANGE}")
        self.target, self.source = np.nonzero(numbers)
        self._numbers = numbers[self.target, self.source]
        index = np.cumsum(numbers != 0).reshape(numbers.shape) - 1
        self.formulas = {formula: index[tuple(np.transpose(places))] for formula, places in varying.items()}

    def nonzero(self, members: int) -> Mask:
        return np.ones((members, self.target.size), bool)

    def rates(self, values: Values) -> Floats:
        results = [formula(values) for formula in self.formulas]
        rates = np.tile(self._numbers, (*np.broadcast_shapes(*(result.shape for result in results)), 1))
        for result, positions in zip(results, self.formulas.values(), strict=True):
            rates[..., positions] = result[..., None]
        return rates


class _Stacked:
    """One matrix per member of a stack. Smaller ones are padded with stages that nobody enters."""

    formulas: dict[Expression, Ints] = {}

    def __init__(self, matrices: list[Any], axis: str) -> None:
        self._axis = axis
        kinds = {type(entry) for rows in matrices for row in rows for entry in row}
        if any(issubclass(kind, _FORMULA) for kind in kinds):
            raise InputError(f"grid.{axis}: a stack holds numbers only; write nan for a missing entry")
        entries = StackEntries(matrices)
        self.target, self.source = entries.target, entries.source
        limits.check(f"grid.{axis}", len(matrices) * self.target.size, limits.STACK_VALUES, "matrix entries")
        self.numbers = entries.table()

    def nonzero(self, members: int) -> Mask:
        return np.asarray(self.numbers != 0)

    def with_numbers(self, numbers: Floats) -> "_Stacked":
        other = copy.copy(self)
        other.numbers = numbers
        return other

    def rates(self, values: Values) -> Floats:
        if MEMBER not in values:
            raise InputError(
                f"grid.{self._axis}: this needs one member of the stack;"
                f' choose it with `set={{"{self._axis}": NAME}}`'
            )
        return self.numbers[values[MEMBER]]


class StageMatrices:
    def __init__(
        self, spec: schema.Model, parameters: Parameters, stack: tuple[str, schema.Stack] | None
    ) -> None:
        self._matrices: dict[str, _Written | _Stacked] = {}
        sizes: dict[str, int] = {}
        for name in schema.MATRICES:
            members = [getattr(member, name) for member in stack[1].stack] if stack else []
            if stack and any(members):
                if not all(members):
                    raise InputError(
                        f"grid.{stack[0]}: some members have no `{name}`; give it for all or for none"
                    )
                self._matrices[name] = _Stacked(members, stack[0])
                sizes |= {
                    f"grid.{stack[0]}.stack[{k}].{name}": len(rows) for k, rows in enumerate(members, 1)
                }
            elif getattr(spec, name):
                self._matrices[name] = _Written(getattr(spec, name), f"model.{name}", parameters)
                sizes[f"model.{name}"] = len(getattr(spec, name))
        if stack and not any(isinstance(matrix, _Stacked) for matrix in self._matrices.values()):
            raise InputError(f"grid.{stack[0]}: the members of a stack need matrices, such as `fecundity`")
        _check_form(spec, set(self._matrices))
        self._cycle = self._lay_out(spec, _stage_names(spec, sizes))
        if stack and spec.environments and spec.environments.over == stack[0]:
            _require_one_size(sizes)
            _require_numbers(stack[0], stack[1], self._cycle.stages)
        if stack:
            self._point_out_incomplete(stack[0], [member.name for member in stack[1].stack])
        self.structure: list[Expression] = []
        self.expressions = [formula for matrix in self._matrices.values() for formula in matrix.formulas]

    def _point_out_incomplete(self, axis: str, names: list[float | str]) -> None:
        """A member without births or without survival has often lost some rows of its table."""
        present = np.hstack([matrix.nonzero(len(names)) for matrix in self._matrices.values()])
        survival = self._cycle.part == TRANSITION
        for what, entries in (("births", ~survival), ("survival", survival)):
            lacking = [names[k] for k in np.flatnonzero(~present[:, entries].any(axis=1))]
            if lacking:
                warn(f"grid.{axis}: no {what} in {listing(lacking)}; check that no entries are missing")

    def _lay_out(self, spec: schema.Model, stages: list[str]) -> LifeCycle:
        matrices = self._matrices.values()
        target, source = (
            np.concatenate([m.target for m in matrices]),
            np.concatenate([m.source for m in matrices]),
        )
        kinds = [PARTS.index(name) if name in PARTS else TRANSITION for name in self._matrices]
        part = np.repeat(kinds, [matrix.target.size for matrix in matrices])
        cycle = LifeCycle(stages, Entries(len(stages), target, source, part == FECUNDITY), part, np.empty(0))
        for number, places in enumerate(spec.births or [], 1):
            picked = cycle.select(places, f"model.births[{number}]")
            if not picked.any():
                raise InputError(
                    f"model.births[{number}]: it picks no nonzero entry;"
                    " check `from` and `to`, and that the matrix has columns 'from' and rows 'to'"
                )
            part[picked] = FECUNDITY
        birth = (part == FECUNDITY) | ((part == CLONAL) & (spec.clones == "offspring"))
        return replace(cycle, entries=replace(cycle.entries, birth=birth, clonal=part == CLONAL))

    def stacked_rates(self, members: Ints) -> Floats:
        """By member of its stack and by entry; 0 for the entries of a matrix that is not in the stack."""
        blank = np.zeros((members.size, 1))
        return np.hstack(
            [
                matrix.numbers[members]
                if isinstance(matrix, _Stacked)
                else blank.repeat(matrix.target.size, 1)
                for matrix in self._matrices.values()
            ]
        )

    def with_stacked_rates(self, rates: Floats) -> "StageMatrices":
        """With other members in its stack, numbered from 0, and the same entries."""
        ends = np.cumsum([matrix.target.size for matrix in self._matrices.values()])
        other = copy.copy(self)
        other._matrices = {
            name: matrix.with_numbers(own) if isinstance(matrix, _Stacked) else matrix
            for (name, matrix), own in zip(self._matrices.items(), np.hsplit(rates, ends[:-1]), strict=True)
        }
        return other

    def build(self, values: Values) -> LifeCycle:
        return replace(
            self._cycle, rates=side_by_side([matrix.rates(values) for matrix in self._matrices.values()])
        )


def _require_one_size(sizes: dict[str, int]) -> None:
    first, wanted = next(iter(sizes.items()))
    for place, size in sizes.items():
        if size != wanted:
            raise InputError(
                f"{place}: it has {size} stages and {first} has {wanted};"
                " the members of a varying environment need the same stages, so make them agree"
            )


def _require_numbers(axis: str, stack: schema.Stack, stages: Sequence[str]) -> None:
    """In time, one member that is invalid would make every cell so."""
    for member in stack.stack:
        for name in (name for name in schema.MATRICES if getattr(member, name)):
            matrix = np.array(getattr(member, name), float)
            for to, source in np.argwhere(~np.isfinite(matrix) | (matrix < 0))[:1]:
                value = "missing" if np.isnan(matrix[to, source]) else f"{matrix[to, source]:g}"
                raise InputError(
                    f"grid.{axis}: in {member.name}, the {name} entry from {stages[source]} to {stages[to]}"
                    f" is {value}; give it a number of 0 or more, or leave that member out"
                )


def _check_form(spec: schema.Model, given: set[str]) -> None:
    if "projection" in given:
        if given != {"projection"}:
            raise InputError("model: give either `projection` or `fecundity` and `transition`, not both")
        if not spec.births:
            raise InputError(
                "model: say which entries of `projection` are births,"
                ' such as births = { from = "adult", to = "seed" }'
            )
    elif missing := [name for name in ("fecundity", "transition") if name not in given]:
        raise InputError(
            f"model: `{missing[0]}` is missing; add it, or use `projection`, [model.ages] or [model.integral]"
        )
    elif spec.births is not None:
        raise InputError("model.births: this goes with `projection` only; remove it")
    if ("clonal" in given) != (spec.clones is not None):
        raise InputError(
            'model: `clonal` goes with clones = "offspring" (they count in R0) or clones = "survival"'
        )


def _stage_names(spec: schema.Model, sizes: dict[str, int]) -> list[str]:
    stages = spec.stages if spec.stages is not None else [str(k + 1) for k in range(max(sizes.values()))]
    if len(set(stages)) != len(stages):
        raise InputError("model.stages: a name occurs twice; make them differ")
    # Only the members of a stack without named stages, such as one of species, may differ in size.
    ragged = spec.stages is None and not any(place.startswith("model") for place in sizes)
    first: dict[str, int] = {}
    for place, size in sizes.items():
        wanted = first.setdefault(place.rpartition(".")[0], size) if ragged else len(stages)
        if size != wanted:
            raise InputError(f"{place}: it has {size} rows, but there are {wanted} stages; make them agree")
    return stages
