"""The axes of summaries, thresholds and contours, which have only their labels and no study to ask."""

import contextlib
from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from sweep.errors import unknown
from sweep.figures import fields, style
from sweep.figures.fields import BRANCH, coordinate
from sweep.figures.request import Request
from sweep.figures.selection import assign_roles, shown_points
from sweep.outputs import ITEM_DIMENSIONS
from sweep.studies.inputs.arrays import is_projection
from sweep.studies.inputs.axes import Axis

_COMPANIONS = ("direction", "stays", "error", *fields.MARKS)
_NOT_AXES = ("quantile", BRANCH, *ITEM_DIMENSIONS)


def axis_of(coord: xr.DataArray) -> Axis:
    """Parameters have a symbol, and the dimensions of arrays have neither that nor a kind."""
    kind = coord.attrs.get("axis_kind", "values" if "symbol" in coord.attrs else "array")
    labels = coord.values.astype(str) if coord.dtype.kind == "O" else coord.values
    return Axis(str(coord.name), kind, labels, {})


def find_name(data: xr.Dataset, spelling: str, place: str, names: Collection[str]) -> str:
    known = {str(data[name].attrs.get("symbol", name)): name for name in names} | {
        name: name for name in names
    }
    if spelling not in known:
        raise unknown(place, "axis of this result", spelling, names)
    return known[spelling]


def position_of(axis: Axis, label: object) -> int:
    with contextlib.suppress(ValueError, TypeError):
        label = float(label) if axis.labels.dtype.kind == "f" else label  # type: ignore[arg-type]
    return axis.position(label, f"at {axis.name}")


def fixed_values(data: xr.Dataset) -> str:
    """The axes that have been reduced to one point."""
    single = {str(name): one for name, one in data.coords.items() if not one.ndim and name not in _NOT_AXES}
    single = {name: one for name, one in single.items() if not is_projection(one)}
    return ", ".join(
        f"{style.plain(one.attrs.get('symbol', name))} = {style.value_text(one.item())}"
        for name, one in single.items()
        if "symbol" in one.attrs or ("long_name" in one.attrs and name not in _COMPANIONS)
    )


def axis_names(data: xr.Dataset, variable: str) -> list[str]:
    return [str(dim) for dim in data[variable].dims if dim not in _NOT_AXES]


def _fixed(data: xr.Dataset, name: str, index: int | list[int]) -> xr.Dataset:
    """Without the inputs along it, such as the columns of cases, which would crowd the title."""
    inputs = [key for key, one in data.coords.items() if name in one.dims and "symbol" in one.attrs]
    return data.drop_vars([key for key in inputs if key != name]).isel({name: index})


def selected(data: xr.Dataset, variable: str, at: Mapping[str, object] | None) -> xr.Dataset:
    for key, wanted in (at or {}).items():
        if key in ITEM_DIMENSIONS:
            continue
        name = find_name(data, key, "at", [*axis_names(data, variable), *[BRANCH] * (BRANCH in data.dims)])
        many = np.ndim(wanted) > 0 or name == BRANCH  # type: ignore[arg-type]
        index = [position_of(axis_of(data[name]), label) for label in np.ravel(np.array(wanted, object))]
        data = _fixed(data, name, index if many else index[0])
    return data


def arranged(
    data: xr.Dataset, variable: str, request: Request, spare: Collection[str] = ()
) -> tuple[xr.Dataset, dict[str, str]]:
    """With a role for each axis but the `spare` ones; an axis that gets none is fixed at its middle."""
    axes = {name: axis_of(data[name]) for name in axis_names(data, variable) if name not in spare}
    roles = assign_roles(
        axes, {role: find_name(data, name, role, axes) for role, name in request.roles().items()}
    )
    for name, axis in axes.items():
        if name not in roles.values():
            data = _fixed(data, name, len(axis) // 2)
    for role, name in roles.items():
        described = data.assign_coords({name: coordinate(axes[name], data[name].attrs)})
        data = described.isel({name: shown_points(axes[name], role)})
    return data, roles
