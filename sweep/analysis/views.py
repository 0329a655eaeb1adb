"""One output over a grid: read from a cube where it is stored, and solved from its study anywhere else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.arrays import Ints
from solvers.status import Status
from sweep.cells.blocks import Blocks, cells_per_block, shape_of
from sweep.cells.notes import warn_of_mesh, warn_of_notes
from sweep.cells.solving import blank, solve_cells
from sweep.errors import InputError
from sweep.store import layout
from sweep.store.reading import as_cube, reading
from sweep.store.recorded_notes import warn_of_cube
from sweep.studies.grammar.plain import plain
from sweep.studies.inputs.axes import Axis, coordinate
from sweep.studies.inputs.grids import Grid
from sweep.studies.loading import load, stored_study
from sweep.studies.study import Study

MARGIN = "spread_margin"


@dataclass(frozen=True)
class View:
    """A study on a grid, and the cube that holds its values there, if one does."""

    study: Study
    grid: Grid
    cube: xr.Dataset | None
    chosen: dict[str, Any]  # the labels of what has been fixed

    @classmethod
    def of(
        cls, source: Any, at: Mapping[str, Any] | None = None, quiet: bool = False, with_code: Any = None
    ) -> "View":
        """Unless `quiet`, it warns of what is known to be wrong with the cube or the model.

        `with_code` is a study that has the Python functions of which a cube has only a record.
        """
        cube = as_cube(source)
        if isinstance(source, xr.DataArray):
            raise InputError("give the whole cube, not one of its variables: only the cube carries the study")
        study = load(source if cube is None else stored_study(cube, with_code))
        view = cls(study, study.grid if cube is None else layout.grid_of(cube, study), cube, {})
        for name in view.grid.dims if cube is not None else ():
            if cube is not None and name not in cube.dims:
                view = view.fix(name, 0)
        for key, value in plain(at or {}, "at").items():
            view = view._at(study.parameters.name(key, "at", view.grid.dims), value)
        if view.cube is None and not quiet:
            warn_of_mesh(study, view.grid)
        if cube is not None and not quiet:
            warn_of_cube(cube)
        return view

    def _at(self, name: str, value: Any) -> "View":
        axis, parameters, place = (
            self.grid.varied.get(name) or self.grid.axes.get(name),
            self.study.parameters,
            f"at {name}",
        )
        if name not in parameters.described:
            assert axis
            if isinstance(value, list):
                return self.take(name, np.array([axis.position(one, place) for one in value], int))
            return self.fix(name, axis.position(value, place))
        values = coordinate(name, value if isinstance(value, list | dict) else [value], parameters, place)
        own = axis is not None and axis.kind == "values"
        if name in parameters.labels:  # a new label may need checks of its own
            load(self.study, grid={name: values.tolist()})
        if own and axis and (axis.find(values) >= 0).all():
            view = self.take(name, axis.find(values))
        else:
            axes = {
                key: replace(one, columns={k: c for k, c in one.columns.items() if k != name})
                for key, one in self.grid.axes.items()
            }
            fixed = {key: one for key, one in self.grid.fixed.items() if key != name}
            view = replace(self, grid=Grid((axes | {name: Axis.of(name, values)}).values(), fixed), cube=None)
        return view if isinstance(value, list | dict) else view.fix(name, 0)

    def take(self, name: str, index: Ints | slice) -> "View":
        axes = self.grid.axes | {name: self.grid.axes[name].take(index)}
        return replace(
            self, grid=Grid(axes.values(), self.grid.fixed), cube=self.cube and self.cube.isel({name: index})
        )

    def fix(self, name: str, position: int) -> "View":
        axis = self.grid.axes[name]
        fixed = self.grid.fixed | {key: np.asarray(column[position]) for key, column in axis.columns.items()}
        grid = Grid((other for other in self.grid.axes.values() if other is not axis), fixed)
        cube = None if self.cube is None else self.cube.isel({name: position}, missing_dims="ignore")
        return View(self.study, grid, cube, self.chosen | {name: axis.labels[position].item()})

    def axis(self, spelling: str, place: str) -> Axis:
        name = self.study.parameters.name(spelling, place, self.grid.dims)
        if name not in self.grid.axes:
            remedy = (
                "leave it out of `at`"
                if name in self.chosen
                else f"give it one with --grid {name}=START:STOP:NUM"
            )
            raise InputError(f"{place}: '{name}' is not an axis here; {remedy}")
        return self.grid.axes[name]

    def continuous_axis(self, spelling: str, place: str) -> Axis:
        axis = self.axis(spelling, place)
        if not axis.continuous or axis.name in self.study.recipe.stage_setting:
            choices = [
                name for name, other in self.grid.axes.items() if other.continuous and other is not axis
            ]
            raise InputError(
                f"{place}: there are no scenarios between the points of '{axis.name}';"
                f" choose a numeric axis {choices or ''}"
            )
        if len(axis) < 2:
            raise InputError(f"{place}: '{axis.name}' has a single value; give it at least two")
        return axis

    def chosen_coordinates(self) -> dict[str, Any]:
        return {
            name: ((), value, layout.label_attributes(self.study, name))
            for name, value in self.chosen.items()
        }

    def read(self, output: str, slices: Sequence[slice] | None = None) -> NDArray[Any]:
        """The output on a block of the grid, by default the whole of it."""
        return self.read_together([output], slices)[output]

    def read_together(
        self, outputs: Sequence[str], slices: Sequence[slice] | None = None, exact: bool = False
    ) -> dict[str, NDArray[Any]]:
        """Outputs or `status` on a block, which is solved at most once for all that the cube lacks.

        With `exact`, values stored as float32 are solved again.
        """
        slices = [slice(0, length) for length in self.grid.shape] if slices is None else slices
        arrays = {}
        if self.cube is not None:
            stored = [name for name in outputs if name in self.cube.data_vars]
            stored = [name for name in stored if not (exact and self.cube[name].dtype == np.float32)]
            where = dict(zip(self.grid.dims, slices, strict=True))
            block = self.cube[stored].isel(where, missing_dims="ignore").reset_coords(drop=True)
            with reading(self.cube):
                block = block.compute()  # together, so that a lazy cube is solved once
            arrays = {name: block.variables[name].transpose(*self.grid.dims, ...).values for name in stored}
            if "status" in arrays and arrays["status"].dtype.kind == "f":  # after xarray's `where`
                arrays["status"] = np.nan_to_num(arrays["status"], nan=Status.invalid.value).astype(np.int16)
        if missing := [name for name in outputs if name not in arrays]:
            wanted = [name for name in missing if name != "status"]
            arrays = _solved(self.study, self.grid.part(slices), wanted) | arrays
        return arrays

    def loaded(self, outputs: Sequence[str]) -> "View":
        """The view with `status` and these outputs, of one value per cell, in memory."""
        arrays = self.read_together([*outputs, "status"])
        return replace(
            self, cube=xr.Dataset({name: (self.grid.dims, array) for name, array in arrays.items()})
        )


def _solved(study: Study, grid: Grid, outputs: Sequence[str]) -> dict[str, NDArray[Any]]:
    arrays = blank(study, outputs, grid.shape, Status.pending)
    for block in Blocks(grid.shape, cells_per_block(study, outputs)):
        results = solve_cells(study, grid.block(block), shape_of(block), outputs)
        warn_of_notes(results.notes, None)
        for name, values in results.arrays.items():
            arrays[name][block] = values
    return arrays
