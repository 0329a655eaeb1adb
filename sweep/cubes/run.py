"""`run`, `solve` and `lazy`, and the steps that every run shares."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from sweep.cells.cube_job import CubeJob
from sweep.cells.notes import warn_of_notes, warn_of_sample
from sweep.cells.preflight import check_study
from sweep.cells.solving import only_solution
from sweep.cubes.in_memory import in_memory
from sweep.cubes.options import Options, Patch
from sweep.cubes.to_file import to_file
from sweep.errors import InputError, entry_point
from sweep.files.writing import Location, check_output
from sweep.jobs.executor import ClientLike
from sweep.jobs.on_threads import thread_count
from sweep.store import layout
from sweep.store.recorded_notes import first_notes, recorded_notes
from sweep.store.unfinished import Part
from sweep.studies.arguments import Axes, Settings, StudyLike
from sweep.studies.loading import load, load_scenario


@entry_point
def run(
    study: StudyLike,
    *,
    grid: Axes | None = None,
    set: Settings | None = None,
    outputs: Iterable[str] | None = None,
    out: Location | None = None,
    workers: int | None = None,
    client: "ClientLike | None" = None,
    overwrite: bool = False,
    compress: bool = False,
    float32: bool = False,
    progress: bool = False,
    part: tuple[int, int] | None = None,
) -> xr.Dataset:
    """Solve every cell of a study.

    Args:
        study: An example's name, the path of a study file or a cube, a dict, or a cube.
        grid: Adds or replaces axes.
        set: Fixes parameters, to numbers or to labelled arrays.
        outputs: Replaces the study's list of outputs.
        out: Where to store the cube; by default it stays in memory. A name that ends in `.zarr` gives a
            Zarr folder, and any other a netCDF file. The same call again carries on after an interruption.
        workers: The number of threads; by default all cores.
        client: A dask client, to solve on its cluster instead.
        overwrite: Whether another cube or file at `out` may be replaced.
        compress: Whether to compress the stored cube, which is slower.
        float32: Whether to store outputs with seven digits, in half the space.
        progress: Whether to show a progress bar, in a terminal or a notebook.
        part: `(K, N)` solves only the Kth of N shares into `out`, counting from 1. Parts may run at once or
            in any order. The call without `part` solves what is left and finishes the cube.

    Returns:
        The cube, with a variable per output and `status`. A stored one is opened lazily. After a part,
        the cells that are not solved yet are `pending`.

    Example:
        >>> sweep.run("otter", grid={"phi": [1.0], "theta": [0.7, 0.8]})["c_star"].shape
        (1, 2)
    """
    share = None if part is None else Part.of(part)
    if out is None and (compress or float32):
        raise InputError("`compress=True` and `float32=True` are ways to store a cube; give `out=` too")
    if out is None and share:
        raise InputError("part: parts meet in one stored cube; give `out=` too")
    loaded = load(study, set=set, grid=grid, outputs=outputs)
    options = Options(workers, client, overwrite, compress, float32, progress, share)
    return produce(CubeJob(loaded), out, options, layout.provenance(loaded, "sweep run"))


@entry_point
def solve(
    study: StudyLike, *, set: Settings | None = None, outputs: Iterable[str] | None = None
) -> xr.Dataset:
    """Solve the one scenario at the parameters' values, whatever the grid.

    Args:
        study: An example's name, the path of a study file or a cube, a dict, or a cube.
        set: Other values for parameters.
        outputs: Replaces the study's list of outputs.

    Returns:
        A cube of one cell. An invalid scenario raises `InputError`.

    Example:
        >>> sweep.solve("otter", set={"phi": 1.0})["lambda_"].item() > 1
        True
    """
    loaded = load_scenario(study, set)
    only_solution(loaded, {})
    return run(loaded.without_grid(), outputs=outputs)


@entry_point
def lazy(
    study: StudyLike,
    *,
    grid: Axes | None = None,
    set: Settings | None = None,
    outputs: Iterable[str] | None = None,
) -> xr.Dataset:
    """The cube as dask arrays. Computing a selection solves only the blocks that it touches.

    Args:
        study: An example's name, the path of a study file or a cube, a dict, or a cube.
        grid: Adds or replaces axes.
        set: Fixes parameters, to numbers or to labelled arrays.
        outputs: Replaces the study's list of outputs.

    Returns:
        A cube of which nothing is solved yet.

    Example:
        >>> speeds = sweep.lazy("otter")["c_star"].isel(phi=0).values
    """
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
    if path is None:
        cube = in_memory(job, options, attributes, patch)
    else:
        cube = to_file(job, path, options, attributes, patch)
    warn_of_notes(recorded_notes(cube.attrs), job.study.grid.size)
    return cube
