"""The lines that `contour` gives."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.errors import InputError
from sweep.figures import style
from sweep.figures.canvas import Canvas, Legend
from sweep.figures.fields import MARKS, Mark, coordinate, settings
from sweep.figures.request import Request
from sweep.figures.result_axes import axis_of, find_name, fixed_values, position_of
from sweep.figures.selection import MOST_COLOURS, is_eastward, shown_points

_MOST_MARKS = 25  # along one line


def is_contour(result: xr.Dataset) -> bool:
    return "line" in result.data_vars and result["line"].dims == ("point",)


def read_contours(path: Path) -> xr.Dataset:
    """From the table that `contour` saves. It has no long names or units."""
    try:
        table = pd.read_csv(path, encoding="utf-8-sig", skipinitialspace=True).dropna(how="all")
        table = table.rename(columns=str.strip).filter(regex="^(?!Unnamed: )")  # without R's row names
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check its name and folder") from None
    except ValueError:
        table = pd.DataFrame()
    names = list(table.columns)
    plane = _axis_columns(names[names.index("line") :])[-2:] if "line" in names else []
    if len(plane) < 2 or (
        len(table) and any(table[name].dtype.kind not in "fi" for name in ("line", *plane))
    ):
        raise InputError(
            f"{path}: a table can be drawn only if it is as `sweep.contour` saved it;"
            " save other results as NAME.nc to draw them"
        )
    fixed = names[: names.index("line")]
    coords = {name: ((), table[name].iloc[0], {"symbol": name}) for name in fixed if len(table)}
    return xr.Dataset({name: ("point", table[name].to_numpy()) for name in names[len(fixed) :]}, coords)


def _mark_columns(names: Sequence[str]) -> dict[str, Mark]:
    """They follow `jump`, and take a prefix if an axis has their name."""
    return {
        name: mark
        for key, mark in MARKS.items()
        for name in [f"crossing_{key}" if f"crossing_{key}" in names else key]
        if name in names
    }


def _axis_columns(names: Sequence[str]) -> list[str]:
    """They lie between `line` and the marks, and end with the two of the plane."""
    marks = _mark_columns(names)
    return list(itertools.takewhile(lambda name: name not in marks, names[names.index("line") + 1 :]))


def plot_contours(lines: xr.Dataset, request: Request, canvas: Canvas) -> Figure:
    """Further axes get colours, then facets. Over samples, or too many values, all lines are thin."""
    names = [str(name) for name in lines]
    *further, x, y = _axis_columns(names)
    named = {
        role: find_name(lines, name, role, [x, y])
        for role, name in request.roles().items()
        if role in ("x", "y")
    }
    of_land = all(lines[name].attrs and "symbol" not in lines[name].attrs for name in (x, y))
    if named.get("x") == y or named.get("y") == x or (of_land and not named and not is_eastward(x)):
        x, y = y, x
    for key, label in (request.at or {}).items():
        name = find_name(lines, key, "at", further)
        values = _values(lines, name)
        value = values.values[position_of(axis_of(values), label)]
        attrs = lines[name].attrs
        lines = (
            lines.isel(point=lines[name].values == value)
            .drop_vars(name)
            .assign_coords({name: ((), value, attrs)})
        )
        further.remove(name)
    further = _axes_among(lines, further)
    roles = {
        role: find_name(lines, name, role, further)
        for role, name in request.roles().items()
        if role in ("hue", "facet")
    }
    over = [find_name(lines, name, "over", further) for name in request.over or ()]
    for name in further:
        is_sample = lines[name].attrs.get("axis_kind") in ("sample", "bootstrap") and request.over is None
        role = next((role for role in ("hue", "facet") if role not in roles), None)
        too_many = not lines[name].attrs and _values(lines, name).size > MOST_COLOURS  # a table's samples
        if role and not (is_sample or too_many) and name not in (*roles.values(), *over):
            roles[role] = name
    bundled = [name for name in further if name not in roles.values()]

    facets, hues = (_parts(lines, roles.get(role), role) for role in ("facet", "hue"))
    what = style.level_name(lines.attrs) if "of" in lines.attrs else "contour"
    what = {"stall": "Where the spread stalls", "contour": "Contours"}.get(what, f"Where {what}")
    with canvas.drawing(style.heading(lines), 1, len(facets)) as sheet:
        each = f", a line for each {' and '.join(map(style.plain, bundled))}" if bundled else ""
        sheet.notes.extend([what + each, fixed_values(lines)])
        for axes, (title, in_facet) in zip(sheet.grid[0], facets.items(), strict=True):
            if axes is not sheet.grid[0, 0]:
                axes.sharex(sheet.grid[0, 0])
                axes.sharey(sheet.grid[0, 0])
            for number, (label, in_hue) in enumerate(hues.items()):
                points = lines.isel(point=in_facet & in_hue)
                handle = _draw(axes, points, x, y, number, thin=bool(bundled))
                if label:
                    sheet.legend[label] = handle
                for name, mark in _mark_columns(names).items():
                    _mark(axes, points.isel(point=points[name].values == 1), x, y, mark, sheet.legend)
            axes.set(xlabel=style.axis_label(x, lines[x].attrs), ylabel=style.axis_label(y, lines[y].attrs))
            if of_land and lines[x].attrs.get("units", "") == lines[y].attrs.get("units"):
                axes.set_aspect(1)
            if title:
                axes.set_title(title)
            if not in_facet.any():
                style.say(axes, "no line: the level is not crossed")
                axes.set(xticks=[], yticks=[])
    return sheet.figure


def _values(lines: xr.Dataset, name: str) -> xr.DataArray:
    return xr.DataArray(pd.unique(lines[name].values), dims=name, name=name, attrs=lines[name].attrs)


def _axes_among(lines: xr.Dataset, names: list[str]) -> list[str]:
    """Without the columns of cases or draws, which follow their axis and tell no more lines apart."""
    table = pd.DataFrame({name: lines[name].values for name in names})
    axes: list[str] = []
    for name in names:
        if not axes or len(table[[*axes, name]].drop_duplicates()) > len(table[axes].drop_duplicates()):
            axes.append(name)
    return axes


def _parts(lines: xr.Dataset, name: str | None, role: str) -> dict[str, np.ndarray]:
    """Which points belong to each value of an axis, by its label."""
    if name is None or not lines.sizes["point"]:
        return {"": np.ones(lines.sizes["point"], bool)}
    values = _values(lines, name)
    axis = axis_of(values)
    labels = settings(xr.DataArray(coordinate(axis, values.attrs)))
    return {labels[k]: lines[name].values == values.values[k] for k in shown_points(axis, role)}


def _draw(axes: Axes, points: xr.Dataset, x: str, y: str, number: int, thin: bool) -> Line2D:
    vertices = np.column_stack([points[x], points[y]]).astype(float)
    paths = np.split(vertices, np.flatnonzero(np.diff(points["line"])) + 1)
    colour, dashes = style.colour(number), style.dashes(0 if thin else number)
    if thin:
        axes.add_collection(LineCollection(paths, colors=style.tint(colour, 0.6), linewidths=0.3))
        axes.autoscale_view()
    else:
        for path in paths:
            axes.plot(*path.T, color=colour, linestyle=dashes)
    return Line2D([], [], color=colour, linestyle=dashes)


def _mark(axes: Axes, points: xr.Dataset, x: str, y: str, mark: Mark, legend: Legend) -> None:
    if points.sizes["point"]:
        some = points.isel(point=slice(None, None, math.ceil(points.sizes["point"] / _MOST_MARKS)))
        legend[mark.label] = style.mark(axes, some[x].values, some[y].values, mark.marker)
