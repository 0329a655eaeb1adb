"""Stacks of matrices in tables, with a row per entry or a row per matrix."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep import limits
from sweep.errors import InputError, listing, shorten, unknown, warn
from sweep.files.records import Records, as_label, records
from sweep.files.tables import Row, Table, fold, is_missing
from sweep.studies.grammar import schema
from sweep.studies.grammar.axis_tables import add_columns, parameter_spellings

_MATRIX_NAMES = {"f": "fecundity", "t": "transition", "u": "transition", "c": "clonal", "a": "projection"}
_MATRIX_NAMES |= {f"mat{letter}": name for letter, name in _MATRIX_NAMES.items()}  # as COMPADRE has them
_MATRIX_NAMES |= {name: name for name in schema.MATRICES}
# The heading of an entry, folded: a12, a_1_2, A[1,2] or a0102.
_ENTRY = re.compile(r"([a-z]+)[ \[(]*(?:(\d{1,4})[ ,]+(\d{1,4})|(\d{2,8}))[\])]?", re.ASCII)
_LIKE_AN_ENTRY = re.compile(r"[a-z]?(?=.*\d)[\W\dlo]{2,9}")  # with l and o for 1 and 0
_TOP_ROWS = 100  # in which the header is looked for, below any title


@dataclass(frozen=True)
class _Entry:
    matrix: str
    to: int
    source: int


@dataclass
class _Member:
    keys: dict[str, Any]  # its name, and any parameters and descriptions
    entries: dict[_Entry, float]


def read_stack(table: Table, model: dict[str, Any], parameters: object) -> list[dict[str, Any]]:
    """The members of a stack. Entries that are not listed are 0. Its stages are put into `model`."""
    top = [cell for row in table.rows[:_TOP_ROWS] if not row.has_number for cell in row.cells]
    entry_heading = next(filter(_entry_match, top), None)
    if entry_heading and not {"to", "from"} <= set(map(fold, top)):
        members, size = _row_per_matrix(records(table, entry_heading), model, parameters)
    else:
        members, size = _row_per_entry(records(table, "from"), model, parameters)
    matrices = dict.fromkeys(entry.matrix for member in members for entry in member.entries)
    stack = []
    for member in members:
        arrays = {matrix: np.zeros((size, size)) for matrix in matrices}
        for entry, value in member.entries.items():
            arrays[entry.matrix][entry.to, entry.source] = value
        stack.append(member.keys | {matrix: array.tolist() for matrix, array in arrays.items()})
    return stack


def _check_size(place: str, stages: int, members: int) -> None:
    limits.check(place, stages, limits.STAGES, "stages")
    limits.check(place, stages**2 * members, limits.TABLE_CELLS, "matrix entries, zeros included,")


def _name_column(found: Records, candidates: list[int]) -> int:
    """The column `name`, or else the first candidate that has a heading and is not the same in all rows."""
    if "name" in map(fold, found.header) or not candidates:
        return found.column("name")
    return next((k for k in candidates if found.header[k] and k not in found.table.filtered), candidates[0])


def _member_names(found: Records, column: int) -> list[str]:
    """The member of each row. Spellings that differ only in case or spacing all give the first of them."""
    place = found.table.place
    first_spellings: dict[str, str] = {}
    names: dict[str, str] = {}
    for row in found.rows:
        written = row[column]
        if not written:
            raise InputError(f"{place}, line {row.line}: the member has no name; give it in every row")
        if written not in names:
            names[written] = first_spellings.setdefault(spelling_key(written), written)
    if respelt := [
        f"{shorten(written)} as {shorten(name)}" for written, name in names.items() if written != name
    ]:
        warn(f"{place}: names that differ only in case or spacing are one member; read {listing(respelt)}")
    return [names[row[column]] for row in found.rows]


def spelling_key(name: str) -> str:
    """Equal for names that differ only in case or spacing. Digits stay apart: 1.1 is not 11."""
    return re.sub(r"(?<!\d) | (?!\d)", "", fold(name))


def _row_per_entry(found: Records, model: dict[str, Any], parameters: object) -> tuple[list[_Member], int]:
    """The columns are name, matrix, to, from and value. Without `matrix`, all is one projection matrix."""
    place = found.table.place
    to, source, value = (found.column(title) for title in ("to", "from", "value"))
    others = [k for k in range(len(found.header)) if k not in (to, source, value)]
    has_kinds = "matrix" in map(fold, found.header) or "births" not in model
    matrix = found.column("matrix") if has_kinds else None
    others = [k for k in others if k != matrix and found.header[k]]
    unfiltered = [k for k in others if k not in found.table.filtered]
    label = _name_column(found, others if len(unfiltered) <= 1 else [])
    names = _member_names(found, label)
    spellings = parameter_spellings(parameters)
    if unused := [found.header[k] for k in others if k != label and found.header[k] in spellings]:
        warn(
            f"{place}: the column {listing(unused)} is not used;"
            " only a stack with a row per matrix sets parameters"
        )
    if not isinstance(model.get("stages"), list):
        model["stages"] = _stages(found, to, source)
    stages = [str(stage) for stage in model["stages"]]
    _check_size(place, len(stages), len(set(names)))
    exact = {stage: position for position, stage in enumerate(stages)}
    loose = {spelling_key(stage): position for position, stage in enumerate(stages)}

    def position(row: Row, column: int) -> int:
        if row[column] in exact:
            return exact[row[column]]
        if spelling_key(row[column]) not in loose:
            raise unknown(f"{place}, line {row.line}", "stage", row[column], stages)
        return loose[spelling_key(row[column])]

    members: dict[str, dict[_Entry, float]] = {}
    for name, row in zip(names, found.rows, strict=True):
        kind = "projection" if matrix is None else _MATRIX_NAMES.get(fold(row[matrix]))
        if kind is None:
            raise InputError(
                f"{place}, line {row.line}: `matrix` must be one of {listing(schema.MATRICES)},"
                " or F, T, U, C or A"
            )
        entry, entries = _Entry(kind, position(row, to), position(row, source)), members.setdefault(name, {})
        if entry in entries:
            raise InputError(
                f"{place}, line {row.line}: this entry of {shorten(name)} was given before; keep one,"
                " or give the members names that differ in more than case and spacing"
            )
        entries[entry] = math.nan if is_missing(row[value]) else found.table.number(row[value], row.line)
    return [_Member({"name": as_label(name)}, entries) for name, entries in members.items()], len(stages)


def _stages(found: Records, to: int, source: int) -> list[str]:
    """The stages in the order of their first mention, or of their numbers."""
    spellings: dict[str, str] = {}
    for written in dict.fromkeys(row[end] for row in found.rows for end in (source, to)):
        spellings.setdefault(spelling_key(written), written)
    entered, left = (set(map(spelling_key, {row[end] for row in found.rows})) for end in (to, source))
    if loose := sorted(entered ^ left):
        raise InputError(
            f"{found.table.place}: the stage {shorten(spellings[loose[0]])} is only under one of"
            " `to` and `from`; mend its spelling, or list `stages` under [model]"
        )
    stages = list(spellings.values())
    return (
        sorted(stages, key=float) if all(stage.isascii() and stage.isdigit() for stage in stages) else stages
    )


def _entry_match(heading: str) -> re.Match[str] | None:
    match = _ENTRY.fullmatch(fold(heading))
    return match if match and match[1] in _MATRIX_NAMES else None


def _entry(match: re.Match[str], heading: str, place: str) -> _Entry:
    """a12 is row 1, column 2: from the second stage to the first."""
    letters, to, source, joined = match.groups()
    if joined:
        to, source = joined[: len(joined) // 2], joined[len(joined) // 2 :]
    if len(joined or "") % 2 or 0 in (int(to), int(source)):
        raise InputError(
            f"{place}: the column {shorten(heading)} names no clear row and column;"
            " count both from 1, and past 9 stages keep them apart, as in a1_10"
        )
    return _Entry(_MATRIX_NAMES[letters], int(to) - 1, int(source) - 1)


def _row_per_matrix(found: Records, model: dict[str, Any], parameters: object) -> tuple[list[_Member], int]:
    """The columns are the name, the entries (a11, a12, …, or f12, u21, …), and others as in cases."""
    place = found.table.place
    columns: dict[_Entry, int] = {}
    for column, heading in enumerate(found.header):
        if match := _entry_match(heading):
            if heading in parameter_spellings(parameters):
                raise InputError(
                    f"{place}: {heading} is both an entry of the matrix and a parameter; rename one"
                )
            entry = _entry(match, heading, place)
            if columns.setdefault(entry, column) != column:
                raise InputError(f"{place}: two columns give the entry {shorten(heading)}; keep one")
    size = 1 + max(max(entry.to, entry.source) for entry in columns)
    if isinstance(model.get("stages"), list):
        if size > len(model["stages"]):
            raise InputError(
                f"{place}: it has {size} stages, but the model has {len(model['stages'])}; make them agree"
            )
        size = len(model["stages"])
    _check_size(place, size, len(found.rows))
    others = sorted(set(range(len(found.header))) - set(columns.values()))
    spellings = set(map(fold, parameter_spellings(parameters)))
    no_parameters = [k for k in others if fold(found.header[k]) not in spellings]
    # A misspelt heading would otherwise leave its entry at 0.
    strange = [found.header[k] for k in no_parameters if _LIKE_AN_ENTRY.fullmatch(fold(found.header[k]))]
    if strange:
        raise InputError(
            f"{place}: the column {shorten(strange[0])} is no entry of a matrix A, F, T, U or C;"
            " head it like a12, for row 1 and column 2"
        )
    label = _name_column(found, no_parameters) if no_parameters else None
    names = [str(k + 1) for k in range(len(found.rows))] if label is None else _member_names(found, label)
    members: dict[str, _Member] = {}
    for name, row in zip(names, found.rows, strict=True):
        if name in members:
            raise InputError(
                f"{place}, line {row.line}: the member {shorten(name)} occurs twice; give each row its own"
                " name in a column `name`, or pick rows with `where` beside `file`"
            )
        entries = {entry: found.table.number(row[k], row.line) for entry, k in columns.items()}
        members[name] = _Member({"name": as_label(name)}, entries)
    further = [k for k in others if k != label]
    add_columns([member.keys for member in members.values()], found, further, parameters)
    return list(members.values()), size


def point_out_lookalikes(stack: list[Any], place: str) -> None:
    """Members that are listed one by one are each whole, so they may be meant to differ, as AA and Aa do."""
    spellings: dict[str, set[str]] = {}
    for member in stack:
        if isinstance(member, dict) and isinstance(name := member.get("name"), str):
            spellings.setdefault(spelling_key(name), set()).add(name)
    if alike := [" and ".join(map(shorten, sorted(names))) for names in spellings.values() if len(names) > 1]:
        warn(
            f"{place}: the members {listing(alike)} differ only in case or spacing; if they are one, keep one"
        )
