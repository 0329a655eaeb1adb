"""Parameters that are labelled arrays, such as a raster or a posterior. Their dimensions are axes."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep import limits
from sweep.errors import InputError
from sweep.files.cubes.checksums import CHUNK_SHAPE, PER_CHUNK, WHOLE
from sweep.studies.grammar.parameters import RESERVED, Lookup, Parameters, position_column
from sweep.studies.inputs.axes import Axis

CHECKSUM_ATTRIBUTES = (WHOLE, PER_CHUNK, CHUNK_SHAPE)
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
# These describe the file that an array came from, or variables that stay behind in it.
_OF_THE_FILE = {*_PACKING, "coordinates", "bounds", "ancillary_variables", "cell_measures", "grid_mapping"}
_OF_A_PROJECTION = {"grid_mapping_name", "crs_wkt", "spatial_ref"}  # as CF, terra and GDAL describe one
_NETCDF_NAME = re.compile(r"\w[^/\x00-\x1f]{0,200}(?<! )")


def combined(arrays: Mapping[str, xr.DataArray], parameters: Parameters) -> xr.Dataset:
    """The arrays of some parameters as one dataset in memory. A dimension that two share must be one axis."""
    variables: dict[str, xr.Variable] = {}
    coords: dict[Hashable, xr.Variable] = {}
    owners: dict[Hashable, str] = {}  # the first array with each dimension or coordinate
    sizes: dict[Hashable, int] = {}
    for name, given in arrays.items():
        array = _in_order_of(coords, _flat_indexes(given))
        limits.check(name, array.size, limits.STACK_VALUES, "values in an array")
        for dim, size in array.sizes.items():
            if not size:
                raise InputError(f"{name}: its dimension '{dim}' is empty; check how it was selected")
            if sizes.setdefault(dim, size) != size:
                raise _disagreement(owners[dim], name, f"has {sizes[dim]:,} and {size:,} points", dim)
            owners.setdefault(dim, name)
        for key, coordinate in array.coords.items():
            if is_projection(coordinate.variable) and not _is_taken(key, parameters):
                if not any(map(is_projection, coords.values())):  # only its attributes mean anything
                    coords[key] = xr.Variable((), np.int32(0), _attributes(coordinate.variable))
                continue
            variable = _storable(coordinate.variable)
            if key not in array.dims and (not variable.ndim or _is_taken(key, parameters) or " " in str(key)):
                continue  # such as the year that a raster was picked at, which describes that array alone
            if not coords.setdefault(key, variable).broadcast_equals(variable):
                raise _disagreement(owners[key], name, "has different labels", key)
            owners.setdefault(key, name)
        variables[name] = _values(name, array, name in parameters.labels)
    for dim, size in sizes.items():
        if _is_taken(dim, parameters):
            raise InputError(
                f"{owners[dim]}: its dimension cannot be called '{dim}', which is reserved or a parameter;"
                f" rename it, as in .rename({{{dim!r}: 'point'}})"
            )
        coords.setdefault(dim, xr.Variable(dim, np.arange(size, dtype=np.int32)))
    return xr.Dataset(variables, {key: one for key, one in coords.items() if key not in variables})


def is_projection(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether it describes a map projection. Unlike other single values, it is no slice of an axis."""
    return not variable.ndim and not _OF_A_PROJECTION.isdisjoint(variable.attrs)


def grid_mapping(arrays: xr.Dataset) -> dict[str, str]:
    """The attribute by which a GIS finds the map projection of the arrays, if they have one."""
    names = [str(name) for name, variable in arrays.variables.items() if is_projection(variable)]
    return {"grid_mapping": names[0]} if names else {}


def _disagreement(first: str, second: str, how: str, dim: Hashable) -> InputError:
    return InputError(
        f"{first} and {second}: '{dim}' {how} in the two arrays; to pair them, align them first"
        " (xarray.align, or .interp_like), and to cross them, rename it in one"
    )


def _is_taken(name: Hashable, parameters: Parameters) -> bool:
    unusable = not (isinstance(name, str) and _NETCDF_NAME.fullmatch(name))
    return unusable or name in parameters.described or name in RESERVED or name == "R0"


def _flat_indexes(array: xr.DataArray) -> xr.DataArray:
    """A stacked dimension, such as ArviZ's `sample`, keeps its levels as plain coordinates."""
    stacked = [dim for dim in array.dims if dim in array.indexes and array.indexes[dim].nlevels > 1]
    return array.reset_index(stacked) if stacked else array


def _in_order_of(coords: Mapping[Hashable, xr.Variable], array: xr.DataArray) -> xr.DataArray:
    """Arrays pair by label, so one whose rows run from south to north is turned over."""
    for dim, index in array.indexes.items():
        if (
            dim in coords
            and coords[dim].dims == (dim,)
            and index.is_unique
            and coords[dim].size == index.size
        ):
            order = index.get_indexer(coords[dim].values)
            if (order >= 0).all() and (order != np.arange(order.size)).any():
                array = array.isel({dim: order})
    return array


def _attributes(variable: xr.Variable) -> dict[str, Any]:
    """Those that netCDF can hold, and that still hold in a cube."""
    return {
        key: value
        for key, value in variable.attrs.items()
        if isinstance(key, str) and _NETCDF_NAME.fullmatch(key) and not key.startswith("_")
        if key not in _OF_THE_FILE and key not in CHECKSUM_ATTRIBUTES and key != "axis_kind"
        if isinstance(value, str) or _is_numbers(value)
    }


def _is_numbers(value: object) -> bool:
    items = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return all(type(item) in (int, float) for item in (items if isinstance(items, list | tuple) else [items]))


def _storable(variable: xr.Variable) -> xr.Variable:
    values = np.array(variable.values)
    if values.dtype.kind == "M":
        values = values.astype("M8[us]")  # as a cube stores them
    elif values.dtype.kind not in "fiu":
        values = values.astype(str)
    return xr.Variable(variable.dims, values, _attributes(variable))


def _values(name: str, array: xr.DataArray, is_text: bool) -> xr.Variable:
    variable = array.variable
    if is_text:
        return xr.Variable(variable.dims, np.array(variable.values).astype(str), _attributes(variable))
    if variable.dtype.kind not in "fiub":
        raise InputError(f"{name}: it takes numbers, but the array holds {variable.dtype}; convert it")
    if any(key in variable.attrs for key in _PACKING):  # as rioxarray opens a raster: -9999 is no temperature
        raw = xr.Dataset({name: xr.Variable(variable.dims, variable.data, variable.attrs)})
        variable = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)[name].variable
    return xr.Variable(variable.dims, np.array(variable.values, float), _attributes(variable))


def dimensions(arrays: xr.Dataset) -> list[str]:
    """In the order in which the arrays bring them."""
    return list(dict.fromkeys(str(dim) for array in arrays.data_vars.values() for dim in array.dims))


def axes_of(arrays: xr.Dataset) -> list[Axis]:
    """An axis per dimension. It gives each cell a position in the arrays, as a stack's gives it a member."""
    return [
        Axis(dim, "array", _labels(arrays[dim].values), {position_column(dim): np.arange(arrays.sizes[dim])})
        for dim in dimensions(arrays)
    ]


def _labels(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(str) if values.dtype.kind == "O" else values


def lookups(arrays: xr.Dataset) -> dict[str, Lookup]:
    return {
        str(name): Lookup(tuple(map(str, array.dims)), array.values)
        for name, array in arrays.data_vars.items()
    }
