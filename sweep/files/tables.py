"""The one reader of CSV, TSV and xlsx files: it turns any of them into rows of text cells."""

import gc
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from sweep import limits
from sweep.errors import InputError, listing, shorten, warn
from sweep.files.cells import PADDING, THOUSANDS, TYPOGRAPHY, fold, is_missing, is_number
from sweep.files.delimited import delimited_rows
from sweep.files.ranges import EVERYTHING, CellRange
from sweep.files.text import decode, read_bytes
from sweep.files.workbooks import sheet_rows

__all__ = ["Row", "Table", "fold", "is_missing", "is_number", "read_table", "text_table"]

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])", re.IGNORECASE)  # data, though they start with #


@dataclass(slots=True)
class Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def indent(self) -> int:
        """The number of empty cells at its start."""
        return 0 if self.cells[0] else next(index for index, cell in enumerate(self.cells) if cell)

    @property
    def width(self) -> int:
        width = len(self.cells)
        while not self.cells[width - 1]:
            width -= 1
        return width

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    @property
    def is_marked(self) -> bool:
        """Whether it starts with a # that makes it a comment."""
        start = self.cells[self.indent]
        return start[0] == "#" and not _SPREADSHEET_ERROR.fullmatch(start)

    @property
    def is_prose(self) -> bool:
        """Whether that # stands apart, and so cannot be part of a name such as #3."""
        return self.is_marked and self.cells[self.indent][1:2] in ("", " ", "#")


class Table:
    """Rows are parsed when they are asked for, so that a reader can refuse a table by its `head`.

    If `where` picked the rows, `filtered` are the columns that it named, and `whole` is where they are from.
    """

    def __init__(
        self,
        place: str,
        rows: Iterable[Row],
        delimiter: str,
        decimal: str | None,
        filtered: frozenset[int] = frozenset(),
        whole: "Table | None" = None,
    ) -> None:
        self.place, self.delimiter, self.decimal = place, delimiter, decimal
        self.filtered, self._whole = filtered, whole
        self._parsed: list[Row] = []
        self._unparsed = iter(rows)

    def head(self, count: int) -> list[Row]:
        """The first rows, without any that are or might be comments."""
        self._parsed += islice(self._unparsed, max(count - len(self._parsed), 0))
        return [row for row in self._parsed[:count] if not row.is_marked]

    @cached_property
    def rows(self) -> list[Row]:
        """All but the empty rows and the comments."""
        with _without_garbage_collection():
            self._parsed += self._unparsed
        if self._whole:
            return self._parsed
        unmarked = (row.indent for row in self._parsed if not row.is_marked)
        # Empty columns to the left of the table; R's empty corner cell is not one.
        margin = min(unmarked, default=None)
        if margin is None:
            raise InputError(
                f"{self.place}: the table is empty, or all comments; check the file and the sheet"
            )
        rows = _without_comments(self._parsed, margin, self.place)
        return [Row(row.line, row.cells[margin:]) for row in rows] if margin else rows

    @property
    def comments(self) -> list[Row]:
        """The rows that start with #."""
        self._parsed += self._unparsed
        return [row for row in self._parsed if row.is_marked]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell can only be using as a decimal one."""
        if self._whole:
            return self._whole._decimal_marks
        marks = set()
        for mark in ".,":
            cells = (cell.translate(TYPOGRAPHY) for row in self.rows for cell in row.cells if mark in cell)
            if any(is_number(cell) and not THOUSANDS[mark].fullmatch(cell) for cell in cells):
                marks.add(mark)
        return marks

    def number(self, cell: str, line: int) -> float:
        """The value of a cell; NaN if it is marked as missing."""
        if is_missing(cell):
            return math.nan
        where, text = f"{self.place}, line {line}", cell if cell.isascii() else cell.translate(TYPOGRAPHY)
        limits.check(where, len(text), limits.NUMBER_CHARACTERS, "characters in a number")
        if not is_number(text):
            if _SPREADSHEET_ERROR.fullmatch(text):
                raise InputError(f"{where}: {cell} is a spreadsheet's error; mend its formula, or write NA")
            raise InputError(
                f"{where}: {shorten(cell)} is not a number;"
                " write it without units, % or thousands separators,"
                " or as NA"
            )
        mark = "," if "," in text else "." if "." in text else None
        if mark and self.decimal and mark != self.decimal:
            raise InputError(
                f"{where}: {cell} does not use the decimal mark '{self.decimal}'; remove thousands separators"
            )
        if mark and not self.decimal and THOUSANDS[mark].fullmatch(text):
            usual = "," if self.delimiter == ";" else "."
            if self._decimal_marks != {mark} and (self._decimal_marks or mark != usual):
                raise InputError(
                    f"{where}: in {cell}, '{mark}' could mark decimals or thousands;"
                    f' remove thousands separators, or add decimal = "{mark}" beside `file`'
                )
        return float(text.replace(",", "."))


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Python would search millions of new rows for cycles again and again, which doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _without_comments(rows: list[Row], margin: int, place: str) -> list[Row]:
    """Leave out the rows that start with #, but for a header that does, as NumPy writes them."""
    comments = {index for index, row in enumerate(rows) if row.is_marked and row.indent <= margin}
    if not comments:
        return rows
    data = next((index for index, row in enumerate(rows) if index not in comments and row.has_number), 0)
    if data - 1 in comments and (last := rows[data - 1]).indent == margin and not last.has_number:
        fullest_above = max((rows[index].filled for index in range(data) if index not in comments), default=0)
        if fullest_above < last.filled and last.width >= rows[data].width - 1:
            comments.remove(data - 1)
    named = [rows[index].line for index in sorted(comments) if _could_be_data(rows[index])]
    if named:
        warn(
            f"{place}: rows that start with # are comments, so line {listing(named)} is left out;"
            " if the # belongs to a name, remove it"
        )
    return [row for index, row in enumerate(rows) if index not in comments]


def _could_be_data(comment: Row) -> bool:
    return not comment.is_prose and comment.has_number


def read_table(
    path: Path,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    cell_range: str | None = None,
) -> Table:
    """The table in a file, or in the `cell_range` of it, such as "A2:D5"."""
    data, place = read_bytes(path, limits.TABLE_BYTES), str(path)
    block = EVERYTHING if cell_range is None else CellRange.parse(cell_range, place)
    if not data.startswith(b"PK\x03\x04"):
        return text_table(decode(data, place, encoding), place, decimal, block)
    if sheet and block.sheet and fold(sheet) != fold(block.sheet):
        raise InputError(f"{place}: `sheet` and `range` name different sheets; keep one")
    lines = sheet_rows(data, place, sheet or block.sheet, block)
    return Table(place, _filled_rows(lines, place), "", decimal)


def text_table(text: str, place: str, decimal: str | None = None, block: CellRange = EVERYTHING) -> Table:
    """The table in the text of a CSV or TSV file."""
    delimiter, lines = delimited_rows(text, place, decimal, block)
    return Table(place, _filled_rows(lines, place), delimiter, decimal)


def _filled_rows(lines: Iterable[tuple[int, list[str]]], place: str) -> Iterator[Row]:
    count = 0
    for line, cells in lines:
        count += len(cells) or 1
        if count > limits.TABLE_CELLS:
            raise limits.exceeded(place, limits.TABLE_CELLS, "cells")
        cells = [cell and cell.strip(PADDING) for cell in cells]
        if any(cells):
            yield Row(line, cells)
