"""An integral model's elasticities: bars by parameter and by process, and surfaces over size."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analysis.elasticities import SURFACE
from sweep.errors import InputError, listing
from sweep.figures import style
from sweep.figures.canvas import Canvas
from sweep.figures.rankings import draw_items
from sweep.figures.request import Request
from sweep.outputs import ALIASES, normal
from sweep.studies.loading import stored_study

_PANEL = (4.8, 2.9)  # inches
_PARTS = ("transition", "fecundity")


def has_surfaces(result: xr.Dataset) -> bool:
    return any(str(name).startswith(SURFACE) for name in result.data_vars)


def plot_surfaces(result: xr.Dataset, request: Request, canvas: Canvas) -> Figure:
    """For each output a row of bars, and a row of surfaces."""
    result = _chosen_part(result, request)
    parts = [on for on in _PARTS if on in result["on"]]
    panels = [
        (name, on)
        for name in _variables(result, request.outputs)
        for on in (parts if name.startswith(SURFACE) else [""])
    ]
    columns = min(len(panels), 2)
    study = stored_study(result, request.study)
    with canvas.drawing(style.heading(result), -(-len(panels) // columns), columns, _PANEL) as sheet:
        for axes, (name, on) in zip(sheet.grid.flat, panels, strict=False):
            if not on:
                draw_items(axes, study, {}, result, name)
            else:
                draw_surface(axes, result[name].sel(on=on) if "on" in result.dims else result[name])
        for axes in sheet.grid.flat[len(panels) :]:
            axes.remove()
    return sheet.figure


def _chosen_part(result: xr.Dataset, request: Request) -> xr.Dataset:
    at = dict(request.at or {})
    parts = np.atleast_1d(result["on"]).tolist()
    chosen = np.atleast_1d(at.pop("on", parts)).tolist()
    if at or not set(chosen) <= set(parts):
        raise InputError(f"at: surfaces are chosen only by on = {listing(parts)}")
    return result.sel(on=chosen) if "on" in result.dims else result


def _explained(result: xr.Dataset) -> list[str]:
    return [str(name).removeprefix(SURFACE) for name in result.data_vars if str(name).startswith(SURFACE)]


def _variables(result: xr.Dataset, outputs: list[str] | None) -> list[str]:
    """An output such as c* stands for all its panels, and a variable's own name for itself."""
    names = []
    for asked in outputs or _explained(result):
        name = ALIASES.get(normal(asked), asked)
        if name in _explained(result):
            names += [f"elasticity_{name}", f"process_elasticity_{name}", SURFACE + name]
        elif "elasticity" in name and name in result:
            names.append(name)
        else:
            raise InputError(
                f"outputs: {asked} has no elasticities here; choose from {listing(_explained(result))}"
            )
    return [name for name in names if name in result]


def draw_surface(axes: Axes, surface: xr.DataArray) -> None:
    """One surface over size and next size, with the line on which size stays the same."""
    sizes, values = surface["size"].values, surface.transpose("next_size", "size").values
    part = surface["on"].item()
    symbol = style.output_symbol(str(surface.name).removeprefix(SURFACE))
    axes.set(xlabel="size", ylabel="next size")
    if not np.isfinite(values).any():
        axes.set(title=part, xticks=[], yticks=[])
        return style.say(axes, "no value in this scenario")
    # Where the speed is negative, so are all its elasticities.
    is_negative = values.sum() < 0
    image = axes.pcolormesh(
        sizes, sizes, values, cmap="Oranges_r" if is_negative else "Blues", rasterized=True, shading="nearest"
    )
    axes.plot(sizes[[0, -1]], sizes[[0, -1]], color="0.5", linewidth=0.6, linestyle=":")
    axes.set_title(f"{part}: {values.sum() * (sizes[1] - sizes[0]) ** 2:.3g} in all".replace("-", "−"))
    axes.figure.colorbar(image, ax=axes, label=f"elasticity of {symbol} per size²")
