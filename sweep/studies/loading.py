"""Get a study from wherever it is."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sweep.errors import InputError, unknown
from sweep.files.text import read_toml
from sweep.studies import examples
from sweep.studies.grammar.inlining import Inliner
from sweep.studies.grammar.overrides import edited
from sweep.studies.grammar.plain import plain
from sweep.studies.study import Study

FORMAT_VERSION = 1


def load(
    study: Any,
    *,
    set: Mapping[str, Any] | None = None,
    grid: Mapping[str, Any] | None = None,
    outputs: Iterable[str] | None = None,
) -> Study:
    """Read and check a study: an example's name, the path of a study file or a cube, a dict, or a cube.

    `set` fixes parameters and drops their axes, `grid` adds or replaces axes, and `outputs` replaces the
    study's list.
    """
    loaded = _as_written(study)
    if set or grid or outputs is not None:
        document = edited(loaded, plain(set or {}, "set"), grid or {}, outputs)
        inliner = Inliner(Path())
        loaded = Study(inliner.inline(document), loaded.name, [*loaded.files, *inliner.files])
    _ = loaded.typical  # faults of the model show only once one is built
    return loaded


def _as_written(source: Any) -> Study:
    if isinstance(source, Study):
        return source
    if hasattr(source, "attrs"):
        origin = [Path(path) for path in [getattr(source, "encoding", {}).get("source")] if path]
        return stored_study(source.attrs, str(origin[0]) if origin else "this array", origin)
    if isinstance(source, Mapping):
        inliner = Inliner(Path())
        return Study(inliner.inline(source), files=inliner.files)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a study is a name, a path, a dict or a cube, not {type(source).__name__}")
    path = Path(source).expanduser()
    if is_cube(path):
        return _study_in_file(path)
    if not os.path.isfile(path):
        bundled = examples.paths()
        if str(source) not in bundled:
            if path.suffix or len(path.parts) > 1:
                raise InputError(f"{source}: there is no such file; check its name and folder")
            raise unknown("study", "file or example", source, bundled)
        path = bundled[str(source)]
    written, inliner = read_toml(path), Inliner(path.parent)
    try:
        return Study(inliner.inline(written), path.stem, [path, *inliner.files])
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def is_cube(path: Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(8).startswith((b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02")) or path.suffix == ".nc"


def _study_in_file(path: Path) -> Study:
    import xarray as xr

    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as dataset:
            attrs = dataset.attrs
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        raise unreadable(path, error) from None
    return stored_study(attrs, str(path), [path])


def unreadable(path: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(
        f"{path}: this is not a readable netCDF file ({reason});"
        " restore it from a copy or run its study again"
    )


def check_format(attrs: Mapping[str, Any], place: str) -> None:
    if "format_version" not in attrs or not isinstance(attrs.get("study"), str):
        raise InputError(
            f"{place}: it carries no study; give a whole cube made by `sweep run`, not one of its variables"
        )
    if str(attrs["format_version"]) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{place}: it has format {attrs['format_version']},"
            f" but this spreadsweep reads up to {FORMAT_VERSION};"
            " upgrade spreadsweep"
        )


def stored_study(attrs: Mapping[str, Any], place: str, files: list[Path]) -> Study:
    """The study inside a cube. It is complete, so no file is read."""
    check_format(attrs, place)
    try:
        document = json.loads(attrs["study"])
    except (ValueError, RecursionError):
        raise InputError(f"{place}: the study inside it is damaged; restore the file from a copy") from None
    return Study(document, files[0].stem if files else "study", files)
