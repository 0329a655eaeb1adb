"""Check all of a cube against its checksums, for the commands that vouch for every value."""

import hashlib
import json
from pathlib import Path

import xarray as xr

from sweep.errors import DamageError, listing, warn
from sweep.files.cubes.checksums import CHUNK_SHAPE, PER_CHUNK, WHOLE, checksum_bytes, chunks_of, crc32
from sweep.files.cubes.opening import ORIGINAL, open_file
from sweep.files.cubes.zarr_folders import CHECKSUMS
from sweep.store.reading import files_of, reading, slabs


def checksum_faults(cube: xr.Dataset) -> list[str]:
    """Reads every variable. A chunk that fails its own checksum raises `DamageError`."""
    faults, bare = [], []
    by_chunk = json.loads(cube.attrs.get(CHECKSUMS, "{}"))  # all that the outputs of a Zarr cube have
    for name, variable in cube.variables.items():
        if WHOLE in variable.attrs:
            sound = _sha256(cube, str(name)) == variable.attrs[WHOLE]
        elif name in by_chunk:
            sound = _crc32s(cube, variable, by_chunk[name][CHUNK_SHAPE]) == by_chunk[name][PER_CHUNK]
        else:
            bare.append(name)
            continue
        if not sound:
            faults.append(f"{name} does not match its checksum")
    if bare:
        faults.append(f"there is no checksum for {listing(bare)}")
    return faults


def _sha256(cube: xr.Dataset, name: str) -> str:
    digest = hashlib.sha256()
    for values in slabs(cube, name):
        digest.update(checksum_bytes(values))
    return digest.hexdigest()


def _crc32s(cube: xr.Dataset, variable: xr.Variable, chunk: list[int]) -> str | None:
    if len(chunk) != variable.ndim:
        return None
    with reading(cube):
        chunks = chunks_of(variable.shape, tuple(chunk))
        return "".join(crc32(checksum_bytes(variable[slices].values)) for slices in chunks)


def confirm_before_copying(cube: xr.Dataset) -> str:
    """Check the file behind a cube, before its values are stored with new checksums.

    The file is opened anew, because plain xarray may have read `cube`. Damage raises `DamageError`. A copy
    whose values no longer match the checksums gets a warning: a selection or a mask cannot be told from
    damage. Returns what `history` should add.
    """
    remarks = ""
    for path in filter(Path.exists, files_of(cube)):
        with open_file(path) as stored:
            faults = checksum_faults(stored)
            if faults and stored.encoding[ORIGINAL]:
                raise DamageError(
                    f"{path}: {'; '.join(faults)}; restore it from a copy or run its study again"
                )
        if faults:
            warn(f"{path}: another program saved it, so no checksum confirms the values copied from it")
            remarks += f"; no checksum confirmed the values from {path.name}"
    return remarks
