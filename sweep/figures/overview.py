"""The figure of a cube or a study: which outputs it shows, and on which axes."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from solvers.status import Status
from sweep.analysis.views import View
from sweep.errors import InputError, listing, warn
from sweep.figures import style
from sweep.figures.canvas import Canvas
from sweep.figures.cube_fields import Reader
from sweep.figures.curves import CURVES, plot_curves
from sweep.figures.fields import PROBABILITY, Field
from sweep.figures.items import item_fields
from sweep.figures.panels import plot_fields, without_idle_axis
from sweep.figures.rankings import plot_items
from sweep.figures.request import Request
from sweep.figures.selection import assign_roles, thinned
from sweep.outputs import ERRORS, ITEM_DIMENSIONS, OUTPUTS, SPEEDS, output_names
from sweep.store import layout
from sweep.studies.inputs.axes import Axis

_HEADLINE = ("lambda_", "R0", "c_star", "c_star_G", "c_simulated")
_SINGLE = "{} is not drawn, having one value in one scenario; add an axis with `grid=`, or use `sweep.solve`"
_MOST_OUTPUTS = 4  # of an overview


def plot_cube(view: View, request: Request, canvas: Canvas) -> Figure:
    """`request.at` has been applied to the view, but for its stages, parameters and entries."""
    names = _default_outputs(view) if request.outputs is None else _named_outputs(view, request.outputs)
    by_item = [name for name in names if name != PROBABILITY and OUTPUTS[name].items]
    view = _with_item_labels(view, by_item)
    items = {str(OUTPUTS[name].items) for name in by_item}
    picked = {key: value for key, value in (request.at or {}).items() if key in ITEM_DIMENSIONS}
    for key in picked.keys() - items:
        raise InputError(f"at {key}: no output of this figure is by {key}; name one with `outputs=`")
    axes = view.grid.axes | {
        key: Axis(key, "cases", np.array(view.study.item_labels[key]), {}) for key in items
    }

    chosen = {
        role: name if name in items else view.axis(name, role).name for role, name in request.roles().items()
    }
    over = _summarized_axes(view, request.over, chosen)
    free = {
        name: axis for name, axis in axes.items() if name not in (*over, *items) or name in chosen.values()
    }
    roles = assign_roles(free, chosen)
    for key in items & set(roles.values()):
        if others := [name for name in names if name not in by_item or OUTPUTS[name].items != key]:
            raise InputError(
                f"{others[0]} has no {key} to draw it by; name the outputs that have with `outputs=`"
            )
    if PROBABILITY in names and not over:
        raise InputError(f"outputs: {PROBABILITY} needs samples; name the axes to summarize with `over=`")
    view = thinned(view, roles, over, max([len(axes[key]) for key in items], default=1))
    if request.outputs is None:
        names = _without_repeats(names, roles, canvas)
    if not view.grid.dims:
        return _plot_scenario(view, names, request.outputs is not None, canvas)

    # With nothing but samples, plain outputs become histograms.
    spread_out = [name for name in names if not roles and name not in (*by_item, PROBABILITY)]
    summarized = [name for name in names if name not in spread_out]
    read = Reader(view, spread_out, roles, []).fields() if spread_out else []
    read += Reader(view, summarized, roles, over).fields() if summarized else []
    if request.outputs is None and roles:
        read = [field for field in read if any(map(field.varies, roles.values()))] or read
    fields: list[Field] = []
    for field in read:
        if field.name in by_item:
            fields += item_fields(field, view.study.item_labels[str(OUTPUTS[field.name].items)], picked)
        else:
            fields.append(without_idle_axis(field if field.name in spread_out else field.on_an_axis()))
    return plot_fields(fields, style.heading(view.study), [style.setting(view.study, view.chosen)], canvas)


def _named_outputs(view: View, asked: Sequence[str]) -> list[str]:
    offer = view.study.offer
    names = list(
        dict.fromkeys(
            name
            for one in asked
            for name in ([one] if one == PROBABILITY else output_names([one], "outputs", offer.names))
        )
    )
    if not names:
        raise InputError("outputs: name at least one, such as c_star; `status` shows in every figure")
    offer.require([name for name in names if name != PROBABILITY], "outputs")
    return names


def _default_outputs(view: View) -> list[str]:
    """Those that the study names, or if they are many the main ones."""
    study = view.study
    held = [name for name in study.outputs if view.cube is None or name in view.cube]
    held = [name for name in held if not any(ERRORS.get(other) == name for other in held)]  # those are bands
    elasticities = [name for name in held if OUTPUTS[name].relative and name != "pathways"]
    if elasticities and view.grid.size == 1:
        # The entries of an integral model are too many, and its processes sum them.
        return [name for name in elasticities if name.replace("entry_", "process_") not in {*held} - {name}]
    if study.spec.outputs is not None and 0 < len(held) <= _MOST_OUTPUTS:
        return held
    names = [name for name in _HEADLINE if name in held] or held[:_MOST_OUTPUTS] or ["c_star"]
    if study.spec.outputs is not None and (left := [name for name in held if name not in names]):
        logging.getLogger("sweep").info(
            "The figure leaves out %s; `sweep.plot` draws any of them.", listing(left, 6)
        )
    # If all entries are births, a step is a generation, and each pair is equal.
    if study.solvable and study.typical.cycle.entries.birth.all():
        names = [name for name in names if {"R0": "lambda_", "c_star_G": "c_star"}.get(name) not in names]
    return names


def _without_repeats(names: list[str], roles: Mapping[str, str], canvas: Canvas) -> list[str]:
    """Of the default outputs, those that there is room for."""
    if canvas.ax is not None:
        return [next((name for name in names if name in SPEEDS), names[-1])]
    if "facet" in roles and set(names) & set(SPEEDS):  # λ and R0 would often be the same in every facet
        return [name for name in names if name not in ("lambda_", "R0")]
    return names


def _with_item_labels(view: View, names: Sequence[str]) -> View:
    """The view with a study that knows the stages, parameters or entries of these outputs."""
    study = view.study
    if all(OUTPUTS[name].items in study.item_labels for name in names):
        return view
    return replace(view, study=study.with_keys(outputs=list(dict.fromkeys([*study.asked, *names]))))


def _summarized_axes(view: View, named: Sequence[str] | None, roles: Mapping[str, str]) -> list[str]:
    if named is None:
        return [name for name, axis in view.grid.axes.items() if axis.random and name not in roles.values()]
    over = list(dict.fromkeys(view.axis(name, "over").name for name in named))
    for role, name in roles.items():
        if name in over:
            raise InputError(f"over: '{name}' cannot be both summarized and {role}; leave one out")
    return over


def _plot_scenario(view: View, names: list[str], asked: bool, canvas: Canvas) -> Figure:
    study = view.study
    if by_item := [name for name in names if OUTPUTS[name].items]:
        if asked and (left := [name for name in names if name not in by_item]):
            warn(_SINGLE.format(listing(left)))
        slopes = [name.replace("elasticity", "sensitivity") for name in by_item]
        stored = () if view.cube is None else view.cube.data_vars
        slopes = [name for name in slopes if name in OUTPUTS and (study.solvable or name in stored)]
        cell = xr.Dataset()
        for name, values in view.read_together(list(dict.fromkeys([*by_item, *slopes]))).items():
            if name != "status":
                key = str(OUTPUTS[name].items)
                cell[name] = xr.DataArray(
                    values, {key: study.item_labels[key]}, attrs=layout.output_attributes(study, name)
                )
        status = Status(int(_own_status(view, by_item))) & (Status.collapsing | Status.unproven | Status.kink)
        notes = [
            style.setting(study, view.chosen),
            *[f"flagged {' and '.join(status.names())}"] * bool(status),
        ]
        return plot_items(study, view.grid.fixed, cell, by_item, canvas, "\n".join(filter(None, notes)))
    speeds = [name for name in CURVES if name in study.offer.names]
    if asked and (left := [name for name in names if name not in speeds]):
        warn(_SINGLE.format(listing(left)))
    wanted = [name for name in speeds if name in names] if asked or canvas.ax else speeds
    return plot_curves(view, wanted or speeds[: 1 if canvas.ax else None], canvas)


def _own_status(view: View, names: Sequence[str]) -> np.ndarray:
    """With the flags that these outputs raise, which a cube without them lacks."""
    holds_all = view.cube is not None and all(name in view.cube for name in names)
    return (view if holds_all else replace(view, cube=None)).read_together([*names, "status"])["status"]
