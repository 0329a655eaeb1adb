"""The cells of CSV and TSV files, whose delimiter is found by looking."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from sweep import limits
from sweep.errors import InputError
from sweep.files.cells import is_missing, is_number
from sweep.files.ranges import EVERYTHING, CellRange

Lines = Iterator[tuple[int, list[str]]]  # the number of each line, and its cells
_COMMENT = re.compile(r'\s*"?#')
_PIECE_CHARACTERS = 10**6


def delimited_rows(text: str, place: str, decimal: str | None, block: CellRange) -> tuple[str, Lines]:
    """The delimiter, and the cells within `block`."""
    skipped, text = 0, _without_fence(text)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own note of the delimiter, which is no row
        delimiter, text, skipped = declared[1], text[declared.end() :], 1
    else:
        delimiter = _delimiter(text, decimal, place)
    _check_size(text, delimiter, place)
    rows = islice(_rows(text, delimiter, place, skipped), block.first_row - 1, block.last_row)
    return delimiter, rows if block == EVERYTHING else ((line, cells[block.columns]) for line, cells in rows)


def _without_fence(text: str) -> str:
    """A table that was copied from Markdown may stand between two lines of ```."""
    fenced = re.match(r"\s*```\w*(\n.*\n)```\s*\Z", text, re.DOTALL)
    return fenced[1] if fenced else text


def _pieces(text: str) -> Iterator[str]:
    """Runs of whole lines, so that a large text is never split at once."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE_CHARACTERS)
        end = len(text) - text.endswith("\n") if end < 0 else end
        yield text[start:end]
        start = end + 1


def _check_size(text: str, delimiter: str, place: str) -> None:
    """Count the cells without making them."""
    if text.count(delimiter) + text.count("\n") < limits.TABLE_CELLS:
        return
    cells, quoted = 0, False
    for start in range(0, len(text), _PIECE_CHARACTERS):
        parts = text[start : start + _PIECE_CHARACTERS].split('"')
        unquoted = "q".join(parts[quoted::2])
        quoted ^= len(parts) % 2 == 0
        if delimiter == " ":
            cut_in_two = start > 0 and not (text[start - 1].isspace() or text[start].isspace())
            cells += len(unquoted.split()) - cut_in_two
        else:
            cells += unquoted.count(delimiter) + unquoted.count("\n")
        if cells > limits.TABLE_CELLS:
            raise limits.exceeded(place, limits.TABLE_CELLS, "cells")


def _lines(text: str) -> Iterator[str]:
    for piece in _pieces(text):
        for line in piece.split("\n"):
            line = line.strip(" ")
            # A lone quotation mark in a comment must not swallow the next lines.
            yield (line.replace('"', "") if line[:1] == "#" and line.count('"') % 2 else line) + "\n"


def _rows(text: str, delimiter: str, place: str, skipped: int) -> Lines:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    last_line = 0
    try:
        for cells in reader:
            if reader.line_num > last_line + 1 and any(cell.count("\n") > 3 for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            first_line, last_line = last_line + 1, reader.line_num
            yield first_line + skipped, cells
    except (csv.Error, ValueError) as error:
        where = f"{place}, line {reader.line_num + skipped}"
        if "field limit" in str(error) and reader.line_num == last_line + 1:
            raise limits.exceeded(where, limits.TEXT_CHARACTERS, "characters in a cell") from None
        raise InputError(f"{where}: {error}; mend the line or save the file again") from None


def _delimiter(text: str, decimal: str | None, place: str) -> str:
    """The separator that most lines hold; one that cannot occur if there is a single column."""
    uncommented = (line for line in text[:200_000].split("\n") if line.strip() and not _COMMENT.match(line))
    lines = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in islice(uncommented, 200)]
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
