"""Tables of posterior draws, as CmdStan, rstan, brms, JAGS, R and ArviZ save them."""

import functools
import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from solvers.arrays import Floats
from sweep import limits
from sweep.errors import InputError, shorten
from sweep.files import rasters
from sweep.files.cells import is_number
from sweep.files.large_tables import Layout, body_in_pieces
from sweep.files.records import Records, records
from sweep.files.selecting import Wanted, rows_where
from sweep.files.tables import Table, read_table, text_table
from sweep.files.text import decode, read_bytes

SAMPLE_DIMENSIONS = ("chain", "draw", "sample")
_LARGE_BYTES = 10**6  # from here on pandas reads the body; our own reader would take over a second
_HEAD_ROWS = 50  # from which the header, the delimiter and the decimal mark of a large file are found
# Stan's comments, which a spreadsheet may have quoted. The first follows the warm-up, saved or not.
_STAN_START = b"Adaptation terminated"
_STAN_SAVES_WARM_UP = re.compile(rb"# *save_warmup ?= ?(1|true)", re.IGNORECASE)
_STAN_HAS_NO_WARM_UP = re.compile(rb"fixed_param|(num_| )warmup ?= ?0\b", re.IGNORECASE)
_STAN_APPROXIMATION = re.compile(rb"# ?method ?= ?variational")  # its first row is the mean
_STAN_HEAD_BYTES = 10**5


@dataclass(frozen=True)
class Draws:
    """`read` gives the columns with some of the `headings`."""

    place: str
    headings: list[str]
    read: Callable[[list[str]], dict[str, Floats]]


def read_draws(
    path: Path,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    cell_range: str | None,
    where: Mapping[str, Sequence[Wanted]],
) -> Draws:
    place = str(path)
    if rasters.is_netcdf(path):
        with rasters.opened(path, "posterior") as posterior:
            headings = draws_in_memory(posterior, place).headings
        return Draws(place, headings, functools.partial(_read_posterior, path))
    data = read_bytes(path, limits.DRAWS_BYTES)
    if cell_range is not None or data.startswith(b"PK\x03\x04"):
        table = read_table(path, sheet, encoding, decimal, cell_range)
        found = records(rows_where(table, where))
        ends = [row.line for row in table.comments if _STAN_START.decode() in row[row.indent]]
        return _small(replace(found, rows=[row for row in found.rows if row.line > max(ends, default=0)]))
    if len(data) < _LARGE_BYTES or not data.isascii() or b"\0" in data or b"\n" not in data:
        data = decode(data, place, encoding).replace("−", "-").encode()
    if index := _coda_index(path):
        return _coda(data, place, index)
    first_line = _first_stan_line(data, place)
    if len(data) >= _LARGE_BYTES and not where:
        return _large(data, place, decimal, first_line)
    limits.check(place, len(data), limits.TABLE_BYTES, "bytes in a table with `where`")
    found = records(rows_where(text_table(decode(data, place), place, decimal), where))
    _refuse_cut_off(place, len(found.rows[-1].cells), len(found.rows[0].cells))
    return _small(replace(found, rows=[row for row in found.rows if row.line >= first_line]))


def _read_posterior(path: Path, headings: list[str]) -> dict[str, Floats]:
    with rasters.opened(path, "posterior") as posterior:
        return draws_in_memory(posterior, str(path)).read(headings)


def _first_stan_line(data: bytes, place: str) -> int:
    """The number of the line on which the draws begin in a file of Stan's; else 1."""
    head = data[:_STAN_HEAD_BYTES]
    if b"#" not in head:
        return 1
    if (adapted := data.find(_STAN_START)) >= 0:
        if data.find(_STAN_START, adapted + 1) >= 0:
            raise InputError(
                f"{place}: it holds the output of several chains; list each chain's own file,"
                ' as in draws = [{ file = "chain1.csv" }, { file = "chain2.csv" }]'
            )
        return data.count(b"\n", 0, adapted) + 2
    if _STAN_APPROXIMATION.search(head) and (mean := re.search(rb'^"?0"?[,;\t].*\n', data, re.MULTILINE)):
        return data.count(b"\n", 0, mean.end()) + 1
    if _STAN_SAVES_WARM_UP.search(head) and not _STAN_HAS_NO_WARM_UP.search(head):
        raise InputError(
            f"{place}: Stan saved its warm-up, and no line says where that ended, as when a sampler is"
            " stopped; fit again, or delete the warm-up rows and the comments above the header"
        )
    return 1


def _refuse_cut_off(place: str, last_cells: int, first_cells: int) -> None:
    if last_cells < first_cells:
        raise InputError(
            f"{place}: its last row is cut short, as when a sampler is stopped; delete that row, or fit again"
        )


def _check_header(found: Records) -> None:
    if not any(found.header):
        raise InputError(
            f"{found.table.place}: it has no header; add one that names the parameters."
            " A CODA file of JAGS needs its index file, such as CODAindex.txt, beside it"
        )


def _small(found: Records) -> Draws:
    _check_header(found)
    if not found.rows:
        raise InputError(f"{found.table.place}: it holds only warm-up draws; fit again")

    def read(headings: list[str]) -> dict[str, Floats]:
        return {heading: np.array(found.numbers(heading)) for heading in headings}

    return Draws(found.table.place, found.header, read)


def _large(data: bytes, place: str, decimal: str | None, first_line: int) -> Draws:
    """Our reader finds the layout in the first rows, and pandas reads all rows by it."""
    stream, head, rows = io.BytesIO(data), [], 0
    while rows < _HEAD_ROWS and (line := stream.readline()):
        head.append(line)
        rows += bool(line.strip()) and not line.startswith(b"#")
    found = records(text_table(decode(b"".join(head), place), place, decimal))
    _check_header(found)

    def read(headings: list[str]) -> dict[str, Floats]:
        for heading in headings:  # what the first rows leave in doubt, such as 1,234, is refused as usual
            found.numbers(heading)
        stream.seek(0)
        for _ in range(max(found.rows[0].line, first_line) - 1):
            stream.readline()
        return _body(data, stream.tell(), found, {heading: found.column(heading) for heading in headings})

    last = data[data.rfind(b"\n", 0, -1) + 1 :].decode()
    if not last.endswith("\n") and last.strip() and not last.startswith("#") and found.table.delimiter != " ":
        _refuse_cut_off(place, last.count(found.table.delimiter) + 1, len(found.rows[0].cells))
    return Draws(place, found.header, read)


def _body(data: bytes, start: int, found: Records, columns: dict[str, int]) -> dict[str, Floats]:
    table, width = found.table, max(len(found.header), len(found.rows[0].cells))
    margin = table.head(2 * _HEAD_ROWS)[-1].indent - found.rows[-1].indent  # empty columns on the left
    with_commas = any("," in row[k] and is_number(row[k]) for row in found.rows for k in range(width))
    decimal = table.decimal or ("," if with_commas else ".")
    parts: dict[str, list[Floats]] = {heading: [] for heading in columns}
    count = 0
    for piece in body_in_pieces(data, start, Layout(table.delimiter, decimal, margin + width), table.place):
        filled = piece
        if piece[margin + width - 1].isna().any():  # empty rows, and remarks below the table
            first_is_used = 0 in columns.values()
            filled = piece.dropna(how="all", subset=piece.columns[margin + (not first_is_used) :])
        for heading, column in columns.items():
            parts[heading].append(_numbers(filled[margin + column], table, heading, count))
        count += len(filled)
        limits.check(table.place, count, limits.AXIS_LENGTH, "draws")
        limits.check(table.place, count * len(columns), limits.STACK_VALUES, "drawn values")
    if not count:
        raise InputError(f"{table.place}: it holds only warm-up draws; fit again")
    return {heading: np.concatenate(part) for heading, part in parts.items()}


def _numbers(column: "pd.Series[Any]", table: Table, heading: str, before: int) -> Floats:
    def refuse(position: int) -> InputError:
        cell = shorten(str(column.iloc[position]))
        return InputError(
            f"{table.place}, row {before + position + 1:,} of the draws: {cell}"
            f" under {heading} is not a finite number; write a number or NA"
        )

    if column.dtype.kind in "fiu":
        values = column.to_numpy(float)
    else:  # pandas met a cell that is no number to it
        values = np.full(len(column), math.nan)
        for position in np.flatnonzero(column.notna()).tolist():
            try:
                values[position] = table.number(str(column.iloc[position]).strip(), 0)
            except InputError:
                raise refuse(position) from None
    if np.isinf(values).any():
        raise refuse(int(np.isinf(values).argmax()))
    return values


def _coda_index(path: Path) -> Path | None:
    """The index beside a chain in the CODA format of JAGS and BUGS, such as CODAchain1.txt or jags1.out."""
    names = [re.sub(r"(?i)chain\d+(?=\.\w+$)", index, path.name) for index in ("index", "Index")]
    names += [re.sub(r"\d*\.out$", ".ind", path.name)]
    beside = [path.with_name(name) for name in names if name != path.name]
    index = next(filter(Path.is_file, beside), None)
    with path.open("rb") as file:
        is_chain = re.fullmatch(rb"\s*\d+\s+\S+\s*", file.readline(200))
    return index if is_chain else None


def _coda(data: bytes, place: str, index: Path) -> Draws:
    """The chain has a line per iteration and variable, and the index each variable's first and last line."""
    text = decode(read_bytes(index, limits.TABLE_BYTES), str(index))
    try:
        lines = [line.rsplit(maxsplit=2) for line in text.splitlines() if line.strip()]
        spans = {name.strip(): (int(first) - 1, int(last)) for name, first, last in lines}
        chain = pd.read_csv(io.BytesIO(data), sep=r"\s+", header=None, dtype=float).to_numpy()
    except ValueError as error:
        raise InputError(
            f"{place}: with {index.name}, it is not in the CODA format ({error}); save it again"
        ) from None

    def read(headings: list[str]) -> dict[str, Floats]:
        rows = {heading: chain[slice(*spans[heading])] for heading in headings}
        for heading, part in rows.items():
            is_whole = 0 < len(part) == spans[heading][1] - spans[heading][0]
            if not (is_whole and np.array_equal(part[:, 0], rows[headings[0]][:, 0])):
                raise InputError(
                    f"{place}: {heading} is not there for all iterations; monitor all parameters alike"
                )
        return {heading: part[:, 1] for heading, part in rows.items()}

    return Draws(place, list(spans), read)


def draws_in_memory(source: Any, place: str) -> Draws:
    """A data frame, a dict of columns, or a dataset with the dimensions chain and draw, as ArviZ has."""
    columns: dict[str, Any]
    if isinstance(source, xr.Dataset):
        columns = _elements(source)
    elif isinstance(source, dict) or hasattr(source, "columns"):
        columns = {str(heading): source[heading] for heading in getattr(source, "columns", source)}
    else:
        raise InputError(f'{place}: give {{ file = "…" }}, a data frame or a dataset, not {shorten(source)}')

    def read(headings: list[str]) -> dict[str, Floats]:
        values = {}
        for heading in headings:
            try:
                values[heading] = np.array(columns[heading], float)
            except (TypeError, ValueError):
                raise InputError(f"{place}: the column '{heading}' must hold numbers; convert it") from None
            shape = values[heading].shape
            if shape != values[headings[0]].shape or not all(shape) or (len(shape) != 1 and not is_dataset):
                raise InputError(f"{place}: '{heading}' must be one column, with a value for every draw")
        return {heading: column.reshape(-1) for heading, column in values.items()}

    is_dataset = isinstance(source, xr.Dataset)
    return Draws(place, list(columns), read)


def _elements(posterior: xr.Dataset) -> dict[str, xr.Variable]:
    """Each element of each variable over the samples, under the name that ArviZ prints, such as beta[0]."""
    samples = [dim for dim in SAMPLE_DIMENSIONS if dim in posterior.dims] or list(posterior.dims)[:1]
    elements = {}
    for name, array in posterior.data_vars.items():
        if samples and set(samples) <= set(array.dims):
            others = [dim for dim in array.dims if dim not in samples]
            labels = [array[dim].values for dim in others]
            for index in np.ndindex(*map(len, labels)):
                inside = ",".join(str(along[k]) for along, k in zip(labels, index, strict=True))
                element = array.variable.isel(dict(zip(others, index, strict=True))).transpose(*samples)
                elements[f"{name}[{inside}]" if others else str(name)] = element
    return elements
