"""Open a netCDF or Zarr cube. Every cube and every stored study comes through `open_file`."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.errors import DamageError, InputError
from sweep.files.cubes import dates
from sweep.files.cubes.checksums import crc32
from sweep.files.cubes.headers import check_header, unreadable
from sweep.files.cubes.locks import blame_broken_locks
from sweep.files.cubes.zarr_folders import is_zarr, open_zarr

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2
# A key of an opened cube's `encoding`: true for a file that spreadsweep wrote, false for a copy of one.
ORIGINAL = "written_by_spreadsweep"


def is_cube(path: Path) -> bool:
    if is_zarr(path):
        return True
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        signed = file.read(8).startswith((b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02"))
    return signed or path.suffix.lower() == ".nc"


def open_file(path: Path, just_written: bool = False) -> "xr.Dataset":
    """A lazy dataset whose header, study and axes are sound, and whose values are checked as they are read.

    A file that this process has `just_written` is spared the trial of its header in another process.
    Of an unfinished Zarr cube it gives only the inputs.
    """
    # xarray is slow to import, and a study file needs none of it.
    from sweep.files.cubes.checked_arrays import checked

    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: you may not read this file; change its permissions")
    stored, original = open_zarr(path) if path.is_dir() else _open_netcdf(path, just_written)
    try:
        check_attributes(stored.attrs, str(path))
        cube = checked(stored, str(path), has_checksums=original)
        dates.decode(cube)
    except InputError:
        stored.close()
        raise
    cube.encoding[ORIGINAL] = original
    return cube


def _open_netcdf(path: Path, just_written: bool) -> tuple["xr.Dataset", bool]:
    import xarray as xr

    original = just_written or check_header(path)
    try:
        options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
        return xr.open_dataset(path, engine="netcdf4", **options), original
    except (OSError, RuntimeError, ValueError, AttributeError, LookupError) as error:
        blame_broken_locks(path)
        raise unreadable(path, error) from None


def check_attributes(attrs: Mapping[str, Any], place: str) -> None:
    """Refuse global attributes that are not a cube's, are of a later format, or are damaged."""
    if "format_version" not in attrs or not isinstance(attrs.get("study"), str):
        raise DamageError(
            f"{place}: it carries no study; give a whole cube made by `sweep.run`, not one of its variables"
        )
    version = str(attrs["format_version"])
    if not version.isdecimal() or int(version) < 1:
        raise _damaged(place, "format_version")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{place}: it has format {version}, but this spreadsweep reads up to {FORMAT_VERSION};"
            " upgrade spreadsweep"
        )
    if text_checksum(attrs["study"]) != str(attrs.get("study_crc32")):
        raise _damaged(place, "study")
    if "notes" in attrs and not _notes_are_sound(str(attrs["notes"]), attrs.get("notes_crc32")):
        raise _damaged(place, "list of notes")


def _notes_are_sound(notes: str, checksum: str | None) -> bool:
    if checksum is not None:
        return text_checksum(notes) == str(checksum)
    try:  # format 1 has no checksum for them
        return isinstance(json.loads(notes), dict)
    except ValueError:
        return False


def text_checksum(text: str) -> str:
    return crc32(text.encode(errors="replace"))


def _damaged(place: str, part: str) -> DamageError:
    return DamageError(
        f"{place}: the {part} inside it is damaged or was edited; restore the file from a copy"
    )
