"""The size of a grid as it is written, so that one past the limits is refused before any axis is built."""

import math
from collections.abc import Mapping

from sweep import limits
from sweep.studies.grammar import schema


def check_grid_size(grid: Mapping[str, object]) -> None:
    lengths = {name: _least_length(entry) for name, entry in grid.items()}
    for name, length in lengths.items():
        limits.check(f"grid.{name}", length, limits.AXIS_LENGTH, "values")
    limits.check("grid", math.prod(lengths.values()), limits.CELLS, "cells")


def _least_length(entry: object) -> int:
    """An axis has at least this many values. What is malformed counts as one, and is reported later."""
    if isinstance(entry, list):
        return max(len(entry), 1)
    if not isinstance(entry, dict):
        return 1
    for key in ("cases", "stack"):
        if key in entry:
            return _least_length(entry[key]) if isinstance(entry[key], list) else 1
    for key in ("num", "bootstrap"):
        if type(entry.get(key)) is int:
            return max(int(entry[key]), 1)
    span = [entry.get(key, math.nan) for key in ("start", "stop", "step")]
    if not all(map(schema.is_real, span)) or span[2] == 0:
        return 1
    start, stop, step = map(float, span)
    steps = (stop - start) / step
    return round(steps) + 1 if 1 <= steps < math.inf else 1
