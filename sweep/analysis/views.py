"""One output over a grid: read from a cube where it is stored, and solved from its study anywhere else."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.arrays import Ints
from solvers.status import Status
from sweep.cells.blocks import Blocks, Slices, cells_per_block, shape_of
from sweep.cells.notes import warn_of_mesh, warn_of_notes
from sweep.cells.solving import Results, blank, solve_cells
from sweep.errors import InputError
from sweep.outputs import OUTPUTS
from sweep.store import layout
from sweep.store.reading import UNFINISHED, as_cube, reading
from sweep.store.recorded_notes import warn_of_cube, with_verdict
from sweep.studies.arguments import Axes, Settings, StudyLike
from sweep.studies.grammar.parameters import position_column
from sweep.studies.grammar.plain import plain
from sweep.studies.inputs.axes import Axis, coordinate
from sweep.studies.inputs.grids import Grid
from sweep.studies.loading import load, stored_study
from sweep.studies.study import Study

MARGIN = "spread_margin"
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class View:
    """A study on a grid, and the cube that holds its values there, if one does."""

    study: Study
    grid: Grid
    cube: xr.Dataset | None
    chosen: dict[str, Any]  # the labels of what has been fixed
    notes: Counter[str] = field(default_factory=Counter)  # what it warned of when it was made
    file: Path | None = None  # of a cube that was given by name, and so has the values of that file

    @classmethod
    def of(
        cls,
        source: StudyLike | xr.DataArray,
        at: Axes | None = None,
        quiet: bool = False,
        with_code: StudyLike | None = None,
        further: Sequence[str] = (),
    ) -> "View":
        """Unless `quiet`, it warns of what is known to be wrong with the cube or the model.

        `with_code` is a study that has the Python functions of which a cube has only a record. `further`
        outputs will be read besides the study's own, so an integral model's mesh must do for them too.
        """
        cube = _cube_of(source)
        study = load(source if cube is None else stored_study(cube, with_code))
        view = cls(study, study.grid if cube is None else layout.grid_of(cube, study), cube, {})
        if cube is not None and isinstance(source, str | os.PathLike):
            view = replace(view, file=Path(source).expanduser())
        for name in view.grid.dims if cube is not None else ():
            if cube is not None and name not in cube.dims:
                view = view.fix(name, 0)
        for key, value in plain(at or {}, "at").items():
            view = view._at(study.parameters.name(key, "at", view.grid.dims), value)
        if quiet:
            return view
        verdict = warn_of_mesh(study, view.grid, further) if view.cube is None else Counter[str]()
        recorded = Counter[str]() if cube is None else warn_of_cube(cube, further)
        return replace(view, notes=with_verdict(recorded, verdict))

    def _at(self, name: str, value: object) -> "View":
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
        return replace(self, grid=grid, cube=cube, chosen=self.chosen | {name: axis.labels[position].item()})

    def axis(self, spelling: str, place: str) -> Axis:
        name = self.study.parameters.name(spelling, place, self.grid.dims)
        if name not in self.grid.axes:
            remedy = (
                "leave it out of `at=`"
                if name in self.chosen
                else f'give it one with `grid={{"{name}": VALUES}}`'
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

    def read_together(self, outputs: Sequence[str], slices: Sequence[slice] | None = None) -> Arrays:
        """Outputs or `status` on a block. It warns of the notes of whatever it solves."""
        results = (self if slices is None else self.part(slices)).results(outputs)
        warn_of_notes(results.notes, None)
        return results.arrays

    def results(self, outputs: Sequence[str], exact: bool = False) -> Results:
        """Outputs or `status` on the whole grid, which is solved at most once for all that the cube lacks.

        With `exact`, values stored as float32 are solved again.
        """
        arrays = self._stored(outputs, exact)
        missing = [name for name in outputs if name not in arrays]
        if not missing:
            return Results(arrays)
        solved = _solved(self.study, self.grid, [name for name in missing if name != "status"])
        return Results(solved.arrays | arrays, solved.notes)

    def held(self, outputs: Sequence[str], exact: bool = False) -> list[str]:
        """Those of the outputs that need no solving."""
        stored = {} if self.cube is None else self.cube.data_vars
        return [
            name for name in outputs if name in stored and not (exact and stored[name].dtype == np.float32)
        ]

    def _stored(self, outputs: Sequence[str], exact: bool) -> Arrays:
        names = self.held(outputs, exact)
        if self.cube is None or not names:
            return {}
        with reading(self.cube):  # together, so that a lazy cube is solved once
            stored = self.cube[names].reset_coords(drop=True).compute()
        arrays = {name: stored.variables[name].transpose(*self.grid.dims, ...).values for name in names}
        if "status" in arrays:
            arrays["status"] = layout.status_codes(arrays["status"])
        return arrays

    def part(self, slices: Sequence[slice]) -> "View":
        where = dict(zip(self.grid.dims, slices, strict=True))
        cube = None if self.cube is None else self.cube.isel(where, missing_dims="ignore")
        return replace(self, grid=self.grid.part(slices), cube=cube)

    def detached(self, outputs: Sequence[str], exact: bool = False) -> "View":
        """For a worker: the view with what is stored of these outputs in memory, and only its own arrays."""
        variables = {
            name: ((*self.grid.dims, f"item of {name}")[: values.ndim], values)
            for name, values in self._stored(outputs, exact).items()
        }
        spans, axes, fixed = self.spans(), dict(self.grid.axes), dict(self.grid.fixed)
        for (name, axis), span in zip(self.study.grid.axes.items(), spans, strict=True):
            if axis.kind == "array":  # positions count from the start of the piece
                shifted = {position_column(name): np.asarray(self._pixels(name) - span.start)}
                if name in axes:
                    axes[name] = replace(axes[name], columns=axes[name].columns | shifted)
                else:
                    fixed |= shifted
        return View(self.study.piece(spans), Grid(axes.values(), fixed), xr.Dataset(variables), {})

    def spans(self) -> Slices:
        """A block of the study's own grid that has all the inputs which the view's grid only points to."""
        spans = []
        for name, axis in self.study.grid.axes.items():
            if axis.kind == "array":
                spans.append(slice(int(self._pixels(name).min()), int(self._pixels(name).max()) + 1))
            else:
                spans.append(slice(0, len(axis) if axis.kind == "stack" else 1))
        return tuple(spans)

    def _pixels(self, dim: str) -> Ints:
        """The positions that the view takes along a dimension of the study's arrays."""
        columns = self.grid.axes[dim].columns if dim in self.grid.axes else self.grid.fixed
        return columns[position_column(dim)]

    def finished(self) -> "View":
        """The view for work that needs every cell.

        A lazy cube gives way to its study: blocks that cut across its own would solve it over and over.
        """
        if self.cube is None:
            return self
        if UNFINISHED in self.cube.attrs:
            raise InputError("this run is unfinished; run its command again to finish it")
        if not (self.study.solvable and _only_solves(self.cube, self.study)):
            return self
        own = self.study.grid.axes
        relabelled = any((own[name].find(axis.labels) < 0).any() for name, axis in self.grid.axes.items())
        return self if relabelled else replace(self, cube=None)


def with_changes(
    source: StudyLike, grid: Axes | None, set: Settings | None, with_code: StudyLike | None
) -> StudyLike:
    """The source itself or, if `grid` or `set` change anything, its study with those changes."""
    if not grid and (set is None or (isinstance(set, dict) and not set)):
        return source
    cube = _cube_of(source)
    return load(source if cube is None else stored_study(cube, with_code), grid=grid, set=set)


def _cube_of(source: object) -> xr.Dataset | None:
    if isinstance(source, xr.DataArray):
        raise InputError("give the whole cube, not one of its variables: only the cube carries the study")
    return as_cube(source)


def _only_solves(cube: xr.Dataset, study: Study) -> bool:
    """Whether this is a cube from `sweep.lazy`, or a selection from one, with no value changed."""
    if not str(cube.attrs.get("history")).endswith("sweep.lazy") or "status" not in cube:
        return False
    for name, variable in cube.data_vars.items():
        if name not in (*study.outputs, "status"):
            continue
        if variable.chunks is None:
            return False
        steps = {layer.partition("-")[0] for layer in variable.data.dask.layers}
        renamed = variable.attrs.get("long_name") != layout.output_attributes(study, str(name))["long_name"]
        if renamed or steps - {"arange", "getitem"} != {"sweep"}:
            return False
    return set(OUTPUTS).intersection(cube.data_vars) <= set(study.outputs)


def _solved(study: Study, grid: Grid, outputs: Sequence[str]) -> Results:
    whole = Results(blank(study, outputs, grid.shape, Status.pending))
    for block in Blocks(grid.shape, cells_per_block(study, outputs)):
        results = solve_cells(study, grid.block(block), shape_of(block), outputs)
        whole.notes.update(results.notes)
        for name, values in results.arrays.items():
            whole.arrays[name][block] = values
    return whole
