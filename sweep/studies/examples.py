"""The bundled example studies."""

import shutil
import tomllib
from pathlib import Path

from sweep.errors import InputError, entry_point, unknown
from sweep.files.writing import Location, check_output, replacing


def folder() -> Path:
    package = Path(__file__).parents[1]
    # A wheel holds them inside the package; a checkout has them at its top.
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder().glob("*.toml"))}


@entry_point
def examples() -> dict[str, str]:
    """List the bundled example studies.

    Returns:
        The title of each, by the name that stands for it wherever a study is asked for.

    Example:
        >>> sweep.examples()["teasel"]
        'Wild teasel along a roadside'
    """
    return {name: tomllib.loads(path.read_text(encoding="utf-8"))["title"] for name, path in paths().items()}


@entry_point
def init(example: str = "otter", out: Location | None = None, *, overwrite: bool = False) -> list[Path]:
    """Copy an example, with its data files, to edit.

    Args:
        example: One of the names that `examples` gives.
        out: The copy of the study file, or a folder for it. By default, the working folder.
        overwrite: Whether files that are there may be replaced.

    Returns:
        The copies, the study file first.

    Example:
        >>> [path.name for path in sweep.init("herb_years", "mine.toml")]
        ['mine.toml', 'herb_years.csv']
    """
    bundled = paths()
    if example not in bundled:
        raise unknown("init", "example", example, bundled)
    original = bundled[example]
    path = Path(out or "").expanduser()
    path = path / original.name if path.is_dir() else path
    copies = {path: original} | {path.parent / data.name: data for data in data_files(original)}
    for copy, source in copies.items():
        check_output(copy, inputs=[source])
        if copy.exists() and not overwrite and (copy == path or copy.read_bytes() != source.read_bytes()):
            raise InputError(
                f"{copy}: it exists; choose another name or folder with `out=`, or add `overwrite=True`"
            )
    for copy, source in copies.items():
        with replacing(copy) as partial:
            shutil.copyfile(source, partial)
    return list(copies)


def data_files(path: Path) -> list[Path]:
    """The tables and rasters that an example reads."""
    text = path.read_text(encoding="utf-8")
    return [file for file in sorted(folder().iterdir()) if f'"{file.name}"' in text]
