"""c(s) and c_G(s) for one scenario."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from solvers.solution import Solution
from solvers.status import Status
from sweep.analysis.views import View
from sweep.compute.cells import only_solution
from sweep.figures import style
from sweep.outputs import OUTPUTS
from sweep.store import layout

_POINTS = 500


@np.errstate(all="ignore")
def plot_curves(view: View, path: Path | None) -> Figure:
    study, given = view.study, view.grid.fixed
    built, one = only_solution(study, given)
    # The same scenario many times over, so that each copy can take its own s.
    many = Solution(
        replace(one.model, rates=np.broadcast_to(one.model.rates, (_POINTS, one.model.rates.size)))
    )
    title = "\n".join(filter(None, [study.title, style.setting(study, view.chosen)]))
    with style.drawing(title, 1, 2, path) as (figure, grid):
        for axes, per_generation, name in zip(grid[0], (False, True), ("c_star", "c_star_G"), strict=True):
            wave = one.wave(per_generation)
            speed, shape = float(wave.speed), float(wave.shape)
            sizes = [float(np.max(rule.kernel.size())) for rule in built.model.dispersal]
            centre = shape if math.isfinite(shape) else 10 / (max(sizes, default=0) or 1)
            # Two sexes can have a second minimum far away.
            s = centre * (
                np.geomspace(0.02, 50, _POINTS) if study.recipe.two_sex else np.linspace(0.005, 3, _POINTS)
            )
            curve = many.growth_at(s, per_generation) / s
            attributes = layout.output_attributes(study, name)
            axes.set_xlabel(style.with_unit("wave shape $s$", layout.output_attributes(study, "s_star")))
            axes.set_ylabel(
                style.with_unit(
                    "generational speed $c_G(s)$" if per_generation else "speed $c(s)$", attributes
                )
            )
            if not math.isfinite(speed):
                axes.text(
                    0.5,
                    0.5,
                    f"no finite speed: {', '.join(Status(int(one.status)).names())}",
                    ha="center",
                    transform=axes.transAxes,
                )
                continue
            axes.plot(s, np.where(np.isfinite(curve), curve, math.nan), color=style.COLOURS[0])
            height = max(float(np.interp(centre / 4, s, curve)) - speed, 0.1 * abs(speed)) or 1
            axes.set(
                ylim=(speed - 0.25 * height, speed + height),
                xscale="log" if study.recipe.two_sex else "linear",
            )
            axes.axhline(speed, color="0.5", linewidth=0.6, linestyle="--")
            text = f"{OUTPUTS[name].tex} = {speed:.4g}"
            if math.isfinite(shape):
                axes.plot(shape, speed, "o", color=style.COLOURS[1])
            text += f" at $s$ = {shape:.4g}" if math.isfinite(shape) else r" as $s \to \infty$"
            axes.annotate(text, (centre, speed), (0, -16), textcoords="offset points", ha="center")
    return figure
