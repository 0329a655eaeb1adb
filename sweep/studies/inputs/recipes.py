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

from solvers.arrays import Floats, Ints
from solvers.kernels import wind
from sweep.errors import InputError
from sweep.files.cubes.checksums import checksum_bytes
from sweep.studies.grammar import schema
from sweep.studies.grammar.python_functions import Function
from sweep.studies.inputs.arrays import CHECKSUM_ATTRIBUTES
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid
from sweep.studies.inputs.stacks import StackEntries, as_rows

# Small tables stay in the recipe as they were written, where they outlast any selection from the cube.
MOST_CASES_AS_TEXT = 1000
# Stacks and distances bring dimensions that no output has. Those multiply the rows of `to_dataframe()` and
# are lost in `cube[["c_star"]]`, which is worth it only when the text would run to megabytes.
MOST_NUMBERS_AS_TEXT = 100_000
_SAMPLED = "input_sample_"


class Split:
    """`recipe` is the document as plain JSON data, and `inputs` are the variables that it refers to."""

    def __init__(self, document: Mapping[str, Any], grid: Grid, time: Axis | None = None) -> None:
        """`grid` has all axes. That of `time` is no dimension of the cube, so its inputs get other names."""
        self.inputs: dict[str, xr.Variable] = {}
        self.functions: list[Function] = []
        self._taken = {*document.get("parameters", ()), *grid.dims}
        self._taken |= {name for axis in grid.axes.values() for name in axis.coordinates}
        self._taken |= set(document["arrays"].variables) if "arrays" in document else set()
        axes = [axis for axis in grid.axes.values() if axis.kind != "array"]
        entries = zip(document.get("grid", {}).items(), axes, strict=True)
        packed = {
            key: self._members(entry, axis) if axis is time else self._axis(entry, axis)
            for (key, entry), axis in entries
        }
        self.recipe = {
            key: packed if key == "grid" else self._node(value, key) for key, value in document.items()
        }

    def _node(self, node: object, key: str) -> Any:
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
        if axis.kind == "stack" and _is_large(entry["stack"]):
            return {"stack": {"#rows": self._rows(axis) | self._matrices(entry["stack"], axis.name)}}
        return self._node(entry, "")

    def _members(self, entry: Any, axis: Axis) -> Any:
        if axis.kind == "draws":
            if len(axis) * len(axis.columns) > MOST_NUMBERS_AS_TEXT:
                return entry | {"draws": {"#draws": self._rows(axis, self._prefix(axis))}}
            table = {name: values.tolist() for name, values in axis.columns.items()}
            return entry | {"draws": {"#table": [axis.name, axis.labels.tolist(), table]}}
        if axis.kind == "stack" and _is_large(entry["stack"]):
            prefix = self._prefix(axis)
            matrices = self._matrices(entry["stack"], prefix + axis.name)
            return {"stack": {"#rows": self._rows(axis, prefix) | matrices}}
        return self._node(entry, "")

    def _prefix(self, axis: Axis) -> str:
        return self._free_name(axis.name) + "_"

    def _rows(self, axis: Axis, prefix: str = "") -> dict[str, Any]:
        columns = axis.parameters | axis.coordinates
        for name, values in {axis.name: axis.labels, **columns}.items():
            self.inputs[prefix + name] = xr.Variable(prefix + axis.name, values)
        return {"axis": axis.name, "columns": sorted(columns)} | ({"prefix": prefix} if prefix else {})

    def _matrices(self, members: list[dict[str, Any]], axis: str) -> dict[str, Any]:
        """Each kind of matrix as an array by member and entry."""
        kinds = [kind for kind in schema.MATRICES if kind in members[0]]
        stages = np.array([len(member[kinds[0]]) for member in members], np.int32)
        names = {kind: self._free_name(kind) for kind in ("stages", *kinds)}
        self.inputs[names["stages"]] = xr.Variable(axis, stages, {"long_name": "number of stages"})
        # The first entry is always there, since netCDF has no dimension of length 0.
        entries = StackEntries([[[1.0]], *(member[kind] for kind in kinds for member in members)])
        dims = axis, f"{names['stages']}_entry"
        ends = {f"{names['stages']}_to": entries.target, f"{names['stages']}_from": entries.source}
        for name, stage in ends.items():
            self.inputs[name] = xr.Variable(dims[1], stage.astype(np.int32), {"long_name": "stage, from 0"})
        for kind, numbers in zip(kinds, np.split(entries.table()[1:], len(kinds)), strict=True):
            self.inputs[names[kind]] = xr.Variable(dims, numbers, {"long_name": f"{kind} matrix"})
        return {"stages": names.pop("stages"), "matrices": names, "dims": list(dims), "entries": list(ends)}

    def checksum(self) -> str:
        """Of the inputs' values. It is the same before and after they have been stored."""
        digest = hashlib.sha256()
        for name, variable in sorted(self.inputs.items()):
            digest.update(f"{name} {variable.shape}".encode())
            digest.update(checksum_bytes(variable.values))
        return digest.hexdigest()


def _is_large(stack: list[dict[str, Any]]) -> bool:
    matrices = [member[key] for member in stack for key in schema.MATRICES if key in member]
    return sum(len(rows) ** 2 for rows in matrices) > MOST_NUMBERS_AS_TEXT


def joined(recipe: object, cube: xr.Dataset, functions: Mapping[str, Function]) -> Any:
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
    if "#table" in recipe:
        return _draws(*recipe["#table"])
    if "#draws" in recipe:
        columns = _columns(recipe["#draws"], cube)
        return _draws(recipe["#draws"]["axis"], columns.pop(recipe["#draws"]["axis"]), columns)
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


def _draws(axis: str, labels: list[int], columns: Mapping[str, list[Any]]) -> xr.Dataset:
    variables = {name: (axis, np.array(values)) for name, values in columns.items()}
    return xr.Dataset(variables, {axis: np.array(labels, np.int32)})


def _columns(reference: Mapping[str, Any], cube: xr.Dataset) -> dict[str, list[Any]]:
    """The axis's labels, under its name, and what lies along it."""
    axis, prefix = reference["axis"], reference.get("prefix", "")
    names = axis, *reference["columns"]
    return {name: _read(cube, prefix + name, [prefix + axis]).values.tolist() for name in names}


def _rows(reference: Mapping[str, Any], cube: xr.Dataset) -> list[dict[str, Any]]:
    axis, columns = reference.get("prefix", "") + reference["axis"], _columns(reference, cube)
    columns = {"name": columns.pop(reference["axis"])} | columns
    for kind, name in reference.get("matrices", {}).items():
        stages = _read(cube, reference["stages"], [axis]).values
        table, target, source = _by_entry(reference, cube, name)
        columns[kind] = [as_rows(row, target, source, size) for row, size in zip(table, stages, strict=True)]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _by_entry(reference: Mapping[str, Any], cube: xr.Dataset, name: str) -> tuple[Floats, Ints, Ints]:
    """A stack's matrices of one kind, and the stages that their entries lead to and from."""
    numbers = _read(cube, name, reference["dims"]).values
    if "entries" in reference:
        target, source = (_read(cube, end, reference["dims"][1:]).values for end in reference["entries"])
    else:  # square arrays, padded with zeros
        target, source = np.indices(numbers.shape[1:]).reshape(2, -1)
    return numbers.reshape(len(numbers), -1), target, source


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


def samples_in_time(axis: Axis | None) -> dict[str, xr.Variable]:
    """The values of a sample axis that is time, which `stored_draws` reads."""
    if axis is None or axis.kind != "sample":
        return {}
    dim = _SAMPLED + axis.name
    return {
        f"{dim}_{name}": xr.Variable(dim, one, {"long_name": name}) for name, one in axis.parameters.items()
    }


def stored_draws(recipe: Mapping[str, Any], cube: xr.Dataset) -> dict[str, dict[str, NDArray[Any]]]:
    """The coordinates along each sample axis that a cube holds whole and in order.

    They count, rather than the seed: another processor or SciPy draws other last digits.
    """
    found = {}
    for axis, entry in recipe.get("grid", {}).items():
        dim = axis if axis in cube.dims else _SAMPLED + axis
        is_sample = isinstance(entry, dict) and "sample" in entry and dim in cube.dims
        if is_sample and np.array_equal(cube[dim].values, np.arange(cube.sizes[dim])):
            prefix = "" if dim == axis else f"{dim}_"
            along = {
                str(name): one for name, one in cube.coords.items() if one.dims == (dim,) and name != dim
            }
            found[axis] = {name.removeprefix(prefix): np.asarray(one.values) for name, one in along.items()}
    return found
