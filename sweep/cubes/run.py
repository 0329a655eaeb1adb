"""`run`, `solve` and `lazy`, and the steps that every run shares."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from sweep.cells.cube_job import CubeJob
from sweep.cells.notes import warn_of_notes, warn_of_sample
from sweep.cells.preflight import check_study
from sweep.cells.solving import only_solution
from sweep.cubes.execution import Options, Patch
from sweep.cubes.in_memory import in_memory
from sweep.cubes.to_file import to_file
from sweep.errors import InputError, entry_point
from sweep.files.writing import Location, check_output
from sweep.jobs.on_threads import thread_count
from sweep.store import layout
from sweep.store.recorded_notes import first_notes, recorded_notes
from sweep.studies.loading import load, load_scenario


@entry_point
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
    return produce(CubeJob(loaded), out, options, layout.provenance(loaded, "sweep run"))


@entry_point
def solve(
    study: Any, *, set: Mapping[str, Any] | None = None, outputs: Iterable[str] | None = None
) -> xr.Dataset:
    """The one scenario at the parameters' values, whatever the grid."""
    loaded = load_scenario(study, set)
    only_solution(loaded, {})
    return run(loaded.without_grid(), outputs=outputs)


@entry_point
def lazy(
    study: Any,
    *,
    grid: Mapping[str, Any] | None = None,
    set: Mapping[str, Any] | None = None,
    outputs: Iterable[str] | None = None,
) -> xr.Dataset:
    """The cube as dask arrays. Computing a selection solves only the blocks that it touches."""

    from sweep.store.deferred import deferred_cube

    job = CubeJob(load(study, set=set, grid=grid, outputs=outputs))
    check_study(job.study)
    attributes = layout.provenance(job.study, "sweep.lazy") | first_notes(job.study, {})
    warn_of_sample(job.study, job.study.grid)
    return deferred_cube(job.study, job.blocks, job, job.key, attributes)


def produce(
    job: CubeJob,
    out: Location | None,
    options: Options,
    attributes: dict[str, Any],
    patch: Patch | None = None,
) -> xr.Dataset:
    thread_count(options.workers)
    path = None if out is None else check_output(out, inputs=job.study.files)
    if job.study.solvable or not job.known:  # joining cubes may need no solve
        check_study(job.study)
    attributes = attributes | first_notes(job.study, attributes.get("notes", {}))
    notes = recorded_notes(attributes)
    if path is None:
        cube = in_memory(job, options, attributes, notes, patch)
    else:
        cube = to_file(job, path, options, attributes, notes, patch)
    warn_of_notes(recorded_notes(cube.attrs), job.study.grid.size)
    return cube
