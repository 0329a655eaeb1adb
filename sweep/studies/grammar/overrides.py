"""--set, --grid and --outputs, as edits to a study's document."""

from collections.abc import Iterable, Mapping
from typing import Any

from sweep.errors import InputError
from sweep.studies.grammar import schema
from sweep.studies.inputs.axes import kind_of
from sweep.studies.study import Study


def edited(
    study: Study, fixed: Mapping[str, Any], grid: Mapping[str, Any], outputs: Iterable[str] | None
) -> dict[str, Any]:
    """A new document. The study's own is left as it is."""
    parameters = study.parameters
    document = dict(study.document)
    axes = dict(zip(study.grid.dims, study.spec.grid.values(), strict=True))
    table = dict(study.spec.parameters)

    def fix(name: str, value: Any) -> None:
        if name in parameters.labels:
            value = str(value)
        elif not (isinstance(value, str) or schema.is_real(value)):
            raise InputError(f"set {name}: give one number; for several, use `grid`")
        formula = (
            name not in parameters.labels
            and isinstance(value, str)
            and parameters.expression(value, f"set {name}")
        )
        if formula and formula.constant is not None:
            value, formula = formula.constant, False
        table[name] = (
            table[name] | {"value": value} if isinstance(table[name], dict) and not formula else value
        )

    names = {key: parameters.name(key, "set", axes) for key in fixed}
    for key, name in names.items():
        if name in parameters.described:
            continue
        axis, entry = study.grid.axes[name], axes.pop(name)
        if axis.random:
            raise InputError(
                f"set {name}: draws cannot be chosen by number; set the parameters that it varies"
            )
        position = axis.position(fixed[key], f"set {name}")
        if axis.kind == "stack":
            document["model"] = document["model"] | {
                k: v for k, v in entry["stack"][position].items() if k != "name"
            }
        else:
            for column, values in axis.columns.items():
                fix(column, values[position].item())
    for key, name in names.items():
        if name in parameters.described:
            fix(name, fixed[key])
            _release(name, axes, study)
    for key, entry in grid.items():
        name = parameters.name(key, "grid") if kind_of(entry) == "values" else key
        if name in names.values():
            raise InputError(f"'{name}' is given both a value and an axis; keep one")
        if name not in axes:
            _release(name, axes, study)
        axes[name] = entry

    if fixed or grid:
        document["parameters"], document["grid"] = table, axes
    if fixed and study.spec.thresholds:  # a fixed value replaces the one that a threshold asks for
        gone = set(names.values())
        document["thresholds"] = [
            wanted
            | {
                "at": {
                    k: v
                    for k, v in wanted.get("at", {}).items()
                    if parameters.name(k, "at", study.grid.dims) not in gone
                }
            }
            for wanted in document["thresholds"]
        ]
    if outputs is not None:
        document["outputs"] = [outputs] if isinstance(outputs, str) else list(outputs)
    return document


def _release(name: str, axes: dict[str, Any], study: Study) -> None:
    """Take a parameter out of the axis that varies it, and drop the axis if nothing is left."""
    axis = study.grid.varied.get(name)
    if axis is None or axis.name not in axes:
        return

    def without(table: dict[str, Any]) -> dict[str, Any]:
        return {key: v for key, v in table.items() if study.parameters.name(key, "grid", ["name"]) != name}

    entry = axes[axis.name]
    if kind_of(entry) == "cases":
        axes[axis.name] = {"cases": [without(case) for case in entry["cases"]]}
    elif kind_of(entry) == "sample" and without(entry["parameters"]):
        axes[axis.name] = entry | {"parameters": without(entry["parameters"])}
    else:
        del axes[axis.name]
