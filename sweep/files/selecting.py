"""`where` beside `file`: some rows of a table."""

from collections.abc import Mapping, Sequence

from sweep.errors import InputError, listing, shorten, unknown, warn
from sweep.files.records import Records, records
from sweep.files.tables import Row, Table, fold, is_number

Wanted = str | float | bool


def rows_where(table: Table, where: Mapping[str, Sequence[Wanted]]) -> Table:
    """The header, and the rows that have one of the wanted values in every column that is named."""
    if not where:
        return table
    found = records(table, next(iter(where)))
    columns = {found.column(heading): values for heading, values in where.items()}
    rows = found.rows
    for column, values in columns.items():
        cells = {cell for value in values for cell in _cells_that_mean(value, found, column)}
        rows = [row for row in rows if row[column] in cells]
    if not rows:
        raise InputError(f"{table.place}: no row meets all of `where` ({listing(where)}); ask for less")
    header = Row(found.rows[0].line - 1, found.header)
    return Table(table.place, [header, *rows], table.delimiter, table.decimal, frozenset(columns), table)


def _cells_that_mean(value: Wanted, found: Records, column: int) -> list[str]:
    """Numbers match by value, and text whatever its case and spacing."""
    place, heading = found.table.place, found.header[column]
    lines = {row[column]: row.line for row in found.rows}
    if isinstance(value, bool):
        cells = [
            cell for cell in lines if fold(cell) in (("true", "t", "1") if value else ("false", "f", "0"))
        ]
    elif isinstance(value, str):
        cells = [cell for cell in lines if fold(cell) == fold(value)]
    else:
        cells = [cell for cell in lines if is_number(cell) and found.table.number(cell, lines[cell]) == value]
    if not cells:
        raise unknown(f"{place}: `where`", f"value of {shorten(heading)}:", value, filter(None, lines))
    if isinstance(value, str) and len(cells) > 1:
        if value not in cells:
            raise InputError(
                f"{place}: `where` could mean any of {listing(map(shorten, cells))}; list those that you want"
            )
        others = [cell for cell in cells if cell != value]
        warn(
            f"{place}: `where` takes {shorten(value)} and leaves out {listing(map(shorten, others))};"
            " if they are the same, spell them alike or list them all"
        )
        return [value]
    return cells
