"""A study as a cube stores it: a recipe, which is small text, and inputs, which are variables.

The recipe is the study's document, with a reference such as {"#values": "distances_1"} in place of each
input. A format 1 cube is a recipe without references, so it needs no other reader.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.kernels import wind
from sweep.errors import InputError
from sweep.files.cubes.checksums import checksum_bytes
from sweep.studies.grammar import schema
from sweep.studies.grammar.python_functions import Function
from sweep.studies.inputs.arrays import CHECKSUM_ATTRIBUTES
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid

# Small tables stay in the recipe as they were written, where they outlast any selection from the cube.
MOST_CASES_AS_TEXT = 1000
# Stacks and distances bring dimensions that no output has. Those multiply the rows of `to_dataframe()` and
# are lost in `cube[["c_star"]]`, which is worth it only when the text would run to megabytes.
MOST_NUMBERS_AS_TEXT = 100_000


class Split:
    """`recipe` is the document as plain JSON data, and `inputs` are the variables that it refers to."""

    def __init__(self, document: Mapping[str, Any], grid: Grid) -> None:
        self.inputs: dict[str, xr.Variable] = {}
        self.functions: list[Function] = []
        self._taken = {*document.get("parameters", ()), *grid.dims}
        self._taken |= {name for axis in grid.axes.values() for name in axis.coordinates}
        self._taken |= set(document["arrays"].variables) if "arrays" in document else set()
        axes = [axis for axis in grid.axes.values() if axis.kind != "array"]
        entries = zip(document.get("grid", {}).items(), axes, strict=True)
        packed = {key: self._axis(entry, axis) for (key, entry), axis in entries}
        self.recipe = {
            key: packed if key == "grid" else self._node(value, key) for key, value in document.items()
        }

    def _node(self, node: Any, key: str) -> Any:
        if isinstance(node, Function):
            self.functions.append(node)
            return {"#function": node.record()}
        if isinstance(node, xr.Dataset):
            self.inputs |= {str(name): variable for name, variable in node.variables.items()}
            dims = {name: list(variable.dims) for name, variable in node.variables.items()}
            return {"#dataset": [[[name, dims[name]] for name in part] for part in (node, node.coords)]}
        if isinstance(node, dict):
            return {name: self._node(value, name) for name, value in node.items()}
        if not isinstance(node, list):
            return node
        if key in ("distances", "weights", *wind.SPEEDS) and len(node) > MOST_NUMBERS_AS_TEXT:
            name = self._free_name(key)
            self.inputs[name] = xr.Variable(f"{name}_row", np.array(node, float), {"long_name": key})
            return {"#values": name}
        return [item if type(item) is float else self._node(item, "") for item in node]

    def _free_name(self, name: str) -> str:
        name = f"input_{name}"
        while any(taken.startswith(name) for taken in self._taken):
            name += "_"
        self._taken.add(name)
        return name

    def _axis(self, entry: Any, axis: Axis) -> Any:
        is_range = isinstance(entry, dict) and "start" in entry
        if axis.numeric and not is_range and len(axis) > MOST_NUMBERS_AS_TEXT:
            self.inputs[axis.name] = xr.Variable(axis.name, axis.labels)
            return {"#values": axis.name}
        if axis.kind == "cases" and len(axis) > MOST_CASES_AS_TEXT:
            return {"cases": {"#rows": self._rows(axis)}}
        if axis.kind == "stack":
            matrices = [member[key] for member in entry["stack"] for key in schema.MATRICES if key in member]
            if sum(len(rows) ** 2 for rows in matrices) > MOST_NUMBERS_AS_TEXT:
                return {"stack": {"#rows": self._rows(axis) | self._matrices(entry["stack"], axis.name)}}
        return self._node(entry, "")

    def _rows(self, axis: Axis) -> dict[str, Any]:
        columns = axis.parameters | axis.coordinates
        for name, values in {axis.name: axis.labels, **columns}.items():
            self.inputs[name] = xr.Variable(axis.name, values)
        return {"axis": axis.name, "columns": sorted(columns)}

    def _matrices(self, members: list[dict[str, Any]], axis: str) -> dict[str, Any]:
        """Each kind of matrix as an array by member, to and from. Smaller members are padded with zeros."""
        kinds = [kind for kind in schema.MATRICES if kind in members[0]]
        stages = np.array([len(member[kinds[0]]) for member in members], np.int32)
        names = {kind: self._free_name(kind) for kind in ("stages", *kinds)}
        self.inputs[names["stages"]] = xr.Variable(axis, stages, {"long_name": "number of stages"})
        dims = axis, f"{names['stages']}_to", f"{names['stages']}_from"
        for kind in kinds:
            padded = np.zeros((len(members), stages.max(), stages.max()))
            for matrix, member, size in zip(padded, members, stages, strict=True):
                matrix[:size, :size] = member[kind]
            self.inputs[names[kind]] = xr.Variable(dims, padded, {"long_name": f"{kind} matrix"})
        return {"stages": names.pop("stages"), "matrices": names, "dims": list(dims)}

    def checksum(self) -> str:
        """Of the inputs' values. It is the same before and after they have been stored."""
        digest = hashlib.sha256()
        for name, variable in sorted(self.inputs.items()):
            digest.update(f"{name} {variable.shape}".encode())
            digest.update(checksum_bytes(variable.values))
        return digest.hexdigest()


def joined(recipe: Any, cube: xr.Dataset, functions: Mapping[str, Function]) -> Any:
    """The document of a stored recipe. `functions` gives the code for those hashes that it has."""
    if isinstance(recipe, list):
        return [joined(item, cube, functions) if isinstance(item, list | dict) else item for item in recipe]
    if not isinstance(recipe, dict):
        return recipe
    if "#function" in recipe:
        recorded = Function.from_record(recipe["#function"])
        return functions.get(recorded.sha256, recorded)
    if "#dataset" in recipe:
        variables, coords = recipe["#dataset"]
        kept = [(name, dims) for name, dims in coords if name in cube.variables or name in dims]
        return xr.Dataset(
            *({name: _read(cube, name, dims) for name, dims in part} for part in (variables, kept))
        )
    if "#values" in recipe:
        return _read(cube, recipe["#values"]).values.reshape(-1).tolist()
    if "#rows" in recipe:
        return _rows(recipe["#rows"], cube)
    return {key: joined(value, cube, functions) for key, value in recipe.items()}


def recorded_functions(recipe: Any, place: str = "") -> dict[str, Function]:
    """By their place in the study."""
    if isinstance(recipe, dict) and "#function" in recipe:
        return {place.lstrip("."): Function.from_record(recipe["#function"])}
    found: dict[str, Function] = {}
    for key, part in recipe.items() if isinstance(recipe, dict) else enumerate(recipe, 1):
        if isinstance(part, list | dict):
            found |= recorded_functions(part, f"{place}.{key}" if isinstance(key, str) else f"{place}[{key}]")
    return found


def _rows(reference: Mapping[str, Any], cube: xr.Dataset) -> list[dict[str, Any]]:
    axis = reference["axis"]
    names = {"name": axis} | {name: name for name in reference["columns"]}
    columns = {key: _read(cube, name, [axis]).values.tolist() for key, name in names.items()}
    for kind, name in reference.get("matrices", {}).items():
        stages = _read(cube, reference["stages"], [axis]).values
        padded = _read(cube, name, reference["dims"]).values
        columns[kind] = [matrix[:size, :size].tolist() for matrix, size in zip(padded, stages, strict=True)]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _read(cube: xr.Dataset, name: str, dims: list[str] | None = None) -> xr.Variable:
    """An input in memory. In a selection from a cube, a dimension that was picked from has length 1."""
    variable = cube.variables.get(name)
    if variable is None or (dims is not None and not set(variable.dims) <= set(dims)):
        raise InputError(
            f"the cube has lost its coordinate '{name}', an input of its study;"
            " use the whole cube, or select with .sel()"
        )
    values = np.asarray(variable.values)
    attributes = {key: value for key, value in variable.attrs.items() if key not in CHECKSUM_ATTRIBUTES}
    loaded = xr.Variable(
        variable.dims, values.astype(str) if values.dtype.kind == "O" else values, attributes
    )
    return loaded if dims is None else loaded.set_dims(dims).transpose(*dims)


def stored_draws(recipe: Mapping[str, Any], cube: xr.Dataset) -> dict[str, dict[str, NDArray[Any]]]:
    """The coordinates along each sample axis that a cube holds whole and in order.

    They count, rather than the seed: another processor or SciPy draws other last digits.
    """
    found = {}
    for axis, entry in recipe.get("grid", {}).items():
        is_sample = isinstance(entry, dict) and "sample" in entry and axis in cube.dims
        if is_sample and np.array_equal(cube[axis].values, np.arange(cube.sizes[axis])):
            along = {str(name): one for name, one in cube.coords.items() if one.dims == (axis,)}
            found[axis] = {name: np.asarray(one.values) for name, one in along.items() if name != axis}
    return found
