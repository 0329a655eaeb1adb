"""Whether a run fits on its disk."""

import shutil
from pathlib import Path

from sweep.cells.cube_job import CubeJob
from sweep.cells.preflight import cube_bytes, in_units
from sweep.errors import InputError
from sweep.studies.study import Study

_FILE_BYTES = 4096  # what a checkpoint takes beyond its values


def disk_needed(study: Study, float32: bool = False) -> tuple[int, int]:
    """At most this many bytes for the cube, and for the checkpoints that last until it is whole."""
    return cube_bytes(study, 4 if float32 else 8), cube_bytes(study) + _FILE_BYTES * len(CubeJob(study))


def check_disk(
    study: Study, folder: Path, float32: bool = False, saved: int = 0, in_place: bool = False
) -> str:
    """Returns the need in words. A cube that is written `in_place` has no checkpoints."""
    cube, checkpoints = disk_needed(study, float32)
    checkpoints = 0 if in_place else checkpoints
    needed, free = cube + checkpoints - saved, shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"the run needs {in_units(needed)} of disk, but {in_units(free)} is free in {folder.resolve()};"
            " use a coarser grid, fewer outputs or another disk"
        )
    during = "" if in_place else f", at most {in_units(cube + checkpoints)} during the run"
    return f"{in_units(cube)} for the cube{during}"
