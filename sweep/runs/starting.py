"""`run`, `solve` and `lazy`, and the steps that every run shares."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from sweep.compute.cells import INVALID, only_solution
from sweep.compute.jobs import Job
from sweep.compute.preflight import check_study
from sweep.compute.scheduling import thread_count
from sweep.errors import InputError, warn
from sweep.files.writing import Location, check_output
from sweep.runs.execution import Options, Patch
from sweep.runs.in_memory import in_memory
from sweep.runs.to_file import to_file
from sweep.store import layout
from sweep.studies.loading import load

_MOST_NOTES = 8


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


def solve(
    study: Any, *, set: Mapping[str, Any] | None = None, outputs: Iterable[str] | None = None
) -> xr.Dataset:
    """The one scenario at the parameters' values, whatever the grid."""
    loaded = load(study, set=set)
    only_solution(loaded, {})
    return run(loaded.without_grid(), outputs=outputs)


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


def produce(
    job: Job, out: Location | None, options: Options, attributes: dict[str, Any], patch: Patch | None = None
) -> xr.Dataset:
    thread_count(options.workers)
    path = None if out is None else check_output(out, inputs=job.study.files)
    check_study(job.study)
    notes: Counter[str] = Counter(attributes.pop("notes", {}))
    if path is None:
        cube = in_memory(job, options, attributes, notes, patch)
    else:
        cube = to_file(job, path, options, attributes, notes, patch)
    ranked = sorted(notes.items(), key=lambda note: (not note[0].startswith(INVALID), -note[1]))
    for text, cells in ranked[:_MOST_NOTES]:
        share = f"{cells:,} of {job.study.grid.size:,} cells"
        warn(f"{share} are {text}" if text.startswith(INVALID) else f"{text} (in {share})")
    if len(ranked) > _MOST_NOTES:
        warn(f"there are {len(ranked) - _MOST_NOTES} more notes, which `sweep info` lists")
    return cube
