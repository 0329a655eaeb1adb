"""HDF5 locks each file that it opens, and gives up where locks are broken, as on some shared file systems.

Our files never change once they have their name, so `sweep/__init__.py` turns those locks off. HDF5 reads
that setting only when it is loaded, which may have been earlier.
"""

import errno
import sys
import tempfile
from pathlib import Path

from sweep.errors import InputError


def try_lock(descriptor: int, shared: bool = False) -> None:
    """Raises `BlockingIOError` if another process has it, and another `OSError` where locks fail."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)


def blame_broken_locks(path: Path, writing: bool = False) -> None:
    """After HDF5 has failed to open or create a file: raise an error that says so if locks are the cause."""
    try:
        with tempfile.TemporaryFile(dir=path.parent) if writing else path.open("rb") as file:
            try_lock(file.fileno(), shared=True)
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.EOPNOTSUPP):
            raise InputError(
                f"{path}: netCDF cannot lock files on this file system; import sweep before netCDF4,"
                " or set the environment variable HDF5_USE_FILE_LOCKING to FALSE"
            ) from None
