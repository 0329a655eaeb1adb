"""Write a file so that its name holds either the old contents or all of the new ones."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from sweep.errors import InputError, RunError, listing

Location = str | os.PathLike[str]


def check_output(location: Location, suffixes: Iterable[str] = (), inputs: Iterable[Path] = ()) -> Path:
    """The path of an output, once it is known to be writable and none of the `inputs`."""
    path, suffixes = Path(location).expanduser(), list(suffixes)
    try:
        if path.is_dir() or (path.exists() and not path.is_file()):
            raise InputError(f"{path}: this is not a plain file; give the name of one")
        if suffixes and path.suffix.lower() not in suffixes:
            raise InputError(f"{path}: the name must end in one of {listing(suffixes)}")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path}: this file is an input of the command; choose another output")
        path = path.resolve() if path.is_symlink() else path  # or the rename would replace the link
        with tempfile.TemporaryFile(dir=path.parent):
            pass
    except OSError as error:
        raise InputError(
            f"{path}: cannot write there ({error.strerror}); create the folder or choose another"
        ) from None
    return path


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDWR if path.is_file() else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name, which becomes `path` once its contents are safely on disk."""
    partial = path.with_name(path.name + ".partial")
    try:
        partial.unlink(missing_ok=True)
        yield partial
        _sync(partial)
        partial.replace(path)
        with contextlib.suppress(OSError):  # not every system can sync a folder
            _sync(path.parent)
    except OSError as error:
        raise RunError(
            f"{path}: writing failed ({error.strerror or error}); free some space and run this again"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)
