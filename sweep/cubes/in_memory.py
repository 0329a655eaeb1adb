"""A run whose cube stays in memory."""

import threading
from typing import Any

import numpy as np
import psutil
import xarray as xr

from sweep.cells.cube_job import CubeJob
from sweep.cells.preflight import cube_bytes, in_units
from sweep.cells.solving import Results
from sweep.cubes.options import Options, Patch, patched
from sweep.errors import InputError
from sweep.store import layout
from sweep.store.recorded_notes import first_notes, recorded_notes


def in_memory(job: CubeJob, options: Options, attributes: dict[str, Any], patch: Patch | None) -> xr.Dataset:
    study = job.study
    needed, free = cube_bytes(study), psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"the cube needs {in_units(needed)} of memory, but {in_units(free)} is free;"
            " give `out=`, or use `sweep.lazy`"
        )
    attributes = attributes | first_notes(study, attributes.get("notes", {}))
    notes = recorded_notes(attributes)
    arrays = {name: np.empty(study.grid.shape + study.item_shape(name)) for name in study.outputs}
    arrays["status"] = np.empty(study.grid.shape, np.int16)
    lock = threading.Lock()

    def deliver(index: int, results: Results) -> None:
        for name, values in patched(job, index, results, patch).items():
            arrays[name][job.blocks[index]] = values
        with lock:
            notes.update(results.notes)

    with options.executor() as executor:
        executor.run(job, deliver)
    return layout.cube(study, arrays, attributes | layout.notes_attribute(notes))
