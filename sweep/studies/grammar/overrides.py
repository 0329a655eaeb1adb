"""--set, --grid and --outputs, as edits to a study's document."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError, listing, warn
from sweep.studies.grammar import schema
from sweep.studies.grammar.plain import plain
from sweep.studies.grammar.python_functions import Function
from sweep.studies.inputs.axes import kind_of
from sweep.studies.study import Study


def edited(
    study: Study, fixed: Mapping[str, object], grid: Mapping[str, object], outputs: Iterable[str] | None
) -> dict[str, Any]:
    """A new document. The study's own is left as it is."""
    parameters, edit = study.parameters, _Edit(study)
    names = {key: parameters.name(key, "set", study.written.dims) for key in fixed}
    for key, name in names.items():
        if name not in parameters.described:
            edit.pick(name, plain(fixed[key], f"set.{key}"))
    for key, name in names.items():
        if name in parameters.described:
            edit.release(name)
            edit.give(name, fixed[key])
    for key, entry in grid.items():
        entry = _from_files(entry, edit.axes.get(key))
        name = parameters.name(key, "grid") if kind_of(entry) == "values" else key
        if name in names.values():
            raise InputError(f"'{name}' is given both a value and an axis; keep one")
        if name not in edit.axes:
            edit.release(name)
        edit.axes[name] = entry

    if study.time is not None and not edit.has_axis(study.time.name):
        edit.stop_time(is_picked=study.time.name in {*names.values()} - {*parameters.described})
    document = edit.document
    if fixed or grid:
        document["parameters"], document["grid"] = edit.table, edit.axes
    if edit.arrays or "arrays" in document:
        document["arrays"] = edit.arrays
    if fixed and study.spec.thresholds:  # a fixed value replaces the one that a threshold asks for
        document["thresholds"] = [
            _without(wanted, names.values(), study) for wanted in document["thresholds"]
        ]
    if outputs is not None:
        document["outputs"] = [outputs] if isinstance(outputs, str) else list(outputs)
    return document


def _from_files(entry: Any, earlier: Any) -> Any:
    """`--grid draw=fit.csv`: for an axis that a table can give, a list of names is one of files."""
    kind = kind_of(earlier)
    names_files = isinstance(entry, list) and entry and all(isinstance(one, str) for one in entry)
    if not names_files or kind not in ("cases", "stack", "draws"):
        return entry
    if kind == "draws":
        return earlier | {kind: [{"file": file} for file in entry]}
    if len(entry) > 1:
        raise InputError(f"grid: for an axis of {kind}, give one file, not {listing(entry)}")
    return {kind: {"file": entry[0]}}


def _without(threshold: dict[str, Any], names: Iterable[str], study: Study) -> dict[str, Any]:
    at = threshold.get("at", {})
    kept = [key for key in at if study.parameters.name(key, "at", study.grid.dims) not in names]
    return threshold | {"at": {key: at[key] for key in kept}}


class _Edit:
    """The parts of a study's document that overrides change."""

    def __init__(self, study: Study) -> None:
        self._study, self._parameters = study, study.parameters
        self.document = dict(study.document)
        self.table = dict(study.spec.parameters)
        self.axes = study.entries()
        self.arrays: dict[str, xr.DataArray] = {name: study.arrays[name] for name in study.parameters.arrays}

    def has_axis(self, name: str) -> bool:
        return name in self.axes or any(name in array.dims for array in self.arrays.values())

    def stop_time(self, is_picked: bool) -> None:
        """Without the axis that was time, the environment is constant."""
        model = dict(self.document["model"])
        in_time = model.pop("environments")
        if in_time["order"] == "seasons":
            raise InputError(
                f"this would remove {in_time['over']}, the axis of the seasons; for one season on its own,"
                " remove [model.environments]"
            )
        if not is_picked:
            warn(f"this removes the axis {in_time['over']}, so the environment is constant")
        self.document["model"] = model

    def give(self, name: str, value: object) -> None:
        if not (isinstance(value, xr.DataArray) and value.ndim):
            self._fix(name, plain(value, f"set.{name}"))
        elif value.dims == (name,) and np.array_equal(value, value.coords.get(name, value)):
            self.axes[name] = value  # an array along itself is a plain axis
        else:
            self.arrays[name] = value

    def _fix(self, name: str, value: object) -> None:
        is_text = name in self._parameters.labels
        if is_text and not isinstance(value, Function):
            value = str(value)
        elif is_text or not (isinstance(value, str | Function) or schema.is_real(value)):
            raise InputError(
                f"set {name}: give one {'label' if is_text else 'number'}; for several, use `grid=`,"
                " or an xarray.DataArray, whose dimensions have names"
            )
        is_formula = False
        if isinstance(value, str) and not is_text:
            constant = self._parameters.expression(value, f"set {name}").constant
            value, is_formula = (value, True) if constant is None else (constant, False)
        described = isinstance(self.table[name], dict) and not is_formula
        self.table[name] = self.table[name] | {"value": value} if described else value

    def pick(self, name: str, label: object) -> None:
        """Keep one case, one member of a stack, or one place along a dimension of the arrays."""
        axis = self._study.written.axes[name]
        if axis.random and axis.kind != "array":
            raise InputError(
                f"set {name}: draws cannot be chosen by number; set the parameters that it varies"
            )
        position = axis.position(label, f"set {name}")
        if axis.kind == "array":
            for key, array in list(self.arrays.items()):
                del self.arrays[key]
                self.give(key, array.isel({name: position}, drop=True, missing_dims="ignore"))
            return
        entry = self.axes.pop(name)
        if axis.kind == "stack":
            member = entry["stack"][position]
            matrices = {key: member[key] for key in member if key in schema.MATRICES}
            self.document["model"] = self.document["model"] | matrices
        for column, values in axis.parameters.items():
            self._fix(column, values[position].item())

    def release(self, name: str) -> None:
        """Take a parameter out of the array or axis that varies it, and drop the axis if nothing is left."""
        self.arrays.pop(name, None)
        axis = self._study.written.varied.get(name)
        if axis is None or axis.name not in self.axes:
            return

        def without(table: dict[str, Any], kept: Iterable[str] = ()) -> dict[str, Any]:
            return {k: v for k, v in table.items() if k in kept or self._parameters.find(k) != name}

        entry = self.axes[axis.name]
        if axis.kind in ("cases", "stack"):
            own_keys = ["name", *(schema.MATRICES if axis.kind == "stack" else ())]
            self.axes[axis.name] = {axis.kind: [without(row, own_keys) for row in entry[axis.kind]]}
        elif axis.kind == "draws" and len(entry["draws"]) > 1:
            columns = without(entry.get("columns", {}))
            self.axes[axis.name] = {"draws": entry["draws"].drop_vars(name), "columns": columns}
        elif axis.kind == "sample" and entry.get("factors"):
            raise InputError(
                f"'{name}' varies in a design with factors, which cannot be changed;"
                " change the study that it came from"
            )
        elif axis.kind == "sample" and (others := without(entry["parameters"])):
            self.axes[axis.name] = entry | {"parameters": others}
            if "correlation" in entry:
                kept = [k for k, key in enumerate(entry["parameters"]) if key in others]
                self.axes[axis.name]["correlation"] = [
                    [entry["correlation"][i][j] for j in kept] for i in kept
                ]
        else:
            del self.axes[axis.name]
