"""Write a dataset as a Zarr cube of format 3, and put a finished folder in the place of another."""

import contextlib
import glob
import json
import math
import re
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.status import Status
from sweep.cells.blocks import BLOCKS_PER_SHARD, Blocks, shape_of
from sweep.errors import RunError
from sweep.files.cubes import dates
from sweep.files.cubes.checksums import WHOLE, Checksums
from sweep.files.cubes.zarr_folders import CHECKSUMS, METADATA, RUN, Metadata, root_metadata
from sweep.files.writing import new_folder, remove_abandoned, remove_folder, rename_folder, sync, write_synced
from sweep.store.attributes import global_attributes, variable_attributes
from sweep.store.netcdf import Slabs
from sweep.store.own_files import run_to_replace
from sweep.store.zarr_arrays import ZarrArray, fill_for

_REPLACED = re.compile(r".*\.replaced-[0-9a-f-]+")


def write(path: Path, dataset: xr.Dataset, slabs: Slabs | None = None, compress: bool = False) -> None:
    """As `netcdf.write`. Of folders, it replaces only a cube that spreadsweep wrote."""
    run_to_replace(path)  # refuses before the work is done
    remove_abandoned(path)
    with new_folder(path) as folder:
        cube = NewCube(folder, dataset, compress)
        cube.write_coordinates()
        cube.write_data(slabs)
        cube.write_root({RUN: secrets.token_hex(8)})
        remove_file(path)
        if not put_in_place(folder, path, run_to_replace(path)):
            raise RunError(f"{path}: another run has just made it; choose another output, or run this again")
    remove_replaced(path)


class NewCube:
    """A folder that only this process knows."""

    def __init__(self, folder: Path, dataset: xr.Dataset, compress: bool) -> None:
        self._folder, self._dataset, self._compress = folder, dataset, compress
        self._metadata: dict[str, Metadata] = {}
        self._writers: dict[str, _Shards] = {}

    def declare(self, name: str, array: ZarrArray, more: Mapping[str, object] | None = None) -> None:
        """An array without any shard."""
        attributes = variable_attributes(self._dataset, name) | dict(more or {})
        self._metadata[name] = array.metadata(_as_json(attributes))
        (self._folder / name).mkdir()
        write_synced(self._folder / name / METADATA, json.dumps(self._metadata[name]).encode())

    def _writer(self, name: str, more: Mapping[str, object] | None = None) -> "_Shards":
        array = _array_for(name, self._dataset.variables[name], self._compress)
        self.declare(name, array, more)
        self._writers[name] = _Shards(array, self._folder / name)
        return self._writers[name]

    def write_coordinates(self) -> None:
        for name in map(str, self._dataset.coords):
            values = dates.as_numbers(self._dataset.variables[name].values)
            whole = Checksums(values.shape, None)
            whole.update(values)
            self._writer(name, {WHOLE: whole.attributes()[WHOLE]}).add(values)

    def write_data(self, slabs: Slabs | None) -> None:
        variables = {str(name): self._dataset.variables[name] for name in self._dataset.data_vars}
        writers = {name: self._writer(name) for name in variables}
        for slices, arrays in [((), {n: v.values for n, v in variables.items()})] if slabs is None else slabs:
            for name, values in arrays.items():
                shape = shape_of(slices) + variables[name].shape[len(slices) :]
                writers[name].add(np.broadcast_to(dates.as_numbers(values), shape))

    def write_root(self, more: Mapping[str, str]) -> None:
        sums = {name: writer.array.record(writer.checksums()) for name, writer in self._writers.items()}
        attributes = _as_json(global_attributes(self._dataset)) | {**more, CHECKSUMS: json.dumps(sums)}
        write_synced(self._folder / METADATA, json.dumps(root_metadata(attributes, self._metadata)).encode())
        for name in self._metadata:
            sync(self._folder / name)


def _array_for(name: str, variable: xr.Variable, compress: bool) -> ZarrArray:
    dtype = np.dtype(np.int64) if variable.dtype.kind == "M" else variable.dtype.newbyteorder("=")
    chunks = Blocks(variable.shape)
    is_labels = dtype.kind in "OU"
    shards = chunks if is_labels else chunks.merged(BLOCKS_PER_SHARD)
    fill = Status.pending.value if name == "status" else fill_for(dtype)
    dims, compress = tuple(map(str, variable.dims)), compress and variable.ndim > 0 and not is_labels
    return ZarrArray(dims, variable.shape, dtype, chunks.chunk, shards.chunk, fill, compress)


def _as_json(attributes: Mapping[str, object]) -> dict[str, Any]:
    return {key: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for key, v in attributes.items()}


class _Shards:
    """Takes an array's values in C order, in pieces of any size, and writes each shard once it is full."""

    def __init__(self, array: ZarrArray, folder: Path) -> None:
        self.array, self._folder = array, folder
        self._shards = Blocks.of_shape(array.shape, array.shard)
        self._checksums: list[str] = []  # of each shard that is written
        self._waiting: list[NDArray[Any]] = []

    def add(self, values: NDArray[Any]) -> None:
        values = values.astype(self.array.dtype, copy=False).reshape(-1)
        while values.size:
            slices = self._shards[len(self._checksums)]
            room = math.prod(shape_of(slices)) - sum(piece.size for piece in self._waiting)
            self._waiting.append(values[:room])
            if values.size >= room:
                shard, self._waiting = np.concatenate(self._waiting).reshape(shape_of(slices)), []
                file = self._folder / self.array.file_name(slices)
                self._checksums.append(self.array.write_shard(slices, shard, file))
            values = values[room:]

    def checksums(self) -> str:
        assert len(self._checksums) == len(self._shards)
        return "".join(self._checksums)


def put_in_place(folder: Path, path: Path, replaced_run: str | None) -> bool:
    """Give `folder` the name `path`, unless another process was first. No lock is needed.

    Only the cube of `replaced_run` is removed. It moves to a name made from that run, and a folder cannot
    be renamed onto one that holds anything. So of two parts that both saw it, the slower cannot remove the
    cube that the faster has begun.
    """
    if replaced_run is not None:
        grave = path.with_name(f"{path.name}.replaced-{replaced_run}")
        with contextlib.suppress(FileNotFoundError):
            if rename_folder(path, grave):
                _remove_all(entry for entry in grave.iterdir() if entry.is_dir())
    return rename_folder(folder, path)


def remove_file(path: Path) -> None:
    """A folder cannot be renamed onto one."""
    if path.is_file():
        with contextlib.suppress(OSError):  # another part may have been first
            path.unlink()


def _remove_all(folders: Iterable[Path]) -> None:
    for folder in list(folders):
        shutil.rmtree(folder, ignore_errors=True)


def remove_replaced(path: Path) -> None:
    """What `put_in_place` left of earlier cubes."""
    for grave in path.parent.glob(f"{glob.escape(path.name)}.replaced-*"):
        if _REPLACED.fullmatch(grave.name) and (grave / METADATA).is_file():
            remove_folder(grave, named_after=path)
