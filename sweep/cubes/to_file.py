"""A run that saves each block as a checkpoint, and then assembles them into a file."""

import logging
import shutil
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.cells.cube_job import CubeJob
from sweep.cells.preflight import cube_bytes, in_units
from sweep.cubes.execution import Options, Patch, patched
from sweep.errors import DamageError, InputError, RunError, warn
from sweep.files.cubes.opening import open_file
from sweep.files.writing import remove_abandoned
from sweep.jobs.progress import progress
from sweep.store import layout, netcdf
from sweep.store.checkpoints import Checkpoints, CubeCheckpoints, folder_of, locked, unfinished_runs
from sweep.store.integrity import checksum_faults
from sweep.studies.loading import load
from sweep.studies.study import Study

log = logging.getLogger("sweep")


def to_file(
    job: CubeJob,
    path: Path,
    options: Options,
    attributes: dict[str, Any],
    notes: Counter[str],
    patch: Patch | None,
) -> xr.Dataset:
    with locked(path):
        written = not _already_there(path, job.study, options)
        if written:
            _through_checkpoints(job, path, options, attributes, notes, patch)
        _tidy(path, job, options)
    return open_file(path, just_written=written)


def _already_there(path: Path, study: Study, options: Options) -> bool:
    """Whether `path` is this very cube. Any other file there is refused, unless it may be replaced."""
    if options.overwrite or not path.exists():
        return False
    reason = "it exists and is not this study's cube in this storage"
    try:
        with open_file(path) as cube:
            if _holds(cube, study, options):
                faults = checksum_faults(cube)
                if not faults:
                    maker = cube.attrs.get("source", "?").partition(",")[0]
                    log.info(
                        "%s already holds this study (made by %s); --overwrite computes it again.",
                        path,
                        maker,
                    )
                    return True
                reason = f"it holds this study, but {faults[0]}"
    except DamageError:
        reason += ", or is damaged"
    except InputError:
        pass
    raise InputError(f"{path}: {reason}; choose another output, or add --overwrite")


def _holds(cube: xr.Dataset, study: Study, options: Options) -> bool:
    stored = [cube[name] for name in study.outputs if name in cube]
    alike = all(
        (v.dtype == np.float32, v.encoding.get("zlib", False))
        == (options.float32, options.compress and v.ndim > 0)
        for v in stored
    )
    whole = (
        len(stored) == len(study.outputs) and "status" in cube and cube["status"].shape == study.grid.shape
    )
    return alike and whole and load(cube).digest == study.digest


def disk_needed(study: Study, float32: bool = False) -> tuple[int, int]:
    """At most this many bytes for the cube, and for the checkpoints that last until it is whole."""
    return cube_bytes(study, 4 if float32 else 8), cube_bytes(study) + 4096 * len(CubeJob(study).blocks)


def check_disk(study: Study, folder: Path, float32: bool = False, saved: int = 0) -> str:
    cube, checkpoints = disk_needed(study, float32)
    needed, free = cube + max(checkpoints - saved, 0), shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"the run needs {in_units(needed)} of disk, but {in_units(free)} is free in {folder.resolve()};"
            " use a coarser grid, fewer outputs or another disk"
        )
    return f"{in_units(cube)} for the cube, at most {in_units(cube + checkpoints)} during the run"


def _with_earlier_draws(job: CubeJob, folder: Path) -> CubeJob:
    """The job as it was begun: this processor may draw other last digits than the one that began it."""
    study = job.study
    if not (folder.exists() and (study.drawn or study.stored.inputs)):
        return job
    try:
        earlier = CubeCheckpoints.study_in(folder)
    except InputError:
        log.info("The inputs of the unfinished run are damaged, so it starts again.")
        CubeCheckpoints(folder, study, job.blocks).remove()
        return job
    return (
        CubeJob(Study(study.document, study.name, study.files, earlier.drawn), job.known)
        if study.drawn
        else job
    )


def _through_checkpoints(
    job: CubeJob,
    path: Path,
    options: Options,
    attributes: dict[str, Any],
    notes: Counter[str],
    patch: Patch | None,
) -> None:
    job = _with_earlier_draws(job, folder_of(path) / job.key)
    study, count = job.study, len(job.blocks)
    checkpoints = CubeCheckpoints(folder_of(path) / job.key, study, job.blocks)
    remove_abandoned(path)  # a killed assembly must not count against the disk
    disk = check_disk(study, path.parent, options.float32, checkpoints.size())
    log.info("%s cells; disk: %s.", f"{study.grid.size:,}", disk)
    checkpoints.begin(attributes)
    try:
        with options.executor() as executor:
            executor.fill(Checkpoints(checkpoints.folder), job)
    except (InputError, RunError):
        if not checkpoints.size():
            checkpoints.remove()
        raise

    if _already_there(path, study, options):  # a file may have taken the name in the meantime
        return
    outline = layout.outline(study, attributes, np.float32 if options.float32 else np.float64)

    def slabs(advance: Callable[[], None]) -> netcdf.Slabs:
        for index in range(count):
            results = checkpoints.load(index)
            if results is None:
                raise RunError(f"block {index} was damaged on disk; run this again to compute it anew")
            notes.update(results.notes)
            yield job.blocks[index], patched(job, index, results, patch)
            advance()
        outline.attrs |= layout.notes_attribute(notes)

    with progress("writing", count, 0, options.progress) as advance:
        netcdf.write(path, outline, slabs(advance), options.compress)


def _tidy(path: Path, job: CubeJob, options: Options) -> None:
    """Checkpoints go last. Those of other studies may stand for hours of work, so they go only on request."""
    CubeCheckpoints(folder_of(path) / job.key, job.study, job.blocks).remove()
    for folder in unfinished_runs(path):
        if options.overwrite:
            CubeCheckpoints(folder, job.study, job.blocks).remove()
        else:
            warn(
                f"{folder} holds an unfinished run of another study or version;"
                " delete it if you no longer need it"
            )
