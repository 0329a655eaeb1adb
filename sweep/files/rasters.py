"""Labelled arrays in users' netCDF files: a raster of a parameter, or a posterior that ArviZ saved."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from sweep import limits
from sweep.errors import InputError, listing, unknown
from sweep.private_names import netcdf_lock

_UNWRITTEN = 9.969209968386869e36  # netCDF's own fill value, in files that declare none


def _signature(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; check its name and folder")
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check its name and permissions"
        ) from None


def is_netcdf(path: Path) -> bool:
    return _signature(path) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def _classic_bytes(path: Path) -> int:
    """The least that a file in a classic format takes: its values and attributes."""
    import netCDF4

    with netcdf_lock(), netCDF4.Dataset(path) as file:
        variables = list(file.variables.values())
        attributes = [pair for holder in (file, *variables) for pair in vars(holder).items()]
        header = sum(
            12 + len(key) + (len(value) if isinstance(value, str) else np.size(value))
            for key, value in attributes
        ) + 28 * len(variables)
        return header + sum(int(variable.size) * variable.dtype.itemsize for variable in variables)


@contextlib.contextmanager
def opened(path: Path, group: str | None = None) -> Iterator[xr.Dataset]:
    """A lazy dataset, unpacked and with NaN for its missing values."""
    if not is_netcdf(path):
        raise InputError(
            f"{path}: this is not a netCDF file; convert it, as with terra::writeCDF in R or gdal_translate"
        )
    try:
        if _signature(path).startswith(b"CDF") and path.stat().st_size < _classic_bytes(path):
            raise OSError("it is cut short")  # the library would read zeros beyond its end
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                dataset = xr.open_dataset(path, engine="netcdf4", group=group, decode_timedelta=False)
            except ValueError:  # such as "months since 1960", which stays a number
                dataset = xr.open_dataset(path, engine="netcdf4", group=group, decode_times=False)
            with dataset:
                yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError, LookupError) as error:
        what = f"has no readable group '{group}'" if group else "is not a readable netCDF file"
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: it {what} ({reason}); save it again") from None


def read_variable(path: Path, variable: str | None) -> xr.DataArray:
    """A variable, given as "name" or "group/name". Without a name, the only one with dimensions."""
    group, _, name = (variable or "").rpartition("/")
    with opened(path, group or None) as dataset:
        bounds = {coordinate.attrs.get("bounds") for coordinate in dataset.coords.values()}
        arrays = [str(key) for key, one in dataset.data_vars.items() if one.ndim and key not in bounds]
        if not name and len(arrays) != 1:
            raise InputError(f'{path}: it holds {listing(arrays) or "no array"}; add variable = "…"')
        alike = [key for key in arrays if key.casefold() == name.casefold()] if name else arrays
        if name not in dataset.variables and len(alike) != 1:
            raise unknown(str(path), "variable", name, arrays)
        array = dataset[name if name in dataset.variables else alike[0]]
        limits.check(str(path), array.size, limits.STACK_VALUES, "values in an array")
        array = array.load()
        projection = str(array.attrs.get("grid_mapping"))
        if projection in dataset.variables:
            array = array.assign_coords({projection: ((), 0, dataset[projection].attrs)})
    return (
        array.where(array != _UNWRITTEN) if array.dtype.kind == "f" and (array == _UNWRITTEN).any() else array
    )
