"""The cells of a sheet in an xlsx workbook, as text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING

from sweep import limits
from sweep.errors import InputError, listing, unknown
from sweep.files.cells import THOUSANDS, fold
from sweep.files.ranges import EVERYTHING, CellRange

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_ROWS_AT_ONCE = 8  # few, as a reader may only want to see the first of some very wide rows


def sheet_rows(
    data: bytes, place: str, sheet: str | None, block: CellRange
) -> Iterator[tuple[int, list[str]]]:
    """The number and cells of each filled row within `block`."""
    with _reading(place):
        values, formulas = _open(data, place, sheet)
        rows = zip(_stored_rows(values, place, block), _stored_rows(formulas, place, block), strict=True)
    while True:
        with _reading(place):
            batch = list(islice(rows, _ROWS_AT_ONCE))
        if not batch:
            return
        for (line, row), (_, written) in batch:
            if row.count(None) > written.count(None):
                raise InputError(
                    f"{place}, line {line}: a formula has no stored value; open and save the workbook"
                )
            if row.count(None) < len(row):
                yield line, ["" if value is None else _cell_text(value) for value in row]


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, headers and extensions, none of which is used
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in openpyxl
        raise InputError(
            f"{place}: this is not a readable xlsx workbook ({error}); save it as xlsx or CSV"
        ) from None


def _open(data: bytes, place: str, sheet: str | None) -> tuple["ReadOnlyWorksheet", "ReadOnlyWorksheet"]:
    """The sheet twice: with the stored values of its formulas, and with the formulas."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(item.file_size for item in archive.infolist())
    limits.check(place, unpacked, limits.WORKBOOK_BYTES, "bytes when unpacked")
    parts = [
        name for name in archive.namelist() if name.startswith("xl/worksheets/") and name.endswith(".xml")
    ]
    too_large = [name for name in parts if _has_too_many_cells(archive, name)]
    if too_large and (sheet is None or too_large == parts):
        raise limits.exceeded(place, limits.TABLE_CELLS, "cells")

    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
    )
    for page in (*values.worksheets, *formulas.worksheets):
        page.reset_dimensions()  # some programs record them wrongly
    page = _chosen(values, place, sheet)
    if too_large and page._worksheet_path in too_large:
        raise limits.exceeded(place, limits.TABLE_CELLS, "cells")
    return page, formulas[page.title]


def _has_too_many_cells(archive: zipfile.ZipFile, part: str) -> bool:
    """Count the tags of cells, which is a hundred times faster than parsing them."""
    cells = 0
    with archive.open(part) as xml:
        while cells <= limits.TABLE_CELLS and (piece := xml.read(2**22)):
            cells += piece.count(b"<c ") or piece.count(b"<c>") or piece.count(b":c ")
    return cells > limits.TABLE_CELLS


def _chosen(book: "Workbook", place: str, sheet: str | None) -> "ReadOnlyWorksheet":
    if sheet is not None:
        pages = {fold(page.title): page for page in book.worksheets}
        if fold(sheet) not in pages:
            raise unknown(place, "sheet", sheet, book.sheetnames)
        return pages[fold(sheet)]
    visible = [page for page in book.worksheets if page.sheet_state == "visible"]
    used = [page for page in visible if len(visible) == 1 or _is_filled(page, place)]
    if len(used) > 1:
        raise InputError(
            f"{place}: it has several sheets ({listing(page.title for page in used)});"
            ' add sheet = "…" beside `file`'
        )
    return (used or book.worksheets)[0]


def _is_filled(page: "ReadOnlyWorksheet", place: str) -> bool:
    return any(row.count(None) < len(row) for _, row in _stored_rows(page, place, EVERYTHING))


def _stored_rows(
    page: "ReadOnlyWorksheet", place: str, block: CellRange
) -> Iterator[tuple[int, tuple[object, ...]]]:
    """openpyxl makes up an empty row for each one that the file skips; those are left out."""
    for line, row in enumerate(page.values, 1):
        if line > block.last_row:
            return
        if line > limits.SHEET_ROWS:
            raise limits.exceeded(place, limits.SHEET_ROWS, "rows in a sheet")
        if row and line >= block.first_row:
            yield line, row[block.columns]


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = repr(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        return text + "0" if THOUSANDS["."].fullmatch(text) else text  # a stored number is never ambiguous
    return str(value)
