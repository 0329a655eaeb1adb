"""Store a dataset in the format that its name asks for."""

from pathlib import Path

import xarray as xr

from sweep.files.cubes.zarr_folders import has_zarr_name
from sweep.store import netcdf, zarr_cubes


def save(path: Path, dataset: xr.Dataset, slabs: netcdf.Slabs | None = None, compress: bool = False) -> None:
    """With `slabs`, which must come in C order for each variable, the data variables' values are those."""
    (zarr_cubes.write if has_zarr_name(path) else netcdf.write)(path, dataset, slabs, compress)
