"""Square matrices in tables, with or without row and column names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sweep import limits
from sweep.errors import InputError, listing, warn
from sweep.files.cells import TYPOGRAPHY
from sweep.files.tables import Row, Table, fold, is_missing, is_number

_PLACEHOLDER = re.compile(r"(?:[a-z]|\[,?)?(\d+)(?:,?\])?", re.ASCII)  # V1, X1, A1, 1, [,1]
_FIRST_ROWS = 16  # enough to get past a title and a header


@dataclass(frozen=True)
class Matrix:
    place: str
    values: list[list[Any]]
    row_names: list[str] | None
    column_names: list[str] | None

    @cached_property
    def _sides(self) -> tuple[list[str] | None, list[str] | None]:
        """The distinct names of the rows and of the columns, without what R has done to the header."""
        rows, columns = self.row_names, self.column_names
        names = rows or columns or []
        if len(set(names)) < len(names):
            warn(
                f"{self.place}: a stage's name occurs twice, so rows and columns are taken in their order,"
                f" as {listing(_made_unique(names))}"
            )
        if rows and columns and not _positions(columns, rows) and _is_rewriting(columns, rows):
            columns = rows
        return rows and _made_unique(rows), columns and _made_unique(columns)

    @property
    def stages(self) -> list[str] | None:
        """The stage names that the matrix brings."""
        return next((names for names in self._sides if names and not _numbered(names)), None)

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
        rows, columns = (self._order(names, stages) for names in self._sides)
        # A side without names is taken to be in the order of the other one.
        same = list(range(len(stages)))
        return [[self.values[i][j] for j in columns or rows or same] for i in rows or columns or same]

    def _order(self, names: list[str] | None, stages: Sequence[str]) -> list[int] | None:
        if names is None:
            return None
        if positions := _positions(names, stages):
            return positions
        if _is_rewriting(names, stages):
            return list(range(len(stages)))
        if _numbered(names):
            return None
        raise InputError(
            f"{self.place}: its names ({listing(names)}) are not the model's stages ({listing(stages)});"
            " make them agree"
        )


def _positions(names: Sequence[str], stages: Sequence[str]) -> list[int] | None:
    """Where each stage is among `names`, if the names tell."""
    for key in (str, fold, _as_r_writes_it):
        positions = {key(name): position for position, name in enumerate(names)}
        wanted = [key(stage) for stage in stages]
        if len(positions) == len(names) and set(positions) == set(wanted):
            return [positions[stage] for stage in wanted]
    return None


def _is_rewriting(names: Sequence[str], stages: Sequence[str]) -> bool:
    """Whether each name is the stage in its position, as R, readr or pandas makes it legal and unique."""
    return len(names) == len(stages) and all(
        fold(name) == fold(stage)
        or re.fullmatch(
            rf"(?:{re.escape(stage)}|{_legal_in_r(stage)})(?:(?:\.|\.\.\.)\d+)?", name, re.IGNORECASE
        )
        for name, stage in zip(names, stages, strict=True)
    )


def _legal_in_r(name: str) -> str:
    """A pattern for what make.names() gives: dots for other signs, and an X before a bad start."""
    return "X?" + "".join(re.escape(sign) if sign.isalnum() else r"[._]" for sign in name) + r"\.?"


def _made_unique(names: list[str]) -> list[str]:
    """As R does it: adult, adult.1, adult.2."""
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        unique.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return unique


def _as_r_writes_it(name: str) -> str:
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]+", "", fold(name)))


def _numbered(names: list[str]) -> bool:
    """Whether these are a program's stand-ins for names."""
    matches = [_PLACEHOLDER.fullmatch(name.casefold()) for name in names]
    numbers = [int(match[1]) for match in matches if match and len(match[1]) < 9]
    return numbers in (list(range(len(names))), list(range(1, len(names) + 1)))


def read_matrix(table: Table, gaps: bool = False) -> Matrix:
    """The matrix in a table. With `gaps`, missing entries are NaN; otherwise they are refused."""
    _check_size(table)
    rows, place = _matrix_rows(table), table.place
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


def _check_size(table: Table) -> None:
    """Refuse too many stages by the first rows, before the others are parsed."""
    rows = table.head(_FIRST_ROWS)
    if not rows:
        return
    numbers = sum(map(is_number, rows[-1].cells)) - len(table.filtered)
    # A first column that rises from row to row holds names, such as ages or sizes.
    firsts = [row[row.indent] for row in rows[len(rows) // 2 :]]
    values = [float(cell.translate(TYPOGRAPHY).replace(",", ".")) for cell in firsts if is_number(cell)]
    named = len(values) == len(firsts) and values == sorted(set(values))
    limits.check(table.place, numbers - named, limits.STAGES, "stages")
    if numbers < _FIRST_ROWS and len(table.head(2 * limits.STAGES)) > limits.STAGES + _FIRST_ROWS:
        raise limits.exceeded(table.place, limits.STAGES, "rows of a matrix")


def _matrix_rows(table: Table) -> list[Row]:
    """Without a comment that might have been a header, and without the columns that `where` names."""
    rows = [row for row in table.rows if row.indent or not row.is_prose]
    if table.filtered:
        rows = [
            Row(row.line, [c for k, c in enumerate(row.cells) if k not in table.filtered]) for row in rows
        ]
        rows = [row for row in rows if row.filled]
    if not rows:
        raise InputError(
            f"{table.place}: there is no matrix beside the columns that `where` names; name fewer"
        )
    return rows


def _by_name(rows: list[Row], place: str) -> list[Row] | None:
    """If a column of text repeats the header's names: that column, and those that it names."""
    header, body = rows[0], rows[1:]
    titles = [fold(cell) for cell in header.cells]
    if body and is_number(body[0][0]):  # names in the last column, whose empty corner a sheet does not store
        titles.append("")
    if _has_values(header) or any(row.width > len(titles) for row in body):
        return None
    numeric = [any(is_number(row[k]) for row in body) for k in range(len(titles))]
    for k in (k for k, numbers in enumerate(numeric) if not numbers):
        names = [fold(row[k]) for row in body]
        if len(set(names)) < len(names):
            continue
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
