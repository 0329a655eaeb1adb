"""Write a file so that its name holds either the old contents or all of the new ones."""

import contextlib
import glob
import os
import re
import secrets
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
                    partial.unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name, which becomes `path` once its contents are safely on disk.

    No two writers get the same name, so `path` ends as the whole file of one of them, without any lock.
    """
    partial = path.with_name(f"{_short_name(path)}.{_host()}-{os.getpid()}-{secrets.token_hex(4)}.partial")
    try:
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
