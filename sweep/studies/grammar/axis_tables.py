"""Tables of named cases."""

import re
from typing import Any

from sweep.errors import InputError
from sweep.files.records import Records, as_label, records
from sweep.files.tables import Table, fold, is_missing, is_number
from sweep.studies.inputs.cases import refuse_near_miss


def parameter_spellings(parameters: object) -> dict[str, tuple[str, bool]]:
    """For each name and symbol under [parameters]: the name, and whether the parameter is text."""
    known = {}
    for name, entry in parameters.items() if isinstance(parameters, dict) else ():
        described = entry if isinstance(entry, dict) else {}
        for spelling in (described.get("symbol"), name):
            if isinstance(spelling, str):
                known[spelling] = name, isinstance(described.get("value"), str)
    return known


def read_cases(table: Table, parameters: object) -> list[dict[str, Any]]:
    """A row per case. Its name is in the column `name`, or else the first; most others are parameters."""
    folded = set(map(fold, parameter_spellings(parameters)))
    found = records(table, "name")
    titles = [fold(title) for title in found.header]
    label = (
        titles.index("name")
        if "name" in titles
        else _first_named(found, 0 if titles[1:2] and titles[1] in folded else None)
    )
    if titles[label] in folded:
        raise InputError(f"{found.table.place}: the cases have no names; add a column `name`")
    cases: list[dict[str, Any]] = [{"name": as_label(row[label])} for row in found.rows]
    add_columns(cases, found, [index for index in range(len(titles)) if index != label], parameters)
    return cases


def add_columns(cases: list[dict[str, Any]], found: Records, columns: list[int], parameters: object) -> None:
    """Give each case its row's values in `columns`: parameters by their names, and descriptions."""
    known = parameter_spellings(parameters)
    folded = {fold(spelling): meaning for spelling, meaning in known.items()}
    for index in columns:
        title = found.header[index]
        if not title and (index == 0 or not any(row[index] for row in found.rows)):
            continue
        if fold(title) not in folded:
            refuse_near_miss(title, known, f"{found.table.place}, in the header")
            key = title if title and title not in cases[0] else f"column_{index + 1}"
            for case, value in zip(cases, _descriptions(found, index), strict=True):
                case[key] = value
            continue
        name, is_text = known.get(title) or folded[fold(title)]
        if name in cases[0]:
            raise InputError(f"{found.table.place}: two columns give '{name}'; keep one")
        for case, row in zip(cases, found.rows, strict=True):
            case[name] = row[index] if is_text else found.table.number(row[index], row.line)


def _descriptions(found: Records, index: int) -> list[Any]:
    """A column that is no parameter: numbers if all its cells are, else text."""
    cells = [row[index] for row in found.rows]
    labels = [as_label(cell) for cell in cells]
    is_code = any(re.match(r"0\d", cell) for cell in cells)  # such as the plot 007
    if is_code or not all(is_number(cell) or is_missing(cell) for cell in cells):
        return cells
    if all(isinstance(label, int) for label in labels):
        return labels
    try:
        return [found.table.number(row[index], row.line) for row in found.rows]
    except InputError:  # such as 1,234, which is not worth refusing the table for
        return cells


def _first_named(found: Records, fallback: int | None) -> int:
    """The first column, or the second where the first only holds R's row numbers."""
    return 0 if found.header[0] or fallback == 0 or len(found.header) < 2 else 1
