"""Check a stored cube against its checksums and against a fresh solve."""

import hashlib
from typing import Any

import numpy as np
import xarray as xr

from sweep.compute.cells import solve_points
from sweep.errors import InputError, RunError, listing
from sweep.store import layout
from sweep.store.netcdf import checksum_bytes
from sweep.store.reading import require_cube, slabs
from sweep.studies.loading import load


def verify(cube: Any, *, sample: int = 200, seed: int = 0) -> dict[str, int]:
    """Raise `RunError` if the cube is damaged or `sample` of its cells solve differently now.

    Returns how many variables were checksummed and how many cells were solved again.
    """
    if sample < 0 or seed < 0:
        raise InputError("`sample` and `seed` cannot be negative")
    opened = require_cube(cube)
    place = opened.encoding.get("source", "the cube")
    try:
        faults, summed = _checksum_faults(opened)
    except InputError as error:
        raise RunError(str(error)) from None
    solved = 0
    if not faults and "status" in opened:
        faults, solved = _solve_faults(opened, sample, seed)
    if faults:
        raise RunError(
            f"{place} fails: {'; '.join(faults)}. Restore it from a copy, or run it again with `sweep run`"
        )
    return {"checksums": summed, "cells": solved}


def _checksum_faults(cube: xr.Dataset) -> tuple[list[str], int]:
    faults = []
    if layout.study_checksum(cube.attrs["study"]) != cube.attrs.get("study_crc32"):
        faults.append("the study inside it has changed")
    summed = [str(name) for name, variable in cube.variables.items() if "sha256" in variable.attrs]
    for name in summed:
        digest = hashlib.sha256()
        for values in slabs(cube, name):
            digest.update(checksum_bytes(values))
        if digest.hexdigest() != cube[name].attrs["sha256"]:
            faults.append(f"{name} does not match its checksum")
    if summed and (bare := set(cube.variables) - set(summed)):
        faults.append(f"{listing(sorted(map(str, bare)))} has no checksum")
    return faults, len(summed)


def _solve_faults(cube: xr.Dataset, sample: int, seed: int) -> tuple[list[str], int]:
    study = load(cube)
    if absent := [name for name in study.outputs if name not in cube]:
        return [f"{listing(absent)} is missing"], 0
    grid = layout.grid_of(cube, study)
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
