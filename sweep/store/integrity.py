"""Check all of a cube against its checksums, for the commands that vouch for every value."""

import hashlib
from pathlib import Path

import xarray as xr

from sweep.errors import DamageError, listing
from sweep.files.cubes.checksums import WHOLE, checksum_bytes
from sweep.files.cubes.opening import ORIGINAL, open_file
from sweep.store.reading import files_of, slabs


def checksum_faults(cube: xr.Dataset) -> list[str]:
    """Reads every variable. A chunk that fails its own checksum raises `DamageError`."""
    faults, bare = [], []
    for name, variable in cube.variables.items():
        if WHOLE not in variable.attrs:
            bare.append(name)
            continue
        digest = hashlib.sha256()
        for values in slabs(cube, str(name)):
            digest.update(checksum_bytes(values))
        if digest.hexdigest() != variable.attrs[WHOLE]:
            faults.append(f"{name} does not match its checksum")
    if bare:
        faults.append(f"there is no checksum for {listing(bare)}")
    return faults


def unconfirmed_files(cube: xr.Dataset) -> list[Path]:
    """Check the file behind a cube, before its values are stored with new checksums.

    The file is opened anew, because plain xarray may have read `cube`. Damage raises `DamageError`. A copy
    whose values no longer match the checksums is returned: a selection or a mask cannot be told from damage.
    """
    unconfirmed = []
    for path in filter(Path.is_file, files_of(cube)):
        with open_file(path) as stored:
            faults = checksum_faults(stored)
            if faults and stored.encoding[ORIGINAL]:
                raise DamageError(
                    f"{path}: {'; '.join(faults)}; restore it from a copy or run its study again"
                )
        if faults:
            unconfirmed.append(path)
    return unconfirmed
