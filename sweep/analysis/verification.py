"""Check a stored cube against its checksums and against a fresh solve."""

from typing import Any

import numpy as np
import xarray as xr

from sweep.cells.solving import solve_points
from sweep.errors import DamageError, InputError, RunError, entry_point, listing
from sweep.files.cubes.checksums import WHOLE
from sweep.files.cubes.opening import ORIGINAL, check_attributes
from sweep.store import layout
from sweep.store.integrity import checksum_faults
from sweep.store.reading import files_of, reading, require_cube
from sweep.store.recorded_notes import warn_of_cube
from sweep.studies.loading import load, stored_study
from sweep.studies.study import Study


@entry_point
def verify(cube: Any, *, sample: int = 200, seed: int = 0, study: Any = None) -> dict[str, int]:
    """Check every value of a cube against its checksums, and solve some of its cells again.

    Args:
        cube: A cube or its path. One that was never stored has no checksums, and is only solved again.
        sample: How many cells to solve again.
        seed: Chooses those cells.
        study: For a cube that was made with Python functions, the study that has them.

    Returns:
        How many variables match their `checksums`, and how many `cells` were solved again.

    Raises:
        RunError: The cube is damaged, lacks a checksum, or solves differently now.

    Example:
        >>> sweep.verify("otter.nc", sample=50)["cells"]
        50
    """
    if sample < 0 or seed < 0:
        raise InputError("`sample` and `seed` cannot be negative")
    try:
        if isinstance(cube, xr.Dataset):
            return _verify(require_cube(cube), sample, seed, study)
        with require_cube(cube) as opened:
            return _verify(opened, sample, seed, study)
    except DamageError as error:
        raise RunError(str(error)) from None


def _verify(cube: xr.Dataset, sample: int, seed: int, with_code: Any) -> dict[str, int]:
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
            faults, solved = _solve_faults(cube, load(stored_study(cube, with_code)), sample, seed)
    if faults:
        raise RunError(
            f"{place} fails: {'; '.join(faults)}. Restore it from a copy, or run it again with `sweep run`"
        )
    warn_of_cube(cube)
    return {"checksums": len(cube.variables) if stored else 0, "cells": solved}


def _solve_faults(cube: xr.Dataset, study: Study, sample: int, seed: int) -> tuple[list[str], int]:
    if absent := [name for name in study.outputs if name not in cube]:
        return [f"{listing(absent)} is missing"], 0
    grid = layout.grid_of(cube, study)
    if not sample:
        return [], 0
    cells = grid.scatter(min(sample, 3) if "c_simulated" in study.outputs else sample, seed)
    count = cells[0].size if cells else 1
    fresh, faults = solve_points(study, grid.points(cells), count, study.outputs).arrays, []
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
