"""What the summaries of outputs and of thresholds share."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from solvers.arrays import Floats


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


def counter(dims: Sequence[Hashable], values: ArrayLike, text: str) -> xr.Variable:
    return xr.Variable(dims, np.asarray(values, np.int32), {"long_name": text, "units": "1"})
