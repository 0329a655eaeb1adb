"""The colours of a map, in equal steps, and their bar."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from solvers.arrays import Floats
from sweep.figures import style
from sweep.figures.fields import PROBABILITY, Field

_STEPS, _MOST_TICKS = 14, 8
_DEPTH = 2.5  # how many times as far the scale may reach below the neutral value as above it
Extend = Literal["neither", "min", "max", "both"]


@dataclass(frozen=True)
class ColourScale:
    levels: Floats
    cmap: colors.Colormap
    norm: colors.Normalize
    extend: Extend
    neutral: float | None

    def add_bar(self, panels: Sequence[Axes], label: str) -> None:
        levels = self.levels
        # Ticks count from the neutral value, so that it has one; those of a probability count from 0.
        origin = 0 if self.neutral in (None, 0.5) else self.neutral
        anchor = round((origin - levels[0]) / (levels[1] - levels[0]))
        stride = -(-levels.size // _MOST_TICKS)
        bar = panels[0].figure.colorbar(
            ScalarMappable(self.norm, self.cmap),
            ax=panels,
            label=label,
            extend=self.extend,
            spacing="proportional",
            ticks=levels[anchor % stride :: stride],
            format=style.TICKS,
        )
        bar.minorticks_off()
        if self.neutral is not None and levels[0] < self.neutral < levels[-1]:
            bar.ax.axhline(self.neutral, color="black", linewidth=1)


def colour_scale(field: Field) -> ColourScale | None:
    """For all facets, with a hue for either side of the neutral value. None if no value is finite."""
    values, neutral = field.data["value"].values, field.neutral
    finite = values[np.isfinite(values)]
    if not finite.size:
        return None
    levels = np.linspace(0, 1, 11).round(1) if field.name == PROBABILITY else _levels(finite, neutral)
    below, above = bool(finite.min() < levels[0]), bool(finite.max() > levels[-1])
    upper_ends = np.concatenate([levels[1 - below :], [np.inf] * above])
    if neutral is None:
        shades = matplotlib.colormaps[matplotlib.rcParams["image.cmap"]](
            np.linspace(0.1, 0.95, upper_ends.size)
        )
    else:
        falling = int((upper_ends <= neutral).sum())
        rising = upper_ends.size - falling
        # A few steps below the neutral value stay as pale as the first steps above it.
        depth = np.linspace(0, 1, max(falling, rising, 2))[:falling]
        warm = matplotlib.colormaps["Oranges"](0.15 + 0.55 * depth[::-1])
        cool = matplotlib.colormaps["Blues"](np.linspace(0.18, min(0.3 + 0.12 * rising, 0.88), rising))
        shades = np.vstack([warm, cool])
    extend: Extend = "both" if below and above else "min" if below else "max" if above else "neither"
    cmap, norm = colors.from_levels_and_colors(levels, shades, extend)  # type: ignore[arg-type]
    # So that a value at the very top has a colour.
    return ColourScale(levels, cmap.with_extremes(over=shades[-1]), norm, extend, neutral)


def _levels(finite: Floats, neutral: float | None) -> Floats:
    low, high = float(finite.min()), float(finite.max())
    # Values that shoot up at a boundary would leave one colour for everything else.
    inner_low, inner_high = np.quantile(finite, [0.03, 0.97])
    span = inner_high - inner_low
    low = inner_low if inner_low - low > span > 0 else low
    high = inner_high if high - inner_high > span > 0 else high
    if neutral is not None and high - neutral > 0.02 * (high - low):
        low = max(low, neutral - _DEPTH * (high - neutral))  # what advances matters most
    if high - low <= 1e-9 * abs(high):
        low, high = low - 0.01 * abs(low), high + 0.01 * (abs(high) or 1)
    levels = ticker.MaxNLocator(_STEPS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    rounded = np.array([float(f"{level:.13g}") for level in levels])
    if neutral is not None and rounded[0] < neutral < rounded[-1] and neutral not in rounded:
        # Such as R0 in steps of 5: they count from 1, so that the hue changes there.
        step = rounded[1] - rounded[0]
        return neutral + step * np.arange(
            np.floor((low - neutral) / step), np.ceil((high - neutral) / step) + 1
        )
    return rounded
