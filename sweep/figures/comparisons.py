"""Bars of what each parameter and matrix entry adds to a difference."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.figures import style
from sweep.figures.canvas import Canvas
from sweep.figures.rankings import MOST_BARS, draw_bars, ranked
from sweep.figures.request import Request

_ROUNDING = 1e-8  # of the largest part


def plot_comparison(result: xr.Dataset, request: Request, canvas: Canvas) -> Figure:
    bars = min(result.sizes["source"], MOST_BARS + 1) + 1
    with canvas.drawing(style.heading(result), 1, 1, (5.5, 1.2 + 0.22 * max(bars, 4))) as sheet:
        first, second = (
            style.plain(result.attrs[side]) or "the study's values" for side in ("first", "second")
        )
        sheet.notes.append(f"from {first} to {second}")
        draw_contributions(sheet.grid[0, 0], result)
    return sheet.figure


def draw_contributions(axes: Axes, result: xr.Dataset) -> None:
    """The largest parts, the sum of any others, and below a line the difference that they add up to."""
    parts = result["contribution"]
    parts = parts.where(abs(parts) > _ROUNDING * abs(parts).max(), 0)
    shown = ranked(parts, MOST_BARS + (parts.size == MOST_BARS + 1))
    labels = [
        f"{style.plain(source)}: {_number(first)} → {_number(second)}"
        for source, first, second in zip(
            *(shown[key].values for key in ("source", "in_first", "in_second")), strict=True
        )
    ]
    lengths = shown.values.tolist()
    if parts.size > shown.size:
        labels.append(f"{parts.size - shown.size:,} others")
        lengths.append(float(parts.sum() - shown.sum()))
    symbol = style.output_symbol(result.attrs["of"])
    labels.append(f"{symbol}: {_number(float(result['first']))} → {_number(float(result['second']))}")
    draw_bars(axes, labels, [*lengths, float(result["difference"])])
    axes.patches[-1].set_facecolor("0.35")
    axes.axhline(len(lengths) - 0.5, color="0.6", linewidth=0.6)
    axes.set_xlabel(
        style.with_unit(f"contribution to the difference in {symbol}", result["contribution"].attrs)
    )


def _number(value: float) -> str:
    return style.value_text(float(f"{value:.4g}"))
