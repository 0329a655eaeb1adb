"""What the points of thresholds and contours are marked with, and the warnings that go with the marks."""

from collections import Counter
from collections.abc import Container, Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.arrays import Mask
from solvers.status import Status
from sweep.analysis.levels import Level
from sweep.errors import warn
from sweep.store import layout

# For each flag: what it says of a scenario, and what that means for a crossing.
_DOUBTS = {
    Status.collapsing: (
        "the rear outruns the front",
        "a local introduction dies out there, even where the front advances",
    ),
    Status.unproven: ("the speed's formula is unproven", "check them with `sweep.simulate`"),
}


class Mark(NamedTuple):
    name: str
    marked: Mask  # by point
    meaning: str


def marks_of(target: Level, points: NDArray[np.void], what: str) -> list[Mark]:
    """From the fields `jump` and `doubts`. Warns of each. A doubt that no point has is left out."""
    jump = points["jump"]
    marks = [Mark("jump", jump, "1 if the output jumps past the level without taking its value")]
    if jump.any():
        warn(
            f"{target.of} jumps past {target.level:g} without taking that value at {jump.sum():,} of"
            f" {jump.size:,} {what}; they are marked `jump`"
        )
    for flag, (meaning, advice) in _DOUBTS.items():
        flagged = points["doubts"] & flag.value > 0
        if flagged.any():
            marks.append(Mark(str(flag.name), flagged, f"1 if {meaning}"))
            warn(
                f"{meaning} at {flagged.sum():,} of {flagged.size:,} {what}, which are marked"
                f" `{flag.name}`; {advice}"
            )
    return marks


def described(target: Level, notes: Counter[str]) -> dict[str, str | float]:
    """The attributes of a result."""
    return {"of": target.of, "level": target.level, **(layout.notes_attribute(notes) if notes else {})}


def companion_name(name: str, taken: Container[Hashable]) -> str:
    """The name of a mark, `direction` or `stays`, which gives way to a parameter of the same name."""
    return f"crossing_{name}" if name in taken else name


def companion(crossings: xr.DataArray, name: str) -> xr.DataArray:
    """Such a coordinate of a result, under whichever name it has."""
    return crossings.coords[f"crossing_{name}" if f"crossing_{name}" in crossings.coords else name]
