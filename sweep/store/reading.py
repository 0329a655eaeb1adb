"""Open cubes, finished or not, and read them a slab at a time."""

import contextlib
import functools
import math
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from solvers.status import Status
from sweep.cells.blocks import Blocks
from sweep.cells.solving import Results, blank
from sweep.errors import InputError, entry_point
from sweep.files.cubes.headers import unreadable
from sweep.files.cubes.opening import is_cube, open_file
from sweep.files.writing import Location
from sweep.store.checkpoints import CubeCheckpoints, unfinished_runs
from sweep.studies.study import Study

UNFINISHED = "unfinished"  # the attribute that marks the view of a run in progress


@entry_point
def open(path: Location) -> xr.Dataset:
    """Open a cube without reading its values.

    Args:
        path: A cube or another result that spreadsweep stored, or the output of an unfinished run.

    Returns:
        A lazy dataset. Values are checked against their checksums as they are read, and damage raises
        `InputError`. In an unfinished run, missing cells are `pending`.

    Example:
        >>> with sweep.open("otter.nc") as cube:
        ...     speeds = cube["c_star"].sel(phi=1).values
    """
    path = Path(path).expanduser()
    if not path.is_file():
        if runs := unfinished_runs(path):
            return _unfinished(runs[-1])
        raise InputError(f"{path}: there is no such cube; check its name, or make it with `sweep run`")
    return open_file(path)


def _unfinished(folder: Path) -> xr.Dataset:
    from sweep.store.deferred import deferred_cube

    manifest = CubeCheckpoints.manifest(folder)
    study = CubeCheckpoints.study_in(folder)
    checkpoints = CubeCheckpoints(folder, study, Blocks(study.grid.shape, math.prod(manifest["chunk"])))
    fetch = functools.partial(_saved_or_pending, checkpoints, study)
    return deferred_cube(
        study, checkpoints.blocks, fetch, uuid.uuid4().hex, manifest["attributes"] | {UNFINISHED: "true"}
    )


def _saved_or_pending(checkpoints: CubeCheckpoints, study: Study, index: int) -> Results:
    return checkpoints.load(index) or Results(
        blank(study, study.outputs, (1,) * len(study.grid.dims), Status.pending)
    )


def as_cube(source: Any) -> xr.Dataset | None:
    """The cube that `source` is or names; None if it is a study."""
    if isinstance(source, xr.Dataset):
        return source
    if isinstance(source, str | Path):
        path = Path(source).expanduser()
        if is_cube(path) or (not path.exists() and (path.suffix.lower() == ".nc" or unfinished_runs(path))):
            return open(path)
    return None


def require_cube(source: Any, finished: bool = True) -> xr.Dataset:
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
    except (RuntimeError, OSError) as error:
        if "NetCDF" not in str(error):
            raise
        raise unreadable(cube.encoding.get("source", "the cube"), error) from None


def slabs(cube: xr.Dataset, name: str) -> Iterator[NDArray[Any]]:
    """A variable's values in C order."""
    variable = cube.variables[name]
    with reading(cube):
        for slices in Blocks(variable.shape, 2**20):
            yield variable[slices].values
