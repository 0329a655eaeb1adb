"""Thresholds as a curve with its band, a map, or a histogram."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.analysis.marks import companion
from sweep.analysis.summaries import sample_dimensions, summarize
from sweep.errors import InputError, listing
from sweep.figures import fields, style
from sweep.figures.canvas import Canvas
from sweep.figures.fields import BAND, BRANCH, THRESHOLD, Field, Mark
from sweep.figures.panels import plot_fields
from sweep.figures.request import Request
from sweep.figures.result_axes import arranged, axis_names, find_name, fixed_values, selected
from sweep.figures.summary_fields import Quantiles


def threshold_name(result: xr.Dataset) -> str | None:
    """The variable of a result of `threshold`, or of its summary."""
    return next((str(name) for name, one in result.items() if {"of", "level"} <= set(one.attrs)), None)


def plot_thresholds(result: xr.Dataset, request: Request, canvas: Canvas) -> Figure:
    name = str(threshold_name(result))
    attrs = result[name].attrs
    is_summarized = "quantile" in result.coords
    if not is_summarized and BRANCH not in result.dims:
        result = result.expand_dims(BRANCH, axis=-1)
    data, axes = selected(result, name, request.at), axis_names(result, name)
    named = [find_name(result, spelling, role, axes) for role, spelling in request.roles().items()]
    if request.over and is_summarized:
        raise InputError(
            "over: these thresholds are summarized already; draw those that `sweep.threshold` gives"
        )
    over = [find_name(data, one, "over", axis_names(data, name)) for one in request.over or ()]
    if request.over is None and not is_summarized:
        over = [dim for dim in sample_dimensions(data[name]) if dim not in named]
    data, roles = arranged(data, name, request, over)

    what = style.level_name(attrs)
    quantity = style.axis_label(name, attrs)
    comma = "," * ("," in quantity)
    label = f"{quantity}{comma} at the stall" if what == "stall" else f"{quantity}{comma} where {what}"
    above, below = ("spread", "no spread") if what == "stall" else (what.replace("=", sign) for sign in ">≤")
    marks = {
        "above": Mark(
            f"{above} in the whole range searched", style.tint(style.COLOURS[0], 0.12), "|||", is_claim=True
        ),
        "below": Mark(f"{below} in the whole range searched", style.DECLINING, is_claim=True),
        "invalid": fields.INVALID,
    }
    notes = [fixed_values(data)]
    if not is_summarized:
        notes += _side(data[name], "it spreads" if what == "stall" else above)
    if over and roles:
        summary = summarize(data[name], over=over, quantiles=BAND.tolist())
        sampled = set(over) <= set(sample_dimensions(data[name]))
        among = "samples" if sampled else f"scenarios over {style.plain(listing(over))}"
        field = _summarized_thresholds(summary, name, label, roles, marks, among)
    elif is_summarized:
        field = _summarized_thresholds(data, name, label, roles, marks, "scenarios").on_an_axis()
    else:
        field = _thresholds(data[name], label, roles, marks)
        field = field if over else field.on_an_axis()
    return plot_fields([field], style.heading(result), notes, canvas)


def _side(crossings: xr.DataArray, state: str) -> list[str]:
    """On which side of the threshold the output is above the level, if that is always the same."""
    directions = set(np.unique(companion(crossings, "direction"))) - {0}
    if len(directions) != 1:
        return []
    return [f"{state} {'above' if directions == {1} else 'below'} the threshold"]


def _thresholds(
    crossings: xr.DataArray, label: str, roles: Mapping[str, str], marks: Mapping[str, Mark]
) -> Field:
    stays, direction = companion(crossings, "stays"), companion(crossings, "direction")
    found, marks = {"value": crossings}, dict(marks)
    for key, mark in fields.MARKS.items():
        with contextlib.suppress(KeyError):
            found[key], marks[key] = companion(crossings, key) == 1, mark
    with contextlib.suppress(KeyError):  # only random environments have one
        error = fields.ERRORS_IN_BAND * companion(crossings, "error")
        found["low"], found["high"] = crossings - error, crossings + error
    data = fields.bare({key: array.broadcast_like(crossings) for key, array in found.items()})
    if "y" in roles or not roles and crossings.ndim > 1:
        data = data.isel({BRANCH: 0})
        data["several"] = crossings.count(BRANCH).reset_coords(drop=True) > 1
        marks["several"] = Mark("the lowest of several crossings", hatch="\\\\\\")
    else:
        data = _by_branch(data, direction.broadcast_like(crossings).reset_coords(drop=True))
    data = data.assign(
        fields.bare(
            {"above": stays > 0, "below": stays < 0, "invalid": (stays == 0) & crossings.isnull().all(BRANCH)}
        )
    )
    return Field(THRESHOLD, label, data, roles, marks, fields.ERROR_BAND)


def _by_branch(data: xr.Dataset, direction: xr.DataArray) -> xr.Dataset:
    """A line joins the nth crossings in one direction, so that it does not leap where another one ends."""
    branches = []
    for way in (1, -1):
        rank = (direction == way).cumsum(BRANCH).where(direction == way, 0)
        for n in range(1, int(rank.max()) + 1):
            branches.append(data.astype(float).where(rank == n).max(BRANCH))
    return xr.concat(branches, BRANCH) if branches else data


def _summarized_thresholds(
    summary: xr.Dataset,
    name: str,
    label: str,
    roles: Mapping[str, str],
    marks: Mapping[str, Mark],
    among: str,
) -> Field:
    quantiles, marks = Quantiles(summary, among), dict(marks)
    found = {"value": quantiles.middle(summary[name])}
    if ends := quantiles.ends(summary, name):
        # A quantile beyond the range that was searched is NaN.
        low, high = ends
        some = summary[name].notnull().any("quantile")
        found["low"] = low.where(low.notnull() | ~some, -math.inf)
        found["high"] = high.where(high.notnull() | ~some, math.inf)
    if "scenarios" in summary:
        valid = summary["scenarios"] - summary["left_out"]
        found["invalid"] = valid == 0
        for key in ("above", "below"):
            found[key] = (2 * summary[f"always_{key}"] >= valid) & (valid > 0) & found["value"].isnull()
            marks[key] = replace(marks[key], label=f"most scenarios: {marks[key].label}")
    marks = {key: mark for key, mark in marks.items() if key in found}
    for key, mark in fields.MARKS.items():
        if (count := "jumps" if key == "jump" else key) in summary:
            found[key], marks[key] = summary[count] > 0, mark.in_some()
    return Field(
        THRESHOLD, quantiles.label(label), fields.bare(found), roles, marks, quantiles.band, quantiles.median
    )
