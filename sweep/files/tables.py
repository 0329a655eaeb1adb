"""The one reader of CSV, TSV and xlsx files: it turns any of them into rows of text cells."""

import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sweep import limits
from sweep.errors import InputError, listing, shorten, unknown
from sweep.files.text import decode, read_bytes

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>"}
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
_TYPOGRAPHY = str.maketrans("−–‐﹣－", "-----", "\u200b\ufeff")


def fold(name: str) -> str:
    """A name without what R and spreadsheets change: case, accents' encoding, spaces and dots."""
    return re.sub(r"[\s._]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TYPOGRAPHY)))


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def width(self) -> int:
        return max(index + 1 for index, cell in enumerate(self.cells) if cell)


@dataclass(frozen=True)
class Table:
    place: str
    rows: list[Row]  # without empty ones
    delimiter: str
    decimal: str | None
    filtered: frozenset[int] = frozenset()  # the columns by which `where` picked these rows
    whole: "Table | None" = None  # the table that they were picked from

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell can only be using as a decimal one."""
        if self.whole:
            return self.whole._decimal_marks
        cells = (cell.translate(_TYPOGRAPHY) for row in self.rows for cell in row.cells if is_number(cell))
        return {
            mark for cell in cells for mark in ".," if mark in cell and not _THOUSANDS[mark].fullmatch(cell)
        }

    def number(self, cell: str, line: int) -> float:
        """The value of a cell; NaN if it is marked as missing."""
        if is_missing(cell):
            return math.nan
        where, text = f"{self.place}, line {line}", cell.translate(_TYPOGRAPHY)
        if not is_number(text):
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
        if mark and not self.decimal and _THOUSANDS[mark].fullmatch(text):
            usual = "," if self.delimiter == ";" else "."
            if self._decimal_marks != {mark} and (self._decimal_marks or mark != usual):
                raise InputError(
                    f"{where}: in {cell}, '{mark}' could mark decimals or thousands;"
                    f' remove thousands separators, or add decimal = "{mark}" beside `file`'
                )
        return float(text.replace(",", "."))


def read_table(
    path: Path,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    cell_range: str | None = None,
) -> Table:
    if cell_range is not None:
        raise InputError(f"{path}: `range` cannot be read; save the block as a table of its own")
    data, place = read_bytes(path, limits.TABLE_BYTES), str(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{place}: old or encrypted Excel files cannot be read; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        delimiter, rows = "", _collect(_sheet_rows(data, place, sheet), place)
    else:
        text = decode(data, place, encoding)
        if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own note of the delimiter
            delimiter, text = declared[1], text[declared.end() - 1 :]
        else:
            delimiter = _delimiter(text, decimal, place)
        rows = _collect(_text_rows(text, delimiter, place), place)
    if not rows:
        raise InputError(f"{place}: the table is empty; check the file and the sheet")
    # Empty columns to the left of the table; R's empty corner cell is not one.
    margin = min(next(index for index, cell in enumerate(row.cells) if cell) for row in rows)
    return Table(place, [Row(row.line, row.cells[margin:]) for row in rows], delimiter, decimal)


def _collect(lines: Iterable[tuple[int, list[str]]], place: str) -> list[Row]:
    rows, count = [], 0
    for line, cells in lines:
        count += max(len(cells), 1)
        limits.check(place, count, limits.TABLE_CELLS, "cells")
        cells = [cell.strip(" \t\n\xa0\u202f\u200b\ufeff") for cell in cells]
        if any(cells) and not (
            cells[0].startswith("#") and (cells[0][1:2] in ("", " ", "#")) and not any(map(is_number, cells))
        ):
            rows.append(Row(line, cells))
    return rows


def _text_rows(text: str, delimiter: str, place: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line.strip(" ") + "\n" for line in text.split("\n"))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.count("\n") > 3 for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield reader.line_num, cells
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{place}, line {reader.line_num}: {error}; mend the line or save the file again"
        ) from None


def _delimiter(text: str, decimal: str | None, place: str) -> str:
    """The separator that most lines hold; one that cannot occur if there is a single column."""
    lines = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in text[:200_000].split("\n") if line.strip()][
        :200
    ]
    single = "\x1f"
    for mark in "\t;|":
        if sum(mark in line for line in lines) > len(lines) / 2:
            return mark
    body = [line for line in lines if is_number(line)]
    with_comma = [line for line in body if "," in line]
    # "1,5" on every line is one column with decimal commas, unless the header names two columns.
    if with_comma and decimal != "." and len(body) >= sum(not is_missing(line) for line in lines[2:]):
        header = lines[lines.index(body[0]) - 1] if lines[0] != body[0] else ""
        numbered = all(line.startswith(f"{n},") for n, line in enumerate(body, 1))
        if (
            decimal == ","
            or (header and "," not in header and not numbered)
            or (not header and body != with_comma)
        ):
            return single
        if header and "," not in header:
            raise InputError(
                f"{place}: lines such as {with_comma[0]} could be a row number and a value, or one decimal;"
                ' add decimal = "." or decimal = "," beside `file`'
            )
    listed = any("," in line and all(map(is_number, line.split(","))) for line in lines)
    if decimal != "," and (listed or any("," in line for line in lines[len(lines) // 2 :])):
        spaced = all(len(line.split()) > 1 and all(map(is_number, line.split()[1:])) for line in lines[1:])
        if not (spaced and len(lines) > 1 and ", " not in "".join(lines)):
            return ","
    widths = Counter(len(line.split()) for line in lines)
    return " " if lines and widths.most_common(1)[0][0] > 1 else single


def _sheet_rows(data: bytes, place: str, sheet: str | None) -> Iterator[tuple[int, list[str]]]:
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.check(place, unpacked, 5 * limits.TABLE_BYTES, "bytes when unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
        pages = {fold(page.title): page for page in values.worksheets}
        for page in (*values.worksheets, *formulas.worksheets):
            page.reset_dimensions()  # some programs record them wrongly
        if sheet is None:
            used = [
                p
                for p in pages.values()
                if p.sheet_state == "visible" and any(any(c is not None for c in r) for r in p.values)
            ]
            if len(used) > 1:
                raise InputError(
                    f"{place}: it has several sheets ({listing(page.title for page in used)});"
                    ' add sheet = "…" beside `file`'
                )
            page = (used or values.worksheets)[0]
        elif fold(sheet) in pages:
            page = pages[fold(sheet)]
        else:
            raise unknown(place, "sheet", sheet, values.sheetnames)
        for line, (row, written) in enumerate(zip(page.values, formulas[page.title].values, strict=True), 1):
            if any(
                value is None and formula is not None for value, formula in zip(row, written, strict=True)
            ):
                raise InputError(
                    f"{place}, line {line}: a formula has no stored value; open and save the workbook"
                )
            yield line, [_cell_text(value) for value in row]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in openpyxl
        raise InputError(f"{place}: this is not a readable xlsx workbook ({error}); save it again") from None


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = repr(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        return text + "0" if _THOUSANDS["."].fullmatch(text) else text  # a stored number is never ambiguous
    return "" if value is None else str(value)
