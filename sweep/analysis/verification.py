"""Check a stored cube against its checksums and against a fresh solve."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from solvers.arrays import Ints
from solvers.status import Status
from sweep.cells.blocks import Blocks, cells_per_block
from sweep.cells.solving import Results, blank, solve_points
from sweep.errors import DamageError, InputError, RunError, entry_point, listing
from sweep.files.cubes.checksums import WHOLE
from sweep.files.cubes.opening import ORIGINAL, check_attributes
from sweep.jobs.executor import ClientLike, Executor
from sweep.jobs.job import Job
from sweep.store import layout
from sweep.store.integrity import checksum_faults
from sweep.store.reading import files_of, reading, require_cube
from sweep.store.recorded_notes import warn_of_cube
from sweep.studies.arguments import CubeLike, StudyLike
from sweep.studies.inputs.grids import Grid
from sweep.studies.loading import load, stored_study
from sweep.studies.study import Study


@entry_point
def verify(
    cube: CubeLike,
    *,
    sample: int = 200,
    seed: int = 0,
    study: StudyLike | None = None,
    workers: int | None = None,
    client: "ClientLike | None" = None,
    progress: bool = False,
) -> dict[str, int]:
    """Check every value of a cube against its checksums, and solve some of its cells again.

    Args:
        cube: A cube or its path. One that was never stored has no checksums, and is only solved again.
        sample: How many cells to solve again.
        seed: Chooses those cells.
        study: For a cube that was made with Python functions, the study that has them.
        workers: The number of threads that solve; by default one for each core.
        client: A dask client, whose cluster then does the solving.
        progress: Whether to show how far the solving is.

    Returns:
        How many variables match their `checksums`, and how many `cells` were solved again.

    Raises:
        RunError: The cube is damaged, lacks a checksum, or solves differently now.

    Example:
        >>> sweep.run("otter", set={"phi": 1}, out="otter.nc").close()
        >>> sweep.verify("otter.nc", sample=50)["cells"]
        50
    """
    if sample < 0 or seed < 0:
        raise InputError("`sample=` and `seed=` cannot be negative")
    try:
        with Executor(workers, client, progress) as executor:
            if isinstance(cube, xr.Dataset):
                return _verify(require_cube(cube), sample, seed, study, executor)
            with require_cube(cube) as opened:
                return _verify(opened, sample, seed, study, executor)
    except DamageError as error:
        raise RunError(str(error)) from None


def _verify(
    cube: xr.Dataset, sample: int, seed: int, with_code: StudyLike | None, executor: Executor
) -> dict[str, int]:
    place = cube.encoding.get("source", "the cube")
    check_attributes(cube.attrs, place)
    stored = bool(files_of(cube)) or any(WHOLE in variable.attrs for variable in cube.variables.values())
    faults, solved = checksum_faults(cube) if stored else [], 0
    if faults and cube.encoding.get(ORIGINAL) is False:
        raise RunError(
            f"{place} cannot be verified: {'; '.join(faults)}. Another program saved it, and a selection or a"
            " masked copy has no checksums of its own; verify the cube that it came from"
        )
    if not faults and "status" in cube:
        with reading(cube):
            faults, solved = _solve_faults(cube, load(stored_study(cube, with_code)), sample, seed, executor)
    if faults:
        raise RunError(
            f"{place} fails: {'; '.join(faults)}. Restore it from a copy, or run it again with `sweep.run`"
        )
    warn_of_cube(cube)
    return {"checksums": len(cube.variables) if stored else 0, "cells": solved}


@dataclass
class _SolveAgain(Job[Results]):
    """Solves some cells, given by their positions on each axis. The cube stays with the caller."""

    study: Study
    grid: Grid
    cells: list[Ints]
    blocks: Blocks

    def __len__(self) -> int:
        return len(self.blocks)

    def __call__(self, number: int) -> Results:
        (part,) = self.blocks[number]
        given = self.grid.points([positions[part] for positions in self.cells])
        return solve_points(self.study, given, part.stop - part.start, self.study.outputs)


def _solve_faults(
    cube: xr.Dataset, study: Study, sample: int, seed: int, executor: Executor
) -> tuple[list[str], int]:
    if absent := [name for name in study.outputs if name not in cube]:
        return [f"{listing(absent)} is missing"], 0
    grid = layout.grid_of(cube, study)
    if not sample:
        return [], 0
    cells = grid.scatter(min(sample, 3) if "c_simulated" in study.outputs else sample, seed)
    count = cells[0].size if cells else 1
    if cells:  # in the order in which they are stored, so that no chunk is read twice
        cells = list(np.unravel_index(np.sort(np.ravel_multi_index(cells, grid.shape)), grid.shape))
    job = _SolveAgain(study, grid, cells, Blocks((count,), cells_per_block(study, study.outputs)))
    fresh, faults = blank(study, study.outputs, (count,), Status.pending), []

    def put(number: int, results: Results) -> None:
        for name, values in results.arrays.items():
            fresh[name][job.blocks[number]] = values

    executor.run(job, put, "solving again")
    for name, values in fresh.items():
        variable = cube.variables[name]
        stored = [
            variable.isel(
                {d: index[k] for d, index in zip(grid.dims, cells, strict=True)}, missing_dims="ignore"
            ).values
            for k in range(count)
        ]
        # A minimum is flat, so its place, and whatever is taken there, is less sure than its value.
        tolerance = (
            1e-8 if name in ("lambda_", "R0", "c_star", "c_star_G", "spread_margin", "status") else 1e-5
        )
        tolerance = max(tolerance, 1e-6) if variable.dtype == np.float32 else tolerance
        scale = np.abs(values[np.isfinite(values)]).max(initial=0) if name != "status" else 0
        wrong = ~np.isclose(
            np.reshape(stored, values.shape),
            values,
            rtol=tolerance,
            atol=1e-4 * tolerance * scale,
            equal_nan=True,
        )
        if wrong.any():
            faults.append(
                f"{name} differs from a fresh solve in {wrong.reshape(count, -1).any(axis=1).sum()}"
                f" of {count} cells"
            )
    return faults, count
