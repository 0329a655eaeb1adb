"""Bars: the elasticities and other outputs by item of one scenario, and Sobol indices."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sweep.errors import optional_unless_damaged, unknown
from sweep.figures import style
from sweep.figures.canvas import Canvas
from sweep.figures.request import Request
from sweep.outputs import OUTPUTS, output_names
from sweep.studies.grammar.parameters import Values
from sweep.studies.loading import stored_study
from sweep.studies.study import Study

MOST_BARS = 12
BAR_PANEL = (4.4, 2.6)  # inches
_ROUNDING = 1e-10  # of an elasticity that is 0


def ranked(values: xr.DataArray, most: int = MOST_BARS) -> xr.DataArray:
    """The largest in size first; those without a value last."""
    return values[np.argsort(-np.abs(values.values), kind="stable")[:most]]


def zero_remarks(study: Study, cube: xr.Dataset, name: str, given: Values | None = None) -> dict[str, str]:
    """A parameter at 0 has the elasticity 0 however much it matters, so its sensitivity is shown too."""
    slopes = _sensitivities(cube, name)
    if slopes is None or "parameter" not in slopes.dims:
        return {}
    values = study.parameters.values(given or {})
    return {
        key: f"(at 0; sensitivity {slope:.3g})"
        for key, slope in slopes.to_series().items()
        if values.get(key) == 0  # one that changes in time has no one value
    }


def _sensitivities(cube: xr.Dataset, elasticity: str) -> xr.DataArray | None:
    return cube.get(elasticity.replace("elasticity", "sensitivity")) if "elasticity" in elasticity else None


def label_bars(axes: Axes, labels: Sequence[str]) -> None:
    """Name horizontal bars that lie at 0, 1, … from the top."""
    axes.set_yticks(range(len(labels)), labels)
    spare = max(3 - len(labels), 0) / 2  # so that a single bar does not fill the panel
    axes.set_ylim(len(labels) - 0.4 + spare, -0.6 - spare)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def draw_bars(
    axes: Axes, labels: Sequence[str], values: Iterable[float], remarks: Sequence[str] = ()
) -> None:
    """Signed bars, each with its number and any remark."""
    lengths = np.array(list(values), float)
    known = np.where(np.isfinite(lengths), lengths, 0)
    axes.barh(range(known.size), known, color=[style.colour(int(length < 0)) for length in known])
    texts = [
        "no value" if math.isnan(length) else f"{length:.3g} {remark}".strip().replace("-", "−")
        for length, remark in zip(lengths, remarks or [""] * known.size, strict=True)
    ]
    # All numbers go on the right, where they cannot run into the names.
    for place, (length, text) in enumerate(zip(known, texts, strict=True)):
        axes.annotate(
            text, (max(length, 0), place), (3, 0), textcoords="offset points", va="center", fontsize="small"
        )
    low, high = min(known.min(), 0), max(known.max(), 0)
    span = high - low or 1
    right = max(high + 0.22 * span, -1.6 * low * any(remarks))  # remarks need most of the panel
    axes.set_xlim(low - 0.03 * span * (low < 0), right)
    label_bars(axes, labels)


def plot_items(
    study: Study, given: Values, cell: xr.Dataset, names: Sequence[str], canvas: Canvas, note: str
) -> Figure:
    """A panel for each of these outputs by item, of the one scenario in `cell`."""
    columns = min(len(names), 2)
    with canvas.drawing(style.heading(study), math.ceil(len(names) / columns), columns, BAR_PANEL) as sheet:
        sheet.notes.append(note)
        for axes, name in zip(sheet.grid.flat, names, strict=False):
            draw_items(axes, study, given, cell, name)
        for axes in sheet.grid.flat[len(names) :]:
            axes.remove()
    return sheet.figure


def _is_nil(values: xr.DataArray) -> bool:
    return bool((np.abs(values) <= _ROUNDING).all())


def draw_items(axes: Axes, study: Study, given: Values, cell: xr.Dataset, name: str) -> None:
    values, remarks, aside = cell[name], zero_remarks(study, cell, name, given), ""
    slopes = _sensitivities(cell, name)
    if slopes is not None and _is_nil(values) and not _is_nil(slopes):
        values, remarks, aside = slopes, {}, " (every elasticity is 0)"
    items, label = str(OUTPUTS[name].items), style.output_label(str(values.name), values.attrs)
    if values.isnull().all() or (OUTPUTS[name].relative and _is_nil(values)):
        style.say(axes, "no value in this scenario" if values.isnull().all() else "all are 0")
        axes.set(xticks=[], yticks=[], xlabel=label)
    elif items == "stage" and values.size > MOST_BARS:  # ages or sizes, whose order matters
        sizes = cell.get("size")
        by_size = sizes is not None and bool(np.isfinite(sizes).all())
        axes.plot(sizes if by_size else np.arange(1, values.size + 1), values, color=style.colour(0))  # type: ignore[arg-type]
        axes.set(xlabel="size" if by_size else "stage, by number", ylabel=label)
    else:
        shown = values if items == "stage" else ranked(values)
        keys = [str(key) for key in shown[items].values]
        names = [style.symbol(study, key) if items == "parameter" else style.plain(key) for key in keys]
        lengths = shown.where(~(np.abs(shown) <= _ROUNDING), 0) if OUTPUTS[name].relative else shown
        draw_bars(axes, names, lengths.values, [remarks.get(key, "") for key in keys])
        counted = f" ({shown.size} of {values.size:,})" if values.size > shown.size else ""
        axes.set_xlabel(label + counted + aside)


def plot_indices(indices: xr.Dataset, request: Request, canvas: Canvas) -> Figure:
    if "output" not in indices.dims:
        indices = indices.expand_dims("output")
    held = indices["output"].values.tolist()
    outputs = (
        output_names(request.outputs, "outputs") if request.outputs else held[-1:] if canvas.ax else held
    )
    for name in outputs:
        if name not in held:
            raise unknown("outputs", "output of these indices", name, held)
    names = {key: style.plain(key) for key in indices["parameter"].values.tolist()}
    with optional_unless_damaged():  # the indices alone, without their scenarios, have no study
        study = stored_study(indices)
        names = {key: style.symbol(study, key) for key in names}
    columns = min(len(outputs), 2)
    rows = math.ceil(len(outputs) / columns)
    with canvas.drawing(style.heading(indices), rows, columns, BAR_PANEL) as sheet:
        for axes, output in zip(sheet.grid.flat, outputs, strict=False):
            found = indices.sel(output=output)
            found = found.sel(parameter=ranked(found["total"])["parameter"].values)
            for k, kind in enumerate(("first_order", "total")):
                places = np.arange(found.sizes["parameter"]) + 0.36 * k - 0.18
                colour = style.tint(style.colour(0), 1 if kind == "total" else 0.45)
                bars = axes.barh(places, found[kind], 0.36, color=colour)
                sheet.legend[kind.replace("_", " ")] = bars[0]
            for k, kind in enumerate(("first_order", "total")):
                if f"{kind}_low" in found:
                    low, high = found[f"{kind}_low"], found[f"{kind}_high"]
                    level = str(low.attrs.get("long_name", "interval")).rpartition("its ")[2]
                    places = np.arange(low.size) + 0.36 * k - 0.18
                    sheet.legend[level] = axes.hlines(places, low, high, color="black", linewidth=1)
            label_bars(axes, [names[key] for key in found["parameter"].values])
            if found["total"].isnull().all():
                axes.set_xlim(0, 1)
                style.say(axes, "no variance")
            counted = f" ({MOST_BARS} of {len(names):,} parameters)" if len(names) > MOST_BARS else ""
            axes.set_xlabel(f"share of the variance of {style.output_symbol(output)}{counted}")
        for axes in sheet.grid.flat[len(outputs) :]:
            axes.remove()
        if indices.attrs.get("declining_counted_as_zero") == "true":
            sheet.notes.append("declining scenarios count as speed 0")
    return sheet.figure
