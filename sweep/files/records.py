"""Tables with a header: columns of distances, named cases, stacks of matrices."""

import math
import re
from dataclasses import dataclass

from sweep.errors import InputError, listing, shorten, unknown, warn
from sweep.files.tables import Row, Table, fold, is_missing, is_number

_SUMMARY_ROWS = {"total", "totals", "sum", "mean", "average", "grand total", "subtotal"}
# What loggers and people write below a heading: a unit of length or speed, or how readings were combined.
_UNIT = re.compile(
    r"[(\[]\D*(-1|2)?[)\]]|-|([kcm]?m|met(er|re)s?)(\^?2|²|/(s|sec|second|h)|[ .·]?s(\^?-1|⁻¹))?|kn(ots)?|mph"
    r"|avg|smp|max|wvc",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Records:
    table: Table
    header: list[str]  # "" over R's row names
    rows: list[Row]

    def column(self, name: str) -> int:
        exact = [index for index, title in enumerate(self.header) if title == name]
        found = exact or [index for index, title in enumerate(self.header) if fold(title) == fold(name)]
        if not found:
            raise unknown(self.table.place, "column", name, filter(None, self.header))
        if len(found) > 1:
            raise InputError(f"{self.table.place}: two columns are called '{name}'; rename one")
        return found[0]

    def _only_column(self) -> int:
        """No guess is made: plot numbers beside a column of text would pass for distances."""
        filled = [k for k in range(len(self.header)) if any(row[k] for row in self.rows)]
        filled = [k for k in filled if k not in self.table.filtered] or filled
        if filled[0] == 0 and not self.header[0] and any(self.header):
            filled = filled[1:] or filled
        if len(filled) > 1:
            names = listing(filter(None, self.header)) or "a header that names them"
            raise InputError(
                f"{self.table.place}: it has {len(filled)} columns; choose with `column` from {names}"
            )
        if re.match(r"\W*\d", title := self.header[filled[0]]):
            raise InputError(
                f"{self.table.place}: {shorten(title)} at its top is no number; mend it, or add a header"
            )
        return filled[0]

    def chosen(self, name: str | None) -> int:
        """The column of that name. Without a name, the only column."""
        return self._only_column() if name is None else self.column(name)

    def numbers(self, name: str | None) -> list[float]:
        """A column, with NaN for missing values. Without a name, the only column."""
        index = self.chosen(name)
        values = [self.table.number(row[index], row.line) for row in self.rows]
        for value, row in zip(values, self.rows, strict=True):
            if math.isinf(value):
                raise InputError(
                    f"{self.table.place}, line {row.line}: the value is infinite; write a number or NA"
                )
        return values


def as_label(cell: str) -> int | str:
    """The name of a case or member. Whole numbers, such as years, stay numbers."""
    whole = re.fullmatch(r"(0|[1-9][0-9]{0,8})(\.0)?", cell)
    return int(whole[1]) if whole else cell


def _with_plain_header(rows: list[Row], wanted: str | None) -> list[Row]:
    """A header after a # counts only if it names the column that is wanted, and then loses the #."""
    position = next((i for i, row in enumerate(rows) if row.has_number), 0) - 1
    if position < 0 or not (row := rows[position]).is_marked or row.indent:
        return rows
    first = row.cells[0].lstrip("# ")
    surplus = not first and len(row.cells) > len(rows[position + 1].cells)
    header = Row(row.line, row.cells[1:] if surplus else [first or "#", *row.cells[1:]])
    if wanted and fold(wanted) in map(fold, header.cells):
        return [*rows[:position], header, *rows[position + 1 :]]
    return [*rows[:position], *rows[position + 1 :]] if row.is_prose else rows


def _without_notes(body: list[Row], table: Table) -> list[Row]:
    """Leave out lone cells of text below a table, such as "Source: …", if an empty line sets them off."""
    end = len(body)
    while (
        end and body[end - 1].width == 1 and not is_number(text := body[end - 1][0]) and not is_missing(text)
    ):
        end -= 1
    if not 0 < end < len(body) or body[end].line == body[end - 1].line + 1 or body[end - 1].filled < 2:
        return body
    warn(f"{table.place}, line {body[end].line}: {shorten(body[end][0])} is taken for a note below the table")
    return body[:end]


def _without_units(body: list[Row], header: Row, wanted: str, table: Table) -> list[Row]:
    """Leave out up to two rows of units below the header, as a weather station's logger writes them."""
    column = next((k for k, title in enumerate(header.cells) if fold(title) == fold(wanted)), None)
    if column is None or not any(is_number(row[column]) for row in body):
        return body  # in a column of names, "avg" is a name
    count = 0
    while count < min(2, len(body) - 1):
        row = body[count]
        if not _UNIT.fullmatch(row[column]) or any(
            cell[:1].isdigit() or is_number(cell) for cell in row.cells
        ):
            break
        warn(
            f"{table.place}, line {row.line}: {shorten(row[column])} is taken for a note on the units of"
            f" {wanted}; the values are used as they are"
        )
        count += 1
    return body[count:]


def records(table: Table, wanted: str | None = None) -> Records:
    """Find the header below any title: the row that names `wanted`, or the last before the numbers."""
    rows = _with_plain_header(table.rows, wanted)
    first = next((i for i, row in enumerate(rows) if wanted and fold(wanted) in map(fold, row.cells)), None)
    numbers = next((i for i, row in enumerate(rows) if any(map(is_number, row.cells))), None)
    if numbers is None:  # all text: the header is the first full row
        widest = max(row.filled for row in rows)
        start = next(i for i, row in enumerate(rows) if row.filled >= max(widest - 1, min(widest, 2))) + 1
    else:
        start = numbers
        while start and any(cell and is_missing(cell) for cell in rows[start - 1].cells):
            start -= 1
    if first is not None and not (
        first + 1 < start and fold(wanted or "") in map(fold, rows[start - 1].cells)
    ):
        start = first + 1
    body = rows[start:]
    if start and wanted:
        body = _without_units(body, rows[start - 1], wanted, table)
    body = _without_notes(body, table)
    if not body:
        raise InputError(f"{table.place}: there are no rows below the header; add some")
    width = max(row.width for row in body)
    header = list(rows[start - 1].cells) if start else [""] * width
    if all(len(row.cells) == len(header) + 1 for row in body) and width > len(header):
        header.insert(0, "")  # R's write.table leaves out the corner
    for row in body:
        if row.width > len(header):
            raise InputError(
                f"{table.place}, line {row.line}: it has more cells than the header;"
                " quote text that holds the"
                " delimiter, and use a decimal point in a comma-separated file"
            )
    if len(body) > 1 and fold(body[-1][0]).rstrip(":") in _SUMMARY_ROWS:
        raise InputError(
            f"{table.place}, line {body[-1].line}: '{body[-1][0]}' looks like a summary row;"
            " delete or rename it"
        )
    return Records(table, header, body)
