"""What to make of an output that exists already."""

import logging
import os
from pathlib import Path

import numpy as np
import xarray as xr

from sweep.errors import DamageError, InputError
from sweep.files.cubes.opening import open_file
from sweep.files.cubes.zarr_folders import UNFINISHED
from sweep.store.integrity import checksum_faults
from sweep.store.own_files import run_to_replace
from sweep.store.unfinished import Storage
from sweep.studies.loading import load
from sweep.studies.study import Study


def is_taken(path: Path) -> bool:
    """An empty folder, as `mkdir` leaves it for a Zarr cube, counts as a free name."""
    return bool(os.listdir(path)) if path.is_dir() else path.exists()


def is_finished(path: Path, study: Study, storage: Storage, read_all: bool) -> bool:
    """Whether `path` is this very cube. Anything else there is refused."""
    if not is_taken(path):
        return False
    reason = "it exists and is not this study's cube in this storage"
    try:
        with open_file(path) as cube:
            if UNFINISHED in cube.attrs:
                reason = "it holds an unfinished run that is damaged, or of another study, storage or version"
            elif _holds(cube, study, storage):
                faults = checksum_faults(cube) if read_all else []
                if not faults:
                    maker = cube.attrs.get("source", "?").partition(",")[0]
                    logging.getLogger("sweep").info(
                        "%s already holds this study (made by %s); `overwrite=True` computes it again.",
                        path,
                        maker,
                    )
                    return True
                reason = f"it holds this study, but {faults[0]}"
    except DamageError:
        reason += ", or is damaged"
    except InputError:
        pass
    run_to_replace(path)  # has other advice for a folder that is not ours
    raise InputError(f"{path}: {reason}; choose another output, or add `overwrite=True`")


def _holds(cube: xr.Dataset, study: Study, storage: Storage) -> bool:
    stored = [cube[name] for name in study.outputs if name in cube]
    alike = all(
        (v.dtype == np.float32, v.encoding.get("zlib", False))
        == (storage.float32, storage.compress and v.ndim > 0)
        for v in stored
    )
    whole = (
        len(stored) == len(study.outputs) and "status" in cube and cube["status"].shape == study.grid.shape
    )
    return alike and whole and load(cube).digest == study.digest
