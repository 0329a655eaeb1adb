"""Draw one output in one panel: as a map, as lines, as dots or as a histogram."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from solvers.arrays import Floats
from solvers.solution import GROWING
from solvers.status import Status
from sweep.analysis.summaries import quantiles_of
from sweep.analysis.views import MARGIN, View
from sweep.figures import style
from sweep.outputs import SPEEDS
from sweep.store import layout
from sweep.studies.inputs.axes import Axis

BAND = np.array([0.025, 0.5, 0.975])
DECLINING, STALLED = "declining: λ ≤ 1", "stalled: grows, but does not advance"
_FINE = 30  # points on an axis; with fewer, a gap is better than a value that is a whole cell out
_NEUTRAL = {"lambda_": 1.0, "R0": 1.0, MARGIN: 0.0} | dict.fromkeys(SPEEDS, 0.0)
Legend = dict[str, Any]  # label to handle, shared by all panels


class Panel:
    """An output over `dims`. Over the view's other axes, its samples, it holds a median and a band."""

    def __init__(self, view: View, output: str, dims: list[str]) -> None:
        self.view, self.output, self.dims = view, output, dims
        self.axes = [view.grid.axes[name] for name in dims]
        self._over = [name for name in view.grid.dims if name not in dims]
        self.sampled, self._bands = bool(self._over), dict[str, Floats]()
        if self.sampled:
            self.values = self.band(output)[1]
            self.declining = self.band("lambda_")[1] <= 1 + GROWING
            self.pending = np.zeros_like(self.declining)
        else:
            self.values, status = self.read(output).astype(float), self.read("status")
            self.declining, self.pending = (
                status & flag.value > 0 for flag in (Status.declining, Status.pending)
            )

    def read(self, output: str) -> Any:
        """An output over `dims`; over samples, its median."""
        if self.sampled:
            return self.band(output)[1]
        return self.view.read(output).transpose([self.view.grid.dims.index(name) for name in self.dims])

    def label(self, state: str) -> str:
        return f"median {state}" if self.sampled else state

    def band(self, output: str) -> Floats:
        """The quantiles BAND, along a first axis."""
        if output not in self._bands:
            found = quantiles_of(self.view, self._over, BAND, output)
            self._bands[output] = found.transpose("quantile", *self.dims).values
        return self._bands[output]


def _scale(panel: Any, which: str, axis: Axis, view: View) -> None:
    getattr(panel, f"set_{which}scale")("log" if axis.numeric and axis.geometric else "linear")
    getattr(panel, f"set_{which}label")(
        style.axis_label(axis.name, layout.label_attributes(view.study, axis.name))
    )


def _round_levels(low: float, high: float, most: int) -> Any:
    levels = ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    return np.array([float(f"{level:.13g}") for level in levels])


def colour_scale(panels: list[Panel]) -> dict[str, Any]:
    """Levels and colours for all facets of an output, with a hue for either side of its neutral value."""
    everything = np.concatenate([panel.values.ravel() for panel in panels])
    finite = everything[np.isfinite(everything)]
    if not finite.size:
        return {}
    low, high = float(finite.min()), float(finite.max())
    inner_low, inner_high = np.quantile(finite, [0.03, 0.97])
    # Values that shoot up at a boundary would leave one colour for everything else.
    span = inner_high - inner_low
    low, high = (
        (inner_low if inner_low - low > span > 0 else low),
        (inner_high if high - inner_high > span > 0 else high),
    )
    neutral = _NEUTRAL.get(panels[0].output)
    levels = _round_levels(low, high + 1e-9 * (abs(high) or 1), 12)
    if neutral is not None and 0.02 < (high - neutral) / (high - low or 1) < 0.3:
        # What advances matters most, so it gets levels of its own.
        levels = np.union1d(_round_levels(low, neutral, 5), _round_levels(neutral, high, 7))
    below, above = finite.min() < levels[0], finite.max() > levels[-1]
    middles = np.concatenate(
        [levels[:1] - 1e-9] * int(below)
        + [(levels[1:] + levels[:-1]) / 2]
        + [levels[-1:] + 1e-9] * int(above)
    )
    if neutral is None:
        shades = matplotlib.colormaps["viridis"](np.linspace(0.1, 0.95, middles.size))
    else:
        falling = int((middles < neutral).sum())
        warm = matplotlib.colormaps["Oranges"](np.linspace(0.12, 0.7, falling)[::-1])
        shades = np.vstack(
            [warm, matplotlib.colormaps["Blues"](np.linspace(0.15, 0.92, middles.size - falling))]
        )
    extend = {(0, 0): "neither", (1, 0): "min", (0, 1): "max", (1, 1): "both"}[int(below), int(above)]
    cmap, norm = colors.from_levels_and_colors(levels, shades, extend)  # type: ignore[arg-type]
    return {"levels": levels, "cmap": cmap, "norm": norm, "extend": extend}


def draw_map(axes: Any, panel: Panel, scale: dict[str, Any], legend: Legend) -> Any:
    x, y = (axis.labels for axis in panel.axes)
    _scale(axes, "x", panel.axes[0], panel.view)
    _scale(axes, "y", panel.axes[1], panel.view)
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    values, is_speed = panel.values, panel.output in SPEEDS

    def region(field: Floats, label: str, **look: Any) -> None:
        """Shade where `field` is positive."""
        if (field > 0).any():
            axes.contourf(
                x,
                y,
                field.T,
                [0, math.inf],
                colors=[look.get("facecolor", "none")],
                hatches=[look.get("hatch")],
            )
            look.setdefault("facecolor", "white")
            legend[label] = Patch(edgecolor="0.3", linewidth=0.5, **look)

    def line(field: Floats, label: str, **look: Any) -> None:
        if (field > 0).any() and (field <= 0).any():
            axes.contour(
                x,
                y,
                field.T,
                [0],
                colors="black",
                linewidths=look["linewidth"],
                linestyles=[look.get("linestyle", "-")],
            )
            legend[label] = Line2D([], [], color="black", **look)

    def smooth(output: str, neutral: float) -> Floats:
        return np.where(panel.pending, math.nan, np.clip(panel.read(output), -1e3, 1e3) - neutral - GROWING)

    filled = None
    if scale and np.isfinite(values).any():
        shown = _one_step_into(values, panel.declining) if min(values.shape) >= _FINE else values
        filled = axes.contourf(x, y, np.ma.masked_invalid(shown).T, **scale)
    region(np.isinf(values) - 0.5, "infinite", facecolor="#4d004b")
    if is_speed or panel.output == MARGIN:
        growth, margin = smooth("lambda_", 1), smooth(MARGIN, 0)
        if (np.minimum(-margin, growth) > 0).any():
            region(-margin, panel.label(STALLED), hatch="///")
        region(-growth, panel.label(DECLINING), facecolor=style.DECLINING)
        line(growth, "λ = 1", linewidth=0.8, linestyle="--")
        line(margin, "stall of the median" if panel.sampled else "stall", linewidth=1.5)
        for bound in np.clip(panel.band(MARGIN)[::2], -1e3, 1e3) - GROWING if panel.sampled else ():
            line(bound, "stall: 95% of samples lie between", linewidth=0.8, linestyle=":")
    elif panel.output in ("lambda_", "R0"):
        line(smooth(panel.output, 1), "λ = 1", linewidth=0.8, linestyle="--")
    else:
        region((panel.declining & np.isnan(values)) - 0.5, panel.label(DECLINING), facecolor=style.DECLINING)
    return filled


def _one_step_into(values: Floats, region: Any) -> Floats:
    """Copy the value nearest to 0 one cell into a region that is drawn over it, to close the gap."""
    padded, empty = np.pad(values, 1, constant_values=math.nan), region & np.isnan(values)
    for i, j in ((0, 1), (2, 1), (1, 0), (1, 2), (0, 0), (0, 2), (2, 0), (2, 2)):
        beside = padded[i : i + len(values), j : j + values.shape[1]]
        values = np.where(empty & ~np.isnan(beside) & ~(np.abs(values) <= np.abs(beside)), beside, values)
    return values


def draw_lines(axes: Any, panel: Panel, legend: Legend) -> None:
    """Against the first axis, with a colour for each point of the second, if there is one."""
    study, along = panel.view.study, panel.axes[0]
    continuous = along.continuous and np.isfinite(along.labels).all()
    x = along.labels if continuous else np.arange(len(along))
    columns = panel.values.reshape(x.size, -1).T
    for k, values in enumerate(columns):
        colour = style.COLOURS[k % len(style.COLOURS)]
        look = (
            {"marker": "os^Dv<>p"[k % 8], "markersize": 4 if x.size < 60 else 1.5}
            if x.size < 12 or not continuous
            else {}
        )
        dashes = ("-", "--", "-.", ":")[k % 4] if continuous else "none"
        (handle,) = axes.plot(
            x, np.where(np.isfinite(values), values, math.nan), color=colour, linestyle=dashes, **look
        )
        if len(panel.axes) > 1:
            legend[style.setting(study, {panel.dims[1]: panel.axes[1].labels[k].item()})] = handle
        if panel.sampled:
            low, _, high = panel.band(panel.output).reshape(3, x.size, -1)[..., k]
            if panel.output in SPEEDS:  # samples that decline rank below every speed
                low = np.where(np.isnan(low), np.nanmin([0, *low, *high]), low)
            if continuous:
                axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
            else:
                axes.vlines(x, low, high, color=colour, alpha=0.4, linewidth=3)
            legend["median and 95% of samples"] = Patch(facecolor=style.COLOURS[0], alpha=0.3)
    finite = columns[np.isfinite(columns)]
    if (
        finite.size
        and finite.min() > 0
        and finite.max() > 30 * finite.min()
        and panel.output in ("R0", "s_star", "s_star_G")
    ):
        axes.set_yscale("log")
    neutral = _NEUTRAL.get(panel.output)
    if neutral is not None and finite.size and finite.min() <= neutral + 0.1 * np.ptp(finite):
        axes.axhline(neutral, color="0.3", linewidth=0.6)

    def shade(field: Floats, label: str, **look: Any) -> None:
        """Where `field` is positive, up to its zeros between the points."""
        with np.errstate(all="ignore"):
            share = np.nan_to_num(field[:-1] / (field[:-1] - field[1:]), nan=0.5) if continuous else 0.5
        ends = x[[0, -1]] + np.array([-0.5, 0.5]) * (not continuous)
        edges = np.concatenate([ends[:1], x[:-1] + np.clip(share, 0, 1) * np.diff(x), ends[1:]])
        for start, stop in np.flatnonzero(np.diff(np.r_[0, field > 0, 0])).reshape(-1, 2):
            legend[label] = axes.axvspan(edges[start], edges[stop], zorder=0, linewidth=0, **look)

    if panel.output in SPEEDS and (columns <= 0).all(axis=0).any():
        margin = panel.read(MARGIN).reshape(x.size, -1).max(axis=1).clip(-1e3, 1e3)
        shade(GROWING - margin, panel.label(STALLED), facecolor="#fdd9b4", hatch="///", edgecolor="0.3")
    if panel.declining.reshape(x.size, -1).all(axis=1).any():
        growth = panel.read("lambda_").reshape(x.size, -1).max(axis=1)
        shade(1 + GROWING - growth, panel.label(DECLINING), facecolor=style.DECLINING)
    shade(np.isposinf(columns).all(axis=0) - 0.5, "infinite", facecolor="#4d004b", alpha=0.3)
    if continuous:
        _scale(axes, "x", along, panel.view)
        axes.margins(x=0 if x.size >= 12 else 0.03)
    else:
        shown = x[:: math.ceil(x.size / 20)]
        texts = [style.value_text(label)[:25] for label in along.labels[shown].tolist()]
        axes.set_xticks(
            shown, texts, **({"rotation": 35, "ha": "right"} if sum(map(len, texts)) > 40 else {})
        )
        axes.set(
            xlabel=style.axis_label(along.name, layout.label_attributes(study, along.name)),
            xlim=(-0.5, x.size - 0.5),
        )
    axes.set_ylabel(style.output_label(panel.output, layout.output_attributes(study, panel.output)))


def draw_histogram(axes: Any, view: View, output: str) -> None:
    values = view.read(output).ravel()
    finite = values[np.isfinite(values)]
    spread = finite.size and np.ptp(finite) > 1e-9 * np.abs(finite).max()
    axes.hist(
        finite if spread else np.round(finite, 9),
        bins=min(40, math.isqrt(values.size) + 1),
        color=style.COLOURS[0],
    )
    axes.set(
        xlabel=style.output_label(output, layout.output_attributes(view.study, output)), ylabel="scenarios"
    )
    if finite.size < values.size:
        axes.set_title(f"{values.size - finite.size:,} of {values.size:,} have no finite value")
