"""Write a file so that its name holds either the old contents or all of the new ones."""

import contextlib
import errno
import glob
import os
import re
import secrets
import shutil
import socket
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import psutil

from sweep.errors import InputError, RunError, listing

Location = str | os.PathLike[str]

_NAME_BYTES = 200  # what is kept of a name in its temporary one, since file systems allow 255
_ABANDONED_SECONDS = 24 * 3600  # no writer pauses for so long
_WRITER = re.compile(r"\.(?P<host>[0-9a-f]{8})-(?P<process>[0-9]{1,9})-[0-9a-f]{8}\.partial")


def check_output(location: Location, suffixes: Iterable[str] = (), inputs: Iterable[Path] = ()) -> Path:
    """The path of an output, once it is known to be writable and none of the `inputs`."""
    path, suffixes = Path(location).expanduser(), list(suffixes)
    try:
        is_zarr = path.is_dir() and path.suffix.lower() == ".zarr"
        if path.exists() and not (path.is_file() or is_zarr):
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


def sync(path: Path) -> None:
    """Have a file's contents, or a folder's names, reach the disk."""
    is_folder = path.is_dir()
    with contextlib.suppress(*[OSError] * is_folder):  # not every system can sync a folder
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_synced(path: Path, contents: bytes | memoryview) -> None:
    """For a file inside a `new_folder`."""
    with path.open("wb") as file:
        file.write(contents)
        file.flush()
        os.fsync(file.fileno())


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _short_name(path: Path) -> str:
    return os.fsencode(path.name)[:_NAME_BYTES].decode(errors="ignore")


def remove_abandoned(path: Path) -> None:
    """Delete what killed writers of `path` left. On another host, only its age shows that one is dead."""
    name = _short_name(path)
    for partial in path.parent.glob(f"{glob.escape(name)}.*.partial"):
        if writer := _WRITER.fullmatch(partial.name, len(name)):
            with contextlib.suppress(OSError):
                dead = writer["host"] == _host() and not psutil.pid_exists(int(writer["process"]))
                if dead or time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                    remove_folder(partial, named_after=path) if partial.is_dir() else partial.unlink()


def temporary_name(path: Path) -> Path:
    """No two writers get the same, and `remove_abandoned` can tell whose it is."""
    return path.with_name(f"{_short_name(path)}.{_host()}-{os.getpid()}-{secrets.token_hex(4)}.partial")


def _failed(path: Path, error: OSError) -> RunError:
    return RunError(f"{path}: writing failed ({error.strerror or error}); free some space and run this again")


@contextlib.contextmanager
def replacing(path: Path, by_way_of: Path | None = None) -> Iterator[Path]:
    """A temporary name, beside `path` or in another folder, which becomes `path` once it is safely on disk.

    No two writers get the same name, so `path` ends as the whole file of one of them, without any lock.
    """
    partial = temporary_name(path if by_way_of is None else by_way_of / path.name)
    try:
        yield partial
        sync(partial)
        partial.replace(path)
        sync(path.parent)
    except OSError as error:
        raise _failed(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)


@contextlib.contextmanager
def new_folder(path: Path, parents: bool = True) -> Iterator[Path]:
    """A temporary folder beside `path`. It is removed afterwards, unless `rename_folder` has moved it."""
    partial = temporary_name(path)
    try:
        partial.mkdir(parents=parents)
        yield partial
    except OSError as error:
        raise _failed(path, error) from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def rename_folder(folder: Path, path: Path) -> bool:
    """Returns False, and changes nothing, if `path` holds anything. So of several writers the first wins."""
    sync(folder)
    try:
        folder.rename(path)
    except OSError as error:
        if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
            return False
        raise
    sync(path.parent)
    return True


def remove_folder(folder: Path, named_after: Path | None = None) -> None:
    """It is renamed first, so that nobody finds half of it or adds to it."""
    doomed = temporary_name(named_after or folder)
    with contextlib.suppress(OSError):
        folder.rename(doomed)
        shutil.rmtree(doomed, ignore_errors=True)
