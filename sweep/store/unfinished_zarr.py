"""A run towards a Zarr cube. The cube is there from the start, and its workers fill it."""

import contextlib
import json
import math
import secrets
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from solvers.status import Status
from sweep.cells.blocks import Blocks
from sweep.cells.cube_job import CubeJob
from sweep.cells.shard_job import ShardJob
from sweep.cells.solving import Results
from sweep.errors import DamageError, InputError, RunError
from sweep.files.cubes.opening import open_file
from sweep.files.cubes.zarr_folders import (
    CHECKSUMS,
    METADATA,
    OF_THE_FOLDER,
    RUN,
    UNFINISHED,
    Metadata,
    arrays_of,
    is_compressed,
    own_root,
    root_metadata,
    work_folder,
)
from sweep.files.writing import new_folder, remove_folder, replacing, sync
from sweep.store import layout
from sweep.store.own_files import run_to_replace
from sweep.store.recorded_notes import recorded_notes
from sweep.store.shards import ShardStore
from sweep.store.tallies import Tally
from sweep.store.unfinished import Storage, UnfinishedCube, with_draws_of
from sweep.store.zarr_arrays import ZarrArray
from sweep.store.zarr_cubes import NewCube, put_in_place, remove_replaced
from sweep.studies.loading import stored_study
from sweep.studies.study import Study

_LEAST_CHUNK_VALUES = 2**15  # the library takes a millisecond per chunk, however small


def _key(job: CubeJob, storage: Storage) -> str:
    """How the name of a run starts. Its end is random, so that no two runs have the same."""
    return f"{job.key}{storage.float32:d}{storage.compress:d}-"


def unfinished_root(cube: Path) -> Metadata | None:
    root = own_root(cube)
    return root if root is not None and UNFINISHED in root["attributes"] else None


class UnfinishedZarr(UnfinishedCube):
    def __init__(self, cube: Path, root: Metadata, study: Study) -> None:
        self._cube, self._root, self.study = cube.absolute(), root, study
        self.folder = work_folder(self._cube, root["attributes"])
        hidden = (*OF_THE_FOLDER, UNFINISHED, "coordinates")
        self.attributes = {key: value for key, value in root["attributes"].items() if key not in hidden}
        arrays = {name: _described(arrays_of(root)[name]) for name in (*study.outputs, "status")}
        self.blocks = Blocks.of_shape(study.grid.shape, arrays["status"].shard)
        self._store = ShardStore(self.folder, self.blocks, arrays)

    @property
    def store(self) -> ShardStore:
        return self._store

    @property
    def load(self) -> Callable[[int], Results | None]:
        return self._store.load

    def job_for(self, job: CubeJob) -> ShardJob:
        return ShardJob(job)

    def tally_of(self, number: int) -> Tally | None:
        receipt = self._store.receipt(number)
        return None if receipt is None else receipt.tally

    def saved_bytes(self) -> int:
        return sum(
            file.stat().st_size for name in self._store.arrays for file in (self._cube / name).iterdir()
        )

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError, InputError):
            is_empty = not any(entry.name.isdecimal() for entry in self.folder.iterdir())
            if is_empty and run_to_replace(self._cube) == self._root["attributes"][RUN]:
                remove_folder(self._cube)
                remove_replaced(self._cube)

    @classmethod
    def found_in(cls, cube: Path, root: Metadata) -> Self:
        with open_file(cube) as inputs:
            return cls(cube, root, stored_study(inputs))

    @classmethod
    def joined(cls, cube: Path, job: CubeJob, storage: Storage) -> Self | None:
        """The run of this job, if one has begun and is sound."""
        try:
            root = unfinished_root(cube) if cube.is_dir() else None
            if root is None or not root["attributes"][RUN].startswith(_key(job, storage)):
                return None
            with open_file(cube) as inputs:
                for name in inputs.coords:  # reading checks them
                    inputs.variables[name].to_numpy()
                study = with_draws_of(stored_study(inputs), job.study) if job.study.drawn else job.study
        except DamageError:
            return None
        # Otherwise these draws are those of a run that has replaced the one of `root`.
        return cls(cube, root, study) if work_folder(cube, root["attributes"]).is_dir() else None

    @staticmethod
    def begin(
        cube: Path, job: CubeJob, attributes: dict[str, Any], storage: Storage, replaced_run: str | None
    ) -> None:
        """Does nothing if another process was first."""
        outline = layout.outline(job.study, attributes, np.float32 if storage.float32 else np.float64)
        shard, marks = ShardJob(job).shards.chunk, {RUN: _key(job, storage) + secrets.token_hex(8)}
        with new_folder(cube) as folder:
            new = NewCube(folder, outline, storage.compress)
            new.write_coordinates()
            for name in map(str, outline.data_vars):
                variable = outline.variables[name]
                items = variable.shape[len(shard) :]
                chunk = (
                    job.blocks.chunk if math.prod(job.blocks.chunk + items) >= _LEAST_CHUNK_VALUES else shard
                )
                array = ZarrArray(
                    dims=tuple(map(str, variable.dims)),
                    shape=variable.shape,
                    dtype=variable.dtype,
                    chunk=chunk + items,
                    shard=shard + items,
                    fill=Status.pending.value if name == "status" else math.nan,
                    compress=storage.compress and variable.ndim > 0,
                )
                new.declare(name, array)
            new.write_root(marks | {UNFINISHED: "true"})
            work_folder(folder, marks).mkdir()
            put_in_place(folder, cube, replaced_run)

    def finish(self, first_notes: dict[str, str]) -> Tally:
        """Gather the receipts in the root, which marks the cube as finished. No value is read."""
        notes, tally = recorded_notes(first_notes), Tally()
        checksums: dict[str, list[str]] = {name: [] for name in self._store.arrays}
        for number in range(len(self.blocks)):
            receipt = self._store.receipt(number)
            if receipt is None:
                raise RunError(f"block {number} was damaged on disk; run this again to compute it anew")
            notes += Counter(receipt.notes)
            tally.add(receipt.tally)
            for name, sums in receipt.checksums.items():
                checksums[name].append(sums)
        attributes = self._root["attributes"] | first_notes | layout.notes_attribute(notes)
        del attributes[UNFINISHED]
        records = {name: array.record("".join(checksums[name])) for name, array in self._store.arrays.items()}
        attributes[CHECKSUMS] = json.dumps(json.loads(attributes[CHECKSUMS]) | records)
        # By way of the run's folder, which is gone if another cube has taken the name.
        with replacing(self._cube / METADATA, by_way_of=self.folder) as partial:
            for name in records:
                sync(self._cube / name)
            partial.write_text(json.dumps(root_metadata(attributes, arrays_of(self._root))), encoding="utf-8")
        return tally


def remove_receipts(cube: Path) -> None:
    """Of a finished cube."""
    root = own_root(cube)
    if root is not None and UNFINISHED not in root["attributes"]:
        folder = work_folder(cube, root["attributes"])
        for left in cube.glob(f"{folder.name}*"):
            remove_folder(left, named_after=folder)


def _described(metadata: Metadata) -> ZarrArray:
    shard = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
    sharding = metadata["codecs"][0].get("configuration", {})
    return ZarrArray(
        dims=tuple(metadata.get("dimension_names") or ()),
        shape=tuple(metadata["shape"]),
        dtype=np.dtype(metadata["data_type"]),
        chunk=tuple(sharding.get("chunk_shape", shard)),
        shard=shard,
        fill=math.nan if metadata["fill_value"] == "NaN" else metadata["fill_value"],
        compress=is_compressed(metadata),
    )
