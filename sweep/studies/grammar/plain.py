"""Python objects in a study, such as arrays and data frames, as plain data."""

import datetime
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from solvers.arrays import as_floats
from solvers.kernels.build import name_of
from sweep import limits
from sweep.errors import InputError, shorten, warn
from sweep.files.matrices import Matrix
from sweep.studies.grammar import schema
from sweep.studies.grammar.life_tables import RATES, is_numeric_series
from sweep.studies.grammar.python_functions import Function


def plain(value: Any, place: str, depth: int = 0) -> Any:
    """A copy made of dicts, lists, text and numbers. Labelled matrices become `Matrix` objects or stacks.

    Python functions become `Function` objects. The arrays of parameters and tables of draws stay as they are.
    """
    limits.check(place or "the study", depth, limits.NESTING, "levels of nesting")
    if type(value) in (float, bool, Matrix) or value is None or schema.is_real(value) and type(value) is int:
        return value
    if type(value) is list:  # before the slow checks, since a stack has many thousands of rows
        return _items(value, place, depth)
    if isinstance(value, Function):  # what it reads may have changed since it was hashed
        return value if value.code is None else Function.of(value.code, place)
    if _stays_labelled(value, place):
        return value
    if place == "grid" and isinstance(value, Mapping):
        _check_crossed(value)
    if isinstance(value, datetime.date) and place.startswith("grid."):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, str | os.PathLike):
        text = str(os.fspath(value))
        if "\0" in text or any("\ud800" <= letter <= "\udfff" for letter in text if not letter.isascii()):
            raise InputError(f"{place}: {shorten(text)} holds a character that cannot be stored; remove it")
        return text
    if isinstance(value, Mapping):
        table = {plain(str(key), place): item for key, item in value.items() if item is not None}
        if "kernel" in table and not isinstance(table["kernel"], str | Mapping | int | float):
            try:
                table["kernel"], implied = name_of(table["kernel"])
            except ValueError as error:
                raise InputError(f"{place}.kernel: {error}") from None
            table = implied | table
        return {key: plain(item, f"{place}.{key}".lstrip("."), depth + 1) for key, item in table.items()}
    _check_array_size(value, place)
    if hasattr(value, "dims") and value.ndim in (2, 3):
        return _labelled(value, place)
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        if place.endswith(".cases"):
            return plain(
                (value if "name" in value.columns else value.reset_index(names="name")).to_dict("records"),
                place,
                depth,
            )
        if not (place.endswith(schema.MATRICES) and ".ages." not in place) and len(value.columns) == 1:
            return plain(value.iloc[:, 0], place, depth)
        if len(value.columns) == len(value) + 1:  # the row names were read as a column
            value = value.set_index(value.columns[0])
        return Matrix(
            place, value.to_numpy().tolist(), list(map(str, value.index)), list(map(str, value.columns))
        )
    if hasattr(value, "__array__"):
        array = as_floats(value) if np.ma.isMaskedArray(value) else np.asarray(value)
        return array.tolist() if array.dtype.kind in "fiu" else plain(array.tolist(), place, depth + 1)
    if isinstance(value, list | tuple | range):
        return _items(value, place, depth)
    if callable(value):
        return Function.of(value, place)
    kind = "a whole number this large" if isinstance(value, int) else shorten(value)
    raise InputError(
        f"{place}: {kind} cannot be part of a study; use a number, text in quotes, a list or a table"
    )


def _items(values: Sequence[object], place: str, depth: int) -> list[object]:
    limits.check(place, len(values), limits.AXIS_LENGTH, "values")
    return [item if type(item) is float else plain(item, place, depth + 1) for item in values]


def _check_array_size(array: object, place: str) -> None:
    """Refuse an array by its shape, as a list of its values takes four times its memory."""
    shape: tuple[int, ...] = getattr(array, "shape", ())
    if len(shape) == 1:
        limits.check(place, shape[0], limits.AXIS_LENGTH, "values")
    elif shape and place.endswith(schema.MATRICES):
        limits.check(place, min(shape[-2:]), limits.STAGES, "stages")
    limits.check(place, math.prod(shape), limits.STACK_VALUES, "values")


def _stays_labelled(value: object, place: str) -> bool:
    section, *keys = place.split(".")
    if place.startswith("model.ages.") and keys[1] in RATES:
        return is_numeric_series(value)
    if section == "grid" and keys[1:] == ["draws"]:
        return any(hasattr(value, mark) for mark in ("columns", "data_vars", "posterior"))
    is_array = isinstance(value, xr.DataArray) and value.ndim > 0
    return section == "arrays" or (section == "parameters" and is_array and keys[1:] in ([], ["value"]))


def _check_crossed(grid: Mapping[str, object]) -> None:
    arrays = {key: value for key, value in grid.items() if isinstance(value, xr.DataArray)}
    for key, array in arrays.items():
        if array.ndim > 1:
            raise InputError(f"grid.{key}: an axis has one dimension; give this array in `set` instead")
    for (first, one), (second, other) in itertools.combinations(arrays.items(), 2):
        if one.ndim and one.dims == other.dims:
            warn(
                f"grid: {first} and {second} share the dimension '{one.dims[0]}', but `grid` crosses every"
                " value of one with every value of the other; to keep them paired, give them in `set`"
            )


def _labelled(array: Any, place: str) -> Any:
    """An xarray.DataArray: its last two dimensions are to and from, unless they are named so."""
    if {"to", "from"} <= set(array.dims):
        array = array.transpose(..., "to", "from")
    if array.shape[-1] != array.shape[-2]:
        raise InputError(f"{place}: the last two dimensions must be 'to' and 'from', of one length")
    names = [
        [str(label) for label in array[dim].values] if dim in array.coords else None
        for dim in array.dims[-2:]
    ]
    if array.ndim == 2:
        return Matrix(place, array.values.tolist(), *names)
    labels = [label if type(label) is int else str(label) for label in array[array.dims[0]].values.tolist()]
    if len(set(labels)) < len(labels):
        raise InputError(f"{place}: a label along '{array.dims[0]}' occurs twice; make them differ")
    members = {
        label: Matrix(place, values, *names)
        for label, values in zip(labels, array.values.tolist(), strict=True)
    }
    return LabelledStack(str(array.dims[0]), members)


@dataclass(frozen=True)
class LabelledStack:
    axis: str
    members: dict[Any, Matrix]
