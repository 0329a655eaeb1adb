"""Dates among a cube's coordinates, which come from users' arrays. A file holds them as whole numbers."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

ATTRIBUTES = {"units": "microseconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}


def as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """What is stored, and what checksums are taken over. Other values than dates stay as they are."""
    return values.astype("M8[us]").view(np.int64) if values.dtype.kind == "M" else values


def decode(cube: "xr.Dataset") -> None:
    """Turn the dates of an opened cube back, also those of a copy that xarray saved in other units."""
    import xarray as xr

    for name in list(cube.coords):
        variable = cube.variables[name]
        units = str(variable.attrs.get("units"))
        if variable.attrs.get("calendar") != ATTRIBUTES["calendar"] or " since " not in units:
            continue
        if units == ATTRIBUTES["units"]:
            values = variable.values
        else:
            values = xr.decode_cf(xr.Dataset({"dates": variable.to_base_variable()}))["dates"].values
        attributes = {key: value for key, value in variable.attrs.items() if key not in ATTRIBUTES}
        cube.coords[name] = (variable.dims, values.astype("M8[us]"), attributes)
