"""Get a study from wherever it is."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import xarray as xr

from sweep.errors import DamageError, InputError, entry_point, unknown, warn
from sweep.files.cubes.opening import check_attributes, is_cube, open_file
from sweep.files.text import read_toml
from sweep.outputs import ITEM_DIMENSIONS
from sweep.studies import examples
from sweep.studies.arguments import Axes, Settings, StudyLike
from sweep.studies.grammar.inlining import Inliner
from sweep.studies.grammar.labelled import settings, with_arrays_in_time
from sweep.studies.grammar.overrides import edited
from sweep.studies.grammar.plain import plain
from sweep.studies.grammar.python_functions import Function
from sweep.studies.inputs import recipes
from sweep.studies.study import Study


@entry_point
def load(
    study: StudyLike,
    *,
    set: Settings | None = None,
    grid: Axes | None = None,
    outputs: str | Iterable[str] | None = None,
) -> Study:
    """Read and check a study.

    Args:
        study: An example's name, the path of a study file or a cube, a dict, or a cube.
        set: Fixes parameters and drops their axes. A value may be an `xarray.DataArray`, whose dimensions
            become the cube's first; arrays pair by the names of their dimensions. Of an `xarray.Dataset`,
            such as a posterior, the variables that are parameters are used.
        grid: Adds or replaces axes, which are all crossed with each other.
        outputs: Replaces the study's list of outputs.

    Returns:
        The study, which every function that takes one accepts.

    Example:
        >>> phi = xarray.DataArray([0.95, 1.0], dims="bay")
        >>> sweep.load("otter", set={"phi": phi}).title
        'California sea otter: northward recolonization'
    """
    loaded = _as_written(study, set)
    fixed = settings(set, loaded.parameters)
    if fixed or grid or outputs is not None:
        inliner = Inliner(Path())
        loaded = loaded.changed_to(inliner.inline(edited(loaded, fixed, grid or {}, outputs)), inliner.files)
    if loaded.solvable:
        _ = loaded.typical  # faults of the model show only once one is built
    return loaded


def load_scenario(study: StudyLike, set: Settings | None) -> Study:
    """A study for work on one scenario, where an array in `set` would go unused."""
    loaded = load(study, set=set)
    time = (loaded.time.name,) if loaded.time else ()
    for key, value in settings(set, loaded.parameters).items():
        if isinstance(value, xr.DataArray) and value.dims not in ((), time):
            raise InputError(f"set {key}: one scenario takes one number; for an array, use `sweep.run`")
    return loaded


def _as_written(source: StudyLike | xr.DataArray, set: Settings | None = None) -> Study:
    """Of `set`, it takes only the arrays that bring its axis of time, without which it is no study."""
    if isinstance(source, Study):
        # What its functions read may have changed, and with it their hashes.
        has_code = any(function.code for function in source.stored.functions)
        return source.changed_to(plain(source.document, "")) if has_code else source
    if isinstance(source, xr.Dataset | xr.DataArray):
        return stored_study(source)
    if isinstance(source, Mapping):
        inliner = Inliner(Path())
        return Study(with_arrays_in_time(inliner.inline(source), set), files=inliner.files)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a study is a name, a path, a dict or a cube, not {type(source).__name__}")
    path = Path(source).expanduser()
    if is_cube(path):
        with open_file(path) as cube:
            return stored_study(cube, path=path)
    if not os.path.isfile(path):
        bundled = examples.paths()
        if str(source) not in bundled:
            if path.suffix or len(path.parts) > 1:
                raise InputError(f"{source}: there is no such file; check its name and folder")
            raise unknown("study", "file or example", source, bundled)
        path = bundled[str(source)]
    written, inliner = read_toml(path), Inliner(path.parent)
    try:
        return Study(with_arrays_in_time(inliner.inline(written), set), path.stem, [path, *inliner.files])
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def stored_study(
    cube: xr.Dataset | xr.DataArray, with_code: StudyLike | None = None, path: Path | None = None
) -> Study:
    """The study inside a cube. It is complete, so no file is read.

    Only Python functions are missing from it. They are taken from the study `with_code`, if that is given.
    """
    files = [Path(file) for file in [path or getattr(cube, "encoding", {}).get("source")] if file]
    place = str(files[0]) if files else "this array"
    check_attributes(cube.attrs, place)
    try:
        recipe = json.loads(cube.attrs["study"])
        functions = {} if with_code is None else _code_for(recipes.recorded_functions(recipe), with_code)
        inputs = cube if isinstance(cube, xr.Dataset) else cube.coords.to_dataset()
        document, drawn = recipes.joined(recipe, inputs, functions), recipes.stored_draws(recipe, inputs)
    except InputError:
        raise
    except (ValueError, RecursionError, LookupError, TypeError, AttributeError):
        raise DamageError(f"{place}: the study inside it is damaged; restore the file from a copy") from None
    study = Study(document, files[0].stem if files else "study", files, drawn)
    if not study.solvable:  # these would take a solve to find
        study.item_labels = {
            dim: list(map(str, cube[dim].values.flat)) for dim in ITEM_DIMENSIONS if dim in cube.coords
        }
    return study


def _code_for(recorded: dict[str, Function], study: StudyLike) -> dict[str, Function]:
    """The functions of a study, by the hashes that a cube has on record for them."""
    given = _as_written(study)
    at_hand = {function.sha256: function for function in given.stored.functions if function.code}
    by_place = recipes.recorded_functions(given.stored.recipe)
    for place, function in recorded.items():
        if function.sha256 in at_hand:
            continue
        other = by_place.get(place)
        if other is None or other.sha256 not in at_hand:
            raise InputError(
                f"study: it has no function at {place}, where the cube had {function.name}; add it"
            )
        if other.python == function.python or other.arguments != function.arguments:
            raise InputError(
                f"study: the function {other.name} at {place}, or a value that it reads, has changed since"
                " the cube was made; give it as it was, or run the study again"
            )
        warn(
            f"study: the cube was made with Python {function.python}, so {function.name} at {place} cannot"
            " be compared with its hash; `sweep.verify` with `study=` shows whether the two agree"
        )
        at_hand[function.sha256] = at_hand[other.sha256]
    return at_hand
