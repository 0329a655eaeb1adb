"""Labelled arrays and posterior draws, from files or from Python, as datasets in a study's document."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from solvers.arrays import Floats
from sweep.errors import InputError, listing, unknown, warn
from sweep.files import rasters
from sweep.files.draws import Draws, draws_in_memory, read_draws
from sweep.studies.grammar import schema
from sweep.studies.grammar.parameters import Parameters
from sweep.studies.inputs.arrays import combined

Locate = Callable[[str], Path]  # the path of a file that the study names


def inline_arrays(document: dict[str, Any], locate: Locate) -> None:
    """Move the arrays under [parameters] to `arrays`. Each parameter keeps one value, for one scenario."""
    table, found = document.get("parameters", {}), {}
    for name, entry in table.items() if isinstance(table, dict) else ():
        described = dict(entry) if isinstance(entry, dict) else {"value": entry}
        if isinstance(described.get("value"), xr.DataArray):
            found[name] = described.pop("value")
        elif "file" in described or "variable" in described:
            keys = {
                key: described.pop(key) for key in schema.keys(schema.VariableReference) if key in described
            }
            reference = schema.parse(schema.VariableReference, keys, f"parameters.{name}")
            found[name] = rasters.read_variable(locate(reference.file), reference.variable)
        else:
            continue
        if "value" not in described or not found[name].ndim:
            described["value"] = _middle(found[name])
        table[name] = described
    written = document.get("arrays", {})
    if not isinstance(written, Mapping) or not all(isinstance(one, xr.DataArray) for one in written.values()):
        raise InputError('arrays: give an array beside its parameter, as { value = 1, file = "…" }')
    found = {name: array for name, array in found.items() if array.ndim}
    if found or "arrays" in document:
        parameters = Parameters(table)
        named = {parameters.name(str(key), "arrays"): array for key, array in written.items()}
        document["arrays"] = combined(named | found, parameters)
        if not document["arrays"]:
            del document["arrays"]


def _middle(array: xr.DataArray) -> float | str:
    values = np.asarray(array.values).reshape(-1)
    if values.dtype.kind not in "fiub":
        return str(values[0]) if values.size else ""
    known = values[np.isfinite(values)].astype(float)
    return float(np.quantile(known, 0.5, method="lower")) if known.size else 0.0


def settings(given: object, parameters: Parameters) -> dict[str, Any]:
    """What `set` gives, by name. Of a dataset, only the variables that are parameters count."""
    given = _dataset(given)
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            f"set: give a dict such as {{'temp': raster}} or an xarray.Dataset, not {type(given).__name__}"
        )
    if not isinstance(given, xr.Dataset):
        return {str(key): value for key, value in given.items()}
    names = [str(key) for key in given.data_vars]
    names += [str(key) for key, one in given.coords.items() if one.ndim and key not in given.dims]
    matched = {name: given[name] for name in names if parameters.find(name)}
    for name in set(names) - set(matched):
        elements = [one for one in parameters.described if re.fullmatch(rf"{re.escape(name)}_?\d+", one)]
        if elements := [one for one in elements if one not in matched]:
            warn(
                f"set: '{name}' is no parameter, so it does not change {listing(elements)}; pick each"
                f" element yourself, as in .assign({elements[0]}=lambda d: d['{name}'][..., 0])"
            )
    if not matched:
        raise InputError(
            f"set: none of the dataset's variables ({listing(names)}) is a parameter"
            f" ({listing(parameters.described)}); rename them with .rename()"
        )
    return matched


def with_arrays_in_time(document: dict[str, Any], given: object) -> dict[str, Any]:
    """If the study's time is a dimension that only arrays in `set` have, the study with those arrays."""
    model = document.get("model")
    if given is None or not isinstance(model, dict) or "environments" not in model:
        return document
    spec = schema.parse(schema.Document, document)
    in_time, written = spec.model.environments, xr.Dataset() if spec.arrays is None else spec.arrays
    if in_time is None or in_time.over in {*spec.grid, *written.dims}:
        return document
    parameters = Parameters(spec.parameters)
    timed = {
        parameters.name(key, "set"): array
        for key, array in settings(given, parameters).items()
        if isinstance(array, xr.DataArray) and in_time.over in array.dims
    }
    if not timed:
        return document
    others = {str(name): array for name, array in written.data_vars.items()}
    return document | {"arrays": combined(others | timed, parameters)}


def _dataset(given: object) -> object:
    """The posterior of an ArviZ fit, or the dataset at a node of an xarray.DataTree. Else `given` itself."""
    if not isinstance(given, xr.Dataset) and not hasattr(given, "columns"):
        given = getattr(given, "posterior", given)
    return given.to_dataset() if isinstance(given, xr.DataTree) else given


def inline_draws(entry: dict[str, Any], axis: str, parameters: Parameters, locate: Locate) -> None:
    """Replace an axis's sources by a dataset of parameters, and list under `columns` what each came from."""
    place, sources = f"grid.{axis}", entry["draws"]
    if _is_inlined(sources, axis, parameters):
        return
    sources = _listed(sources)
    if not sources:
        raise InputError(f'{place}.draws: give a table, as {{ file = "fit.csv" }}, or a list of them')
    parts: list[dict[str, Floats]] = []
    matches: list[dict[str, str]] = []
    for number, source in enumerate(sources, 1):
        here = f"{place}.draws[{number}]" if len(sources) > 1 else f"{place}.draws"
        asked = {"columns": entry.get("columns", {})}
        if isinstance(source, dict) and "columns" in source:
            source = dict(source)
            asked = {"columns": source.pop("columns")}
        draws = _opened(source, here, locate)
        matched = match_columns(draws, parameters, schema.parse(schema.Columns, asked, place).columns)
        if matches and (odd := sorted(set(matched) ^ set(matches[0]))):
            raise InputError(
                f"{draws.place}: only one of this and the first table has draws of {listing(odd)};"
                " give tables of one fit"
            )
        values = draws.read(list(dict.fromkeys(matched.values())))
        parts.append({name: values[heading] for name, heading in matched.items()})
        matches.append(matched)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in matches[0]}
    labels = np.arange(len(next(iter(columns.values()))), dtype=np.int32)
    entry["draws"] = xr.Dataset({name: (axis, values) for name, values in columns.items()}, {axis: labels})
    entry["columns"] = matches[0]


def _is_inlined(sources: object, axis: str, parameters: Parameters) -> bool:
    if not (
        isinstance(sources, xr.Dataset) and sources and list(sources.coords) == list(sources.dims) == [axis]
    ):
        return False
    labels = sources.indexes[axis]
    numeric = all(name in parameters.formulas and one.dtype == float for name, one in sources.items())
    return (
        numeric
        and all(one.ndim for one in sources.values())
        and labels.dtype == np.int32
        and labels.is_unique
    )


def _listed(sources: object) -> list[Any]:
    if isinstance(sources, dict) and isinstance(sources.get("file"), list):
        return [sources | {"file": file} for file in sources["file"]]
    return sources if isinstance(sources, list) else [sources]


def _opened(source: object, place: str, locate: Locate) -> Draws:
    source = _dataset({"file": source} if isinstance(source, str) else source)
    if not isinstance(source, dict) or (source and all(isinstance(one, list) for one in source.values())):
        return draws_in_memory(source, place)
    spec = schema.parse(schema.FileReference, source, place)
    if spec.column is not None:
        raise InputError(f'{place}: replace `column` by columns = {{ parameter = "heading" }}')
    return read_draws(locate(spec.file), spec.sheet, spec.encoding, spec.decimal, spec.range, spec.where)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name)


# Ways to compare a heading with a parameter, the strictest first: beta[1] and beta.1 are beta_1, or beta1.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    lambda name: "_".join(_words(name)),
    lambda name: "".join(_words(name)),
    lambda name: "".join(_words(name)).casefold(),
)


def match_columns(draws: Draws, parameters: Parameters, asked: Mapping[str, str]) -> dict[str, str]:
    """The heading that gives each parameter. Those in `asked` come first, then those of the same name."""
    matched: dict[str, str] = {}
    for key, heading in asked.items():
        name = parameters.name(key, "columns")
        if name in parameters.labels:
            raise InputError(f"columns: '{name}' is text and cannot be drawn; give it an axis of its own")
        alike = ([one for one in draws.headings if spell(one) == spell(heading)] for spell in _SPELLINGS)
        matched[name] = _only(next(filter(None, alike), []), heading, draws)
    # The sampler's own columns, such as lp__ and .chain, are no estimates.
    free = [one for one in draws.headings if not (one.endswith("__") or one.startswith(".")) and _words(one)]
    for spell in _SPELLINGS:
        headings: dict[str, list[str]] = {}
        for heading in free:
            if heading not in matched.values():
                headings.setdefault(spell(heading), []).append(heading)
        open_names = {key: name for key, name in parameters.spellings.items() if name not in matched}
        for key, name in open_names.items():
            if name in parameters.formulas and name not in matched and spell(key) in headings:
                heading = _only(headings[spell(key)], name, draws)
                if rivals := [other for other, taken in matched.items() if taken == heading]:
                    raise InputError(
                        f"{draws.place}: the column '{heading}' could be {rivals[0]} or {name};"
                        f' choose with columns = {{ {name} = "{heading}" }}'
                    )
                matched[name] = heading
    if not matched:
        example = f'{next(iter(parameters.formulas), "parameter")} = "heading"'
        raise InputError(
            f"{draws.place}: none of its columns ({listing(filter(None, draws.headings))}) matches a"
            f" parameter ({listing(parameters.formulas)}); map them beside `draws`,"
            f" as in columns = {{ {example} }}. The table needs a row for each draw and a column for each"
            " parameter: a summary of the fit will not do, and a long table must be made wide"
        )
    return {name: matched[name] for name in parameters.formulas if name in matched}


def _only(headings: list[str], wanted: str, draws: Draws) -> str:
    if not headings:
        raise unknown(draws.place, "column", wanted, filter(None, draws.headings))
    if len(headings) > 1:
        raise InputError(
            f"{draws.place}: the columns {listing(headings)} all match '{wanted}';"
            " rename one, or choose with `columns` beside `draws`"
        )
    return headings[0]
