"""A checked study."""

import copy
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.arrays import Ints, Shape
from sweep import limits
from sweep.errors import InputError, listing, unknown
from sweep.outputs import OUTPUTS, output_name, output_names
from sweep.studies import display
from sweep.studies.grammar import schema
from sweep.studies.grammar.grid_size import check_grid_size
from sweep.studies.grammar.parameters import SHARED_NAMES, Parameters, Values, position_column
from sweep.studies.inputs import arrays
from sweep.studies.inputs.axes import MEMBER, Axis, kind_of, make_axis, time_axis
from sweep.studies.inputs.cases import Columns
from sweep.studies.inputs.grids import Grid
from sweep.studies.inputs.recipes import Split
from sweep.studies.life_cycles.dispersal import Context
from sweep.studies.life_cycles.environments import PLACE, Environments
from sweep.studies.life_cycles.life_cycle import Unbuildable
from sweep.studies.life_cycles.models import Built, ModelRecipe
from sweep.studies.offers import Offer

Part = tuple[Ints, ...]  # an index into an array of cells
Drawn = Mapping[str, Columns]  # by sample axis


class Study:
    """A checked study, as `load` gives it. Printing it shows its parameters, axes and outputs.

    Only these attributes are public.

    Attributes:
        title: The study's title.
        document: The study as a plain dict, with the contents of its files in place of their names. Tables of
            draws, and under `arrays` the parameters that are labelled arrays, are xarray datasets in it.
            An edited copy of it is a study too.

    Example:
        >>> study = sweep.load("teasel")
        >>> study.document["parameters"]["alpha"]["value"]
        0.257
    """

    def __init__(
        self,
        document: dict[str, Any],
        name: str = "study",
        files: Sequence[Path] = (),
        drawn: Drawn | None = None,
    ) -> None:
        """`drawn` holds the values of sample axes that have been drawn before."""
        if not isinstance(document, dict):
            raise InputError("a Study is not made directly; read it with `sweep.load`")
        self.document, self.name, self.files = document, name, tuple(files)
        self.spec = spec = schema.parse(schema.Document, document)
        self.title = spec.title
        self.arrays: xr.Dataset = xr.Dataset() if spec.arrays is None else spec.arrays
        self.parameters = Parameters(spec.parameters).with_arrays(arrays.lookups(self.arrays))
        check_grid_size(spec.grid)
        in_time = spec.model.environments
        over = (self.parameters.find(in_time.over) or in_time.over) if in_time else None
        # One of the axes as they are written may be time, which is no part of the grid of cells.
        self.written = Grid(self._axes(drawn or {}, over))
        self.grid = Grid(axis for name, axis in self.written.axes.items() if name != over)
        environments = self._environments(in_time, over) if in_time and over is not None else None
        limits.check("grid", len(self.grid.dims), limits.AXES, "axes")
        limits.check("grid", self.grid.size, limits.CELLS, "cells")
        # The parameters that differ between cells.
        self.varied = [
            name for name in (*self.arrays, *self.grid.varied) if name in self.parameters.described
        ]

        entries = dict(spec.grid)
        for entry in spec.grid.values():
            entries |= entry.get("factors", {}) if kind_of(entry) == "sample" else {}
        special = {kind_of(entry): (key, entry) for key, entry in entries.items()}
        stack = (
            (special["stack"][0], schema.parse(schema.Stack, special["stack"][1]))
            if "stack" in special
            else None
        )
        seed = special["bootstrap"][1].get("seed", 0) if "bootstrap" in special else None
        labels = {
            n: axis.columns[n].tolist() for n, axis in self.grid.varied.items() if n in self.parameters.labels
        }
        labels |= {n: np.unique(self.arrays[n]).tolist() for n in self.parameters.labels if n in self.arrays}
        self.recipe = ModelRecipe(spec.model, Context(self.parameters, labels, seed), stack, environments)
        if seed is not None and not any(rule.kernel.samples for rule in self.recipe.rules):
            raise InputError(
                f"grid.{special['bootstrap'][0]}: a bootstrap needs measured distances;"
                ' use kernel = "empirical"'
            )
        self.strength = self.parameters.expression(spec.simulation.strength, "simulation.strength")

        self.offer = Offer(
            in_time.order if in_time else None,
            is_integral=self.recipe.size_mesh is not None,
            has_parameters=bool(self.recipe.used - self.recipe.structural),
        )
        named = self.offer.default if spec.outputs is None else spec.outputs
        self.asked = output_names(named, "outputs", self.offer.names)
        self.offer.require(self.asked, "outputs")
        in_cube = {*self.asked, *(OUTPUTS[name].items for name in self.asked)}
        for name in {*self.parameters.described, *self.written.dims} & SHARED_NAMES & in_cube:
            raise InputError(f"outputs: '{name}' is also the name of a parameter or an axis; rename that")
        # R0 on an axis is a coordinate.
        self.outputs = tuple(name for name in self.asked if name not in self.varied)
        for number, wanted in enumerate(spec.thresholds, 1):
            place = f"thresholds[{number}]"
            self.parameters.name(wanted.along, f"{place}.along")
            for key in wanted.at:
                self.parameters.name(key, f"{place}.at", self.grid.dims)
            if wanted.of is not None:
                self.offer.require([output_name(wanted.of, f"{place}.of")], f"{place}.of")

    def _environments(self, spec: schema.Environments, over: str) -> Environments:
        """Also marks the parameters that change in time."""
        if over not in self.written.axes:
            raise unknown(f"{PLACE}.over", "axis", spec.over, self.written.dims)
        axis = self.written.axes[over]
        along = [name for name, array in self.parameters.arrays.items() if over in array.dims]
        self.parameters = self.parameters.with_timed([*axis.parameters, *along])
        return Environments(spec, axis, self.parameters)

    @property
    def time(self) -> Axis | None:
        """The axis that holds the members of a varying environment."""
        return self.recipe.environments.axis if self.recipe.environments else None

    @property
    def is_random(self) -> bool:
        """Whether its years come in random order, so that its results have standard errors."""
        return bool(self.recipe.environments and self.recipe.environments.is_random)

    def _axes(self, drawn: Drawn, over: str | None) -> list[Axis]:
        """The dimensions of the arrays, then the entries of [grid]. `over` names the one that is time."""
        axes = arrays.axes_of(self.arrays)
        varied_by = {str(name): f"the array {name}" for name in self.arrays}
        taken = {*map(str, self.arrays.coords), *self.spec.grid}
        for key, entry in self.spec.grid.items():
            if key in self.arrays.coords:
                owner = next(name for name, array in self.arrays.items() if key in array.coords)
                raise InputError(
                    f"grid.{key}: the array {owner} has a dimension or coordinate of this name; rename one"
                )
            if over and self.parameters.find(key) == over and isinstance(entry, list) and entry:
                axis = time_axis(over, entry, self.parameters)
            else:
                axis = make_axis(key, entry, self.parameters, taken, drawn.get(key))
            for column in axis.columns:
                if column in varied_by:
                    what = f"a {axis.kind}" if column.startswith("#") else f"'{column}'"
                    raise InputError(f"grid: both {varied_by[column]} and {axis.name} vary {what}; keep one")
                varied_by[column] = axis.name
            taken |= set(axis.coordinates)
            axes.append(axis)
        return axes

    def entries(self) -> dict[str, Any]:
        """The entries of [grid], by the name of their axis."""
        names = [name for name, axis in self.written.axes.items() if axis.kind != "array"]
        return dict(zip(names, self.spec.grid.values(), strict=True))

    def time_entry(self) -> dict[str, Any]:
        """The part of [grid] that any other grid of the same model must keep."""
        return {name: entry for name, entry in self.entries().items() if name not in self.grid.axes}

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    @property
    def drawn(self) -> Drawn:
        """The values of its sample axes."""
        return {name: axis.columns for name, axis in self.written.axes.items() if axis.kind == "sample"}

    def changed_to(self, document: dict[str, Any], files: Sequence[Path] = ()) -> "Study":
        """The study of an edited document. A sample axis that is as it was keeps its draws."""
        entries = document.get("grid", {})
        drawn = {
            name: values for name, values in self.drawn.items() if entries.get(name) == self.spec.grid[name]
        }
        return Study(document, self.name, [*self.files, *files], drawn)

    def dims_of(self, parameters: Iterable[str], grid: Grid) -> list[str]:
        """The axes of a grid that give values to any of these parameters, directly or through an array."""
        columns = set(parameters)
        for name in columns & set(self.parameters.arrays) - {*grid.varied, *grid.fixed}:
            columns |= {position_column(dim) for dim in self.parameters.arrays[name].dims}
        return [name for name, axis in grid.axes.items() if columns & set(axis.columns)]

    def with_keys(self, **keys: object) -> "Study":
        return self.changed_to(self.document | keys)

    def with_only(self, grid: Mapping[str, object]) -> "Study":
        """The study with these entries in place of its axes and arrays. Time stays as it is."""
        document = {key: value for key, value in self.document.items() if key != "arrays"}
        if timed := [name for name in self.parameters.arrays if name in self.parameters.timed]:
            self.recipe.build(self.parameters.values({}))  # refuses arrays that differ between cells too
            document["arrays"] = self.arrays[timed]
        return self.changed_to(document | {"grid": {**grid, **self.time_entry()}, "thresholds": []})

    def without_grid(self) -> "Study":
        """The one scenario at the parameters' values."""
        return self.with_only({})

    def piece(self, slices: Sequence[slice]) -> "Study":
        """What a worker needs for one block: a study whose grid is that block, with only its inputs.

        It solves its cells exactly as the whole does, but has no document to be edited or stored.
        """
        piece, where = copy.copy(self), dict(zip(self.grid.dims, slices, strict=True))
        axes = self.grid.part(slices).axes
        for name, axis in axes.items():
            if axis.kind == "stack":
                piece.recipe = self.recipe.of_members(axis.columns[MEMBER])
            if axis.kind in ("stack", "array"):
                position = MEMBER if axis.kind == "stack" else position_column(name)
                axes[name] = replace(axis, columns=axis.columns | {position: np.arange(len(axis))})
        piece.grid = piece.written = Grid(axes.values())
        piece.arrays = self.arrays.isel(where, missing_dims="ignore")
        piece.parameters = self.parameters.with_arrays(arrays.lookups(piece.arrays))
        if environments := self.recipe.environments:
            piece.recipe = piece.recipe.with_environments(environments.with_parameters(piece.parameters))
        piece.spec = self.spec.model_copy(update={"grid": {}, "arrays": None})
        # These depend on the whole grid.
        piece.item_labels = self.item_labels
        piece._typical_cell = {
            name: np.zeros((), int) if name.startswith("#") else value
            for name, value in self._typical_cell.items()
        }
        for name in ("document", "stored", "text", "typical"):
            vars(piece).pop(name, None)
        return piece

    def __getstate__(self) -> dict[str, Any]:
        # A worker builds its own model, which is large and holds compiled functions.
        return {key: value for key, value in vars(self).items() if key != "typical"}

    @cached_property
    def stored(self) -> Split:
        """The recipe and the inputs that it refers to, as a cube stores them."""
        return Split(self.document, self.written, self.time)

    @cached_property
    def text(self) -> str:
        return json.dumps(self.stored.recipe, separators=(",", ":"))

    @cached_property
    def digest(self) -> str:
        """Equal for studies that differ at most in the order of their keys, and in who drew their samples."""
        parts = [self.stored.recipe, self.stored.checksum(), self.grid.dims, self.outputs]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    @cached_property
    def solvable(self) -> bool:
        """False for a cube's study that lacks the code of its Python functions."""
        return all(function.code for function in self.stored.functions)

    def parts(self, given: Values, shape: Shape) -> Iterator[tuple[Part, Values]]:
        """Split cells into parts that share a structure, each with its share of `given`."""
        structure = self.recipe.structure(self.parameters.values(given))
        codes = [
            np.unique(one, return_inverse=True)[1].reshape(one.shape) for one in structure if one.size > 1
        ]
        for chosen in _uniform_parts(codes, [slice(None)] * len(shape)):
            values = {name: _take(value, chosen) for name, value in given.items()}
            part = np.ix_(*(np.arange(n)[index] for n, index in zip(shape, chosen, strict=True)))
            whole = all(isinstance(index, slice) for index in chosen)
            yield () if whole else part, values

    def pieces(self, given: Values, shape: Shape) -> Iterator[tuple[Part, Values, Built | str]]:
        """The `parts`, each with its model or why it has none."""
        for part, values in self.parts(given, shape):
            try:
                yield part, values, self.recipe.build(self.parameters.values(values))
            except Unbuildable as reason:
                yield part, values, str(reason)

    @cached_property
    def typical(self) -> Built:
        """The largest model among a few cells, which take every structure that one axis or array brings."""
        return self.recipe.build(self.parameters.values(self._typical_cell))

    @cached_property
    def _typical_cell(self) -> Values:
        lengths = [len(axis) for name, axis in self.grid.varied.items() if name in self.recipe.structural]
        lengths += [array.size for name, array in self.arrays.items() if name in self.recipe.structural]
        largest, entries, reason, seen = None, -1, "", set()
        cells = self.grid.scatter(min(max([8, *lengths]), 10_000))
        for index in zip(*cells, strict=True) if cells else [()]:
            given = self.parameters.given_values(self.grid.points([np.asarray(i) for i in index]))
            values = self.parameters.values(given)
            key = tuple(str(one) for one in self.recipe.structure(values))
            if key not in seen:
                seen.add(key)
                try:
                    built = self.recipe.build(values)
                except Unbuildable as error:
                    reason = str(error)
                    continue
                if len(built.cycle.entries) > entries:
                    largest, entries = given, len(built.cycle.entries)
        if largest is None:
            raise InputError(f"no cell of the grid is valid: {reason}")
        return largest

    def items(self, dimension: str) -> list[str]:
        """The labels along the further dimension of an output."""
        if dimension == "parameter":
            labels = [
                name for name in self.parameters.formulas if name in self.recipe.used - self.recipe.structural
            ]
        elif dimension == "process":
            assert self.recipe.size_mesh is not None
            rules = len(self.recipe.rules)
            moves = ["dispersal"] if rules == 1 else [f"dispersal {k + 1}" for k in range(rules)]
            labels = [*self.recipe.size_mesh.processes, *moves]
        elif swept := self.recipe.stage_setting & set(self.varied):
            raise InputError(
                f"outputs: those by {dimension} need the same stages in all cells;"
                f" fix {listing(swept)} with `set=`"
            )
        elif dimension == "stage":
            labels = list(self.typical.cycle.stages)
        else:
            cycle = self.typical.cycle
            labels = [
                label
                for label, birth in zip(cycle.entry_labels(), cycle.entries.birth, strict=True)
                if birth or dimension == "entry"
            ]
        if not labels:
            raise InputError(
                f"outputs: the model has no numeric {dimension}; leave out the outputs by {dimension}"
            )
        return labels

    def item_shape(self, output: str) -> Shape:
        dimension = OUTPUTS[output].items
        return (len(self.item_labels[dimension]),) if dimension else ()

    @cached_property
    def item_labels(self) -> dict[str, list[str]]:
        return {items: self.items(items) for items in {OUTPUTS[name].items for name in self.asked} if items}


def _take(value: NDArray[Any], chosen: list[Ints | slice]) -> NDArray[Any]:
    for axis in range(value.ndim):
        if value.shape[axis] > 1:
            value = value[(*[slice(None)] * axis, chosen[axis])]
    return value


def _uniform_parts(
    codes: Sequence[Ints], chosen: list[Ints | slice], axis: int = 0
) -> Iterator[list[Ints | slice]]:
    """Group the positions on each axis in turn by the codes that lie behind them."""
    if axis == len(chosen):
        yield chosen
        return
    varying = [
        np.moveaxis(code, axis, 0).reshape(code.shape[axis], -1) for code in codes if code.shape[axis] > 1
    ]
    groups = (
        np.unique(np.hstack(varying), axis=0, return_inverse=True)[1].reshape(-1)
        if varying
        else np.zeros(1, int)
    )
    if not groups.any():
        yield from _uniform_parts(codes, chosen, axis + 1)
        return
    for group in range(groups.max() + 1):
        index = np.flatnonzero(groups == group)
        narrowed = [code.take(index[:1], axis) if code.shape[axis] > 1 else code for code in codes]
        yield from _uniform_parts(narrowed, [*chosen[:axis], index, *chosen[axis + 1 :]], axis + 1)
