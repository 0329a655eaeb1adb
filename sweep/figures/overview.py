"""Lay a cube out as a figure: lines for one axis, maps for two, and facets beyond."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sweep.analysis.fields import MARGIN, View
from sweep.analysis.summaries import SPEEDS
from sweep.compute.blocks import Blocks
from sweep.errors import InputError
from sweep.figures import style
from sweep.figures.panels import Legend, Panel, colour_scale, draw_histogram, draw_lines, draw_map
from sweep.files.writing import Location, check_output
from sweep.outputs import OUTPUTS, output_names
from sweep.store.reading import reading
from sweep.studies.axes import Axis

_HEADLINE = ("lambda_", "R0", "c_star", "c_star_G", "c_simulated")
_MOST_POINTS, _MOST_CELLS, _MOST_COLOURS, _MOST_FACETS = 500, 4_000_000, 6, 4


def plot(
    source: Any,
    out: Location | None = None,
    *,
    outputs: Iterable[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
    facet: str | None = None,
    at: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw a cube or a study, and save it as PNG, PDF or SVG if `out` is given.

    `x` alone gives lines, with a colour per value of `hue`; `x` and `y` give maps. `facet` gives a column
    of panels per value. Sample axes become a median and a 95% band. Other axes are fixed by `at`, or else
    at the point nearest to their parameter's value, and the title says so.
    """
    view = View.of(source, at)
    study = view.study
    path = None if out is None else check_output(out, style.FORMATS, study.files)
    names = _outputs(view, outputs)
    roles = _roles(
        view,
        {
            role: view.axis(name, role).name
            for role, name in {"x": x, "y": y, "hue": hue, "facet": facet}.items()
            if name
        },
    )
    view = _thinned(view, roles, names)
    dims = [roles[role] for role in ("x", "y", "hue") if role in roles]
    if not view.grid.dims:
        from sweep.figures.curves import plot_curves

        return plot_curves(view, path)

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
    title = "\n".join(filter(None, [study.title, style.setting(study, view.chosen).replace(r"\$", "$")]))
    legend: Legend = {}
    with style.drawing(title, rows, columns, path, style.PANEL if columns < 3 else (3.2, 2.8)) as (
        figure,
        grid,
    ):
        spare = list(grid.flat)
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
        if legend:
            width = sum(len(label) + 10 for label in legend) / 16  # in inches
            lines = math.ceil(width / figure.get_figwidth())
            across = len(legend) if lines == 1 else max(len(legend) // lines, 1)
            figure.legend(legend.values(), legend, loc="outside lower center", ncols=across)
    return figure


def _draw_row(figure: Figure, row: list[Any], panels: list[Panel], as_map: bool, legend: Legend) -> None:
    if as_map and len(panels[0].dims) == 2:
        scale = colour_scale(panels)
        filled = [draw_map(axes, panel, scale, legend) for axes, panel in zip(row, panels, strict=True)]
        label = style.output_label(panels[0].view.study, panels[0].output)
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
    if view.study.typical.cycle.entries.birth.all():  # a step is then a generation, and each pair is equal
        names = [name for name in names if {"R0": "lambda_", "c_star_G": "c_star"}.get(name) not in names]
    return names


def _roles(view: View, roles: dict[str, str]) -> dict[str, str]:
    """Give axes to the roles that the user left open."""
    if len(set(roles.values())) < len(roles) or {"y", "hue"} <= set(roles):
        raise InputError(
            "x, y, hue and facet need different axes, and y and hue exclude each other; leave one out"
        )

    def mappable(axis: Axis) -> bool:
        return axis.numeric and len(axis) > 1 and bool(np.isfinite(axis.labels).all())

    free = [
        axis
        for axis in view.grid.axes.values()
        if not axis.random and len(axis) > 1 and axis.name not in roles.values()
    ]
    free.sort(key=lambda axis: (not mappable(axis), -len(axis)))
    chose_x = "x" in roles
    if not chose_x and free:
        roles["x"] = free.pop(0).name
    if "x" not in roles and roles:
        raise InputError("no axis is left for x; leave out y, hue or facet")
    if not chose_x and not {"y", "hue"} & set(roles) and free and mappable(free[0]) and len(free[0]) > 4:
        roles["x"], roles["y"] = sorted([roles["x"], free.pop(0).name], key=view.grid.dims.index)
    for role in ("x", "y") if "y" in roles else ():
        if not mappable(view.grid.axes[roles[role]]):
            raise InputError(
                f"{role}: a map needs numeric axes with finite values; use '{roles[role]}' as hue or facet"
            )
    free.sort(key=len)
    if not {"y", "hue"} & set(roles) and free and (len(free[0]) <= _MOST_COLOURS or not chose_x):
        roles["hue"] = free.pop(0).name
    if (
        "facet" not in roles
        and free
        and (len(free[0]) <= _MOST_COLOURS or len(view.grid.dims) == 3 and not chose_x)
    ):
        roles["facet"] = free.pop(0).name
    return roles


def _thinned(view: View, roles: dict[str, str], outputs: list[str]) -> View:
    """Fix the axes without a role, and keep as many points of the others as a figure can show."""
    defaults = view.study.parameters.values({})
    if view.cube is not None and view.grid.size > _MOST_POINTS**2 and not view.cube.chunks:
        # netCDF would read a whole chunk for every point that is picked from it; dask reads each once.
        chunk = Blocks(view.grid.shape, 2**20).chunk
        view = replace(view, cube=view.cube.chunk(dict(zip(view.grid.dims, chunk, strict=True))))
    role_of = {name: role for role, name in roles.items()}
    for name, axis in view.grid.axes.items():
        if name not in role_of and not axis.random:
            distance = (
                np.abs(
                    np.arcsinh(axis.labels.clip(-1e300, 1e300))
                    - np.arcsinh(defaults[name].clip(-1e300, 1e300))
                )
                if axis.numeric
                else axis.labels != defaults.get(name)
            )
            view = view.fix(name, int(np.argmin(distance)))
    samples = math.prod(len(axis) for name, axis in view.grid.axes.items() if name not in role_of)
    most = max(min(int((_MOST_CELLS / samples) ** (1 / 2 if "y" in roles else 1)), _MOST_POINTS), 12)
    for name, role in role_of.items():
        length = len(view.grid.axes[name])
        limit = most if role in ("x", "y") else _MOST_COLOURS if length <= _MOST_COLOURS else _MOST_FACETS
        if length > limit:
            view = view.take(name, np.linspace(0, length - 1, limit).round().astype(int))
    if view.cube is not None and view.grid.size <= _MOST_CELLS:
        needed = [name for name in (*outputs, "lambda_", MARGIN, "status") if name in view.cube.data_vars]
        with reading(view.cube):
            view = replace(view, cube=view.cube[list(dict.fromkeys(needed))].compute(scheduler="sync"))
    return view
