"""A checked study."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import Shape
from solvers.quantities import DEFAULT
from sweep import limits
from sweep.errors import InputError, listing
from sweep.outputs import OUTPUTS, output_name, output_names
from sweep.studies.grammar import schema
from sweep.studies.grammar.grid_size import check_grid_size
from sweep.studies.grammar.parameters import Parameters, Values
from sweep.studies.inputs.axes import kind_of, make_axis
from sweep.studies.inputs.grids import Grid
from sweep.studies.life_cycles.dispersal import Context
from sweep.studies.life_cycles.life_cycle import Unbuildable
from sweep.studies.life_cycles.models import Built, ModelRecipe

Part = tuple[Any, ...]  # an index into an array of cells


class Study:
    """Made by `sweep.load`. `title` and `document` are public; the rest may change.

    `document` is the study as a plain dict, with the contents of its files in place of their names.
    """

    def __init__(self, document: dict[str, Any], name: str = "study", files: Sequence[Path] = ()) -> None:
        self.document, self.name, self.files = document, name, tuple(files)
        self.spec = spec = schema.parse(schema.Document, document)
        self.title = spec.title
        self.parameters = Parameters(spec.parameters)
        check_grid_size(spec.grid)
        axes = [make_axis(key, entry, self.parameters) for key, entry in spec.grid.items()]
        seen: dict[str, str] = {}
        for axis in axes:
            for column in axis.columns:
                if column in seen:
                    what = f"a {axis.kind}" if column.startswith("#") else f"'{column}'"
                    raise InputError(f"grid: both {seen[column]} and {axis.name} vary {what}; keep one")
                seen[column] = axis.name
        self.grid = Grid(axes)
        limits.check("grid", self.grid.size, limits.CELLS, "cells")

        special = {kind_of(entry): (key, entry) for key, entry in spec.grid.items()}
        stack = (
            (special["stack"][0], schema.parse(schema.Stack, special["stack"][1]))
            if "stack" in special
            else None
        )
        seed = special["bootstrap"][1].get("seed", 0) if "bootstrap" in special else None
        labels = {
            n: axis.columns[n].tolist() for n, axis in self.grid.varied.items() if n in self.parameters.labels
        }
        self.recipe = ModelRecipe(
            spec.model, Context(self.parameters, labels, bool(spec.model.integral), seed), stack
        )
        if seed is not None and not any(rule.kernel.samples for rule in self.recipe.rules):
            raise InputError(
                f"grid.{special['bootstrap'][0]}: a bootstrap needs measured distances;"
                ' use kernel = "empirical"'
            )
        self.strength = self.parameters.expression(spec.simulation.strength, "simulation.strength")

        self.asked = output_names(DEFAULT if spec.outputs is None else spec.outputs, "outputs")
        # R0 on an axis is a coordinate.
        self.outputs = tuple(name for name in self.asked if name not in self.grid.varied)
        for number, wanted in enumerate(spec.thresholds, 1):
            place = f"thresholds[{number}]"
            self.parameters.name(wanted.along, f"{place}.along")
            for key in wanted.at:
                self.parameters.name(key, f"{place}.at", self.grid.dims)
            if wanted.of is not None:
                output_name(wanted.of, f"{place}.of")

    def __repr__(self) -> str:
        axes = listing(
            f"{name}: {length}" for name, length in zip(self.grid.dims, self.grid.shape, strict=True)
        )
        return f"<Study {self.title!r} ({axes or 'one scenario'})>"

    def with_keys(self, **keys: Any) -> "Study":
        return Study(self.document | keys, self.name, self.files)

    def without_grid(self) -> "Study":
        """The one scenario at the parameters' values."""
        return self.with_keys(grid={}, thresholds=[])

    def __getstate__(self) -> dict[str, Any]:
        # A worker builds its own model, which is large and holds compiled functions.
        return {key: value for key, value in vars(self).items() if key != "typical"}

    @cached_property
    def text(self) -> str:
        """The document as a cube stores it."""
        return json.dumps(self.document, separators=(",", ":"))

    @cached_property
    def digest(self) -> str:
        """Equal for studies that differ at most in the order of their keys."""
        canonical = json.dumps([self.document, self.grid.dims, self.outputs], sort_keys=True)
        return hashlib.sha256(canonical.encode()).hexdigest()

    def pieces(self, given: Values, shape: Shape) -> Iterator[tuple[Part, Values, Built | str]]:
        """Split cells into parts that share a structure, each with its model or why it has none."""
        structure = self.recipe.structure(self.parameters.values(given))
        codes = [
            np.unique(one, return_inverse=True)[1].reshape(one.shape) for one in structure if one.size > 1
        ]
        for chosen in _uniform_parts(codes, [slice(None)] * len(shape)):
            values = {name: _take(value, chosen) for name, value in given.items()}
            part = np.ix_(*(np.arange(n)[index] for n, index in zip(shape, chosen, strict=True)))
            whole = all(isinstance(index, slice) for index in chosen)
            try:
                yield () if whole else part, values, self.recipe.build(self.parameters.values(values))
            except Unbuildable as reason:
                yield () if whole else part, values, str(reason)

    @cached_property
    def typical(self) -> Built:
        """The largest model among a few cells, which take every structure that one axis brings."""
        lengths = [len(axis) for name, axis in self.grid.varied.items() if name in self.recipe.structural]
        largest, reason, seen = None, "", set()
        cells = self.grid.scatter(min(max([8, *lengths]), 10_000))
        for index in zip(*cells, strict=True) if cells else [()]:
            values = self.parameters.values(self.grid.points([np.asarray(i) for i in index]))
            key = tuple(str(one) for one in self.recipe.structure(values))
            if key not in seen:
                seen.add(key)
                try:
                    built = self.recipe.build(values)
                except Unbuildable as error:
                    reason = str(error)
                    continue
                largest = (
                    built
                    if largest is None or len(built.cycle.entries) > len(largest.cycle.entries)
                    else largest
                )
        if largest is None:
            raise InputError(f"no cell of the grid is valid: {reason}")
        return largest

    def items(self, dimension: str) -> list[str]:
        """The labels along the further dimension of an output."""
        if dimension == "parameter":
            labels = [
                name for name in self.parameters.formulas if name in self.recipe.used - self.recipe.structural
            ]
        elif swept := self.recipe.stage_setting & set(self.grid.varied):
            raise InputError(
                f"outputs: those by {dimension} need the same stages in all cells;"
                f" fix {listing(swept)} with --set"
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
        return (len(self._item_labels[dimension]),) if dimension else ()

    @cached_property
    def _item_labels(self) -> dict[str, list[str]]:
        return {items: self.items(items) for items in {OUTPUTS[name].items for name in self.asked} if items}


def _take(value: Any, chosen: list[Any]) -> Any:
    for axis in range(value.ndim):
        if value.shape[axis] > 1:
            value = value[(*[slice(None)] * axis, chosen[axis])]
    return value


def _uniform_parts(codes: list[Any], chosen: list[Any], axis: int = 0) -> Iterator[list[Any]]:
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
