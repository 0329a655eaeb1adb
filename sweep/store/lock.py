"""Keep a second run from doing the work of the first, where the file system allows. Nothing rests on it."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from sweep.errors import InputError
from sweep.files.cubes.locks import try_lock


@contextlib.contextmanager
def locked(cube: Path) -> Iterator[None]:
    """The system releases the lock when its holder dies. Where locks fail, the run goes on without one."""
    path = cube.with_name(cube.name + ".lock")
    with contextlib.ExitStack() as held:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            held.callback(os.close, descriptor)
            try_lock(descriptor)
        except BlockingIOError:
            raise InputError(
                f"{cube}: another run is writing it; wait for that one, or share the work with `part=`"
            ) from None
        except OSError:
            pass
        try:
            yield
        finally:
            held.close()
            with contextlib.suppress(OSError):
                if not path.stat().st_size:  # or it is someone else's file of that name
                    path.unlink()
