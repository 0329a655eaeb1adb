"""Cases and the members of a stack: the parameters that they set, and what only describes them."""

import difflib
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError, shorten, unknown
from sweep.files.tables import fold
from sweep.studies.grammar import schema
from sweep.studies.grammar.parameters import RESERVED, Parameters

Columns = dict[str, NDArray[Any]]
_NEAR_MISS = 0.65  # difflib's ratio: two swapped letters in three are a slip, and "notes" is not "rates"


def refuse_near_miss(heading: str, spellings: Iterable[str], place: str) -> None:
    """A misspelt parameter must not pass for a description, which would leave the parameter unchanged."""
    folded = {fold(spelling): spelling for spelling in spellings}
    for near in difflib.get_close_matches(fold(heading)[:100], folded, 1, _NEAR_MISS):
        error = unknown(place, "parameter", heading, [folded[near]])
        raise InputError(f"{error} If it only describes the rows, give it a name that is less alike")


def columns_of(
    rows: Sequence[Mapping[str, object]], axis: str, kind: str, parameters: Parameters, taken: Collection[str]
) -> tuple[Columns, Columns]:
    """The values of each parameter that some row sets, and the other keys as coordinates."""
    place, own_keys = f"grid.{axis}.{kind}", ["name", *(schema.MATRICES if kind == "stack" else ())]
    spellings: dict[str, list[str]] = {}
    coordinates: Columns = {}
    for key in dict.fromkeys(key for row in rows for key in row if key not in own_keys):
        if name := parameters.find(key):
            spellings.setdefault(name, []).append(key)
            continue
        first = next(number for number, row in enumerate(rows, 1) if key in row)
        refuse_near_miss(key, [*parameters.spellings, *own_keys[1:]], f"{place}[{first}]")
        name = _coordinate_name(key, axis, {*taken, *parameters.described, *coordinates})
        coordinates[name] = _descriptions([row.get(key) for row in rows], f"{place}.{key}")
    columns = {name: _values(rows, name, keys, parameters, place) for name, keys in spellings.items()}
    return columns, coordinates


def _values(
    rows: Sequence[Mapping[str, object]], name: str, keys: list[str], parameters: Parameters, place: str
) -> NDArray[Any]:
    is_text = name in parameters.labels
    default = parameters.labels[name] if is_text else parameters.formulas[name].constant
    values = []
    for number, row in enumerate(rows, 1):
        given = [row[key] for key in keys if key in row]
        if len(given) > 1:
            raise InputError(f"{place}[{number}]: '{name}' occurs twice; keep one")
        if not given and default is None:
            raise InputError(f"{place}: '{name}' is a formula, so give it in every case or in none")
        value = given[0] if given else default
        values.append(value if type(value) is float and not is_text else parameters.typed(name, value, place))
    return np.array(values)


def _coordinate_name(key: str, axis: str, taken: set[str]) -> str:
    """The heading as a name that netCDF takes. One that is in use gets the axis's name in front."""
    name = re.sub(r"\W+", "_", key).strip("_")[:64]
    while not name[:1].isalpha() or name in taken or name in RESERVED or name == "R0":
        name = f"{axis}_{name}"
    return name


def _descriptions(values: list[Any], place: str) -> NDArray[Any]:
    for value in values:
        if not (value is None or isinstance(value, str | int | float)):
            raise InputError(f"{place}: this is no parameter; give text or a number, not {shorten(value)}")
    if all(type(value) is int and abs(value) < 2**31 for value in values):
        return np.array(values, np.int32)
    if all(value is None or schema.is_real(value) for value in values):
        return np.array([math.nan if value is None else value for value in values], float)
    return np.array(["" if value is None or value != value else str(value)[:500] for value in values])
