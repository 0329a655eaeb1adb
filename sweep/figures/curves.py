"""c(s) and c_G(s) for one scenario."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from solvers.arrays import Floats
from solvers.solution import Solution
from solvers.status import Status
from sweep.analysis.views import View
from sweep.cells.solving import only_solution
from sweep.figures import style
from sweep.figures.canvas import Canvas
from sweep.outputs import ERRORS, OUTPUTS
from sweep.store import layout

_POINTS = 500
_POINTS_IN_TIME = 100  # of a varying environment, where each costs far more
CURVES = ("c_star", "c_star_G")  # the speeds that are the minimum of one


def _growth(one: Solution, s: Floats, per_generation: bool) -> Floats:
    if one.model.environment:
        return np.array([one.growth_at(point, per_generation) for point in s])
    # The same scenario many times over, so that each copy can take its own s.
    rates = np.broadcast_to(one.model.rates, (s.size, one.model.rates.size))
    return Solution(replace(one.model, rates=rates)).growth_at(s, per_generation)


@np.errstate(all="ignore")
def plot_curves(view: View, speeds: Sequence[str], canvas: Canvas) -> Figure:
    study, given = view.study, view.grid.fixed
    built, one = only_solution(study, given)
    points = _POINTS_IN_TIME if one.model.environment else _POINTS
    with canvas.drawing(style.heading(study), 1, len(speeds)) as sheet:
        sheet.notes.append(style.setting(study, view.chosen))
        for axes, name in zip(sheet.grid[0], speeds, strict=True):
            per_generation = OUTPUTS[name].per_generation
            wave = one.wave(per_generation)
            speed, shape = float(wave.speed), float(wave.shape)
            sizes = [float(np.max(rule.kernel.size())) for rule in built.members.dispersal]
            centre = shape if math.isfinite(shape) else 10 / (max(sizes, default=0) or 1)
            # Two sexes can have a second minimum far away.
            s = centre * (
                np.geomspace(0.02, 50, points) if study.recipe.two_sex else np.linspace(0.005, 3, points)
            )
            curve = _growth(one, s, per_generation) / s
            attributes = layout.output_attributes(study, name)
            axes.set_xlabel(style.with_unit("wave shape $s$", layout.output_attributes(study, "s_star")))
            axes.set_ylabel(
                style.with_unit(
                    "generational speed $c_G(s)$" if per_generation else "speed $c(s)$", attributes
                )
            )
            if not math.isfinite(speed):
                style.say(axes, f"no finite speed: {', '.join(Status(int(one.status)).names())}")
                axes.set(xticks=[], yticks=[])
                continue
            axes.plot(s, np.where(np.isfinite(curve), curve, math.nan), color=style.colour(0))
            height = max(float(np.interp(centre / 4, s, curve)) - speed, 0.1 * abs(speed)) or 1
            axes.set(
                ylim=(speed - 0.25 * height, speed + height),
                xscale="log" if study.recipe.two_sex else "linear",
            )
            axes.axhline(speed, color="0.5", linewidth=0.6, linestyle="--")
            text = f"{OUTPUTS[name].tex} = {speed:.4g}"
            if ERRORS.get(name) in study.offer.names:
                text += f" (SE {float(view.read(ERRORS[name])):.2g})"
            if math.isfinite(shape):
                axes.plot(shape, speed, "o", color=style.colour(1))
            text += f" at $s$ = {shape:.4g}" if math.isfinite(shape) else r" as $s \to \infty$"
            axes.text(0.04, 0.08, text, va="center", transform=axes.transAxes)
        if doubts := Status(int(one.status)) & (Status.collapsing | Status.unproven):
            sheet.notes.append(f"flagged {' and '.join(doubts.names())}")
    return sheet.figure
