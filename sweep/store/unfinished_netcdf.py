"""A run towards a netCDF cube: checkpoints in a folder beside it, which one process assembles at the end."""

import hashlib
import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from sweep.cells.blocks import Blocks
from sweep.cells.cube_job import CubeJob
from sweep.cells.solving import Results
from sweep.errors import DamageError, InputError
from sweep.files.cubes.opening import open_file
from sweep.files.writing import new_folder, remove_abandoned, rename_folder, write_synced
from sweep.store import layout, netcdf
from sweep.store.checkpoints import Checkpoints, folder_of
from sweep.store.unfinished import UnfinishedCube, with_draws_of
from sweep.studies.loading import stored_study
from sweep.studies.study import Study

_MANIFEST = "run.json"
_INPUTS = "inputs.nc"
_LAYOUT = 2  # of the checkpoints; the first release recorded none


def runs_towards(cube: Path) -> list[Path]:
    """The folders of the unfinished runs, the latest last."""
    found = {}
    for manifest in folder_of(cube).glob(f"*/{_MANIFEST}"):
        try:
            if manifest.parent.suffix != ".partial":
                found[manifest.parent] = manifest.parent.stat().st_mtime
        except OSError:  # it has just been finished
            continue
    return sorted(found, key=found.__getitem__)


class UnfinishedNetcdf(UnfinishedCube):
    """The folder is named after the job's key, so blocks of another study or solver are never seen."""

    def __init__(self, folder: Path, study: Study, attributes: dict[str, Any], blocks: Blocks) -> None:
        self.folder, self.study, self.attributes, self.blocks = folder.absolute(), study, attributes, blocks
        # A straggler may outlive its run, and find the folder of a later one that has drawn anew.
        draws = hashlib.sha256()
        for columns in study.drawn.values():
            for name in sorted(columns):
                draws.update(json.dumps(name).encode() + _as_bytes(columns[name]))
        self._checkpoints = Checkpoints(folder, draws.hexdigest())

    @property
    def store(self) -> Checkpoints:
        return self._checkpoints

    @property
    def load(self) -> Callable[[int], Results | None]:
        return self._checkpoints.load

    def saved_bytes(self) -> int:
        return self._checkpoints.size()

    def remove_if_empty(self) -> None:
        if not self.saved_bytes():
            self._checkpoints.remove()

    @classmethod
    def found_in(cls, folder: Path) -> Self:
        """The run as its folder describes it."""
        try:
            manifest = json.loads((folder / _MANIFEST).read_bytes())
            attributes, chunk = dict(manifest["attributes"]), tuple(map(int, manifest["chunk"]))
        except (OSError, ValueError, TypeError, LookupError):
            raise DamageError(f"{folder}: this unfinished run is damaged; run its command again") from None
        if manifest.get("layout") != _LAYOUT:
            raise InputError(
                f"{folder}: another version of spreadsweep began this run; finish it with that version,"
                " or run its command again to start anew"
            )
        study = _study_in(folder, attributes)
        return cls(folder, study, attributes, Blocks.of_shape(study.grid.shape, chunk))

    @classmethod
    def joined(cls, cube: Path, job: CubeJob, attributes: dict[str, Any]) -> Self | None:
        """The run of this job, if one has begun."""
        folder, study = folder_of(cube) / job.key, job.study
        if not folder.exists():
            return None
        if study.drawn or not (folder / _MANIFEST).exists():
            try:
                study = with_draws_of(cls.found_in(folder).study, study)
            except InputError:
                logging.getLogger("sweep").info("The unfinished run is damaged, so it starts again.")
                Checkpoints(folder).remove()
                return None
        return cls(folder, study, attributes, job.blocks)

    @staticmethod
    def begin(cube: Path, job: CubeJob, attributes: dict[str, Any]) -> None:
        """Does nothing if another process was first."""
        folder, study = folder_of(cube) / job.key, job.study
        remove_abandoned(folder)
        manifest = {"layout": _LAYOUT, "attributes": attributes, "chunk": job.blocks.chunk}
        with new_folder(folder) as new:
            if study.stored.inputs or study.drawn:
                netcdf.write(new / _INPUTS, xr.Dataset(coords=layout.inputs(study), attrs=attributes))
            write_synced(new / _MANIFEST, json.dumps(manifest, default=int).encode())
            rename_folder(new, folder)


def _as_bytes(column: object) -> bytes:
    values = np.asarray(column)
    return str(values.tolist()).encode() if values.dtype.kind in "OU" else values.astype("<f8").tobytes()


def _study_in(folder: Path, attributes: dict[str, Any]) -> Study:
    if (folder / _INPUTS).exists():
        with open_file(folder / _INPUTS) as inputs:
            return stored_study(inputs)
    study = stored_study(xr.Dataset(attrs=attributes), path=folder)
    if study.drawn:
        raise DamageError(f"{folder}: this unfinished run has lost its draws; run its command again")
    return study
