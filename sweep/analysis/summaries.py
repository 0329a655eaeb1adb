"""Quantiles and probabilities over a sample axis. No scenario is dropped without being counted."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from solvers.arrays import Floats, Ints, Mask
from solvers.status import Status
from sweep.analysis.thresholds import companion
from sweep.analysis.views import View
from sweep.cells.blocks import Blocks, Slices
from sweep.errors import InputError, entry_point, listing, unknown, warn
from sweep.outputs import OUTPUTS, SPEEDS
from sweep.store import layout
from sweep.store.reading import require_cube
from sweep.studies.inputs.grids import Grid

_BLOCK_CELLS = 2**21  # of every output at once
_COUNTED = ("spreading", "declining", "collapsing", "invalid")


@entry_point
def summarize(
    source: Any,
    *,
    over: str | Sequence[str] | None = None,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    study: Any = None,
) -> xr.Dataset:
    """Summarize a cube, or a result of `threshold`, over its sample axes or those named in `over`.

    Declining scenarios rank below every speed, and a quantile that falls among them is NaN. Thresholds that
    lie beyond their axis rank beyond every other one in the same way.

    Args:
        source: A cube, its path, or a result of `threshold`.
        over: The axis or axes to summarize over; by default those of samples.
        quantiles: The quantiles to give, from 0 to 1.
        study: For a cube that was made with Python functions and lacks c*, the study that has them.

    Returns:
        The quantiles of each output or of the threshold, with counts of the scenarios that have no value.
        A cube also gives `probability_of_spread`, the share of valid scenarios that advance and do not
        collapse.

    Example:
        >>> sweep.summarize(sweep.run("otter_uncertainty"), quantiles=[0.05, 0.95])["c_star"]
    """
    shares = np.unique(np.asarray(quantiles, float))
    if not (shares.size and ((shares >= 0) & (shares <= 1)).all()):
        raise InputError("quantiles: give numbers from 0 to 1")
    coordinate = {"quantile": ("quantile", shares, {"long_name": "quantile", "units": "1"})}
    if isinstance(source, xr.DataArray) and "crossing" in source.dims:
        return _of_thresholds(source, _dimensions(source, over), shares).assign_coords(coordinate)
    view = View.of(source if isinstance(source, xr.DataArray) else require_cube(source), with_code=study)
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


def _without(grid: Grid, over: Sequence[str]) -> Grid:
    return Grid(axis for axis in grid.axes.values() if axis.name not in over)


def blocks_of_samples(view: View, over: Sequence[str]) -> Blocks:
    """Blocks of the axes that are kept. Each is summarized on its own, with all of its samples."""
    kept = _without(view.grid, over)
    samples = view.grid.size // kept.size
    return Blocks(kept.shape, max(_BLOCK_CELLS // samples, 1))


def _read(view: View, over: Sequence[str], outputs: Sequence[str], block: Slices) -> dict[str, np.ndarray]:
    """`status` and the outputs in a block, with the samples along the last axis."""
    grid = view.grid
    kept = dict(zip(_without(grid, over).dims, block, strict=True))
    slices = [kept.get(name, slice(0, len(axis))) for name, axis in grid.axes.items()]
    sampled = [grid.dims.index(name) for name in over]
    arrays = {}
    for name, values in view.read_together(list(dict.fromkeys([*outputs, "status"])), slices).items():
        moved = np.moveaxis(values, sampled, range(-len(sampled), 0))
        arrays[name] = moved.reshape(*moved.shape[: -len(sampled)], -1)
    return arrays


def _flagged(status: np.ndarray, flags: Status) -> Mask:
    return np.asarray(status & flags.value > 0)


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
    for block in blocks_of_samples(view, over):
        arrays = _read(view, over, [output], block)
        declining = _flagged(arrays["status"], Status.declining)
        found[(slice(None), *block)], _ = _quantiles(output, arrays[output], declining, shares)
    return xr.DataArray(found, dims=("quantile", *kept.dims))


def summarize_block(
    view: View, over: Sequence[str], shares: Floats, outputs: Sequence[str], block: Slices
) -> tuple[dict[str, Floats], dict[str, Ints]]:
    """For one of `blocks_of_samples`: each output's quantiles, and counts of scenarios.

    The counts are those named in `_COUNTED`, and under each output's name the scenarios that lack it.
    """
    arrays = _read(view, over, [*outputs, "c_star"], block)
    invalid = _flagged(arrays["status"], Status.invalid | Status.not_converged)
    declining = _flagged(arrays["status"], Status.declining)
    collapsing = _flagged(arrays["status"], Status.collapsing) & ~declining
    counted = {
        "spreading": (arrays["c_star"] > 0) & ~(invalid | declining | collapsing),
        "declining": declining & ~invalid,
        "collapsing": collapsing & ~invalid,
        "invalid": invalid,
    }
    quantiles = {}
    for name in outputs:
        quantiles[name], absent = _quantiles(name, arrays[name], declining, shares)
        counted[name] = absent.any(axis=-2) if OUTPUTS[name].items else absent
    return quantiles, {name: mask.sum(axis=-1) for name, mask in counted.items()}


def _of_cube(view: View, over: list[str], shares: Floats, outputs: list[str]) -> xr.Dataset:
    study, kept = view.study, _without(view.grid, over)
    samples = view.grid.size // kept.size
    results = {name: np.empty((shares.size, *kept.shape, *study.item_shape(name))) for name in outputs}
    counts = {name: np.empty(kept.shape, np.int32) for name in (*_COUNTED, *outputs)}
    for block in blocks_of_samples(view, over):
        quantiles, counted = summarize_block(view, over, shares, outputs, block)
        for name, values in quantiles.items():
            results[name][(slice(None), *block)] = values
        for name, count in counted.items():
            counts[name][block] = count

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
    if study.recipe.two_sex:
        variables["collapsing"] = _counter(
            kept.dims, counts["collapsing"], "scenarios whose rear overtakes their front"
        )
    coords = layout.coordinates(study, kept) | view.chosen_coordinates()
    for name in outputs:
        items = [item for item in [OUTPUTS[name].items] if item]
        coords |= {item: (item, np.array(study.item_labels[item]), {"long_name": item}) for item in items}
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
    template = crossings.isel(dict.fromkeys([*over, "crossing"], 0), drop=True)
    template = template.drop_vars([companion(crossings, "stays").name], errors="ignore")
    dims = template.dims

    def by_sample(array: xr.DataArray) -> np.ndarray:
        """By the axes that are kept, then sample, then crossing."""
        whole = array.variable.set_dims(crossings.sizes).values
        return whole.reshape(*template.shape, -1, crossings.sizes["crossing"])

    direction = by_sample(companion(crossings, "direction"))
    stays = by_sample(companion(crossings, "stays"))[..., 0]
    ranked, chosen = _ranked_thresholds(by_sample(crossings), direction, stays)
    found = ranked_quantiles(ranked, shares)
    masks = {
        "scenarios": (np.ones(ranked.shape, bool), "scenarios"),
        "always_above": (stays > 0, "scenarios above the level along the whole axis"),
        "always_below": (stays < 0, "scenarios below the level along the whole axis"),
        "left_out": (np.isnan(ranked), "scenarios that lack values"),
    }
    if (other_way := np.isinf(ranked) & (stays == 0)).any():
        masks["other_way"] = other_way, "scenarios that cross only the other way, and rank beyond the axis"
    with contextlib.suppress(KeyError):  # older results do not mark jumps
        if (jumps := (chosen & (by_sample(companion(crossings, "jump")) == 1)).any(axis=-1)).any():
            masks["jumps"] = jumps, "scenarios in which the output jumps past the level"
    variables = {name: _counter(dims, mask.sum(axis=-1), text) for name, (mask, text) in masks.items()}
    quantiles = ("quantile", *dims), np.where(np.isinf(found), math.nan, found), crossings.attrs
    return xr.Dataset({crossings.name: quantiles, **variables}, template.coords)


def _ranked_thresholds(values: Floats, direction: Ints, stays: Ints) -> tuple[Floats, Mask]:
    """Each sample's threshold, which is infinite beyond the axis, and which of its crossings that is.

    It is the first crossing in the direction that most samples start with.
    """
    first_direction = direction[..., 0]
    usual = np.where(first_direction.sum(axis=-1, keepdims=True) >= 0, 1, -1)
    matches = direction == usual[..., None]
    chosen = matches & (matches.cumsum(axis=-1) == 1)
    crosses = matches.any(axis=-1)
    ranked = np.where(crosses, np.where(chosen, values, 0).sum(axis=-1), math.nan)
    ranked[stays == usual] = -math.inf
    ranked[stays == -usual] = math.inf

    # A sample that crosses only the other way shows one side of a peak or dip. Samples that show both sides
    # tell whether the usual side comes before that one or after it.
    other_way = (first_direction == -usual) & ~crosses
    both_ways = (direction != 0).sum(axis=-1) > 1
    usual_comes_first = (both_ways * first_direction * usual).sum(axis=-1, keepdims=True)
    if (guessed := other_way & (usual_comes_first == 0)).any():
        warn(
            f"{guessed.sum():,} scenarios cross the level only against the usual direction, and are ranked as"
            " crossing before the axis begins; widen the axis to see whether they do"
        )
    return np.where(other_way, np.where(usual_comes_first >= 0, -math.inf, math.inf), ranked), chosen
