"""A simulated front: its profiles, its position against the prediction, and its neutral fractions."""

import itertools
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.figures import style


def plot_front(result: xr.Dataset, path: Path | None) -> Figure:
    extra = "plane" in result or "share_simulated" in result
    position = style.with_unit("position", result["position"].attrs)
    time = style.with_unit("time", result["time"].attrs)
    with style.drawing(result.attrs["title"], 1 + extra, 2, path) as (figure, grid):
        profiles, track = grid[0]
        density = result["density"].isel(ray=0, missing_dims="ignore").sum(["stage", "fraction"])
        frames = np.unique(np.linspace(0, density.sizes["time"] - 1, 6).round().astype(int))
        shades = matplotlib.colormaps["viridis"](np.linspace(0.85, 0, frames.size))
        for (frame, colour), (k, sex) in itertools.product(
            zip(frames, shades, strict=True), enumerate(density["sex"].values)
        ):
            label = (
                f"$t$ = {int(density['time'][frame])}" if not k else "males" if frame == frames[-1] else None
            )
            profiles.plot(
                density["position"],
                density.isel(time=frame).sel(sex=sex),
                color=colour,
                linestyle=("-", "--")[k],
                label=label,
            )
        profiles.set(xlabel=position, ylabel="density", ylim=(0, 1.4 * float(density.max())))
        profiles.legend(ncols=3, loc="upper center", columnspacing=1, handlelength=1.4)

        rays = [result.sel(ray=ray) for ray in result["ray"].values] if "ray" in result.dims else [result]
        for ray, colour in zip(rays, style.COLOURS, strict=False):
            name = f"{ray['ray'].item()}: " if "ray" in ray.coords else ""
            track.plot(
                ray["step"],
                ray["front"],
                color=colour,
                linewidth=2.5,
                alpha=0.6,
                label=f"{name}simulated, {float(ray['c_simulated']):.4g}",
            )
            if np.isfinite(ray["c_star"]):
                track.plot(
                    ray["step"],
                    ray["c_star"] * ray["step"],
                    "--",
                    color=colour,
                    linewidth=1,
                    label=f"{name}predicted $c^*t$, {float(ray['c_star']):.4g}",
                )
        track.set(xlabel=time, ylabel=style.with_unit("position of the front", result["position"].attrs))
        track.legend(title=style.with_unit("speed", result["c_star"].attrs), alignment="left")
        if "plane" in result:
            mesh = grid[1, 0].pcolormesh(
                result["position"], result["across"], result["plane"], cmap="Blues", rasterized=True
            )
            grid[1, 0].set(xlabel=position, ylabel=position, aspect=1)
            figure.colorbar(mesh, ax=grid[1, 0], label="density at the end")
            grid[1, 1].remove()
        elif extra:
            _fractions(grid[1, 0], grid[1, 1], result, position)
    return figure


def _fractions(stack: Any, shares: Any, result: xr.Dataset, position: str) -> None:
    final = result["density"].isel(time=-1).sum(["stage", "sex"]).transpose("fraction", "position")
    names = [style.plain(name) for name in result["fraction"].values]
    colours = list(itertools.islice(itertools.cycle(style.COLOURS), len(names)))
    stack.stackplot(final["position"], final, colors=colours, labels=names)
    stack.set(
        xlabel=position,
        ylabel="density at the end, by fraction",
        ylim=(0, 1.3 * float(final.sum("fraction").max())),
    )
    stack.legend(ncols=3, loc="upper center", columnspacing=1, handlelength=1.2)
    shares.bar(range(len(names)), result["share_simulated"], color=colours, alpha=0.7)
    label = (
        "predicted" if result["share_predicted"].attrs["proven"] == "true" else "predicted (not proven here)"
    )
    shares.plot(range(len(names)), result["share_predicted"], "D", color="black", label=label, clip_on=False)
    shares.set_xticks(range(len(names)), names)
    shares.set(ylabel="share of the front at the end", ylim=(0, 1))
    shares.legend()
