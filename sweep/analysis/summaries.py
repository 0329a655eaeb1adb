"""Quantiles and probabilities over a sample axis. No scenario is dropped without being counted."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from solvers.arrays import Floats
from solvers.status import Status
from sweep.analysis.thresholds import companion
from sweep.analysis.views import View
from sweep.compute.blocks import Blocks
from sweep.errors import InputError, listing, unknown
from sweep.outputs import OUTPUTS, SPEEDS
from sweep.store import layout
from sweep.store.reading import require_cube
from sweep.studies.inputs.grids import Grid

_UNKNOWN = int(Status.invalid | Status.not_converged)


def summarize(
    source: Any, *, over: str | Sequence[str] | None = None, quantiles: Sequence[float] = (0.025, 0.5, 0.975)
) -> xr.Dataset:
    """Summarize a cube, or a result of `threshold`, over its sample axes or those named in `over`.

    A cube gives the quantiles of each output and `probability_of_spread`. Declining scenarios rank below
    every speed, and a quantile that falls among them is NaN. Thresholds that lie beyond their axis rank
    beyond every other one in the same way.
    """
    shares = np.unique(np.asarray(quantiles, float))
    if not (shares.size and ((shares >= 0) & (shares <= 1)).all()):
        raise InputError("quantiles: give numbers from 0 to 1")
    coordinate = {"quantile": ("quantile", shares, {"long_name": "quantile", "units": "1"})}
    if isinstance(source, xr.DataArray) and "crossing" in source.dims:
        return _of_thresholds(source, _dimensions(source, over), shares).assign_coords(coordinate)
    view = View.of(source if isinstance(source, xr.DataArray) else require_cube(source))
    assert view.cube is not None
    return _of_cube(
        view,
        _dimensions(view.cube, over),
        shares,
        [str(name) for name in view.cube.data_vars if name in OUTPUTS],
    ).assign_coords(coordinate)


def sample_dimensions(data: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(dim) for dim in data.dims if data[dim].attrs.get("axis_kind") in ("sample", "bootstrap")]


def _dimensions(data: xr.Dataset | xr.DataArray, over: str | Sequence[str] | None) -> list[str]:
    names = [str(dim) for dim in data.dims if dim not in ("crossing", "stage", "entry", "parameter", "birth")]
    symbols = {data[name].attrs.get("symbol"): name for name in names}
    chosen = [
        symbols.get(name, name)
        for name in ([over] if isinstance(over, str) else over or sample_dimensions(data))
    ]
    if not chosen:
        raise InputError(
            "there is no sample axis to summarize over;"
            f" name one of {listing(names) or 'its axes'} with --over"
        )
    for name in chosen:
        if name not in names:
            raise unknown("over", "axis", name, names)
    return list(dict.fromkeys(chosen))


def ranked_quantiles(values: Floats, shares: Floats) -> Floats:
    """Along the last axis, which becomes the first. NaN is left out; infinities keep their rank."""
    ordered, count = np.sort(values, axis=-1), (~np.isnan(values)).sum(axis=-1, keepdims=True)
    place = np.maximum(count - 1, 0) * shares
    low, high = (np.take_along_axis(ordered, end(place).astype(np.intp), -1) for end in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        between = np.where(
            np.isinf(low), low, np.where(np.isinf(high), high, low + (high - low) * (place % 1))
        )
    return np.moveaxis(between, -1, 0)


def _counter(dims: Sequence[Any], values: Any, text: str) -> tuple[Any, ...]:
    return dims, np.asarray(values, np.int32), {"long_name": text, "units": "1"}


def _without(grid: Grid, over: list[str]) -> Grid:
    return Grid(axis for axis in grid.axes.values() if axis.name not in over)


def _blocks(view: View, over: list[str]) -> Iterator[tuple[tuple[slice, ...], Callable[[str], Any]]]:
    """Blocks of the other axes, each with a reader that puts the samples along the last axis."""
    grid, kept = view.grid, _without(view.grid, over)
    samples, summed = grid.size // kept.size, [grid.dims.index(name) for name in over]

    def read(slices: list[slice], name: str) -> Any:
        moved = np.moveaxis(view.read(name, slices), summed, range(-len(summed), 0))
        return moved.reshape(*moved.shape[: -len(summed)], samples)

    for block in Blocks(kept.shape, max(2**22 // samples, 1)):
        where = dict(zip(kept.dims, block, strict=True))
        yield block, partial(read, [where.get(name, slice(0, len(axis))) for name, axis in grid.axes.items()])


def _quantiles(output: str, values: Floats, declining: Any, shares: Floats) -> tuple[Floats, Any]:
    """The quantiles, and which scenarios they leave out. Those that decline rank below every speed."""
    values = values.astype(float)
    values = np.where(declining, -math.inf, values) if output in SPEEDS else values
    found = ranked_quantiles(values, shares)
    return np.where(found == -math.inf, math.nan, found) if output in SPEEDS else found, np.isnan(values)


def quantiles_of(view: View, over: list[str], shares: Floats, output: str) -> xr.DataArray:
    """The quantiles of an output that has one number per scenario."""
    kept = _without(view.grid, over)
    found = np.empty((shares.size, *kept.shape))
    for block, read in _blocks(view, over):
        declining = read("status") & Status.declining.value > 0
        found[(slice(None), *block)], _ = _quantiles(output, read(output), declining, shares)
    return xr.DataArray(found, dims=("quantile", *kept.dims))


def _of_cube(view: View, over: list[str], shares: Floats, outputs: list[str]) -> xr.Dataset:
    study, kept = view.study, _without(view.grid, over)
    samples = view.grid.size // kept.size
    results = {name: np.empty((shares.size, *kept.shape, *study.item_shape(name))) for name in outputs}
    counts = {
        name: np.empty(kept.shape, np.int32) for name in ("spreading", "declining", "invalid", *outputs)
    }

    for block, read in _blocks(view, over):
        status = read("status")
        declining, known = status & Status.declining.value > 0, status & _UNKNOWN == 0
        counts["spreading"][block] = ((read("c_star") > 0) & known & ~declining).sum(axis=-1)
        counts["declining"][block], counts["invalid"][block] = (
            (declining & known).sum(axis=-1),
            (~known).sum(axis=-1),
        )
        for name in outputs:
            results[name][(slice(None), *block)], absent = _quantiles(name, read(name), declining, shares)
            counts[name][block] = (absent.any(axis=-2) if OUTPUTS[name].items else absent).sum(axis=-1)

    with np.errstate(invalid="ignore"):
        probability = counts["spreading"] / (samples - counts["invalid"])
    variables: dict[str, Any] = {
        "probability_of_spread": (
            kept.dims,
            probability,
            {"long_name": "share of valid scenarios that advance", "units": "1"},
        ),
        "scenarios": _counter(kept.dims, np.full(kept.shape, samples), "scenarios"),
        "declining": _counter(kept.dims, counts["declining"], "scenarios that decline"),
        "invalid": _counter(kept.dims, counts["invalid"], "scenarios that are invalid or did not converge"),
    }
    coords = layout.coordinates(study, kept) | view.chosen_coordinates()
    for name in outputs:
        items = [item for item in [OUTPUTS[name].items] if item]
        coords |= {item: (item, np.array(study.items(item)), {"long_name": item}) for item in items}
        attributes = {
            key: value
            for key, value in layout.output_attributes(study, name).items()
            if key != "ancillary_variables"
        }
        variables[name] = (("quantile", *kept.dims, *items), results[name], attributes)
        if (counts[name] > counts["invalid"]).any():
            variables[f"{name}_missing"] = _counter(
                kept.dims, counts[name], f"scenarios left out of {name}, having no value"
            )
    return xr.Dataset(variables, coords, layout.provenance(study, f"sweep summarize over {', '.join(over)}"))


def _of_thresholds(crossings: xr.DataArray, over: list[str], shares: Floats) -> xr.Dataset:
    crossings = crossings.transpose(..., *over, "crossing")
    template = crossings.isel(dict.fromkeys(over, 0), drop=True).isel(crossing=0, drop=True)
    template = template.drop_vars(
        [companion(crossings, name).name for name in ("direction", "stays")], errors="ignore"
    )
    shape = (*template.shape, -1, crossings.sizes["crossing"])
    values, direction = (
        crossings.values.reshape(shape),
        companion(crossings, "direction").transpose(*crossings.dims).values.reshape(shape),
    )
    stays = companion(crossings, "stays").transpose(*crossings.dims[:-1]).values.reshape(shape[:-1])

    # The first crossing in the direction that most samples start with. Without one, it lies beyond an end.
    usual = np.sign(direction[..., 0].sum(axis=-1, keepdims=True) + 0.5)
    matches = direction == usual[..., None]
    first = np.take_along_axis(values, matches.argmax(axis=-1)[..., None], -1)[..., 0]
    beyond = np.where(stays == 0, math.nan, np.where(stays == usual, -math.inf, math.inf))
    ranked = np.where(matches.any(axis=-1), first, beyond)
    found = ranked_quantiles(ranked, shares)
    dims = template.dims
    return xr.Dataset(
        {
            crossings.name: (
                ("quantile", *dims),
                np.where(np.isinf(found), math.nan, found),
                crossings.attrs,
            ),
            "scenarios": _counter(dims, np.full(template.shape, ranked.shape[-1]), "scenarios"),
            "always_above": _counter(
                dims, (stays > 0).sum(axis=-1), "scenarios above the level along the whole axis"
            ),
            "always_below": _counter(
                dims, (stays < 0).sum(axis=-1), "scenarios below the level along the whole axis"
            ),
            "left_out": _counter(
                dims, np.isnan(ranked).sum(axis=-1), "scenarios that lack values or cross only the other way"
            ),
        },
        template.coords,
    )
