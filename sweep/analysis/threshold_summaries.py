"""Quantiles of thresholds over samples, of which some may cross several times and others never."""

import contextlib
import math

import numpy as np
import xarray as xr

from solvers.arrays import Floats, Ints, Mask
from sweep.analysis.marks import companion
from sweep.analysis.quantiles import counter, ranked_quantiles
from sweep.errors import warn

# For each mark of a crossing: the name and the meaning of its count.
_MARKS = {
    "jump": ("jumps", "scenarios in which the output jumps past the level"),
    "collapsing": ("collapsing", "scenarios whose rear overtakes their front at the threshold"),
    "unproven": ("unproven", "scenarios whose speed is unproven at the threshold"),
}


def of_thresholds(crossings: xr.DataArray, over: list[str], shares: Floats) -> xr.Dataset:
    crossings = crossings.transpose(..., *over, "crossing")
    reduced = {*over, "crossing"}
    # What lies along these, such as `direction`, would show the first sample's value as if it were all's.
    along = [name for name, one in crossings.coords.items() if reduced.intersection(one.dims)]
    template = crossings.drop_vars({*along, companion(crossings, "stays").name})
    template = template.isel(dict.fromkeys(reduced, 0))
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
    for mark, (name, text) in _MARKS.items():
        with contextlib.suppress(KeyError):  # a result may lack any of them
            if (marked := (chosen & (by_sample(companion(crossings, mark)) == 1)).any(axis=-1)).any():
                masks[name] = marked, text
    variables = {name: counter(dims, mask.sum(axis=-1), text) for name, (mask, text) in masks.items()}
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
