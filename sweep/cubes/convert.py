"""Copy a cube from Zarr to netCDF, or back."""

import contextlib
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from sweep.cells.blocks import Blocks
from sweep.cubes.existing import is_taken
from sweep.errors import InputError, entry_point
from sweep.files.cubes.opening import check_attributes, open_file
from sweep.files.writing import Location, check_output
from sweep.jobs.progress import progress as shown_progress
from sweep.store import layout
from sweep.store.integrity import confirm_before_copying
from sweep.store.netcdf import Slabs
from sweep.store.own_files import run_to_replace
from sweep.store.reading import files_of, reading, require_cube
from sweep.store.saving import save
from sweep.studies.arguments import CubeLike

_SLAB_VALUES = 2**20


@entry_point
def convert(cube: CubeLike, out: Location, *, overwrite: bool = False, progress: bool = False) -> xr.Dataset:
    """Copy a cube between netCDF and Zarr, bit for bit and in constant memory.

    Args:
        cube: A finished cube or another stored result, or its path. Its checksums are checked first.
        out: The copy. A name that ends in `.zarr` gives a Zarr folder, and one in `.nc` a netCDF file.
        overwrite: Whether `out` may be replaced.
        progress: Whether to show a progress bar.

    Returns:
        The copy, opened lazily. It keeps the precision and the compression of `cube`.

    Example:
        >>> cube = sweep.run("otter", out="wide.zarr")
        >>> sweep.convert(cube, "archive.nc")["c_star"].equals(cube["c_star"])
        True
    """
    source = require_cube(cube)
    with contextlib.nullcontext() if source is cube else source:
        check_attributes(source.attrs, source.encoding.get("source", "the cube"))
        path = check_output(out, [".nc", ".zarr"], files_of(source))
        run_to_replace(path)
        _refuse_taken(path, overwrite)
        action = "sweep convert" + confirm_before_copying(source)
        copy = source.assign_attrs(history=layout.history(source.attrs.get("history", ""), action))
        cuts = {str(name): Blocks(v.shape, _SLAB_VALUES) for name, v in source.data_vars.items()}

        def slabs(advance: Callable[[], None]) -> Slabs:
            for name, blocks in cuts.items():
                for slices in blocks:
                    yield slices, {name: source.variables[name][slices].values}
                    advance()
            _refuse_taken(path, overwrite)  # a file may have taken the name in the meantime

        compress = any(variable.encoding.get("zlib") for variable in source.data_vars.values())
        with shown_progress("copying", sum(map(len, cuts.values())), 0, progress) as advance, reading(source):
            save(path, copy, slabs(advance), compress)
    return open_file(path, just_written=True)


def _refuse_taken(path: Path, overwrite: bool) -> None:
    if is_taken(path) and not overwrite:
        raise InputError(f"{path}: it exists; choose another output, or add `overwrite=True`")
