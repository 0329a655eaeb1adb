"""Read the tables that a study names into it, so that it needs no files afterwards."""

import functools
import os
from pathlib import Path
from typing import Any

from solvers.kernels import wind
from sweep.errors import InputError, warn
from sweep.files.matrices import Matrix, read_matrix
from sweep.files.records import records
from sweep.files.selecting import rows_where
from sweep.files.tables import Table, read_table
from sweep.studies.grammar import schema
from sweep.studies.grammar.axis_tables import read_cases
from sweep.studies.grammar.labelled import inline_arrays, inline_draws
from sweep.studies.grammar.life_tables import RATES, is_numeric_series, read_life_tables, series_as_table
from sweep.studies.grammar.parameters import Parameters
from sweep.studies.grammar.plain import LabelledStack, plain
from sweep.studies.grammar.size_tables import read_size_tables
from sweep.studies.grammar.stack_tables import point_out_lookalikes, read_stack


def _is_reference(value: object) -> bool:
    return isinstance(value, dict) and "parameter" not in value


def _drop_missing(rule: dict[str, Any], keys: tuple[str, ...], place: str, what: str) -> None:
    """Leave out the rows of some columns of a kernel in which any value is missing."""
    columns = [key for key in keys if isinstance(rule.get(key), list)]
    if len({len(rule[key]) for key in columns}) != 1:
        return
    length = len(rule[columns[0]])
    missing = {k for key in columns for k, value in enumerate(rule[key]) if value is None or value != value}
    if missing:
        kept = length - len(missing)
        warn(f"{place}: dropped {len(missing):,} missing of {length:,} {what}; {kept:,} remain")
        rule |= {key: [value for k, value in enumerate(rule[key]) if k not in missing] for key in columns}


class Inliner:
    """Reads files relative to `folder`. Whatever is not shaped as expected is left for validation to name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.files: list[Path] = []

    def inline(self, written: object) -> dict[str, Any]:
        document = plain(written, "")
        model, grid = document.get("model"), document.get("grid", {})
        if not (isinstance(model, dict) and isinstance(grid, dict)):
            return dict(document)
        for name in schema.MATRICES:
            if isinstance(model.get(name), LabelledStack):
                stacked = model.pop(name)
                entry = document.setdefault("grid", grid).setdefault(stacked.axis, {"stack": {}})
                if not (isinstance(entry, dict) and isinstance(entry.get("stack"), dict)):
                    raise InputError(
                        f"model.{name}: its dimension '{stacked.axis}' is already an axis; rename one"
                    )
                entry["stack"][name] = stacked
        inline_arrays(document, self._path)
        holders = [("model", model, False)]
        for key, entry in grid.items():
            if (
                isinstance(entry, dict)
                and "draws" in entry
                and isinstance(document.get("parameters", {}), dict)
            ):
                inline_draws(entry, key, Parameters(document.get("parameters", {})), self._path)
            if isinstance(entry, dict) and isinstance(entry.get("cases"), dict):
                table = self._table(entry["cases"], f"grid.{key}.cases")[0]
                entry["cases"] = read_cases(table, document.get("parameters"))
            if isinstance(entry, dict) and isinstance(entry.get("stack"), dict):
                entry["stack"] = self._stack(
                    entry["stack"], f"grid.{key}.stack", model, document.get("parameters")
                )
            if isinstance(entry, dict) and isinstance(entry.get("stack"), list):
                point_out_lookalikes(entry["stack"], f"grid.{key}")
                holders += [
                    (f"grid.{key}.stack[{k}]", m, True)
                    for k, m in enumerate(entry["stack"], 1)
                    if isinstance(m, dict)
                ]
            if isinstance(entry, dict) and ("sample" in entry or "bootstrap" in entry):
                entry.setdefault("seed", 0)
        self._matrices(holders, model)
        if isinstance(model.get("ages"), dict):
            self._life_tables(model["ages"])
        if isinstance(model.get("integral"), dict):
            read_size_tables(model["integral"], functools.partial(self._table, has_column=True))
        if isinstance(model.get("dispersal"), list):
            self._kernels(model["dispersal"], "model.dispersal")
        return dict(document)

    def _path(self, file: str) -> Path:
        self.files.append(self._folder / os.path.expanduser(file.replace("\\", "/")))
        return self.files[-1]

    def _table(self, reference: object, place: str, has_column: bool = False) -> tuple[Table, str | None]:
        spec = schema.parse(schema.FileReference, reference, place)
        if spec.column is not None and not has_column:
            raise InputError(f"{place}: the whole table is read; remove `column`")
        table = read_table(self._path(spec.file), spec.sheet, spec.encoding, spec.decimal, spec.range)
        return rows_where(table, spec.where), spec.column

    def _column(self, reference: object, place: str) -> list[float]:
        table, column = self._table(reference, place, has_column=True)
        return records(table, column).numbers(column)

    def _speeds(self, reference: dict[str, Any], place: str) -> list[float]:
        if "file" not in reference:
            raise InputError(
                f'{place}: give a number, records as a list or as {{ file = "…", column = "…" }},'
                ' or a distribution such as { distribution = "weibull", scale = 5, shape = 1.75 }'
            )
        return self._column(reference, place)

    def _life_tables(self, ages: dict[str, Any]) -> None:
        tables = {
            key: self._table(ages[key], f"model.ages.{key}", has_column=True)
            for key in RATES
            if isinstance(ages.get(key), dict)
        }
        tables |= {key: series_as_table(ages[key], key) for key in RATES if is_numeric_series(ages.get(key))}
        if tables:
            read_life_tables(ages, tables)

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
                if isinstance(rule.get(key), str):
                    raise InputError(
                        f'{here}.{key}: give a list, or a table as {{ file = "…", column = "…" }}'
                    )
                if _is_reference(rule.get(key)):
                    rule[key] = self._column(rule[key], f"{here}.{key}")
            _drop_missing(rule, ("distances", "weights"), here, "distances")
            for key in wind.SPEEDS:
                if _is_reference(rule.get(key)) and "distribution" not in rule[key]:
                    rule[key] = self._speeds(rule[key], f"{here}.{key}")
                _drop_missing(rule, (key,), f"{here}.{key}", "records")
            if isinstance(rule.get("parts"), list):
                self._kernels(rule["parts"], f"{here}.parts")

    def _stack(
        self, entry: dict[str, Any], place: str, model: dict[str, Any], parameters: object
    ) -> list[dict[str, Any]]:
        if entry and all(isinstance(value, LabelledStack) for value in entry.values()):
            labels = list(next(iter(entry.values())).members)
            if any(set(stacked.members) != set(labels) for stacked in entry.values()):
                raise InputError(
                    f"{place}: the matrices have different labels along the stack; make them agree"
                )
            return [
                {"name": label} | {name: stacked.members[label] for name, stacked in entry.items()}
                for label in labels
            ]
        return read_stack(self._table(entry, place)[0], model, parameters)
