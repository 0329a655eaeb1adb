"""Lay fields out on a page: lines for one axis, maps for two, and a row of facets for a third."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.figures.canvas import PANEL, Canvas, Legend, Sheet
from sweep.figures.colour_scales import colour_scale
from sweep.figures.fields import Field
from sweep.figures.lines import Lines, draw_histogram
from sweep.figures.maps import Map, aspect
from sweep.outputs import ITEM_DIMENSIONS

_SMALL_PANEL = (2.8, 2.6)  # inches, for three or more in a row
_TRIM = 1.0  # what labels and the colour bar take of a panel's width


def plot_fields(fields: Sequence[Field], heading: str, notes: Sequence[str], canvas: Canvas) -> Figure:
    """A field gets a row of facets, or else a single panel."""
    facets = max(len(field.facets()) for field in fields)
    columns = facets if facets > 1 else min(len(fields), 2)
    rows = len(fields) if facets > 1 else math.ceil(len(fields) / columns)
    width, height = PANEL if columns < 3 else _SMALL_PANEL
    if stretch := aspect(fields[0]):
        east, north = (float(np.ptp(fields[0].along(role).values)) for role in "xy")
        height = float(np.clip((width - _TRIM) * stretch * north / east + 0.7, 0.5 * width, 1.5 * width))
    with canvas.drawing(heading, rows, columns, (width, height)) as sheet:
        sheet.notes.extend(notes)
        spare = list(sheet.grid.flat)
        for field in fields:
            row, spare = spare[:facets], spare[facets:]
            used = len(field.facets())
            _draw_row(sheet, row[:used], field, own_legend=len(fields) > 1)
            spare += row[used:]
        for axes in spare:
            axes.remove()
    return sheet.figure


def _draw_row(sheet: Sheet, row: list[Axes], field: Field, own_legend: bool) -> None:
    if not field.roles:
        draw_histogram(row[0], field)
        return
    for axes in row[1:]:
        axes.sharey(row[0])
    panels = list(zip(row, field.facets(), strict=True))
    if "y" in field.roles:
        scale = colour_scale(field)
        for axes, facet in panels:
            Map(axes, facet, sheet.legend).draw(scale)
        if scale is not None:
            scale.add_bar(row, field.state(field.label))
    else:
        # Stages and parameters have their colours only in this row.
        apart = own_legend and field.roles.get("hue") in ITEM_DIMENSIONS
        hues: Legend = {}
        for axes, facet in panels:
            Lines(axes, facet, field, sheet.legend, hues).draw()
        if apart:
            names = [label.partition(" = ")[2] for label in hues]
            row[-1].legend(hues.values(), names, loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0.2)
        else:
            others = {label: sheet.legend.pop(label) for label in list(sheet.legend) if label not in hues}
            sheet.legend.update(hues | others)  # the colours come first
    for axes, facet in panels:
        if facet.title:
            axes.set_title(facet.title)
        place = axes.get_subplotspec()
        if len(row) > 1 and place is not None and not place.is_first_col():
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)


def without_idle_axis(field: Field) -> Field:
    """λ often ignores one axis of a map, and is then clearer as a line."""
    second = next((role for role in ("y", "hue") if role in field.roles), None)
    if second is None or "facet" in field.roles or field.data["value"].isnull().all():
        return field
    if field.roles[second] in ITEM_DIMENSIONS or field.along("x").attrs["scale"] == "pixels":
        return field
    if not field.varies(field.roles[second]):
        return replace(field.without(second, 0), colour="black" if second == "hue" else "")
    if not field.varies(field.roles["x"]):
        return replace(field.without("x", 0), roles={"x": field.roles[second]})
    return field
