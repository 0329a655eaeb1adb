"""A field over one axis: lines or dots with their bands, and a colour for each value of a second axis."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from solvers.arrays import Floats
from sweep.figures import style
from sweep.figures.canvas import Legend
from sweep.figures.fields import DECLINING, INFINITE, INVALID, PROBABILITY, STALLED, Field, Mark, settings
from sweep.outputs import OUTPUTS, SPEEDS

EXTRAPOLATED = "extrapolated to λ = 1"
_FEW = 12  # points, which get markers
_MOST_MARKS = 25  # along one line
_NO_DRIFT = 0.2  # of the last speed. Without drift the limit is 0, which two points can miss by so much.
_UNSEEN = 2e-3  # of an axis


class Lines:
    """One panel of a row. `whole` is the field of the whole row, whose panels share their scale."""

    def __init__(self, axes: Axes, field: Field, whole: Field, legend: Legend, hues: Legend) -> None:
        """The colours are named in `hues`, and all else in `legend`."""
        self.axes, self.field, self.whole, self.legend, self.hues = axes, field, whole, legend, hues
        self.along = field.along("x")
        self.continuous = self.along.attrs["scale"] != "categories"
        self.x = (
            self.along.values.astype(float) if self.continuous else np.arange(self.along.size, dtype=float)
        )
        self.colours = field.along("hue").size if "hue" in field.roles else 1
        # Points may have been added between those of the study.
        self.own = np.flatnonzero(field.data["own"] if "own" in field.data.coords else np.ones(self.x.size))
        drawn = np.concatenate(
            [whole.data[key].values.ravel() for key in ("value", "low", "high") if key in whole.data]
        )
        self.finite = drawn[np.isfinite(drawn)]

    def _read(self, variable: str) -> Floats:
        """By point, colour and branch."""
        return self.field.array(variable).reshape(self.x.size, self.colours, -1)

    def _highest(self, variable: str) -> Floats:
        return np.asarray(self._read(variable).max(axis=(1, 2)))

    def draw(self) -> None:
        field, values = self.field, self._read("value")
        for hue, branch in np.ndindex(values.shape[1:]):
            self._line(hue, branch)
            if "low" in field.data:
                self._band(hue, self._read("low")[:, hue, branch], self._read("high")[:, hue, branch])
        if "margin" in field.data and ((values <= 0) & (self._read("growth") > 0)).all(axis=1).any():
            stalled = Mark(field.state(STALLED), "#feeedd", "///")
            self._shade(-self._highest("margin"), stalled)
        if "growth" in field.data:
            self._shade(-self._highest("growth"), Mark(field.state(DECLINING), style.DECLINING))
        self._shade(
            np.isposinf(values).all(axis=(1, 2)) - 0.5, Mark(INFINITE.label, style.tint(INFINITE.colour, 0.5))
        )
        for name, mark in field.marks.items():
            marked = self._read(name) > 0
            if mark.marker:
                self._mark(np.where(marked, values, math.nan), mark)
            else:
                look = Mark(mark.label, hatch="\\\\\\") if mark.label == INVALID.label else mark
                self._shade(marked.all(axis=(1, 2)) - 0.5, look)
        self._frame()

    def _colour(self, hue: int) -> str:
        return self.field.colour or style.colour(hue)

    def _places(self, hue: int) -> Floats:
        """Dots of different colours stand side by side."""
        return self.x if self.continuous else self.x + 0.5 * (hue - (self.colours - 1) / 2) / self.colours

    def _line(self, hue: int, branch: int) -> None:
        values = self._read("value")[:, hue, branch]
        values = np.where(np.isfinite(values), values, math.nan)
        known = np.pad(~np.isnan(values), 1)
        alone = np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:])  # a line would not show them
        dotted = self.own if self.own.size < _FEW or not self.continuous else alone
        (line,) = self.axes.plot(
            self._places(hue),
            values,
            color=self._colour(hue),
            linestyle=style.dashes(hue) if self.continuous else "none",
            marker="os^Dv<>p"[hue % 8] if dotted.size else "none",
            markersize=4 if dotted.size < 60 else 1.5,
            markevery=dotted.tolist() if dotted.size else None,
        )
        if self.x.size == self.colours == 1 and np.isfinite(values[0]):
            self.axes.annotate(
                f"{values[0]:.4g}", (self.x[0], values[0]), (8, 0), textcoords="offset points", va="center"
            )
        if "hue" in self.field.roles:
            self.hues[settings(self.field.along("hue"))[hue]] = line
        if self.field.name in SPEEDS and self.continuous and "growth" in self.field.data:
            self._reach_the_end(hue, values, self._read("growth")[:, hue, branch])

    def _reach_the_end(self, hue: int, speeds: Floats, growth: Floats) -> None:
        """Where no points could be added, go on to the x₀ at which λ = 1, along c = a + b √|x − x₀|."""
        x = self.x
        for last, beyond in ((k + step, k + 1 - step) for k in range(x.size - 1) for step in (0, 1)):
            before = 2 * last - beyond
            if not (growth[last] > 0 >= growth[beyond] and 0 <= before < x.size):
                continue
            end = x[last] + (x[beyond] - x[last]) * growth[last] / (growth[last] - growth[beyond])
            if np.isnan(speeds[[before, last]]).any() or abs(x[beyond] - x[last]) < _UNSEEN * np.ptp(x):
                continue
            near, far = np.sqrt(np.abs(x[[last, before]] - end))
            limit = speeds[last] - near * (speeds[before] - speeds[last]) / (far - near)
            if limit < _NO_DRIFT * speeds[last] and not (speeds < 0).any():
                limit = 0
            share = np.linspace(1, 0, 12)
            curve = end + (x[last] - end) * share**2, limit + (speeds[last] - limit) * share
            self.axes.plot(*curve, color=self._colour(hue), linestyle=":")
            self.legend[EXTRAPOLATED] = Line2D([], [], color="0.3", linestyle=":")

    def _band(self, hue: int, low: Floats, high: Floats) -> None:
        if not self.finite.size or not (high > low).any():
            return
        # An open end runs off the panel. What is never negative stops at 0.
        room = 0.08 * (np.ptp(self.finite) or 1)
        floor, ceiling = self.finite.min() - room, self.finite.max() + room
        floor = (0 if self.field.name in SPEEDS else max(floor, 0)) if self.finite.min() >= 0 else floor
        open_ends = [
            end for end, side in ((floor, -math.inf), (ceiling, math.inf)) if side in low or side in high
        ]
        low, high, colour = low.clip(floor, ceiling), high.clip(floor, ceiling), self._colour(hue)
        band: Collection
        if not self.continuous:
            band = self.axes.vlines(
                self._places(hue), low, high, color=style.tint(colour, 0.5), linewidth=3, zorder=1
            )
        elif self.colours == 1:
            band = self.axes.fill_between(self.x, low, high, color=style.tint(colour), linewidth=0)
        else:  # they overlap
            band = self.axes.fill_between(self.x, low, high, color=colour, alpha=0.15, linewidth=0)
            edge = style.tint(colour, 0.6)
            self.axes.fill_between(
                self.x, low, high, facecolor="none", edgecolor=edge, linewidth=0.5, zorder=1.5
            )
        band.sticky_edges.y.extend(open_ends)  # type: ignore[union-attr]
        label = f"median and {self.field.band}" if self.field.median else self.field.band
        self.legend[label] = Patch(facecolor=style.tint(style.colour(0)))

    def _mark(self, values: Floats, mark: Mark) -> None:
        for hue, branch in np.ndindex(values.shape[1:]):
            points = np.flatnonzero(np.isfinite(values[:, hue, branch]))
            if not points.size:
                continue
            if self.continuous:  # the ends of every stretch, and some points between
                ends = np.r_[True, np.diff(points) > 1] | np.r_[np.diff(points) > 1, True]
                points = points[ends | np.isin(points, self.own[:: math.ceil(self.own.size / _MOST_MARKS)])]
            x, y = self._places(hue)[points], values[points, hue, branch]
            self.legend[mark.label] = style.mark(self.axes, x, y, mark.marker)

    def _shade(self, where: ArrayLike, mark: Mark) -> None:
        """Where this is positive, up to its zeros between the points."""
        x, excess = self.x, np.asarray(where)
        with np.errstate(all="ignore"):
            share = (
                np.nan_to_num(excess[:-1] / (excess[:-1] - excess[1:]), nan=0.5) if self.continuous else 0.5
            )
        ends = x[[0, -1]] + np.array([-0.5, 0.5]) * (not self.continuous)
        edges = np.concatenate([ends[:1], x[:-1] + np.clip(share, 0, 1) * np.diff(x), ends[1:]])
        for start, stop in np.flatnonzero(np.diff(np.r_[0, excess > 0, 0])).reshape(-1, 2):
            self.legend[mark.label] = self.axes.axvspan(
                edges[start],
                edges[stop],
                zorder=0,
                linewidth=0,
                facecolor=mark.colour,
                hatch=mark.hatch,
                edgecolor="0.5",
            )

    def _frame(self) -> None:
        axes, field, finite, neutral = self.axes, self.field, self.finite, self.field.neutral
        spans_decades = finite.size and finite.max() > 30 * finite.min() > 0
        if spans_decades and field.name in ("R0", "s_star", "s_star_G"):
            axes.set_yscale("log")
            if finite.max() < 1e5 and finite.min() > 1e-4:
                axes.yaxis.set_major_formatter(style.TICKS)
        if field.name in OUTPUTS and OUTPUTS[field.name].of and finite.size:
            usual = float(np.quantile(np.abs(finite), 0.8))
            if np.abs(finite).max() > 20 * usual > 0:  # the elasticities of a speed are infinite at its stall
                axes.set_yscale("symlog", linthresh=10 ** round(math.log10(usual)))
                axes.yaxis.set_major_formatter(style.TICKS)
        if field.name == PROBABILITY:
            axes.set_ylim(-0.03, 1.03)
        elif not finite.size:
            axes.set_yticks([])
            style.say(axes, "no finite value")
        elif neutral is not None and -0.1 <= (neutral - finite.min()) / (np.ptp(finite) or math.nan) <= 1.1:
            axes.axhline(neutral, color="0.3", linewidth=0.6, zorder=1.8)
        axes.set(xlabel=self.along.attrs["label"], ylabel=field.label)
        if self.continuous:
            axes.set_xscale("log" if self.along.attrs["scale"] == "log" else "linear")
            axes.update_datalim(
                [(self.x[0], 1), (self.x[-1], 1)], updatey=False
            )  # also where lines have ended
            axes.margins(x=0 if self.own.size >= _FEW else 0.03)
            return
        shown = np.arange(self.x.size)[:: math.ceil(self.x.size / 20)]
        texts = [style.value_text(label)[:25] for label in self.along.values[shown].tolist()]
        axes.set_xticks(shown, texts)
        axes.set_xlim(-0.5, self.x.size - 0.5)


def draw_histogram(axes: Axes, field: Field) -> None:
    """Of a field that has only samples."""
    values = field.data["value"].values.ravel()
    finite = values[np.isfinite(values)]
    spread = finite.size and np.ptp(finite) > 1e-9 * np.abs(finite).max()
    bins = min(40, math.isqrt(values.size) + 1)
    axes.hist(finite if spread else np.round(finite, 9), bins=bins, color=style.colour(0))
    axes.set(xlabel=field.label, ylabel="scenarios")
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    counts = {"no finite value": values.size - finite.size}
    counts |= {
        mark.label.partition(":")[0]: int(field.data[name].sum()) for name, mark in field.marks.items()
    }
    remarks = [f"{text}: {count:,} of {values.size:,}" for text, count in counts.items() if count]
    axes.set_title("\n".join(filter(None, [field.title, *remarks])))
