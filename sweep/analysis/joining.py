"""Grow a cube, or join cubes of one model. Stored cells are copied, never solved again."""

import itertools
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.arrays import Ints, Mask
from sweep.analysis.views import View
from sweep.cells.blocks import Blocks, Slices
from sweep.cells.cube_job import CubeJob
from sweep.cubes.options import Options
from sweep.cubes.run import produce
from sweep.errors import InputError, entry_point, listing
from sweep.files.writing import Location
from sweep.store import layout
from sweep.store.integrity import confirm_before_copying
from sweep.store.reading import require_cube
from sweep.store.recorded_notes import recorded_notes
from sweep.studies.arguments import Axes, CubeLike, StudyLike
from sweep.studies.grammar.plain import plain
from sweep.studies.inputs.axes import NOISE, coordinate, entry_for, kind_of
from sweep.studies.inputs.grids import Grid
from sweep.studies.inputs.unions import Union
from sweep.studies.loading import load
from sweep.studies.study import Study

if TYPE_CHECKING:
    from sweep.jobs.executor import ClientLike


@entry_point
def extend(
    cube: CubeLike,
    grid: Axes,
    *,
    out: Location | None = None,
    workers: int | None = None,
    client: "ClientLike | None" = None,
    overwrite: bool = False,
    progress: bool = False,
    study: StudyLike | None = None,
) -> xr.Dataset:
    """A larger cube, for which only the new cells are solved.

    Args:
        cube: A cube or its path.
        grid: What to add, as in a study's [grid]: values for an axis, or further cases, members of a stack
            or draws, which join by label. A new axis also keeps the parameter's old value.
        out: Where to store the new cube; by default it stays in memory.
        workers: The number of threads; by default all cores.
        client: A dask client, to solve on its cluster instead.
        overwrite: Whether `out` may be replaced.
        progress: Whether to show a progress bar.
        study: For a cube that was made with Python functions, the study that has them.

    Returns:
        The new cube.

    Example:
        >>> cube = sweep.run("otter", set={"phi": 1}, grid={"theta": [0.4, 0.5]})
        >>> sweep.extend(cube, {"theta": [0.6]})["theta"].values.tolist()
        [0.4, 0.5, 0.6]
    """
    view = _whole(cube, study)
    old, axes, labelled = view.study, {}, {}
    for key, entry in plain(grid, "grid").items():
        if old.time is not None and (
            key == old.time.name or old.parameters.find(key) in old.parameters.changing
        ):
            raise InputError(
                f"grid.{key}: it changes in time, so every cell would change; use `sweep.run` on the cube"
            )
        kind = old.grid.axes[key].kind if key in old.grid.axes else "values"
        if kind == "array":
            raise InputError(
                f"grid.{key}: this is a dimension of an array; run the new part, and merge the two"
            )
        if kind != "values":
            labelled[key] = entry
            continue
        if kind_of(entry) != "values":
            raise InputError(
                f"grid.{key}: a new axis of this kind would keep no old cell; use `sweep.run` on the cube"
            )
        name = old.parameters.name(key, "grid")
        if name in old.varied and name not in old.grid.axes:
            source = f"the axis {old.grid.varied[name].name}" if name in old.grid.varied else "an array"
            raise InputError(f"grid.{key}: {source} varies it already; use `sweep.run` on the cube")
        stored, added = _values(view, name), coordinate(name, entry, old.parameters, f"grid.{key}")
        axes[name] = _union([stored, _not_among(stored, added)])
    if not (axes or labelled):
        raise InputError("there is nothing to add; give an axis with `grid=`")
    studies = [old, load(old, grid=labelled)] if labelled else [old]
    union = _labelled_union(studies, [_name(view), "the addition"])
    options = Options(workers, client, overwrite, progress=progress)
    return _join([view], axes, union, out, options, f"sweep extend along {', '.join(axes | labelled)}", True)


@entry_point
def merge(
    cubes: Iterable[CubeLike],
    *,
    out: Location | None = None,
    fill: bool = False,
    overwrite: bool = False,
    study: StudyLike | None = None,
) -> xr.Dataset:
    """Join cubes of one model on the union of their axes, and of the values at which they fix parameters.

    Cases, stacks, draws and the dimensions of arrays join by label. Cells that two cubes share must agree.

    Args:
        cubes: Two or more cubes, or their paths.
        out: Where to store the joined cube; by default it stays in memory.
        fill: Whether to solve the cells that no cube holds. Otherwise such cells are refused.
        overwrite: Whether `out` may be replaced.
        study: To `fill` cubes that were made with Python functions, the study that has them.

    Returns:
        The joined cube.

    Example:
        >>> low, high = (sweep.run("otter", set={"phi": phi}) for phi in (0.95, 1.05))
        >>> sweep.merge([low, high])["phi"].values.tolist()
        [0.95, 1.05]
    """
    views = [_whole(cube, study) for cube in cubes]
    if len(views) < 2:
        raise InputError("merging takes at least two cubes")
    union = _labelled_union([view.study for view in views], [_name(view) for view in views])
    axes = {}
    for name in views[0].study.parameters.described:
        is_axis = any(name in view.grid.axes for view in views)
        if name not in union.parameters and (
            is_axis or len({_definition(view.study, name) for view in views}) > 1
        ):
            axes[name] = _union([_values(view, name) for view in views])
    action = f"sweep merge of {len(views)} cubes"
    return _join(views, axes, union, out, Options(overwrite=overwrite), action, fill)


def _labelled_union(studies: list[Study], names: list[str]) -> Union:
    first = _identity(studies[0])
    for study, name in zip(studies[1:], names[1:], strict=False):
        if differing := [key for key, value in _identity(study).items() if first[key] != value]:
            raise InputError(
                f"{name} and {names[0]} differ in their {differing[0]}; only cubes of one model can be merged"
            )
    return Union(studies, names)


def _name(view: View) -> str:
    return next((path.name for path in view.study.files), "a cube")


def _whole(source: CubeLike, with_code: StudyLike | None) -> View:
    cube = require_cube(source)
    view = View.of(
        cube, quiet=True, with_code=with_code
    )  # the joined cube warns, with the counts of its own grid
    if view.chosen or not {*view.study.outputs, "status"} <= set(cube.data_vars):
        raise InputError(f"{_name(view)}: this is not a whole cube; use it as `sweep.run` made it")
    return view


def _identity(study: Study) -> dict[str, Any]:
    """What cubes of one model have in common."""
    model = study.spec.model.model_dump(warnings=False)
    special = {name: axis.kind for name, axis in study.grid.axes.items() if axis.kind != "values"}
    return {
        "model": json.dumps(model, sort_keys=True, default=repr),
        "parameters": (sorted(study.parameters.described), sorted(study.parameters.labels)),
        "units": (study.spec.distance_unit, study.spec.time_unit),
        "outputs": set(study.asked),
        "cases, samples or stacks": special,
        "environments": _members(study),
        "arrays": {name: set(array.dims) for name, array in study.parameters.arrays.items()},
        "simulation": "c_simulated" in study.asked and study.spec.simulation,
    }


def _members(study: Study) -> object:
    """Those of a varying environment, in a form that can be compared."""
    if study.time is None:
        return None
    if study.time.kind not in ("stack", "sample", "bootstrap"):
        return study.time.labels.tolist(), {name: one.tolist() for name, one in study.time.columns.items()}
    values = {name: one.tolist() for name, one in study.time.columns.items() if study.time.kind == "stack"}
    return json.dumps([study.time_entry(), values], sort_keys=True)


def _definition(study: Study, name: str) -> object:
    if name in study.written.varied:
        return study.written.varied[name].name
    formula = study.parameters.formulas.get(name)
    return (
        study.parameters.labels[name]
        if formula is None
        else formula.source
        if formula.constant is None
        else formula.constant
    )


def _values(view: View, name: str) -> NDArray[Any]:
    """The values of a parameter in a cube."""
    if name in view.grid.axes:
        return view.grid.axes[name].labels
    parameters = view.study.parameters
    if name not in parameters.labels and parameters.roots([name]) & {*view.study.varied, *parameters.timed}:
        raise InputError(
            f"{_name(view)}: '{name}' is a formula of the axes there,"
            " so its cells cannot lie on an axis of it"
        )
    return np.atleast_1d(parameters.values({})[name])


def _not_among(stored: NDArray[Any], added: NDArray[Any]) -> NDArray[Any]:
    """The added values, less those that are stored ones but for rounding."""
    if stored.dtype.kind != "f":
        return added
    ordered = np.sort(stored)
    above = np.searchsorted(ordered, added)
    neighbours = ordered[np.clip([above - 1, above], 0, ordered.size - 1)]
    return added[~np.isclose(added, neighbours, rtol=NOISE, atol=0).any(axis=0)]


def _union(parts: Sequence[NDArray[Any]]) -> Any:
    """The entry of [grid] for an axis that has the values of all parts."""
    values = list(dict.fromkeys(value for part in parts for value in part.tolist()))
    return values if isinstance(values[0], str) else entry_for(np.sort(values))


class _Source:
    """A stored cube, placed in a larger grid."""

    def __init__(self, view: View, grid: Grid, placed: Mapping[str, Ints]) -> None:
        """`placed` is where the points of the cube's study lie on the axes that were joined by label."""
        self.view, self._dims = view, grid.dims
        # Per axis of the larger grid: each point's position in the cube, or -1.
        self.positions: list[Ints] = []
        for name, axis in grid.axes.items():
            if name in placed:
                own, stored = view.study.grid.axes[name], view.grid.axes[name]
                in_cube = np.arange(len(own)) if stored is own else stored.find(own.labels)
                self.positions.append(np.full(len(axis), -1))
                self.positions[-1][placed[name]] = in_cube
            elif name in view.grid.axes:
                self.positions.append(view.grid.axes[name].find(axis.labels))
            else:
                self.positions.append(np.where(axis.labels == _values(view, name)[0], 0, -1))
        self.box = [positions >= 0 for positions in self.positions]

    def read(self, output: str, cells: Sequence[Ints]) -> NDArray[Any]:
        """The values on a product of points of the larger grid, all of which the cube holds."""
        view, chosen = (
            self.view,
            {
                name: positions[index]
                for name, positions, index in zip(self._dims, self.positions, cells, strict=True)
            },
        )
        if output not in view.study.outputs and output != "status":
            raise InputError(
                f"{_name(view)}: it has no variable {output}; merge cubes that all sweep R0, or none"
            )
        slices = [slice(int(chosen[name].min()), int(chosen[name].max()) + 1) for name in view.grid.dims]
        values = view.read(output, slices)[
            np.ix_(*(chosen[name] - part.start for name, part in zip(view.grid.dims, slices, strict=True)))
        ]
        order = [view.grid.dims.index(name) for name in self._dims if name in view.grid.dims]
        values = values.transpose(*order, *range(len(order), values.ndim))
        return np.asarray(values.reshape(*map(len, cells), *values.shape[len(order) :]))


def _join(
    views: list[View],
    axes: dict[str, Any],
    union: Union,
    out: Location | None,
    options: Options,
    action: str,
    fill: bool,
) -> xr.Dataset:
    cubes = [view.cube for view in views if view.cube is not None]
    action += "".join(map(confirm_before_copying, cubes))
    first = views[0].study
    document = first.document | {"grid": first.entries() | union.entries}
    document |= {"arrays": union.arrays} if union.arrays else {}
    study = load(Study(document, first.name, union.files, {**first.drawn, **union.drawn}), grid=axes)
    if not study.solvable:
        study.item_labels = first.item_labels
    for view in views:
        for dimension, labels in view.study.item_labels.items():
            if labels != study.item_labels[dimension]:
                raise InputError(
                    f"{_name(view)}: its outputs by {dimension} would get other labels in the joined cube;"
                    " use `sweep.run` on the whole study"
                )
    sources = [
        _Source(view, study.grid, placed) for view, placed in zip(views, union.positions, strict=False)
    ]
    single = any(cube[name].dtype == np.float32 for cube in cubes for name in cube.data_vars)
    for one, other in itertools.combinations(sources, 2):
        _refuse_conflicts(one, other, study, 1e-6 if single else 1e-9)
    if not fill and (missing := _uncovered([source.box for source in sources])):
        raise InputError(
            f"{missing:,} cells of the joined grid ({listing(study.grid.dims)}) are in none of the cubes;"
            " add `fill=True` to solve them"
        )

    def patch(slices: Slices, arrays: dict[str, Any]) -> None:
        for source in reversed(sources):
            inside = [np.flatnonzero(mask[part]) for mask, part in zip(source.box, slices, strict=True)]
            if all(index.size for index in inside):
                for name, array in arrays.items():
                    array[np.ix_(*inside)] = source.read(
                        name, [index + part.start for index, part in zip(inside, slices, strict=True)]
                    )

    attributes = layout.provenance(study, action, "\n".join(cube.attrs.get("history", "") for cube in cubes))
    attributes["source"] = "; ".join(
        dict.fromkeys([attributes["source"], *(cube.attrs.get("source", "") for cube in cubes)])
    )
    attributes["notes"] = sum((recorded_notes(cube.attrs) for cube in cubes), Counter())
    compress = any(cube["status"].encoding.get("zlib") for cube in cubes)
    options = replace(options, float32=single, compress=compress)
    return produce(CubeJob(study, [source.box for source in sources]), out, options, attributes, patch)


def _refuse_conflicts(one: _Source, other: _Source, study: Study, tolerance: float) -> None:
    shared = [np.flatnonzero(a & b) for a, b in zip(one.box, other.box, strict=True)]
    for block in Blocks(tuple(map(len, shared))) if all(map(len, shared)) else ():
        cells = [index[part] for index, part in zip(shared, block, strict=True)]
        for name in (*study.outputs, "status"):
            a, b = one.read(name, cells), other.read(name, cells)
            for place in np.argwhere(~np.isclose(a, b, rtol=tolerance, atol=1e-12, equal_nan=True))[:1]:
                cell = listing(
                    f"{axis.name} = {axis.labels[index[k]]}"
                    for axis, index, k in zip(study.grid.axes.values(), cells, place, strict=False)
                )
                raise InputError(
                    f"{_name(one.view)} and {_name(other.view)} conflict:"
                    f" {name} is {a[tuple(place)]:.10g} and {b[tuple(place)]:.10g}"
                    f" at {cell}; check both with `sweep.verify`"
                )


def _uncovered(boxes: list[list[Mask]]) -> int:
    """The cells in no box. Points of an axis that are in the same boxes are counted together."""
    counts = Counter({(True,) * len(boxes): 1})
    for masks in zip(*boxes, strict=True):
        kinds, sizes = np.unique(np.array(masks).T, axis=0, return_counts=True)
        before, counts = counts, Counter()
        for (inside, cells), (kind, size) in itertools.product(
            before.items(), zip(kinds, sizes.tolist(), strict=True)
        ):
            counts[tuple(np.logical_and(inside, kind).tolist())] += cells * size
    return counts[(False,) * len(boxes)]
