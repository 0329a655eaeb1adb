"""A run into a netCDF file or a Zarr folder, whole or as one of several parts."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.cells.cube_job import CubeJob
from sweep.cubes.disk import check_disk
from sweep.cubes.existing import is_finished
from sweep.cubes.options import Options, Patch, patched
from sweep.errors import InputError, RunError, counted, warn
from sweep.files.cubes.opening import open_file
from sweep.files.cubes.zarr_folders import METADATA, has_zarr_name
from sweep.files.writing import remove_abandoned
from sweep.jobs.executor import Executor
from sweep.jobs.progress import progress
from sweep.store import layout, netcdf
from sweep.store.checkpoints import Checkpoints, folder_of
from sweep.store.lock import locked
from sweep.store.own_files import run_to_replace
from sweep.store.recorded_notes import first_notes, recorded_notes
from sweep.store.saving import save
from sweep.store.tallies import TALLY, Tally
from sweep.store.unfinished import UnfinishedCube
from sweep.store.unfinished_netcdf import UnfinishedNetcdf, runs_towards
from sweep.store.unfinished_zarr import UnfinishedZarr, remove_receipts
from sweep.store.zarr_cubes import remove_file, remove_replaced

log = logging.getLogger("sweep")

_ATTEMPTS = 6  # to begin or join a run while other processes do the same


def to_file(
    job: CubeJob, path: Path, options: Options, attributes: dict[str, Any], patch: Patch | None
) -> xr.Dataset:
    """The finished cube or, for a part, a view of the run."""
    with contextlib.nullcontext() if options.part else locked(path), options.executor() as executor:
        return _Run(job, path, options, attributes, patch, executor).carry_out()


class _Run:
    def __init__(
        self,
        job: CubeJob,
        path: Path,
        options: Options,
        attributes: dict[str, Any],
        patch: Patch | None,
        executor: Executor,
    ) -> None:
        self.job, self.path, self.options, self.patch, self.executor = job, path, options, patch, executor
        self.inherited_notes = attributes.get("notes", {})
        self.attributes = attributes | layout.notes_attribute(self.inherited_notes)
        # Cells that are copied from other cubes pass through this process, so it assembles either format.
        self.in_place = has_zarr_name(path) and patch is None

    def carry_out(self) -> xr.Dataset:
        unfinished = self._begin_or_join()
        if unfinished is None:
            return self._finished_cube()
        try:
            return self._carry_on(unfinished)
        except (InputError, RunError):
            if unfinished.folder.exists():
                if not self.options.part:
                    unfinished.remove_if_empty()
                raise
        # Another process has taken the run's folder away, most likely by finishing the cube.
        with contextlib.suppress(InputError):
            if self._is_finished():
                return self._finished_cube()
        raise RunError(f"{self.path}: its run was removed or replaced meanwhile; run this again")

    def _is_finished(self) -> bool:
        """Parts, of which there may be thousands, do not read all values."""
        return is_finished(self.path, self.job.study, self.options.storage, read_all=not self.options.part)

    def _is_kept(self) -> bool:
        return not self.options.overwrite and self._is_finished()

    def _begin_or_join(self) -> UnfinishedCube | None:
        """None if the cube is finished already."""
        has_begun = False
        for _ in range(_ATTEMPTS):
            seen = _identity(self.path)
            try:
                # First, so that a cube which appears while we look is never the one to be replaced.
                replaced = run_to_replace(self.path) if self.options.overwrite and seen else None
                if not self.in_place and self._is_kept():
                    return None
                if unfinished := self._join():
                    if not (has_begun or self.options.part):
                        self._check_disk(unfinished.saved_bytes())
                    return unfinished
                if self.in_place and self._is_kept():
                    return None
                self._begin(replaced)
                has_begun = True
            except (InputError, RunError):
                if _identity(self.path) == seen:
                    raise
        raise RunError(f"{self.path}: other runs keep replacing it; choose another output")

    def _join(self) -> UnfinishedCube | None:
        if self.in_place:
            return UnfinishedZarr.joined(self.path, self.job, self.options.storage)
        return UnfinishedNetcdf.joined(self.path, self.job, self.attributes)

    def _begin(self, replaced_run: str | None) -> None:
        """Whatever can be refused is refused before anything is written or replaced."""
        self._check_disk(0)
        self.executor.connect()
        if self.in_place:
            self.executor.require_shared(self.path)
            if self.options.overwrite:
                remove_file(self.path)
            UnfinishedZarr.begin(self.path, self.job, self.attributes, self.options.storage, replaced_run)
        else:
            UnfinishedNetcdf.begin(self.path, self.job, self.attributes)

    def _check_disk(self, saved: int) -> None:
        remove_abandoned(self.path)  # a killed assembly must not count against the disk
        disk = check_disk(self.job.study, self.path.parent, self.options.float32, saved, self.in_place)
        log.info("%s cells; disk: %s.", f"{self.job.study.grid.size:,}", disk)

    def _carry_on(self, unfinished: UnfinishedCube) -> xr.Dataset:
        study, part = unfinished.study, self.options.part
        if study is not self.job.study:
            self.job = CubeJob(study, self.job.known)
        job = unfinished.job_for(self.job)
        if part:
            unfinished.record_parts(part.parts)
            if part.number > len(job):
                warn(f"the study has only {counted(len(job), 'block')}, so part {part.number} is empty")
            if part.number == 1:  # the others would only repeat its check of the mesh
                self._first_notes(unfinished)
            self.executor.fill(unfinished.store, job, numbers=part.among(len(job)))
            if not unfinished.folder.exists():
                raise RunError("the run's folder is gone")
            return self._finished_cube() if not self.in_place and self._is_kept() else unfinished.view()
        notes = self._first_notes(unfinished)
        self.executor.fill(unfinished.store, job)
        if isinstance(unfinished, UnfinishedZarr):
            return self._finished_cube(written=True, tally=unfinished.finish(notes))
        if self._is_kept():  # a file may have taken the name in the meantime
            return self._finished_cube()
        self._assemble(unfinished, notes)
        return self._finished_cube(written=True)

    def _first_notes(self, unfinished: UnfinishedCube) -> dict[str, str]:
        """The mesh is checked once, however often the run is taken up again."""
        notes = unfinished.first_notes()
        if notes is None:
            notes = first_notes(self.job.study, self.inherited_notes)
            if unfinished.study.recipe.size_mesh is not None:
                unfinished.record_first_notes(notes)
        return notes

    def _assemble(self, unfinished: UnfinishedCube, first: dict[str, str]) -> None:
        job, notes = self.job, recorded_notes(first)
        floats = np.float32 if self.options.float32 else np.float64
        outline = layout.outline(job.study, self.attributes | first, floats)

        def slabs(advance: Callable[[], None]) -> netcdf.Slabs:
            for number in range(len(job)):
                results = unfinished.load(number)
                if results is None:
                    raise RunError(f"block {number} was damaged on disk; run this again to compute it anew")
                notes.update(results.notes)
                yield job.blocks[number], patched(job, number, results, self.patch)
                advance()
            outline.attrs |= layout.notes_attribute(notes)

        with progress("writing", len(job), 0, self.options.progress and len(job) > 1) as advance:
            save(self.path, outline, slabs(advance), self.options.compress)

    def _finished_cube(self, written: bool = False, tally: Tally | None = None) -> xr.Dataset:
        self._tidy(others=written and self.options.overwrite)
        cube = open_file(self.path, just_written=written)
        if tally is not None:
            cube.encoding[TALLY] = tally
        return cube

    def _tidy(self, others: bool) -> None:
        """Checkpoints go last. Those of `others` may stand for hours of work, so they go only on request."""
        remove_abandoned(self.path)
        if self.path.is_dir():
            remove_receipts(self.path)
            remove_replaced(self.path)
        own = folder_of(self.path) / self.job.key
        Checkpoints(own).remove()
        for folder in runs_towards(self.path):
            if others:
                Checkpoints(folder).remove()
            elif folder != own:
                warn(
                    f"{folder} holds an unfinished run of another study or version;"
                    " delete it if you no longer need it"
                )


def _identity(path: Path) -> tuple[int, int] | None:
    """Changes when something else takes the name."""
    try:
        status = (path / METADATA if path.is_dir() else path).stat()
    except OSError:
        return (0, 0) if path.exists() else None
    return status.st_ino, status.st_mtime_ns
