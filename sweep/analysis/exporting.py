"""Cubes and results as CSV, a row per cell."""

import csv
import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

import numpy as np
import xarray as xr

from solvers.status import Status
from sweep.analysis.views import View
from sweep.cells.blocks import Blocks, shape_of
from sweep.errors import InputError, entry_point
from sweep.files.writing import Location, check_output, remove_abandoned, replacing
from sweep.outputs import ITEM_DIMENSIONS, output_names
from sweep.store.layout import status_codes
from sweep.store.own_files import refuse_foreign_table
from sweep.store.reading import files_of, reading, require_cube
from sweep.store.recorded_notes import warn_of_cube
from sweep.studies.arguments import Axes, CubeLike
from sweep.studies.inputs.arrays import is_projection

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    rf"\s*[=+\-@#＝＋－＠]|[\t\r\n']|\s*[($€£.,]*\d[\d\s.,:/%)e+-]*([ap]m)?$|\s*(true|false)\s*$|[\d\s./-]*({_MONTH})[a-z]*[\s./-]*\d[\d\s,./-]*$|\d+[\s./-]*({_MONTH})[a-z]*$",
    re.IGNORECASE,
)


@entry_point
def export(
    cube: CubeLike | xr.DataArray,
    out: Location,
    *,
    outputs: Iterable[str] | None = None,
    at: Axes | None = None,
    raw_labels: bool = False,
) -> None:
    """Write a cube, or a result read from one, as CSV. An output by stage or entry has a column for each.

    Args:
        cube: A cube, its path, or a result of another function.
        out: The CSV file. Only an earlier table of this study is replaced.
        outputs: The outputs to write; by default all.
        at: Points of the cube's grid to keep.
        raw_labels: Whether to leave out the apostrophe before labels that a spreadsheet would turn into a
            formula, a number or a date.

    Example:
        >>> sweep.export(sweep.run("otter", set={"phi": 1}), "otter.csv", outputs=["c*"])
    """
    data = select(cube, outputs, at)
    path = check_output(out, [".csv"], files_of(data))
    if path.exists():
        header = list(next(table_parts(data, lambda values, _: values)))
        refuse_foreign_table(path, header, data.attrs)
    remove_abandoned(path)
    ascii_only = all(
        str(label).isascii()
        for c in data.variables.values()
        if c.dtype.kind in "OU"
        for label in c.values.flat
    )
    # Excel reads a file without a byte-order mark in the local code page.
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8" if ascii_only else "utf-8-sig", newline="") as file,
    ):
        write_csv(data, file, raw_labels)


def select(cube: CubeLike | xr.DataArray, outputs: Iterable[str] | None, at: Axes | None) -> xr.Dataset:
    data = cube.to_dataset() if isinstance(cube, xr.DataArray) else require_cube(cube, finished=False)
    warn_of_cube(data)
    if at:
        selected = View.of(data, at).cube
        if selected is None:
            raise InputError(
                "at: only points of the cube's own grid can be exported; `sweep.info` shows its axes"
            )
        data = selected
    if outputs is not None:
        outputs = [outputs] if isinstance(outputs, str) else outputs
        names = [name if name in data else output_names([name], "outputs")[0] for name in outputs]
        if absent := [name for name in names if name not in data]:
            raise InputError(f"outputs: the cube does not hold {absent[0]}; run it again with `outputs=`")
        # Unlike data[names], this keeps the inputs that have dimensions of their own.
        kept = list(dict.fromkeys([*names, *["status"] * ("status" in data)]))
        inputs = {key: data.variables[key] for key in data.coords if key not in ITEM_DIMENSIONS}
        data = data[kept].assign_coords(
            {key: one for key, one in inputs.items() if key not in data[kept].coords}
        )
    return data


def as_text(label: str) -> str:
    return f"'{label}" if _NOT_TEXT.match(label) else label


def write_csv(data: xr.Dataset, file: TextIO, raw_labels: bool = False) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for number, columns in enumerate(
        table_parts(data, functools.partial(_texts, str if raw_labels else as_text))
    ):
        if not number:
            writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def table_parts(
    data: xr.Dataset, convert: Callable[[np.ndarray, str], np.ndarray]
) -> Iterator[dict[str, list[Any]]]:
    """The table, some rows at a time. Its rows are the cells of `status`, or else of the widest variable."""
    widest = max(data.data_vars.values(), key=lambda variable: variable.ndim)
    dims = data["status"].dims if "status" in data else tuple(dim for dim in widest.dims if dim != "quantile")
    coords = [name for name in data.coords if set(data[name].dims) <= set(dims)]
    coords = [name for name in coords if not is_projection(data[name])]
    first = sorted(
        (name for name in coords if data[name].ndim < 2),
        key=lambda name: [dims.index(d) for d in data[name].dims] + [name not in dims],
    )
    variables = [name for name in data.data_vars if set(data[name].dims) & set(dims) or not dims]
    names = [*first, *variables, *(name for name in coords if name not in first)]
    shape = tuple(data.sizes[dim] for dim in dims)
    blocks = Blocks(shape, 2**15)
    for slices in blocks if math.prod(shape) else [tuple(slice(0, 0) for _ in dims)]:
        sizes, columns = dict(zip(dims, shape_of(slices), strict=True)), {}
        for name in names:
            with reading(data):
                variable = (
                    data.variables[name]
                    .isel(dict(zip(dims, slices, strict=True)), missing_dims="ignore")
                    .compute()
                )
            extra = [dim for dim in variable.dims if dim not in dims]
            for index in np.ndindex(*(data.sizes[dim] for dim in extra)):
                items = ",".join(str(data[dim].values[k]) for dim, k in zip(extra, index, strict=True))
                part = variable.isel(dict(zip(extra, index, strict=True)))
                texts = xr.Variable(part.dims, convert(part.values, str(name)))
                columns[f"{name}[{items}]" if extra else str(name)] = (
                    texts.set_dims(sizes).values.reshape(-1).tolist()
                )
        yield columns


def _texts(label: Callable[[str], str], values: np.ndarray, name: str) -> np.ndarray:
    """Cells as R and spreadsheets both read them."""
    if name == "status":
        codes, index = np.unique(status_codes(values), return_inverse=True)
        return np.array([" ".join(Status(code).names()) for code in codes.tolist()], object)[
            index.reshape(-1)
        ].reshape(values.shape)
    if values.dtype.kind in "OU":
        return np.array([label(str(value)) for value in values.flat], object).reshape(values.shape)
    texts = np.array(values.astype(str) if values.dtype == np.float32 else values, object)
    if values.dtype.kind == "f":
        texts[np.isnan(values)], texts[values == math.inf], texts[values == -math.inf] = "", "Inf", "-Inf"
    return texts
