"""Labelled arrays in users' netCDF files: a raster of a parameter, or a posterior that ArviZ saved."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from sweep import limits
from sweep.errors import InputError, listing, unknown

_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(path: Path) -> bool:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; check its name and folder")
    try:
        with path.open("rb") as file:
            return file.read(8).startswith(_SIGNATURES)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check its name and permissions"
        ) from None


@contextlib.contextmanager
def opened(path: Path, group: str | None = None) -> Iterator[xr.Dataset]:
    """A lazy dataset, unpacked and with NaN for its missing values."""
    if not is_netcdf(path):
        raise InputError(
            f"{path}: this is not a netCDF file; convert it, as with terra::writeCDF in R or gdal_translate"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            try:
                dataset = xr.open_dataset(path, engine="netcdf4", group=group, decode_timedelta=False)
            except ValueError:  # such as "months since 1960", which stays a number
                dataset = xr.open_dataset(path, engine="netcdf4", group=group, decode_times=False)
            with dataset:
                yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError) as error:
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
        return array.load()
