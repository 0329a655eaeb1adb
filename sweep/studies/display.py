"""A study as a console or a notebook shows it. Nothing is built or solved for that."""

import html
from typing import TYPE_CHECKING

from sweep.errors import listing
from sweep.studies.grammar.schema import given_title
from sweep.studies.inputs.axes import Axis

if TYPE_CHECKING:
    from sweep.studies.study import Study

_MOST_ROWS = 20
_WIDEST = 50  # characters of a formula
Row = tuple[str, str, str]  # a name, its value, and what it means


def as_text(study: "Study") -> str:
    lines = [f"<Study {given_title(study.title, study.name)!r} ({_size(study)})>"]
    for heading, rows in _sections(study).items():
        names, values = (max(len(row[column]) for row in rows) for column in (0, 1))
        lines.append(f"{heading}:")
        lines += [f"  {name:{names}}  {value:{values}}  {meaning}".rstrip() for name, value, meaning in rows]
    return "\n".join([*lines, f"Outputs: {listing(study.outputs)}"])


def as_html(study: "Study") -> str:
    def cell(text: str, tag: str = "td", columns: int = 1) -> str:
        return f'<{tag} colspan="{columns}" style="text-align: left">{html.escape(text)}</{tag}>'

    lines = [cell(f"{given_title(study.title, study.name)} ({_size(study)})", "th", 3)]
    for heading, rows in _sections(study).items():
        lines += [cell(heading, "th", 3), *("".join(map(cell, row)) for row in rows)]
    lines += [cell("Outputs", "th", 3), cell(listing(study.outputs), columns=3)]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _size(study: "Study") -> str:
    return listing(f"{name}: {len(axis)}" for name, axis in study.grid.axes.items()) or "one scenario"


def _sections(study: "Study") -> dict[str, list[Row]]:
    axes = [
        (name, _span(axis), "time" if axis is study.time else "" if axis.kind == "values" else axis.kind)
        for name, axis in study.written.axes.items()
    ]
    parameters = [
        (name, f"{_value(one.value)} {one.units or ''}".strip(), one.long_name or "")
        for name, one in study.parameters.described.items()
    ]
    return {
        heading: rows[:_MOST_ROWS] + [("…", f"{len(rows):,} in all", "")] * (len(rows) > _MOST_ROWS)
        for heading, rows in (("Parameters", parameters), ("Axes", axes))
        if rows
    }


def _value(value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(getattr(value, "name", value))
    return text if len(text) <= _WIDEST else text[: _WIDEST - 1] + "…"


def _span(axis: Axis) -> str:
    if len(axis) <= 4:
        return ", ".join(map(_value, axis.labels.tolist()))
    first, last = map(_value, axis.labels[[0, -1]].tolist())
    return f"{len(axis):,} from {first} to {last}"
