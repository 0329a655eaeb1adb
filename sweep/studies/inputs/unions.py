"""Join the cases, stacks, draws, samples and arrays of several studies by label, so that cubes can grow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from solvers.arrays import Ints
from sweep.errors import InputError, listing
from sweep.studies.grammar import schema
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.cases import Columns
from sweep.studies.study import Study

_SAME_DRAW = 1e-11  # relative; processors, SciPy's versions and readers of decimals differ in the last digits


class Union:
    """The labelled inputs of studies that have the same axes of them. `names` are the studies' in messages.

    `entries` are for [grid], and `positions[k][axis]` is where each point of the kth study lies on the union.
    """

    def __init__(self, studies: Sequence[Study], names: Sequence[str]) -> None:
        self._studies, self._names = studies, names
        self.files = [path for study in studies for path in study.files]
        self.entries: dict[str, Any] = {}
        self.drawn: dict[str, Columns] = {}
        self.positions: list[dict[str, Ints]] = [{} for _ in studies]
        self.arrays = self._arrays()
        self.parameters = set(studies[0].parameters.arrays)  # those that these inputs vary
        joins = {"cases": self._rows, "stack": self._rows, "draws": self._draws}
        for name, axis in studies[0].grid.axes.items():
            if axis.kind not in ("values", "array"):
                axes = [study.grid.axes[name] for study in studies]
                self.parameters |= {parameter for one in axes for parameter in one.parameters}
                self._place(name, joins.get(axis.kind, self._seeded)(name, axes))

    def _place(self, axis: str, positions: Sequence[Ints]) -> None:
        for of_study, along in zip(self.positions, positions, strict=True):
            of_study[axis] = along

    def _conflict(self, first: int, second: int, what: str, remedy: str) -> InputError:
        return InputError(f"{self._names[second]} and {self._names[first]} differ in their {what}; {remedy}")

    def _rows(self, name: str, axes: list[Axis]) -> list[Ints]:
        kind, parameters = axes[0].kind, list(dict.fromkeys(key for axis in axes for key in axis.parameters))
        rows: dict[str, dict[str, Any]] = {}
        owners: dict[str, int] = {}
        for number, axis in enumerate(axes):
            for row in self._full_rows(number, axis, parameters):
                label = str(row["name"])
                known, owner = rows.setdefault(label, row), owners.setdefault(label, number)
                for key in (*parameters, *schema.MATRICES) if known is not row else ():
                    if not _equal(known.get(key), row.get(key)):
                        raise self._conflict(
                            owner, number, f"{key} of {name} '{label}'", "rename one of the two"
                        )
                known |= {key: value for key, value in row.items() if key not in known}
        joined = list(rows.values())
        if all(type(row["name"]) is int for row in joined):  # such as years, which stay numbers if they rise
            joined.sort(key=lambda row: row["name"])
        # Rows that are the same everywhere stay as they were written.
        same = all(_equal(list(axis.parameters), parameters) and len(axis) == len(joined) for axis in axes)
        self.entries[name] = self._studies[0].entries()[name] if same else {kind: joined}
        labels = axes[0].labels.tolist() if same else [row["name"] for row in joined]
        order = {str(label): position for position, label in enumerate(labels)}
        return [np.array([order[str(label)] for label in axis.labels.tolist()]) for axis in axes]

    def _full_rows(self, number: int, axis: Axis, parameters: list[str]) -> list[dict[str, Any]]:
        """With every parameter written out, because a row without one takes its own study's value."""
        study = self._studies[number]
        columns = {"name": axis.labels, **axis.parameters, **axis.coordinates}
        for key in [key for key in parameters if key not in columns]:
            if (
                study.parameters.roots([key] * (key in study.parameters.formulas)) & set(study.varied)
                or key in study.varied
            ):
                raise InputError(
                    f"{self._names[number]}: another axis varies '{key}' there, so {axis.name} cannot set it;"
                    " use `sweep.run` on the cube"
                )
            columns[key] = np.full(len(axis), study.parameters.values({})[key])
        rows = [
            dict(zip(columns, row, strict=True))
            for row in zip(*(c.tolist() for c in columns.values()), strict=True)
        ]
        if axis.kind == "stack":
            for row, member in zip(rows, study.entries()[axis.name]["stack"], strict=True):
                row |= {key: member[key] for key in schema.MATRICES if key in member}
        return rows

    def _seeded(self, name: str, axes: list[Axis]) -> list[Ints]:
        """With one seed, a longer sample or bootstrap begins with the shorter one, in most designs."""
        length_key = "num" if axes[0].kind == "sample" else "bootstrap"
        entries = [study.entries()[name] for study in self._studies]
        longest = max(range(len(axes)), key=lambda number: len(axes[number]))
        columns = {key: column.copy() for key, column in axes[longest].parameters.items()}
        for number, axis in reversed(list(enumerate(axes))):  # so that the first study's last digits stay
            if entries[number] | {length_key: 0} != entries[longest] | {length_key: 0}:
                raise self._conflict(longest, number, f"samples along {name}", "use one seed and one design")
            for key, column in axis.parameters.items():
                if not _same_draws(column, columns[key][: len(axis)]):
                    remedy = 'only "random" and "sobol" samples grow, and only with one version of SciPy'
                    raise self._conflict(longest, number, f"samples of {key}", remedy)
                columns[key][: len(axis)] = column
        self.entries[name] = entries[longest]
        self.drawn[name] = columns
        return [np.arange(len(axis)) for axis in axes]

    def _draws(self, name: str, axes: list[Axis]) -> list[Ints]:
        """Where labels are only row numbers of different files, rows are told apart by their values."""
        tables = [pd.DataFrame(axis.columns, axis.labels) for axis in axes]
        joined, labels = tables[0], [tables[0].index]
        for number, table in enumerate(tables[1:], 1):
            if odd := sorted(set(table) ^ set(joined)):
                raise self._conflict(
                    0, number, f"draws: one has none of {listing(odd)}", "use draws of one fit"
                )
            table, shared = table[joined.columns], table.index.intersection(joined.index)
            if not _same_draws(table.loc[shared].to_numpy(), joined.loc[shared].to_numpy()):
                table = table.set_axis(_labels_by_value(table, joined))
            labels.append(table.index)
            joined = pd.concat([joined, table[~table.index.isin(joined.index)]]).sort_index()
        draws = xr.Dataset(
            {key: (name, joined[key].to_numpy(copy=True)) for key in joined},
            {name: joined.index.to_numpy(np.int32)},
        )
        self.entries[name] = self._studies[0].entries()[name] | {"draws": draws}
        return [joined.index.get_indexer(own) for own in labels]

    def _arrays(self) -> xr.Dataset:
        """Tiles of a raster, or chains of a posterior. What no study holds is missing."""
        parts = [study.arrays for study in self._studies]
        labels = {}
        for dim in map(str, parts[0].dims):
            labels[dim], positions = self._dimension(dim, [part.indexes[dim] for part in parts])
            self._place(dim, positions)
        variables = {dim: xr.Variable(dim, values, parts[0][dim].attrs) for dim, values in labels.items()}
        for key, first in parts[0].variables.items():
            if key in labels or not all(key in part.variables for part in parts):
                continue
            shape = [len(labels[str(dim)]) for dim in first.dims]
            kind = np.result_type(*(part[key].dtype for part in parts))
            values, held = np.zeros(shape, kind), np.full(shape, -1, np.int16)
            for number, part in enumerate(parts):
                if set(part[key].dims) != set(first.dims):
                    raise self._conflict(0, number, f"dimensions of {key}", "give arrays of one kind")
                cells = np.ix_(*(self.positions[number][str(dim)] for dim in first.dims))
                own, seen = part[key].transpose(*first.dims).values, held[cells] >= 0
                if not _equal(own[seen], values[cells][seen]):
                    remedy = "give different places different labels, with .assign_coords()"
                    raise self._conflict(int(held[cells].max()), number, f"values of {key}", remedy)
                values[cells], held[cells] = own, number
            if kind.kind == "f":
                values[held < 0] = math.nan
            variables[str(key)] = xr.Variable(first.dims, values, first.attrs)
        return xr.Dataset({name: variables.pop(str(name)) for name in parts[0].data_vars}, variables)

    def _dimension(self, dim: str, indexes: list[pd.Index]) -> tuple[NDArray[Any], list[Ints]]:
        first = indexes[0]
        if all(index.equals(first) for index in indexes):
            return self._studies[0].written.axes[dim].labels, [np.arange(first.size) for _ in indexes]
        for number, index in enumerate(indexes):
            if not index.is_unique or (index.dtype.kind in "fiu") != (first.dtype.kind in "fiu"):
                raise self._conflict(0, number or 1, f"labels of {dim}", "give each point a label of its own")
        joined = first.append(indexes[1:]).unique()
        if joined.dtype.kind in "fiuM":
            joined = joined.sort_values(ascending=not (first.size > 1 and first.is_monotonic_decreasing))
        labels = np.asarray(joined) if joined.dtype.kind in "fiuM" else np.array(joined.tolist())
        return labels, [joined.get_indexer(index) for index in indexes]


def _equal(one: object, other: object) -> bool:
    one, other = np.asarray(one), np.asarray(other)
    return np.array_equal(one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f")


def _same_draws(one: NDArray[Any], other: NDArray[Any]) -> bool:
    scale = np.abs(np.nan_to_num(one)).mean(axis=0) if one.size else 0
    return bool(np.isclose(one, other, rtol=_SAME_DRAW, atol=_SAME_DRAW * scale, equal_nan=True).all())


def _labels_by_value(table: pd.DataFrame, known: pd.DataFrame) -> NDArray[Any]:
    """The label of each row among the `known` ones, or a new one. A chain that stays put repeats its row."""

    def keys(rows: pd.DataFrame) -> pd.MultiIndex:
        hashes = pd.util.hash_pandas_object(rows, index=False)
        return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes.to_numpy()).cumcount()])

    positions = keys(known).get_indexer(keys(table))
    fresh = known.index.max() + np.cumsum(positions < 0)
    return np.where(positions < 0, fresh, known.index.to_numpy()[positions])
