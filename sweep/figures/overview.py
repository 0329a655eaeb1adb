"""Lay a cube out as a figure: lines for one axis, maps for two, and facets beyond."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sweep.analysis.views import View
from sweep.errors import InputError
from sweep.figures import style
from sweep.figures.canvas import PANEL, Canvas
from sweep.figures.curves import CURVES, plot_curves
from sweep.figures.panels import Legend, Panel, colour_scale, draw_histogram, draw_lines, draw_map
from sweep.figures.rankings import plot_items
from sweep.figures.request import Request
from sweep.figures.selection import assign_roles, thinned
from sweep.outputs import OUTPUTS, SPEEDS, output_names
from sweep.store import layout

_HEADLINE = ("lambda_", "R0", "c_star", "c_star_G", "c_simulated")


def plot_cube(view: View, request: Request, canvas: Canvas) -> Figure:
    study, outputs = view.study, request.outputs
    by_item = [name for name in study.outputs if "elasticity" in name]
    if by_item and not view.grid.dims and view.cube is not None and outputs is None:
        return plot_items(study, view.grid.fixed, view.cube, by_item, canvas, "")
    names = _outputs(view, outputs)
    roles = assign_roles(view, {role: view.axis(name, role).name for role, name in request.roles().items()})
    view = thinned(view, roles, names)
    dims = [roles[role] for role in ("x", "y", "hue") if role in roles]
    if not view.grid.dims:
        return plot_curves(view, CURVES, canvas)

    # An output gets a row of facets, or a single panel over only the axes that it varies along.
    facets = (
        [view.fix(roles["facet"], k) for k in range(len(view.grid.axes[roles["facet"]]))]
        if "facet" in roles
        else [view]
    )
    if outputs is None and dims:  # λ and R0 often ignore the axes that are drawn, and repeat in every facet
        names = [name for name in names if len(facets) == 1 or name in SPEEDS] or names
        names = [name for name in names if _varies(Panel(view, name, list(roles.values())))] or names
    columns = len(facets) if len(facets) > 1 else min(len(names), 2)
    rows = len(names) if len(facets) > 1 else math.ceil(len(names) / columns)
    with canvas.drawing(style.heading(study), rows, columns, PANEL if columns < 3 else (3.2, 2.8)) as sheet:
        sheet.notes.append(style.setting(study, view.chosen))
        figure, legend, spare = sheet.figure, sheet.legend, list(sheet.grid.flat)
        for name in names:
            row, spare = spare[: len(facets)], spare[len(facets) :]
            if not dims:
                draw_histogram(row[0], view, name)
                continue
            panels = [Panel(part, name, dims) for part in facets]
            panels = _without_idle_axis(panels) if len(facets) == 1 else panels
            _draw_row(figure, row, panels, "y" in roles, legend)
            for axes, part in zip(row, facets, strict=True) if len(facets) > 1 else ():
                axes.set_title(style.setting(study, {roles["facet"]: part.chosen[roles["facet"]]}))
        for axes in spare:
            axes.remove()
    return figure


def _draw_row(figure: Figure, row: list[Any], panels: list[Panel], as_map: bool, legend: Legend) -> None:
    if as_map and len(panels[0].dims) == 2:
        scale = colour_scale(panels)
        filled = [draw_map(axes, panel, scale, legend) for axes, panel in zip(row, panels, strict=True)]
        label = style.output_label(
            panels[0].output, layout.output_attributes(panels[0].view.study, panels[0].output)
        )
        if any(filled):
            label = "median " * panels[0].sampled + label
            figure.colorbar(next(filter(None, filled)), ax=row, label=label, format=style.TICKS)
        else:
            row[0].text(0.5, 0.5, f"no finite {label}", ha="center", transform=row[0].transAxes)
    else:
        for axes, panel in zip(row, panels, strict=True):
            draw_lines(axes, panel, legend)
            axes.sharey(row[0]) if axes is not row[0] else None
    for axes in row[1:]:
        axes.set_ylabel("")


def _varies(panel: Panel) -> bool:
    return not np.allclose(panel.values, panel.values.flat[0], rtol=1e-12, atol=0, equal_nan=True)


def _without_idle_axis(panels: list[Panel]) -> list[Panel]:
    panel = panels[0]
    if len(panel.dims) == 2 and np.isfinite(panel.values).any():
        for k in (1, 0):
            if np.allclose(panel.values, panel.values.take([0], k), rtol=1e-12, atol=0, equal_nan=True):
                return [Panel(panel.view.fix(panel.dims[k], 0), panel.output, [panel.dims[1 - k]])]
    return panels


def _outputs(view: View, asked: Iterable[str] | None) -> list[str]:
    if asked is not None:
        names = list(output_names([asked] if isinstance(asked, str) else asked, "outputs"))
        if not names or any(OUTPUTS[name].items for name in names):
            raise InputError(
                "outputs: only those with one value per cell can be drawn;"
                " `sweep sensitivity` draws elasticities"
            )
        return names
    held = [
        name
        for name in view.study.outputs
        if not OUTPUTS[name].items and (view.cube is None or name in view.cube)
    ]
    names = [name for name in _HEADLINE if name in held] or held[:4] or ["c_star"]
    # If all entries are births, a step is a generation, and each pair is equal.
    if view.study.solvable and view.study.typical.cycle.entries.birth.all():
        names = [name for name in names if {"R0": "lambda_", "c_star_G": "c_star"}.get(name) not in names]
    return names
