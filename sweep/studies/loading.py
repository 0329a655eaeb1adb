"""Get a study from wherever it is."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sweep.errors import DamageError, InputError, unknown
from sweep.files.cubes.opening import check_attributes, is_cube, open_file
from sweep.files.text import read_toml
from sweep.studies import examples
from sweep.studies.grammar.inlining import Inliner
from sweep.studies.grammar.overrides import edited
from sweep.studies.grammar.plain import plain
from sweep.studies.study import Study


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
        with open_file(path) as cube:
            return stored_study(cube.attrs, str(path), [path])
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


def stored_study(attrs: Mapping[str, Any], place: str, files: list[Path]) -> Study:
    """The study inside a cube. It is complete, so no file is read."""
    check_attributes(attrs, place)
    try:
        document = json.loads(attrs["study"])
    except (ValueError, RecursionError):
        raise DamageError(f"{place}: the study inside it is damaged; restore the file from a copy") from None
    return Study(document, files[0].stem if files else "study", files)
