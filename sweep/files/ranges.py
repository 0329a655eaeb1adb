"""`range` beside `file`: a block of cells, named as spreadsheets name it."""

import re
import sys
from dataclasses import dataclass
from typing import Self

from sweep.errors import InputError, shorten

_CORNER = r"([A-Z]{1,3})?([1-9]\d{0,7})?"
_RANGE = re.compile(rf"{_CORNER}(?::{_CORNER})?", re.ASCII)


@dataclass(frozen=True)
class CellRange:
    """Rows and columns count from 1, and both ends are included."""

    first_row: int = 1
    last_row: int = sys.maxsize
    first_column: int = 1
    last_column: int = sys.maxsize
    sheet: str | None = None

    @classmethod
    def parse(cls, written: str, place: str) -> Self:
        """From A2:D5, $A$2:$D$5, Sheet1!A2:D5, whole columns as B:C, or whole rows as 2:5."""
        sheet, _, corners = written.rpartition("!")
        corners = re.sub(r"[$\s]", "", corners).upper()
        match = _RANGE.fullmatch(corners if ":" in corners else f"{corners}:{corners}")
        left, top, right, bottom = match.groups("") if match else [""] * 4
        if not (left or top) or bool(left) != bool(right) or (bottom and not top):
            raise InputError(f'{place}: `range` must be two corners, such as "A2:D5", not {shorten(written)}')
        first_row, last_row = sorted([int(top or 1), int(bottom or sys.maxsize)])
        first_column, last_column = sorted(map(_column_number, (left, right))) if left else (1, sys.maxsize)
        return cls(first_row, last_row, first_column, last_column, sheet.strip("' ") or None)

    @property
    def columns(self) -> slice:
        return slice(self.first_column - 1, self.last_column)


EVERYTHING = CellRange()


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
