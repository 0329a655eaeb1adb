"""A field over two axes: filled contours, or the pixels of a raster."""

import math
import re
from typing import Literal

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from solvers.arrays import Floats, Mask
from sweep.figures import style
from sweep.figures.canvas import Legend
from sweep.figures.colour_scales import ColourScale
from sweep.figures.fields import DECLINING, INFINITE, INVALID, PROBABILITY, STALLED, Field, Mark

FINE = 1 / 29.5  # of an axis; across a longer step, a gap is better than a value that is a whole step out
Dashes = Literal["-", "--", ":"]
_ONLY_WITHIN = 0.98  # of 1, so that a single row of marked points still shows
_BETWEEN = "its edge lies between grid points"
_CHANCES = (0.05, 0.5, 0.95)  # the contours of the probability of spread


class Map:
    """One panel. Layers are drawn from the bottom up."""

    def __init__(self, axes: Axes, field: Field, legend: Legend) -> None:
        self.axes, self.field, self.legend = axes, field, legend
        self.x, self.y = (field.along(role).values.astype(float) for role in "xy")
        self.pixels = all(field.along(role).attrs["scale"] == "pixels" for role in "xy")

    def draw(self, scale: ColourScale | None) -> None:
        field, values = self.field, self.field.array("value")
        self._frame()
        if scale is not None and np.isfinite(values).any():
            self._fill(values, scale)
            if np.ptp(values) <= 1e-9 * abs(values.flat[0]):  # one colour would look like a fault
                style.say(self.axes, f"{values.flat[0]:.4g} throughout".replace("-", "−"))
        else:
            style.say(self.axes, "no finite value")
        self._region(np.isinf(values) - 0.5, INFINITE)
        if "margin" in field.data:
            self._where_it_stalls()
        elif field.name in ("lambda_", "R0"):
            self._line(values.clip(0, 1e3) - 1, "λ = 1", 0.8, "--")
        elif field.name == PROBABILITY:
            self._chances(values)
        elif "growth" in field.data:
            growth = field.array("growth")
            lacking = np.isnan(values)[growth <= 0]
            if lacking.any():  # such as the shape of the wave
                where = -growth if lacking.all() else ((growth <= 0) & np.isnan(values)) - 0.5
                self._region(where, Mark(field.state(DECLINING), style.DECLINING))
        for name, mark in field.marks.items():
            self._mark(field.array(name), mark)

    def _mark(self, present: Floats, mark: Mark) -> None:
        """Up to halfway to the next grid point, or for a claim only among those that have the mark."""
        if self.pixels or not mark.is_claim:
            return self._region(present - 0.5, mark)
        self._region(present - _ONLY_WITHIN, mark)
        if present.any() and not present.all():
            self.legend[_BETWEEN] = Patch(facecolor="white", edgecolor="0.3", linewidth=0.5)

    def _frame(self) -> None:
        x, y = (self.field.along(role).attrs for role in "xy")
        self.axes.set(xlabel=x["label"], xscale="log" if x["scale"] == "log" else "linear")
        self.axes.set(ylabel=y["label"], yscale="log" if y["scale"] == "log" else "linear")
        ends = [_edges(labels) if self.pixels else labels for labels in (self.x, self.y)]
        self.axes.set(xlim=(ends[0].min(), ends[0].max()), ylim=(ends[1].min(), ends[1].max()))
        self.axes.spines[:].set_visible(True)
        if stretch := aspect(self.field):
            self.axes.set_aspect(stretch)

    def _fill(self, values: Floats, scale: ColourScale) -> None:
        if self.pixels:
            self._mesh(np.ma.masked_invalid(values), scale.cmap, scale.norm)
            return
        if "growth" in self.field.data:
            values = self._one_step_into(values, self.field.array("growth") <= 0)
        shown = np.ma.masked_invalid(values).T
        self.axes.contourf(
            self.x, self.y, shown, scale.levels, cmap=scale.cmap, norm=scale.norm, extend=scale.extend
        )

    def _mesh(self, values: np.ma.MaskedArray, cmap: colors.Colormap, norm: colors.Normalize | None) -> None:
        self.axes.pcolormesh(_edges(self.x), _edges(self.y), values.T, cmap=cmap, norm=norm, rasterized=True)

    def _one_step_into(self, values: Floats, region: Mask) -> Floats:
        """Copy the value nearest to 0 one short step into a region that will cover it, to close the gap."""
        padded, empty = np.pad(values, 1, constant_values=math.nan), region & np.isnan(values)
        near_x, near_y = (_short_steps(self.field, role) for role in "xy")
        for i, j in ((0, 1), (2, 1), (1, 0), (1, 2), (0, 0), (0, 2), (2, 0), (2, 2)):
            beside = padded[i : i + len(values), j : j + values.shape[1]]
            better = ~np.isnan(beside) & ~(np.abs(values) <= np.abs(beside))
            values = np.where(empty & better & np.outer(near_x[i], near_y[j]), beside, values)
        return values

    def _where_it_stalls(self) -> None:
        field = self.field
        growth, margin = field.array("growth"), field.array("margin")
        stalls = bool(((margin <= 0) & (growth > 0)).any())
        if stalls:
            self._region(-margin, Mark(field.state(STALLED), hatch="///"))
        self._region(-growth, Mark(field.state(DECLINING), style.DECLINING))
        if stalls:  # otherwise the stall lies on it
            self._line(growth, "λ = 1", 0.8, "--")
        self._line(margin, "stall of the median" if field.median else "stall", 1.5, "-")
        for end in ("margin_low", "margin_high") if "margin_low" in field.data else ():
            self._line(field.array(end), f"stall: {field.band}" + " lie between" * field.median, 1, ":")

    def _chances(self, values: Floats) -> None:
        levels = [chance for chance in _CHANCES if (values < chance).any() and (values > chance).any()]
        if not levels:
            return
        widths = [(1.5 if chance == 0.5 else 0.7) * (0.6 if self.pixels else 1) for chance in levels]
        lines = self.axes.contour(self.x, self.y, values.T, levels, colors="black", linewidths=widths)
        # At different places along the lines, so that the numbers stay apart where the lines are close.
        for level, pieces, place in zip(levels, lines.allsegs, (0.3, 0.5, 0.7), strict=False):
            if len(longest := max(pieces, key=len)):
                box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
                x, y = longest[int(place * len(longest))]
                self.axes.text(x, y, f"{level:g}", ha="center", va="center", fontsize="small", bbox=box)

    def _region(self, excess: Floats, mark: Mark) -> None:
        """Shade where `excess` is positive."""
        if not (excess > 0).any():
            return
        if mark.label == INVALID.label:
            pass  # it is white already
        elif self.pixels and mark.hatch is None:
            self._mesh(np.ma.masked_where(~(excess > 0), excess), colors.ListedColormap([mark.colour]), None)
        else:
            self.axes.contourf(
                self.x, self.y, excess.T, [0, math.inf], colors=[mark.colour], hatches=[mark.hatch]
            )
        face = "white" if mark.colour == "none" else mark.colour
        self.legend[mark.label] = Patch(facecolor=face, hatch=mark.hatch, edgecolor="0.3", linewidth=0.5)

    def _line(self, excess: Floats, label: str, width: float, dashes: Dashes) -> None:
        """Where `excess` is 0."""
        if (excess > 0).any() and (excess <= 0).any():
            width *= 0.6 if self.pixels else 1
            self.axes.contour(
                self.x, self.y, excess.T, [0], colors="black", linewidths=width, linestyles=[dashes]
            )
            self.legend[label] = Line2D([], [], color="black", linewidth=width, linestyle=dashes)


def aspect(field: Field) -> float | None:
    """For a map of land: how much longer a unit of y is than one of x."""
    if "y" not in field.roles or any(field.along(role).attrs["scale"] != "pixels" for role in "xy"):
        return None
    east, north = (field.along(role).attrs["units"] for role in "xy")
    if re.fullmatch("degrees?_?(north|N)", north) and east.startswith("degree"):
        # A degree of longitude shrinks with the cosine of the latitude.
        return 1 / max(math.cos(math.radians(float(field.along("y").mean()))), 0.1)
    return 1.0 if east and east == north else None


def _edges(centres: Floats) -> Floats:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _short_steps(field: Field, role: str) -> list[Mask]:
    """For each point: whether the one before it is near, whether it is itself, and whether the next is."""
    along = field.along(role)
    places = np.log(along.values) if along.attrs["scale"] == "log" else along.values.astype(float)
    short = np.abs(np.diff(places)) <= FINE * np.ptp(places)
    return [np.r_[False, short], np.ones(places.size, bool), np.r_[short, False]]
