"""Open cubes, finished or not, and read them a slab at a time."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from sweep.cells.blocks import Blocks
from sweep.errors import InputError, entry_point
from sweep.files.cubes.headers import unreadable
from sweep.files.cubes.opening import is_cube, open_file
from sweep.files.cubes.zarr_folders import UNFINISHED as UNFINISHED
from sweep.files.cubes.zarr_folders import is_zarr
from sweep.files.writing import Location
from sweep.store.unfinished import UnfinishedCube
from sweep.store.unfinished_netcdf import UnfinishedNetcdf, runs_towards
from sweep.store.unfinished_zarr import UnfinishedZarr, unfinished_root


@entry_point
def open(path: Location) -> xr.Dataset:
    """Open a cube without reading its values.

    Args:
        path: A cube or another result that spreadsweep stored, or the output of an unfinished run.

    Returns:
        A lazy dataset. Values are checked against their checksums as they are read, and damage raises
        `InputError`. In an unfinished run, missing cells are `pending`.

    Example:
        >>> sweep.run("otter", set={"theta": 0.5}, out="otter.nc").close()
        >>> with sweep.open("otter.nc") as cube:
        ...     round(cube["c_star"].sel(phi=1).values.item(), 3)
        2.414
    """
    path = Path(path).expanduser()
    if unfinished := unfinished_cube(path):
        return unfinished.view()
    if not (path.is_file() or is_zarr(path)):
        raise InputError(f"{path}: there is no such cube; check its name, or make it with `sweep.run`")
    return open_file(path)


def unfinished_cube(path: Path) -> UnfinishedCube | None:
    """The run towards `path`, unless a finished cube has that name."""
    if is_zarr(path):
        root = unfinished_root(path)
        return None if root is None else UnfinishedZarr.found_in(path, root)
    runs = [] if path.is_file() else runs_towards(path)
    return UnfinishedNetcdf.found_in(runs[-1]) if runs else None


def as_cube(source: object) -> xr.Dataset | None:
    """The cube that `source` is or names; None if it is a study."""
    if isinstance(source, xr.Dataset):
        return source
    if isinstance(source, str | Path):
        path = Path(source).expanduser()
        named_as_one = path.suffix.lower() in (".nc", ".zarr")
        if is_cube(path) or (not path.exists() and (named_as_one or runs_towards(path))):
            return open(path)
    return None


def require_cube(source: xr.Dataset | Location, finished: bool = True) -> xr.Dataset:
    cube = source if isinstance(source, xr.Dataset) else open(source)
    if finished and UNFINISHED in cube.attrs:
        raise InputError("this run is unfinished; run its command again to finish it")
    return cube


def files_of(cube: xr.Dataset) -> list[Path]:
    return [Path(path) for path in [cube.encoding.get("source")] if path]


@contextlib.contextmanager
def reading(cube: xr.Dataset) -> Iterator[None]:
    """Turn a failed read into a message, in a cube that plain xarray opened."""
    try:
        yield
    except (RuntimeError, OSError, ValueError) as error:
        if not any(words in str(error) for words in ("NetCDF", "computed checksum")):
            raise
        raise unreadable(cube.encoding.get("source", "the cube"), error) from None


def slabs(cube: xr.Dataset, name: str) -> Iterator[NDArray[Any]]:
    """A variable's values in C order."""
    variable = cube.variables[name]
    with reading(cube):
        for slices in Blocks(variable.shape, 2**20):
            yield variable[slices].values
