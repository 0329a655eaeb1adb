"""Turn a study as written into plain data: files are read into it, and Python objects converted."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from solvers.kernels.build import name_of
from sweep import limits
from sweep.errors import InputError, listing, shorten, unknown, warn
from sweep.files.matrices import Matrix, read_matrix
from sweep.files.records import Records, records
from sweep.files.tables import Table, fold, is_missing, is_number, read_table
from sweep.studies import schema


def plain(value: Any, place: str, depth: int = 0) -> Any:
    """A copy made of dicts, lists, text and numbers. Labelled matrices become `Matrix` objects or stacks."""
    limits.check(place or "the study", depth, limits.NESTING, "levels of nesting")
    if type(value) in (float, bool, Matrix) or value is None or schema.is_real(value) and type(value) is int:
        return value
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
    if hasattr(value, "dims") and value.ndim in (2, 3):
        return _labelled(value, place)
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        if place.endswith(".cases"):
            return plain(
                (value if "name" in value.columns else value.reset_index(names="name")).to_dict("records"),
                place,
                depth,
            )
        return Matrix(
            place, value.to_numpy().tolist(), list(map(str, value.index)), list(map(str, value.columns))
        )
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return array.tolist() if array.dtype.kind in "fiu" else plain(array.tolist(), place, depth + 1)
    if isinstance(value, list | tuple | range):
        limits.check(place, len(value), limits.AXIS_LENGTH, "values")
        return [item if type(item) is float else plain(item, place, depth + 1) for item in value]
    kind = "a whole number this large" if isinstance(value, int) else shorten(value)
    raise InputError(
        f"{place}: {kind} cannot be part of a study; use a number, text in quotes, a list or a table"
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
    return _Labelled(str(array.dims[0]), members)


class _Labelled:
    def __init__(self, axis: str, members: dict[Any, Matrix]) -> None:
        self.axis, self.members = axis, members


def _is_reference(value: Any) -> bool:
    return isinstance(value, dict) and "parameter" not in value


class Inliner:
    """Reads files relative to `folder`. Whatever is not shaped as expected is left for validation to name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.files: list[Path] = []

    def inline(self, written: Any) -> dict[str, Any]:
        document = plain(written, "")
        model, grid = document.get("model"), document.get("grid", {})
        if not (isinstance(model, dict) and isinstance(grid, dict)):
            return dict(document)
        for name in schema.MATRICES:
            if isinstance(model.get(name), _Labelled):
                stacked = model.pop(name)
                entry = document.setdefault("grid", grid).setdefault(stacked.axis, {"stack": {}})
                if not (isinstance(entry, dict) and isinstance(entry.get("stack"), dict)):
                    raise InputError(
                        f"model.{name}: its dimension '{stacked.axis}' is already an axis; rename one"
                    )
                entry["stack"][name] = stacked
        holders = [("model", model, False)]
        for key, entry in grid.items():
            if isinstance(entry, dict) and isinstance(entry.get("cases"), dict):
                entry["cases"] = self._cases(entry["cases"], f"grid.{key}.cases", document.get("parameters"))
            if isinstance(entry, dict) and isinstance(entry.get("stack"), dict):
                entry["stack"] = self._stack(entry["stack"], f"grid.{key}.stack", model)
            if isinstance(entry, dict) and isinstance(entry.get("stack"), list):
                holders += [
                    (f"grid.{key}.stack[{k}]", m, True)
                    for k, m in enumerate(entry["stack"], 1)
                    if isinstance(m, dict)
                ]
            if isinstance(entry, dict) and ("sample" in entry or "bootstrap" in entry):
                entry.setdefault("seed", 0)
        self._matrices(holders, model)
        ages = model.get("ages")
        for key in ("fecundity", "survival"):
            if isinstance(ages, dict) and isinstance(ages.get(key), dict):
                ages[key] = self._column(ages[key], f"model.ages.{key}")
        if isinstance(model.get("dispersal"), list):
            self._kernels(model["dispersal"], "model.dispersal")
        return dict(document)

    def _table(self, reference: Any, place: str, has_column: bool = False) -> tuple[Table, str | None]:
        spec = schema.parse(schema.FileReference, reference, place)
        if spec.column is not None and not has_column:
            raise InputError(f"{place}: the whole table is read; remove `column`")
        path = self._folder / os.path.expanduser(spec.file.replace("\\", "/"))
        self.files.append(path)
        return read_table(path, spec.sheet, spec.encoding, spec.decimal), spec.column

    def _column(self, reference: Any, place: str) -> list[float]:
        table, column = self._table(reference, place, has_column=True)
        return records(table, column).numbers(column)

    def _matrices(self, holders: list[tuple[str, dict[str, Any], bool]], model: dict[str, Any]) -> None:
        found = []
        for place, holder, gaps in holders:
            for name in schema.MATRICES:
                if isinstance(holder.get(name), dict):
                    holder[name] = read_matrix(self._table(holder[name], f"{place}.{name}")[0], gaps)
                if isinstance(holder.get(name), Matrix):
                    found.append((holder, name))
        named = [holder[name].stages for holder, name in found if holder[name].stages]
        if "stages" not in model and named and len({len(holder[name].values) for holder, name in found}) == 1:
            model["stages"] = named[0]
        stages = [str(stage) for stage in model["stages"]] if isinstance(model.get("stages"), list) else None
        own: dict[int, list[str] | None] = {}  # members that differ in size bring their own names
        for holder, name in found:
            own[id(holder)] = own.get(id(holder)) or holder[name].stages
            holder[name] = holder[name].ordered(stages or own[id(holder)])

    def _kernels(self, rules: list[Any], place: str) -> None:
        for number, rule in enumerate(rules, 1):
            if not isinstance(rule, dict):
                continue
            here = f"{place}[{number}]"
            for key in ("distances", "weights"):
                if _is_reference(rule.get(key)):
                    rule[key] = self._column(rule[key], f"{here}.{key}")
            columns = [key for key in ("distances", "weights") if isinstance(rule.get(key), list)]
            if columns and len({len(rule[key]) for key in columns}) == 1:
                rows = list(zip(*(rule[key] for key in columns), strict=True))
                kept = [row for row in rows if all(value == value and value is not None for value in row)]
                if len(kept) < len(rows):
                    warn(
                        f"{here}: dropped {len(rows) - len(kept):,} missing of {len(rows):,} distances;"
                        f" {len(kept):,} remain"
                    )
                    rule |= {key: [row[k] for row in kept] for k, key in enumerate(columns)}
            if isinstance(rule.get("parts"), list):
                self._kernels(rule["parts"], f"{here}.parts")

    def _cases(self, reference: Any, place: str, parameters: Any) -> list[dict[str, Any]]:
        """A row per case. Its name is in the column `name`, or else the first; the rest are parameters."""
        known: dict[str, tuple[str, bool]] = {}
        for name, entry in parameters.items() if isinstance(parameters, dict) else ():
            described = entry if isinstance(entry, dict) else {}
            for spelling in (described.get("symbol"), name):
                if isinstance(spelling, str):
                    known[spelling] = name, isinstance(described.get("value"), str)
        folded = {fold(spelling): found for spelling, found in known.items()}
        found = records(self._table(reference, place)[0], "name")
        titles = [fold(title) for title in found.header]
        label = (
            titles.index("name")
            if "name" in titles
            else _first_named(found, 0 if titles[1:2] and titles[1] in folded else None)
        )
        if titles[label] in folded:
            raise InputError(f"{found.table.place}: the cases have no names; add a column `name`")
        cases: list[dict[str, Any]] = [{"name": _label(row[label])} for row in found.rows]
        for index, title in enumerate(found.header):
            if index == label or (not title and (index == 0 or not any(row[index] for row in found.rows))):
                continue
            if fold(title) not in folded:
                raise unknown(found.table.place, "parameter in the header", title, known)
            name, is_text = known.get(title) or folded[fold(title)]
            if name in cases[0]:
                raise InputError(f"{found.table.place}: two columns give '{name}'; keep one")
            for case, row in zip(cases, found.rows, strict=True):
                case[name] = row[index] if is_text else found.table.number(row[index], row.line)
        return cases

    def _stack(self, entry: dict[str, Any], place: str, model: dict[str, Any]) -> list[dict[str, Any]]:
        if entry and all(isinstance(value, _Labelled) for value in entry.values()):
            labels = list(next(iter(entry.values())).members)
            if any(set(stacked.members) != set(labels) for stacked in entry.values()):
                raise InputError(
                    f"{place}: the matrices have different labels along the stack; make them agree"
                )
            return [
                {"name": label} | {name: stacked.members[label] for name, stacked in entry.items()}
                for label in labels
            ]
        return _long_stack(records(self._table(entry, place)[0], "matrix"), model)


def _first_named(found: Records, fallback: int | None) -> int:
    """The first column, or the second where the first only holds R's row numbers."""
    return 0 if found.header[0] or fallback == 0 or len(found.header) < 2 else 1


def _label(cell: str) -> int | str:
    return (
        int(cell) if cell.isascii() and cell.isdigit() and len(cell) < 10 and str(int(cell)) == cell else cell
    )


_MATRIX_NAMES = {"f": "fecundity", "t": "transition", "u": "transition", "c": "clonal", "a": "projection"}


def _long_stack(found: Records, model: dict[str, Any]) -> list[dict[str, Any]]:
    """A row per entry, with the columns name, matrix, to, from and value. Entries without a row are 0."""
    place = found.table.place
    name, matrix, to, source, value = (
        found.column(title) for title in ("name", "matrix", "to", "from", "value")
    )
    written = list(dict.fromkeys(row[end] for row in found.rows for end in (source, to)))
    if not isinstance(model.get("stages"), list):
        model["stages"] = (
            sorted(written, key=float) if all(is_number(w) and w.isdigit() for w in written) else written
        )
    stages = {fold(str(stage)): index for index, stage in enumerate(model["stages"])}
    count = len(model["stages"])
    limits.check(place, count, limits.STAGES, "stages")
    limits.check(
        place, count**2 * len({row[name] for row in found.rows}), limits.STACK_VALUES // 10, "matrix entries"
    )
    entries: dict[tuple[str, str, int, int], float] = {}
    for row in found.rows:
        where, kind = f"{place}, line {row.line}", _MATRIX_NAMES.get(fold(row[matrix]), fold(row[matrix]))
        if kind not in schema.MATRICES:
            raise InputError(
                f"{where}: `matrix` must be one of {listing(schema.MATRICES)}, or F, T, U, C or A"
            )
        for end in (to, source):
            if fold(row[end]) not in stages:
                raise unknown(where, "stage", row[end], map(str, model["stages"]))
        key = row[name], kind, stages[fold(row[to])], stages[fold(row[source])]
        if key in entries:
            raise InputError(f"{where}: this entry was given before; keep one")
        entries[key] = math.nan if is_missing(row[value]) else found.table.number(row[value], row.line)
    kinds = dict.fromkeys(key[1] for key in entries)
    members = {
        label: {kind: np.zeros((count, count)) for kind in kinds}
        for label in dict.fromkeys(key[0] for key in entries)
    }
    for (label, kind, i, j), number in entries.items():
        members[label][kind][i, j] = number
    return [
        {"name": _label(label)} | {kind: m.tolist() for kind, m in parts.items()}
        for label, parts in members.items()
    ]
