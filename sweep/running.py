"""Run a study: into memory, lazily, or through checkpoints into a file."""

import contextlib
import logging
import shutil
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

from sweep.compute.blocks import Slices, shape_of
from sweep.compute.cells import INVALID, Results
from sweep.compute.jobs import Job
from sweep.compute.preflight import check_study, cube_bytes, in_units
from sweep.compute.scheduling import Deliver, check_workers, run_job, thread_count
from sweep.errors import InputError, RunError, warn
from sweep.files.writing import Location, check_output
from sweep.store import layout, netcdf, reading
from sweep.store.checkpoints import Checkpoints, folder_of, locked, unfinished_runs
from sweep.studies.loading import load
from sweep.studies.study import Study

log = logging.getLogger("sweep")


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    client: Any = None  # or a function that gives a context manager of one, called only if there is work
    overwrite: bool = False
    compress: bool = False
    float32: bool = False
    progress: bool = False


def run(
    study: Any,
    *,
    grid: Mapping[str, Any] | None = None,
    set: Mapping[str, Any] | None = None,
    outputs: Iterable[str] | None = None,
    out: Location | None = None,
    workers: int | None = None,
    client: Any = None,
    overwrite: bool = False,
    compress: bool = False,
    float32: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Solve every cell of a study; `grid`, `set` and `outputs` are those of `load`.

    With `out`, the cube goes to that netCDF file with bounded memory, and the same call again resumes.
    Blocks run on `workers` threads (by default all cores) or on the cluster of a dask `client`.
    """
    loaded = load(study, set=set, grid=grid, outputs=outputs)
    options = Options(workers, client, overwrite, compress, float32, progress)
    if out is None and (compress or float32):
        raise InputError("`compress` and `float32` are ways to store a cube; give `out` too")
    return produce(Job(loaded), out, options, layout.provenance(loaded, "sweep run"))


def lazy(
    study: Any,
    *,
    grid: Mapping[str, Any] | None = None,
    set: Mapping[str, Any] | None = None,
    outputs: Iterable[str] | None = None,
) -> xr.Dataset:
    """The cube as dask arrays. Computing a selection solves only the blocks that it touches."""
    from sweep.store.deferred import deferred_cube

    job = Job(load(study, set=set, grid=grid, outputs=outputs))
    check_study(job.study)
    return deferred_cube(job.study, job.blocks, job, job.key, layout.provenance(job.study, "sweep.lazy"))


Patch = Callable[[Slices, dict[str, Any]], None]  # writes cells that the job left out into a block's arrays


def produce(
    job: Job, out: Location | None, options: Options, attributes: dict[str, Any], patch: Patch | None = None
) -> xr.Dataset:
    thread_count(options.workers)
    path = None if out is None else check_output(out, inputs=job.study.files)
    check_study(job.study)
    notes: Counter[str] = Counter(attributes.pop("notes", {}))
    if path is None:
        cube = _in_memory(job, options, attributes, notes, patch)
    else:
        with locked(path):
            if not _already_there(path, job.study, options):
                _through_checkpoints(job, path, options, attributes, notes, patch)
            _tidy(path, job, options)
        cube = reading.open(path)
    for text, cells in notes.items():
        share = f"{cells:,} of {job.study.grid.size:,} cells"
        warn(f"{share} are {text}" if text.startswith(INVALID) else f"{text} (in {share})")
    return cube


def _in_memory(
    job: Job, options: Options, attributes: dict[str, Any], notes: Counter[str], patch: Patch | None
) -> xr.Dataset:
    study = job.study
    needed, free = cube_bytes(study), psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"the cube needs {in_units(needed)} of memory, but {in_units(free)} is free;"
            " give `out`, or use sweep.lazy"
        )
    arrays = {name: np.empty(study.grid.shape + study.item_shape(name)) for name in study.outputs}
    arrays["status"] = np.empty(study.grid.shape, np.int16)
    lock = threading.Lock()

    def deliver(index: int, results: Results) -> None:
        for name, values in _patched(job, index, results, patch).items():
            arrays[name][job.blocks[index]] = values
        with lock:
            notes.update(results.notes)

    _compute(job, range(len(job.blocks)), 0, deliver, options)
    return layout.cube(study, arrays, attributes | layout.notes_attribute(notes))


def _patched(job: Job, index: int, results: Results, patch: Patch | None) -> dict[str, Any]:
    if patch is None:
        return results.arrays
    shape = shape_of(job.blocks[index])
    arrays = {
        name: np.broadcast_to(a, shape + a.shape[len(shape) :]).copy() for name, a in results.arrays.items()
    }
    patch(job.blocks[index], arrays)
    return arrays


def _compute(job: Job, indices: Iterable[int], done: int, deliver: Deliver, options: Options) -> None:
    if done == len(job.blocks):
        return
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(options.client()) if callable(options.client) else options.client
        if client is not None:
            check_workers(client)
        advance = stack.enter_context(_progress("solving", len(job.blocks), done, options.progress))

        def counted(index: int, results: Results) -> None:
            deliver(index, results)
            advance()

        run_job(job, indices, counted, options.workers, client)


@contextlib.contextmanager
def _progress(text: str, total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown or total == 1:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(text, total=total, completed=done)
        tenths = [10 * done // total]

        def advance() -> None:
            bar.advance(task)
            # A log file, such as a batch job's, gets a line per tenth instead of a bar.
            tenth = int(10 * bar.tasks[0].completed // total)
            if not console.is_terminal and total >= 50 and tenth > tenths[0]:
                tenths[0] = tenth
                log.info("%s: %d%%", text, 10 * tenth)

        yield advance


def _already_there(path: Path, study: Study, options: Options) -> bool:
    """Whether `path` is this very cube. Any other file there is refused, unless it may be replaced."""
    if options.overwrite or not path.exists():
        return False
    with contextlib.suppress(InputError), reading.open(path) as cube:
        stored = [cube[name] for name in study.outputs if name in cube]
        alike = all(
            (v.dtype == np.float32, v.encoding.get("zlib", False))
            == (options.float32, options.compress and v.ndim > 0)
            for v in stored
        )
        whole = (
            len(stored) == len(study.outputs)
            and "status" in cube
            and cube["status"].shape == study.grid.shape
        )
        if alike and whole and load(cube).digest == study.digest:
            log.info(
                "%s already holds this study (made by %s); --overwrite computes it again.",
                path,
                cube.attrs.get("source", "?").partition(",")[0],
            )
            return True
    raise InputError(
        f"{path}: it exists and is not this study's cube in this storage;"
        " choose another output, or add --overwrite"
    )


def disk_needed(study: Study, float32: bool = False) -> tuple[int, int]:
    """At most this many bytes for the cube, and for the checkpoints that last until it is whole."""
    return cube_bytes(study, 4 if float32 else 8), cube_bytes(study) + 4096 * len(Job(study).blocks)


def check_disk(study: Study, folder: Path, float32: bool = False, saved: int = 0) -> str:
    cube, checkpoints = disk_needed(study, float32)
    needed, free = cube + max(checkpoints - saved, 0), shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"the run needs {in_units(needed)} of disk, but {in_units(free)} is free in {folder.resolve()};"
            " use a coarser grid, fewer outputs or another disk"
        )
    return f"{in_units(cube)} for the cube, at most {in_units(cube + checkpoints)} during the run"


def _through_checkpoints(
    job: Job,
    path: Path,
    options: Options,
    attributes: dict[str, Any],
    notes: Counter[str],
    patch: Patch | None,
) -> None:
    study, count = job.study, len(job.blocks)
    checkpoints = Checkpoints(folder_of(path) / job.key, study, job.blocks)
    path.with_name(path.name + ".partial").unlink(
        missing_ok=True
    )  # a killed assembly must not count against the disk
    disk = check_disk(study, path.parent, options.float32, checkpoints.size())
    log.info("%s cells; disk: %s.", f"{study.grid.size:,}", disk)
    saved = np.zeros(count, bool)
    if checkpoints.folder.exists():
        saved[:] = [checkpoints.load(index) is not None for index in range(count)]
        log.info("Resuming: %d of %d blocks are done.", saved.sum(), count)
    checkpoints.begin(attributes)
    try:
        _compute(
            job,
            (index for index in range(count) if not saved[index]),
            int(saved.sum()),
            checkpoints.save,
            options,
        )
    except (InputError, RunError):
        if not checkpoints.size():
            checkpoints.remove()
        raise

    outline = layout.outline(study, attributes, np.float32 if options.float32 else np.float64)

    def slabs(advance: Callable[[], None]) -> netcdf.Slabs:
        for index in range(count):
            results = checkpoints.load(index)
            if results is None:
                raise RunError(f"block {index} was damaged on disk; run this again to compute it anew")
            notes.update(results.notes)
            yield job.blocks[index], _patched(job, index, results, patch)
            advance()
        outline.attrs |= layout.notes_attribute(notes)

    with _progress("writing", count, 0, options.progress) as advance:
        netcdf.write(path, outline, slabs(advance), options.compress)


def _tidy(path: Path, job: Job, options: Options) -> None:
    """Checkpoints go last. Those of other studies may stand for hours of work, so they go only on request."""
    Checkpoints(folder_of(path) / job.key, job.study, job.blocks).remove()
    for folder in unfinished_runs(path):
        if options.overwrite:
            Checkpoints(folder, job.study, job.blocks).remove()
        else:
            warn(
                f"{folder} holds an unfinished run of another study or version;"
                " delete it if you no longer need it"
            )
