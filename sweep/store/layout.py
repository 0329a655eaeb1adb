"""The variables, coordinates and attributes of a cube, following CF 1.11."""

import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.status import Status
from sweep.errors import InputError
from sweep.files.cubes.opening import FORMAT_VERSION, text_checksum
from sweep.outputs import OUTPUTS
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid
from sweep.studies.study import Study
from sweep.versions import versions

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
    counted = [(unit, power) for unit, power in used if unit not in ("generation", "step")]
    if not all(_UNIT.fullmatch(unit) for unit, _ in counted):
        return {"unit_label": label}
    return {
        "units": " ".join(unit + "-1" * (power < 0) for unit, power in counted) or "1",
        "unit_label": label,
    }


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
    time = ("generation", -1) if base.per_generation else (study.spec.time_unit, base.time)
    units = unit_attributes((study.spec.distance_unit, base.distance), time)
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


def coordinates(study: Study, grid: Grid) -> dict[str, Any]:
    coords: dict[str, Any] = {}
    for axis in grid.axes.values():
        if axis.kind != "values":
            seed = {"seed": str(study.spec.grid[axis.name]["seed"])} if axis.random else {}
            coords[axis.name] = (
                axis.name,
                axis.labels,
                {"long_name": axis.name, "axis_kind": axis.kind, **seed},
            )
        for name, column in axis.columns.items():
            if name in study.parameters.described:
                coords[name] = (axis.name, column, parameter_attributes(study, name))
    return coords


def grid_of(cube: xr.Dataset, study: Study) -> Grid:
    """The grid of a cube or of a selection from one. An axis reduced to one point has length 1."""
    axes = []
    for name, axis in study.grid.axes.items():
        if absent := [
            key
            for key in (name, *axis.columns)
            if key[0] != "#" and (key not in cube.coords or cube[key].dims not in ((), (name,)))
        ]:
            raise InputError(
                f"the cube has lost its coordinate '{absent[0]}'; use the whole cube, or select with .sel()"
            )

        def read(key: str, like: Any) -> Any:
            return np.atleast_1d(cube[key].values).astype(str if like.dtype.kind == "U" else like.dtype)

        labels = read(name, axis.labels)
        if axis.kind != "values" and (axis.find(labels) < 0).any():
            raise InputError(
                f"the labels of '{name}' are not those of the cube's study; use the cube as it was made"
            )
        columns = {
            key: c[axis.find(labels)] if key[0] == "#" else read(key, c) for key, c in axis.columns.items()
        }
        axes.append(Axis(name, axis.kind, labels, columns))
    return Grid(axes)


def provenance(study: Study, action: str, earlier: str = "") -> dict[str, Any]:
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {
        "Conventions": "CF-1.11",
        "title": study.title or study.name,
        "source": versions(),
        "history": f"{earlier}\n{now} {action}".strip(),
        "format_version": np.int32(FORMAT_VERSION),
        "study": study.text,
        "study_crc32": text_checksum(study.text),
    }


def notes_attribute(notes: Mapping[str, int]) -> dict[str, str]:
    text = json.dumps(dict(sorted(notes.items())))
    return {"notes": text, "notes_crc32": text_checksum(text)}


def cube(study: Study, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> xr.Dataset:
    """Label full arrays, of NumPy or dask."""
    coords, variables = coordinates(study, study.grid), {}
    for name in (*study.outputs, "status"):
        items = OUTPUTS[name].items if name in OUTPUTS else None
        if items and items not in coords:
            coords[items] = (items, np.array(study.items(items)), {"long_name": items})
        variables[name] = (
            (*study.grid.dims, *filter(None, [items])),
            arrays[name],
            output_attributes(study, name),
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
