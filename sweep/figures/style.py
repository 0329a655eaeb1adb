"""Colours, settings and labels that all figures share."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from solvers.arrays import Floats
from sweep.outputs import OUTPUTS
from sweep.studies.grammar.schema import given_title
from sweep.studies.study import Study

# Okabe and Ito's colours, which stay apart under every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DECLINING = "#d9d9d9"


def is_users(key: Any) -> bool:
    """Whether the user has changed one of matplotlib's rcParams."""
    return bool(matplotlib.rcParams[key] != matplotlib.rcParamsDefault[key])


def settings(small: bool) -> dict[Any, Any]:
    """Our rcParams, less those that the user has changed. `small` is for a journal's column."""
    font = matplotlib.rcParams["font.size"] if is_users("font.size") else 8 if small else 9
    ours = {
        "font.size": font,
        "axes.titlesize": font,
        "figure.titlesize": font * (1.1 if small else 1.2),
        "legend.fontsize": font * 0.9,
        "legend.frameon": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": [-4, 5],
        "axes.formatter.use_mathtext": True,
        "hatch.linewidth": 0.4,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
        "ps.fonttype": 42,
    }
    return {key: value for key, value in ours.items() if not is_users(key)}


def resolution(default: float) -> float:
    key = next(filter(is_users, ("savefig.dpi", "figure.dpi")), None)
    return default if key is None else float(matplotlib.rcParams[key])  # type: ignore[index]


def points(key: Any) -> float:
    """A font size among the rcParams, which may be a word such as "small"."""
    return FontProperties(size=matplotlib.rcParams[key]).get_size_in_points()


def colour(number: int) -> str:
    """From the user's cycle of colours, or else from ours."""
    cycle = (
        matplotlib.rcParams["axes.prop_cycle"].by_key().get("color") if is_users("axes.prop_cycle") else ()
    )
    cycle = cycle or COLOURS
    return colors.to_hex(cycle[number % len(cycle)])


def dashes(number: int) -> Any:
    """Lines differ in more than their colour, for print in grey. Dots are kept for extrapolations."""
    return ("-", "--", "-.", (0, (4, 1, 1, 1, 1, 1)))[number % 4]


def mark(axes: Axes, x: Floats, y: Floats, marker: str) -> Line2D:
    """Open markers, on top of a line."""
    return axes.plot(
        x,
        y,
        linestyle="none",
        marker=marker,
        markersize=6,
        color="black",
        markerfacecolor="none",
        markeredgewidth=0.7,
    )[0]


def tint(strong: str, strength: float = 0.22) -> str:
    """A colour mixed with white. Unlike a translucent one, it is the same in EPS."""
    return colors.to_hex(tuple(1 - strength * (1 - np.array(colors.to_rgb(strong)))))


def say(axes: Axes, text: str) -> None:
    """Fill a panel with the reason why it has nothing to show."""
    box = {"facecolor": "white", "linewidth": 0}
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, bbox=box)


def plain(text: object) -> str:
    """A user's text, which must not be read as mathematics."""
    return str(text).replace("$", r"\$")


def heading(source: Study | xr.Dataset) -> str:
    """The title of a study or a result, if its author gave one."""
    title = source.title if isinstance(source, Study) else source.attrs.get("title", "")
    return plain(given_title(title))


def value_text(value: object) -> str:
    return f"{value:.6g}".replace("-", "−").replace("inf", "∞") if isinstance(value, float) else plain(value)


TICKS = FuncFormatter(lambda value, _: value_text(float(value)))


def with_unit(text: str, attributes: Mapping[str, object]) -> str:
    unit = attributes.get("unit_label", attributes.get("units", "1"))
    return text if unit == "1" else f"{text} ({plain(unit)})"


def output_symbol(name: str) -> str:
    return OUTPUTS[name].tex or OUTPUTS[name].long_name


def output_label(name: str, attributes: Mapping[str, object]) -> str:
    output = OUTPUTS[name]
    text = f"{output.long_name} {output.tex}".strip()
    if output.of:
        text = text.replace(f" {OUTPUTS[output.of].symbol} ", f" {output_symbol(output.of)} ")
    return with_unit(text, attributes)


def level_name(attributes: Mapping[str, Any]) -> str:
    """Of thresholds or contours, such as "stall" or "λ = 1"."""
    of, level = attributes["of"], float(attributes["level"])
    if of in ("spread_margin", "c_star", "c_star_G") and level == 0:
        return "stall"
    return f"{output_symbol(of)} = {value_text(level)}"


def symbol(study: Study, name: str) -> str:
    described = study.parameters.described.get(name)
    return plain(described.symbol or name if described else name)


def axis_label(name: str, attributes: Mapping[str, object]) -> str:
    """From the attributes of a coordinate."""
    long_name, short = attributes.get("long_name", name), attributes.get("symbol")
    # A name of one or two letters is a symbol too; a longer one only repeats the long name.
    has_symbol = short and short != long_name and (short != name or len(name) <= 2)
    return with_unit(plain(f"{long_name}, {short}" if has_symbol else long_name), attributes)


def setting(study: Study, values: Mapping[str, object]) -> str:
    return ", ".join(f"{symbol(study, name)} = {value_text(value)}" for name, value in values.items())
