"""Ranked bars of elasticities and of Sobol indices."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.figures import style
from sweep.outputs import OUTPUTS
from sweep.studies.study import Study

MOST_BARS = 12


def ranked(values: xr.DataArray, most: int = MOST_BARS) -> xr.DataArray:
    """The largest in size first; those without a value last."""
    return values[np.argsort(-np.abs(values.values), kind="stable")[:most]]


def zero_remarks(study: Study, cube: xr.Dataset, name: str) -> dict[str, str]:
    """A parameter at 0 has the elasticity 0 however much it matters, so its sensitivity is shown too."""
    if "parameter" not in cube[name].dims:
        return {}
    values = study.parameters.values({})
    slopes = cube[name.replace("elasticity", "sensitivity")].to_series()
    return {key: f"(at 0; sensitivity {slope:.3g})" for key, slope in slopes.items() if values[key] == 0}


def _name(output: str) -> str:
    return OUTPUTS[output].tex or OUTPUTS[output].long_name


def _label_bars(axes: Any, study: Study, labels: Any) -> None:
    axes.set_yticks(range(len(labels)), [style.symbol(study, str(label)) for label in labels])
    axes.set_ylim(max(len(labels), 3) - 0.4, -0.6)
    axes.axvline(0, color="black", linewidth=0.6)


def plot_elasticities(study: Study, cube: xr.Dataset, path: Path | None) -> Figure:
    """For a cube of one scenario: a row of panels per output."""
    names = [
        str(name)
        for name in cube.data_vars
        if name in OUTPUTS and OUTPUTS[str(name)].relative and name != "pathways"
    ]
    outputs, kinds = (
        list(dict.fromkeys(getattr(OUTPUTS[name], key) for name in names)) for key in ("of", "items")
    )
    with style.drawing(study.title, len(outputs), len(kinds), path, (4.4, 2.8)) as (figure, grid):
        for name in names:
            output, values = OUTPUTS[name], ranked(cube[name])
            axes = grid[outputs.index(output.of), kinds.index(output.items)]
            bars = axes.barh(
                range(values.size), values.fillna(0), color=np.where(values < 0, *style.COLOURS[1::-1])
            )
            remarks = zero_remarks(study, cube, name)
            texts = [
                f"{value:.3g} {remarks.get(key, '')}".replace("-", "−") if value == value else "no value"
                for key, value in values.to_series().items()
            ]
            axes.bar_label(bars, texts, padding=2, fontsize=7)
            axes.margins(x=0.2)
            _label_bars(axes, study, values[output.items].values)
            shown = f" ({values.size} of {cube[name].size:,})" if cube[name].size > values.size else ""
            axes.set_xlabel(f"elasticity of {_name(output.of or '')} to each {output.items}{shown}")
    return figure


def plot_indices(study: Study, indices: xr.Dataset, path: Path | None) -> Figure:
    outputs = indices["output"].values.tolist()
    columns = min(len(outputs), 2)
    with style.drawing(study.title, -(-len(outputs) // columns), columns, path, (4.4, 2.8)) as (figure, grid):
        for axes, output in zip(grid.flat, outputs, strict=False):
            found = indices.sel(output=output)
            found = found.sel(parameter=ranked(found["total"])["parameter"].values)
            for k, kind in enumerate(("first_order", "total")):
                places = np.arange(found.sizes["parameter"]) + 0.36 * k - 0.18
                axes.barh(
                    places, found[kind], 0.36, color=style.COLOURS[5 * (1 - k)], label=kind.replace("_", " ")
                )
                axes.hlines(places, found[f"{kind}_low"], found[f"{kind}_high"], color="black", linewidth=1)
            _label_bars(axes, study, found["parameter"].values)
            if found["total"].isnull().all():
                axes.set_xlim(0, 1)
                axes.text(0.5, 0.5, "no variance", horizontalalignment="center", transform=axes.transAxes)
            axes.set_xlabel(f"share of the variance of {_name(output)}")
        for axes in grid.flat[len(outputs) :]:
            axes.remove()
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
