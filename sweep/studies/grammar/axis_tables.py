"""Tables of named cases."""

import difflib
from typing import Any

from sweep.errors import InputError, shorten, unknown, warn
from sweep.files.records import Records, as_label, records
from sweep.files.tables import Table, fold, is_number


def read_cases(table: Table, parameters: Any) -> list[dict[str, Any]]:
    """A row per case. Its name is in the column `name`, or else the first; the rest are parameters."""
    known: dict[str, tuple[str, bool]] = {}
    for name, entry in parameters.items() if isinstance(parameters, dict) else ():
        described = entry if isinstance(entry, dict) else {}
        for spelling in (described.get("symbol"), name):
            if isinstance(spelling, str):
                known[spelling] = name, isinstance(described.get("value"), str)
    folded = {fold(spelling): found for spelling, found in known.items()}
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
    for index, title in enumerate(found.header):
        if index == label or (not title and (index == 0 or not any(row[index] for row in found.rows))):
            continue
        if fold(title) not in folded:
            remarks = not any(is_number(row[index]) for row in found.rows)
            if remarks and not difflib.get_close_matches(fold(title)[:100], folded):
                warn(f"{table.place}: the column {shorten(title)} is no parameter, and is not used")
                continue
            raise unknown(found.table.place, "parameter in the header", title, known)
        name, is_text = known.get(title) or folded[fold(title)]
        if name in cases[0]:
            raise InputError(f"{found.table.place}: two columns give '{name}'; keep one")
        for case, row in zip(cases, found.rows, strict=True):
            case[name] = row[index] if is_text else found.table.number(row[index], row.line)
    return cases


def _first_named(found: Records, fallback: int | None) -> int:
    """The first column, or the second where the first only holds R's row numbers."""
    return 0 if found.header[0] or fallback == 0 or len(found.header) < 2 else 1
