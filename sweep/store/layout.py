"""The variables, coordinates and attributes of a cube, following CF 1.11."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.status import Status
from sweep.cells.invalid_cells import combined_notes
from sweep.errors import InputError
from sweep.files.cubes.opening import FORMAT_VERSION, text_checksum
from sweep.outputs import OUTPUTS
from sweep.studies.grammar.parameters import position_column
from sweep.studies.inputs.arrays import grid_mapping
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid
from sweep.studies.inputs.recipes import samples_in_time
from sweep.studies.life_cycles.size_formulas import SIZE
from sweep.studies.study import Study
from sweep.versions import versions

_ANSWER_DIMENSIONS = {"crossing", "quantile", "position"}  # of thresholds, summaries and simulations
_MOST_SIZES = 10**7  # coordinates are held in memory
# Only what UDUNITS surely knows goes into `units`; `unit_label` keeps any other spelling.
_UNIT = re.compile(
    r"1|%|(k|c|m|u)?(m|g)|(kilo|centi|milli)?met(er|re)s?|miles?|ft|ha|s|(year|month|week|day|hour|degree)s?|yr"
)


def unit_attributes(*factors: tuple[str, int]) -> dict[str, str]:
    """`units` and `unit_label` for a product of units, each to the power 1 or -1."""
    used = [(unit, power) for unit, power in factors if power]
    if not used:
        return {"units": "1"}
    if not used[0][0]:
        return {}
    used = [(unit or "step", power) for unit, power in used]
    label = ("" if used[0][1] > 0 else "1/") + "/".join(unit for unit, _ in used)
    counted = [(unit, power) for unit, power in used if unit not in ("generation", "step", "cycle")]
    if not all(_UNIT.fullmatch(unit) for unit, _ in counted):
        return {"unit_label": label}
    return {
        "units": " ".join(unit + "-1" * (power < 0) for unit, power in counted) or "1",
        "unit_label": label,
    }


def time_unit(study: Study) -> str:
    """What rates and speeds are per. With seasons, that is their whole cycle."""
    environments = study.recipe.environments
    return study.spec.time_unit or ("cycle" if environments and environments.is_seasonal else "step")


def output_attributes(study: Study, name: str) -> dict[str, Any]:
    if name == "status":
        masks = np.array([flag.value for flag in Status], np.int16)
        return {
            "long_name": "what there is to note",
            "flag_masks": masks,
            "flag_meanings": " ".join(Status(-1).names()),
        }
    output = OUTPUTS[name]
    base = OUTPUTS[output.of] if output.of and not output.relative else output
    time = ("generation", -1) if base.per_generation else (time_unit(study), int(base.time))
    units = unit_attributes((study.spec.distance_unit, base.distance), time)
    if base.time == -0.5:  # UDUNITS has no roots
        units = {"unit_label": f"{study.spec.distance_unit}/√{time[0]}"} if units else {}
    if output.items == "parameter" and not output.relative:
        units = {"comment": f"in the units of {output.of} per unit of the parameter"}
    return {"long_name": output.long_name, "symbol": output.symbol, **units, "ancillary_variables": "status"}


def status_codes(values: NDArray[Any]) -> NDArray[Any]:
    """`status` as integers. xarray's `where` makes it floats; masked cells count as invalid."""
    if values.dtype.kind != "f":
        return values
    return np.nan_to_num(values, nan=Status.invalid.value).astype(np.int16)


def parameter_attributes(study: Study, name: str) -> dict[str, Any]:
    described = study.parameters.described[name]
    attributes = {"long_name": described.long_name or name, "symbol": described.symbol or name}
    return attributes | (unit_attributes((described.units, 1)) if described.units else {})


def label_attributes(study: Study, name: str) -> dict[str, Any]:
    """Of the values of a parameter, or of the labels along any axis."""
    if name in study.parameters.described:
        return parameter_attributes(study, name)
    return dict(study.arrays[name].attrs if name in study.arrays.coords else {}) or {"long_name": name}


def coordinates(study: Study, grid: Grid) -> dict[str, Any]:
    """The labels of a grid's axes and the inputs along them, each as (dimensions, values, attributes)."""
    coords: dict[str, Any] = {}
    for axis in grid.axes.values():
        if axis.kind != "values":
            coords[axis.name] = (axis.name, axis.labels, _axis_attributes(study, axis))
        for name, column in axis.parameters.items():
            coords[name] = (axis.name, column, parameter_attributes(study, name))
        for name, column in axis.coordinates.items():
            coords[name] = (axis.name, column, {"long_name": name})
    positions = {
        name: axis.columns[position_column(name)] for name, axis in grid.axes.items() if axis.kind == "array"
    }
    for key, variable in study.arrays.variables.items():
        if key not in coords and set(variable.dims) <= set(positions):
            # The whole array is the usual case, and needs no copy.
            whole = all(
                np.array_equal(positions[str(dim)], np.arange(size)) for dim, size in variable.sizes.items()
            )
            part = variable if whole else variable.isel(positions, missing_dims="ignore")
            described = parameter_attributes(study, str(key)) if key in study.parameters.described else {}
            if "units" in variable.attrs:
                described.pop("unit_label", None)
            coords[str(key)] = (part.dims, part.values, described | variable.attrs)
    return coords


def _axis_attributes(study: Study, axis: Axis) -> dict[str, Any]:
    if axis.kind == "array":
        own = label_attributes(study, axis.name)
        return own | {"axis_kind": "sample"} if axis.random else own
    seed = {} if axis.seed is None else {"seed": str(axis.seed)}
    return {"long_name": axis.name, "axis_kind": "sample" if axis.kind == "draws" else axis.kind, **seed}


def inputs(study: Study) -> dict[str, Any]:
    """Every input of a study, as coordinates of its cube. With the recipe they make the study again."""
    coords = coordinates(study, study.grid) | samples_in_time(study.time)
    return coords | {name: variable for name, variable in study.stored.inputs.items() if name not in coords}


def grid_of(cube: xr.Dataset, study: Study) -> Grid:
    """The grid of a cube or of a selection from one. An axis reduced to one point has length 1."""
    axes = []
    for name, axis in study.grid.axes.items():
        if axis.kind in ("array", "draws"):  # the study has these from the cube itself
            axes.append(axis)
            continue
        if absent := [
            key
            for key in (name, *axis.parameters)
            if key not in cube.coords or cube[key].dims not in ((), (name,))
        ]:
            if not _ANSWER_DIMENSIONS.isdisjoint(cube.dims):
                raise InputError(
                    "this is a saved answer, such as thresholds or a simulation, and has no cells to read;"
                    " give the cube or the study that it came from"
                )
            raise InputError(
                f"the cube has lost its coordinate '{absent[0]}'; use the whole cube, or select with .sel()"
            )

        def read(key: str, like: NDArray[Any]) -> NDArray[Any]:
            return np.atleast_1d(cube[key].values).astype(str if like.dtype.kind == "U" else like.dtype)

        labels = read(name, axis.labels)
        if axis.kind == "values":
            axes.append(Axis.of(name, labels))
            continue
        positions = axis.find(labels)
        if (positions < 0).any():
            raise InputError(
                f"the labels of '{name}' are not those of the cube's study; use the cube as it was made"
            )
        chosen = axis.take(positions)
        stored = {key: read(key, column) for key, column in axis.parameters.items()}
        axes.append(replace(chosen, columns=chosen.columns | stored))
    return Grid(axes)


def history(earlier: str, action: str) -> str:
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return f"{earlier}\n{now} {action}".strip()


def provenance(study: Study, action: str, earlier: str = "") -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "title": study.title or study.name,
        "source": versions(),
        "history": history(earlier, action),
        "format_version": np.int32(FORMAT_VERSION),
        "study": study.text,
        "study_crc32": text_checksum(study.text),
    }


def notes_attribute(notes: Mapping[str, int]) -> dict[str, str]:
    text = json.dumps(dict(sorted(combined_notes(notes).items())))
    return {"notes": text, "notes_crc32": text_checksum(text)}


def _stage_sizes(study: Study) -> dict[str, Any]:
    """The coordinate `size` of an integral model's stages, with the axes that move its range."""
    model, grid = study.recipe.size_mesh, study.grid
    if model is None or not study.solvable:
        return {}
    dims = study.dims_of(study.parameters.roots(name for end in model.ends for name in end.names), grid)
    shape = (*(len(grid.axes[dim]) for dim in dims), len(study.item_labels["stage"]))
    if math.prod(shape) > _MOST_SIZES:
        return {}
    values = study.parameters.values(grid.block(grid.only_along(dims)))
    sizes = model.stage_sizes(model.mesh(values)).reshape(shape)
    return {SIZE: ((*dims, "stage"), sizes, {"long_name": "size at the middle of the stage"})}


def cube(study: Study, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> xr.Dataset:
    """Label full arrays, of NumPy or dask."""
    coords, variables = inputs(study), {}
    for name in (*study.outputs, "status"):
        items = OUTPUTS[name].items if name in OUTPUTS else None
        if items and items not in coords:
            coords[items] = (items, np.array(study.item_labels[items]), {"long_name": items})
            coords = (_stage_sizes(study) if items == "stage" else {}) | coords
        variables[name] = (
            (*study.grid.dims, *filter(None, [items])),
            arrays[name],
            output_attributes(study, name) | grid_mapping(study.arrays),
        )
    return xr.Dataset(variables, coords, dict(attributes))


def outline(study: Study, attributes: Mapping[str, Any], floats: type = np.float64) -> xr.Dataset:
    """A cube whose arrays take no memory, to be filled as it is written."""
    arrays = {
        name: np.broadcast_to(floats(np.nan), study.grid.shape + study.item_shape(name))
        for name in study.outputs
    }
    return cube(
        study, arrays | {"status": np.broadcast_to(np.int16(Status.pending), study.grid.shape)}, attributes
    )
