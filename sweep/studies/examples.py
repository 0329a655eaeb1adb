"""The bundled example studies."""

import tomllib
from pathlib import Path


def folder() -> Path:
    package = Path(__file__).parents[1]
    # A wheel holds them inside the package; a checkout has them at its top.
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder().glob("*.toml"))}


def examples() -> dict[str, str]:
    """List the bundled example studies.

    Returns:
        The title of each, by the name that stands for it wherever a study is asked for.

    Example:
        >>> sweep.examples()["teasel"]
        'Wild teasel along a roadside'
    """
    return {name: tomllib.loads(path.read_text(encoding="utf-8"))["title"] for name, path in paths().items()}


def title(path: Path) -> str:
    return str(tomllib.loads(path.read_text(encoding="utf-8"))["title"])


def data_files(path: Path) -> list[Path]:
    """The tables and rasters that an example reads."""
    text = path.read_text(encoding="utf-8")
    return [file for file in sorted(folder().iterdir()) if f'"{file.name}"' in text]
