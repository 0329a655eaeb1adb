"""The figure of a summary: the probability of spread, and the speed with its band."""

import xarray as xr
from matplotlib.figure import Figure

from sweep.errors import InputError, listing
from sweep.figures import style
from sweep.figures.canvas import Canvas
from sweep.figures.fields import PROBABILITY
from sweep.figures.items import item_fields
from sweep.figures.panels import plot_fields, without_idle_axis
from sweep.figures.request import Request
from sweep.figures.result_axes import arranged, fixed_values, selected
from sweep.figures.summary_fields import summary_field
from sweep.outputs import OUTPUTS, output_names
from sweep.studies.inputs.axes import SAMPLE_DIMENSIONS


def is_summary(result: xr.Dataset) -> bool:
    has_quantiles = "quantile" in result.coords and any(name in OUTPUTS for name in result)
    return "status" not in result and (PROBABILITY in result or has_quantiles)


def plot_summary(summary: xr.Dataset, request: Request, canvas: Canvas) -> Figure:
    held = [str(name) for name in summary if name == PROBABILITY or name in OUTPUTS]
    if request.outputs:
        names = [
            n for one in request.outputs for n in ([one] if one in held else output_names([one], "outputs"))
        ]
    else:
        others = [name for name in held if name != PROBABILITY]
        names = [
            name for name in (PROBABILITY, "c_star" if "c_star" in held else [*others, ""][0]) if name in held
        ]
        names = names[:1] if canvas.ax else names
    if absent := [name for name in names if name not in held]:
        raise InputError(f"outputs: the summary does not hold {absent[0]}; choose from {listing(held)}")
    data, roles = arranged(selected(summary, names[0], request.at), names[0], request)
    drawn = []
    for name in names:
        field = summary_field(data, name, roles, _among(summary))
        if name in OUTPUTS and (item := OUTPUTS[name].items):
            drawn += item_fields(field, [str(label) for label in data[item].values], request.at or {})
        else:
            drawn.append(without_idle_axis(field.on_an_axis()))
    return plot_fields(drawn, style.heading(summary), [fixed_values(data)], canvas)


def _among(summary: xr.Dataset) -> str:
    """A summary may be over any axes, which its history names."""
    _, said, axes = str(summary.attrs.get("history", "")).rpartition(" summarize over ")
    if not said or set(axes.split(", ")) <= set(SAMPLE_DIMENSIONS):
        return "samples"
    return f"scenarios over {style.plain(axes)}"
