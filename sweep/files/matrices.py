"""Square matrices in tables, with or without row and column names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sweep.errors import InputError, listing
from sweep.files.tables import Row, Table, fold, is_missing, is_number

_PLACEHOLDER = re.compile(r"(?:[a-z]|\[,?)?(\d+)(?:,?\])?", re.ASCII)  # V1, X1, A1, 1, [,1]


@dataclass(frozen=True)
class Matrix:
    place: str
    values: list[list[Any]]
    row_names: list[str] | None
    column_names: list[str] | None

    @property
    def stages(self) -> list[str] | None:
        """The stage names that the matrix brings."""
        return next(
            (names for names in (self.row_names, self.column_names) if names and not _numbered(names)), None
        )

    def ordered(self, stages: Sequence[str] | None) -> list[list[Any]]:
        """The values with rows and columns in the order of `stages`, as far as they have names."""
        stages = stages or self.stages
        if stages is None:
            return self.values
        if len(stages) != len(self.values):
            raise InputError(
                f"{self.place}: it has {len(self.values)} stages, but the model has {len(stages)};"
                " make them agree"
            )
        rows, columns = (self._order(names, stages) for names in (self.row_names, self.column_names))
        # A side without names is taken to be in the order of the other one.
        same = list(range(len(stages)))
        return [[self.values[i][j] for j in columns or rows or same] for i in rows or columns or same]

    def _order(self, names: list[str] | None, stages: Sequence[str]) -> list[int] | None:
        if names is None:
            return None
        for key in (str, fold, _as_r_writes_it):
            keys, wanted = [key(name) for name in names], [key(stage) for stage in stages]
            if len(set(keys)) == len(keys) and set(keys) == set(wanted):
                return [keys.index(stage) for stage in wanted]
        if _numbered(names):
            return None
        raise InputError(
            f"{self.place}: its names ({listing(names)}) are not the model's stages ({listing(stages)});"
            " make them agree"
        )


def _as_r_writes_it(name: str) -> str:
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]+", "", fold(name)))


def _numbered(names: list[str]) -> bool:
    """Whether these are a program's stand-ins for names."""
    matches = [_PLACEHOLDER.fullmatch(name.casefold()) for name in names]
    numbers = [int(match[1]) for match in matches if match and len(match[1]) < 9]
    return numbers in (list(range(len(names))), list(range(1, len(names) + 1)))


def read_matrix(table: Table, gaps: bool = False) -> Matrix:
    """The matrix in a table. With `gaps`, missing entries are NaN; otherwise they are refused."""
    rows, place = list(table.rows), table.place
    while len(rows) > 1 and not _has_values(rows[-1]) and rows[-1].filled == 1:  # a note below
        rows.pop()
    width = max(row.width for row in rows[len(rows) // 2 :])
    while (
        len(rows) > 1 and not _has_values(rows[0]) and (rows[0].width < width - 1 or not _has_values(rows[1]))
    ):
        rows.pop(0)  # a title above
    if len(rows) > 2 and rows[0].width == 1 < width and not _has_values(rows[0]):
        rows.pop(0)
    rows = _by_name(rows, place) or rows
    width = max(row.width for row in rows[len(rows) // 2 :])
    corner, count = rows[0][0], len(rows)
    text_header = not _has_values(rows[0]) and count > 1
    if count == width:
        # A corner without a number is blank because of names, unless nothing else looks like a name.
        top, side = rows[0].cells[1:width], [row[0] for row in rows[1:]]
        named = count > 1 and not is_number(corner) and (text_header or _numbered(top) or top == side)
        named = named and (not corner or not is_missing(corner)) and all(side)
        named = named and (
            rows[0].width == width - 1 or not all(map(is_number, side)) or _numbered(side) or top == side
        )
        has_header = has_names = named
    elif count == width + 1:
        has_header, has_names = text_header or _numbered(rows[0].cells[:width]), False
    else:
        side = [row[0] for row in rows]
        has_header, has_names = False, not any(map(is_number, side)) or _numbered(side)
    body = rows[1:] if has_header else rows
    if len(body) != width - has_names:
        raise InputError(
            f"{place}: a matrix must be square, but this has {count} rows and {width} columns,"
            " names included;"
            " keep one matrix, with at most one row and one column of names"
        )
    values = []
    for row in body:
        if row.width > width or len(row.cells) < width:
            raise InputError(
                f"{place}, line {row.line}: it has {row.width} cells, and other lines have {width}; mend it"
            )
        cells = [row[column] for column in range(has_names, width)]
        if not gaps and any(map(is_missing, cells)):
            raise InputError(
                f"{place}, line {row.line}: an entry is empty or missing; write 0 where there is no flow"
            )
        if word := next(
            (cell for cell in cells if cell.isidentifier() and not is_missing(cell) and not is_number(cell)),
            None,
        ):
            raise InputError(
                f"{place}, line {row.line}: '{word}' is not a number;"
                " to vary an entry, write one and use [[model.adjust]]"
            )
        values.append([table.number(cell, row.line) for cell in cells])
    header = rows[0].cells[: rows[0].width][-len(body) :] if has_header else None
    return Matrix(place, values, [row[0] for row in body] if has_names else None, header)


def _by_name(rows: list[Row], place: str) -> list[Row] | None:
    """If a column of text repeats the header's names: that column, and those that it names."""
    header, body = rows[0], rows[1:]
    titles = [fold(cell) for cell in header.cells]
    if _has_values(header) or any(row.width > len(titles) for row in body):
        return None
    numeric = [any(is_number(row[k]) for row in body) for k in range(len(titles))]
    for k in (k for k, numbers in enumerate(numeric) if not numbers):
        names = [fold(row[k]) for row in body]
        columns = [j for j, title in enumerate(titles) if title and title in names and j != k]
        others = [j for j, numbers in enumerate(numeric) if numbers and j not in columns]
        unmatched = [row for row, name in zip(body, names, strict=True) if name not in titles]
        if len(columns) < 2 or (others and unmatched):  # a misspelt name, which `ordered` reports
            continue
        if others or unmatched:
            what = (
                f"column '{header[others[0]]}' has no row"
                if others
                else f"row '{unmatched[0][k]}' has no column"
            )
            raise InputError(f"{place}: the {what} of that name; delete it, or make the matrix square")
        return [Row(row.line, [row[j] for j in (k, *columns)]) for row in rows]
    return None


def _has_values(row: Row) -> bool:
    return any(is_number(cell) or (bool(cell) and is_missing(cell)) for cell in row.cells)
