"""Write datasets as checksummed netCDF-4. Only one thread may do so: the library crashes otherwise."""

import itertools
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.cells.blocks import Blocks, Slices, shape_of
from sweep.errors import RunError
from sweep.files.cubes import dates
from sweep.files.cubes.checksums import Checksums
from sweep.files.cubes.locks import blame_broken_locks
from sweep.files.writing import remove_abandoned, replacing
from sweep.private_names import netcdf_lock
from sweep.store.attributes import global_attributes, variable_attributes

Slabs = Iterable[tuple[Slices, Mapping[str, NDArray[Any]]]]


def write(path: Path, dataset: xr.Dataset, slabs: Slabs | None = None, compress: bool = False) -> None:
    """With `slabs`, which must come in C order, the data variables' values come from those.

    Global attributes are read last, so whatever makes the slabs may add to them.
    """
    remove_abandoned(path)
    with replacing(path) as partial:
        try:
            file = _new_file(partial, path)
            try:
                _fill(file, dataset, slabs, compress)
            finally:
                with netcdf_lock():
                    file.close()
        except RuntimeError as error:
            if isinstance(error, RunError):
                raise
            raise OSError(str(error)) from None  # how the library reports a full disk


def _new_file(partial: Path, path: Path) -> netCDF4.Dataset:
    try:
        with netcdf_lock():
            return netCDF4.Dataset(partial, "w")
    except OSError:
        blame_broken_locks(path, writing=True)
        raise


def _fill(file: Any, dataset: xr.Dataset, slabs: Slabs | None, compress: bool) -> None:
    checksums = {str(name): Checksums(v.shape, _chunk(v)) for name, v in dataset.variables.items()}
    with netcdf_lock():
        for name, size in dataset.sizes.items():
            file.createDimension(name, size)
        for name in (*dataset.coords, *dataset.data_vars):
            _create(file, str(name), dataset, compress)

    kinds = {name: variable.dtype for name, variable in file.variables.items()}

    def prepared(slices: Slices, arrays: Mapping[str, NDArray[Any]]) -> tuple[Slices, dict[str, Any]]:
        ready = {}
        for name, values in arrays.items():
            values = dates.as_numbers(values)
            if values.dtype.kind not in "OU":
                shape = shape_of(slices) + dataset.variables[name].shape[len(slices) :]
                values = np.broadcast_to(values, shape).astype(kinds[name], order="C", copy=False)
            checksums[name].update(values)
            ready[name] = _characters(values) if values.dtype.kind in "OU" else values
        return slices, ready

    whole = {
        str(name): dataset[name].values for name in (dataset.variables if slabs is None else dataset.coords)
    }
    parts = itertools.starmap(prepared, itertools.chain([((), whole)], slabs or ()))
    # The next slab is fetched and hashed while this one is written.
    with ThreadPoolExecutor(1) as helper:
        coming = helper.submit(next, parts, None)
        while part := coming.result():
            coming = helper.submit(next, parts, None)
            with netcdf_lock():
                for name, values in part[1].items():
                    file[name][part[0] or ...] = values
    with netcdf_lock():
        for name, sums in checksums.items():
            file[name].setncatts(sums.attributes())
        file.setncatts(_in_header(global_attributes(dataset)))


def _chunk(variable: xr.Variable) -> tuple[int, ...] | None:
    """The shape of a variable's chunks. Labels, single values and empty arrays have none."""
    if variable.dtype.kind in "OU" or not variable.size or not variable.ndim:
        return None
    return Blocks(variable.shape).chunk


def _in_header(attributes: Mapping[str, object]) -> dict[str, Any]:
    """Text as UTF-8 characters. The library would put any that is not ASCII in a heap without a checksum."""
    return {key: value.encode() if isinstance(value, str) else value for key, value in attributes.items()}


def _characters(labels: NDArray[Any]) -> NDArray[Any]:
    encoded = np.array([str(label).encode() for label in labels.flat], "S")
    return encoded.view("S1").reshape(*labels.shape, encoded.itemsize)


def _create(file: Any, name: str, dataset: xr.Dataset, compress: bool) -> None:
    variable = dataset[name]
    attributes = variable_attributes(dataset, name)
    if variable.dtype.kind in "OU":
        # Characters, because CF allows no string type for a coordinate. xarray still reads them as an index.
        file.createDimension(f"{name}_characters", _characters(variable.values).shape[-1])
        made = file.createVariable(name, "S1", (*variable.dims, f"{name}_characters"))
        attributes["_Encoding"] = "utf-8"
    else:
        data = name in dataset.data_vars
        # False turns prefilling off, by which `inspector.is_original` knows our files from xarray's copies.
        options: dict[str, Any] = {"fill_value": np.nan if data and variable.dtype.kind == "f" else False}
        if chunk := _chunk(variable.variable):
            options |= {"fletcher32": True, "chunksizes": chunk}
            options |= {"compression": "zlib", "complevel": 2, "shuffle": True} if compress else {}
        is_date = variable.dtype.kind == "M"
        made = file.createVariable(name, np.int64 if is_date else variable.dtype, variable.dims, **options)
        made.set_var_chunk_cache(size=4 * 2**20)
    made.set_auto_maskandscale(False)
    made.set_auto_chartostring(False)
    made.setncatts(_in_header(attributes))
