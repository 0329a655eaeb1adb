"""Tables that make an axis: named cases, and stacks of matrices."""

import difflib
import math
import re
from typing import Any

import numpy as np

from sweep import limits
from sweep.errors import InputError, listing, shorten, unknown, warn
from sweep.files.records import Records, records
from sweep.files.tables import Table, fold, is_missing, is_number
from sweep.studies.grammar import schema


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
    cases: list[dict[str, Any]] = [{"name": _label(row[label])} for row in found.rows]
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


def _label(cell: str) -> int | str:
    whole = re.fullmatch(r"(0|[1-9][0-9]{0,8})(\.0)?", cell)
    return int(whole[1]) if whole else cell


_MATRIX_NAMES = {"f": "fecundity", "t": "transition", "u": "transition", "c": "clonal", "a": "projection"}


def read_stack(table: Table, model: dict[str, Any]) -> list[dict[str, Any]]:
    """A row per entry, with the columns name, matrix, to, from and value. Entries without a row are 0."""
    found, place = records(table, "matrix"), table.place
    name, matrix, to, source, value = (
        found.column(title) for title in ("name", "matrix", "to", "from", "value")
    )
    written = list(dict.fromkeys(row[end] for row in found.rows for end in (source, to)))
    if not isinstance(model.get("stages"), list):
        entered, left = ({row[end] for row in found.rows} for end in (to, source))
        if loose := sorted(entered ^ left):
            raise InputError(
                f"{place}: the stage {shorten(loose[0])} is only under one of `to` and `from`;"
                " mend its spelling, or list `stages` under [model]"
            )
        model["stages"] = (
            sorted(written, key=float) if all(is_number(w) and w.isdigit() for w in written) else written
        )
    stages = {fold(str(stage)): index for index, stage in enumerate(model["stages"])}
    count = len(model["stages"])
    limits.check(place, count, limits.STAGES, "stages")
    limits.check(
        place, count**2 * len({row[name] for row in found.rows}), limits.STACK_VALUES // 10, "matrix entries"
    )
    entries: dict[tuple[str, str, int, int], float] = {}
    for row in found.rows:
        where, kind = f"{place}, line {row.line}", _MATRIX_NAMES.get(fold(row[matrix]), fold(row[matrix]))
        if kind not in schema.MATRICES:
            raise InputError(
                f"{where}: `matrix` must be one of {listing(schema.MATRICES)}, or F, T, U, C or A"
            )
        for end in (to, source):
            if fold(row[end]) not in stages:
                raise unknown(where, "stage", row[end], map(str, model["stages"]))
        key = row[name], kind, stages[fold(row[to])], stages[fold(row[source])]
        if key in entries:
            raise InputError(f"{where}: this entry was given before; keep one")
        entries[key] = math.nan if is_missing(row[value]) else found.table.number(row[value], row.line)
    kinds = dict.fromkeys(key[1] for key in entries)
    members = {
        label: {kind: np.zeros((count, count)) for kind in kinds}
        for label in dict.fromkeys(key[0] for key in entries)
    }
    for (label, kind, i, j), number in entries.items():
        members[label][kind][i, j] = number
    return [
        {"name": _label(label)} | {kind: m.tolist() for kind, m in parts.items()}
        for label, parts in members.items()
    ]
