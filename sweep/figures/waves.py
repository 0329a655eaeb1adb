"""A simulated front: its profiles, its position against the prediction, and its neutral fractions."""

import itertools

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.figures import style
from sweep.figures.canvas import Canvas
from sweep.figures.request import Request


def plot_front(result: xr.Dataset, request: Request, canvas: Canvas) -> Figure:
    """In one panel of the user's, it is the position of the front."""
    if canvas.ax is not None:
        with canvas.drawing("", 1, 1) as sheet:
            _track(canvas.ax, result)
        return sheet.figure
    position = style.with_unit("position", result["position"].attrs)
    extra = "plane" in result or "share_simulated" in result
    with canvas.drawing(style.heading(result), 1 + extra, 2) as sheet:
        _profiles(sheet.grid[0, 0], result, position)
        _track(sheet.grid[0, 1], result)
        if "plane" in result:
            axes = sheet.grid[1, 0]
            mesh = axes.pcolormesh(
                result["position"], result["across"], result["plane"], cmap="Blues", rasterized=True
            )
            axes.set(xlabel=position, ylabel=position, aspect=1)
            sheet.figure.colorbar(mesh, ax=axes, label="density at the end")
            sheet.grid[1, 1].remove()
        elif extra:
            _fractions(sheet.grid[1, 0], sheet.grid[1, 1], result, position)
    return sheet.figure


def _profiles(axes: Axes, result: xr.Dataset, position: str) -> None:
    density = result["density"].isel(ray=0, missing_dims="ignore").sum(["stage", "fraction"])
    frames = np.unique(np.linspace(0, density.sizes["time"] - 1, 6).round().astype(int))
    shades = matplotlib.colormaps["viridis"](np.linspace(0.85, 0, frames.size))
    for (frame, colour), (k, sex) in itertools.product(
        zip(frames, shades, strict=True), enumerate(density["sex"].values)
    ):
        label = f"$t$ = {int(density['time'][frame])}" if not k else "males" if frame == frames[-1] else None
        profile = density.isel(time=frame).sel(sex=sex)
        axes.plot(density["position"], profile, color=colour, linestyle=("-", "--")[k], label=label)
    axes.set(xlabel=position, ylabel="density", ylim=(0, 1.4 * float(density.max())))
    # The domain reaches far beyond the stretch on which anything happens.
    total = density.sum("sex")
    changing = density["position"][(total.max("time") - total.min("time") > 0.01 * total.max()).values]
    if changing.size > 1:
        start, stop = float(changing.min()), float(changing.max())
        ends = np.array([start - 0.15 * (stop - start), stop + 0.1 * (stop - start)])
        axes.set_xlim(*ends.clip(float(total["position"].min()), float(total["position"].max())))
    axes.legend(ncols=3, loc="upper center", columnspacing=1, handlelength=1.4)


def _track(axes: Axes, result: xr.Dataset) -> None:
    rays = [result.sel(ray=ray) for ray in result["ray"].values] if "ray" in result.dims else [result]
    for number, ray in enumerate(rays):
        name, colour = f"{ray['ray'].item()}: " if "ray" in ray.coords else "", style.colour(number)
        label = f"{name}simulated, {float(ray['c_simulated']):.4g}"
        axes.plot(ray["step"], ray["front"], color=style.tint(colour, 0.55), linewidth=2.5, label=label)
        if np.isfinite(ray["c_star"]):
            label = f"{name}predicted $c^*t$, {float(ray['c_star']):.4g}"
            axes.plot(ray["step"], ray["c_star"] * ray["step"], "--", color=colour, linewidth=1, label=label)
    axes.set_xlabel(style.with_unit("time", result["time"].attrs))
    axes.set_ylabel(style.with_unit("position of the front", result["position"].attrs))
    axes.legend(
        title=style.with_unit("speed", result["c_star"].attrs), alignment="left", title_fontsize="small"
    )


def _fractions(stack: Axes, shares: Axes, result: xr.Dataset, position: str) -> None:
    final = result["density"].isel(time=-1).sum(["stage", "sex"]).transpose("fraction", "position")
    names = [style.plain(name) for name in result["fraction"].values]
    colours = [style.colour(number) for number in range(len(names))]
    stack.stackplot(final["position"], final, colors=colours, labels=names)
    stack.set(
        xlabel=position,
        ylabel="density at the end, by fraction",
        ylim=(0, 1.3 * float(final.sum("fraction").max())),
    )
    stack.legend(ncols=3, loc="upper center", columnspacing=1, handlelength=1.2)
    shares.bar(range(len(names)), result["share_simulated"], color=colours)
    label = (
        "predicted" if result["share_predicted"].attrs["proven"] == "true" else "predicted (not proven here)"
    )
    shares.plot(range(len(names)), result["share_predicted"], "D", color="black", label=label, clip_on=False)
    shares.set_xticks(range(len(names)), names)
    shares.set(ylabel="share of the front at the end", ylim=(0, 1))
    shares.legend()
