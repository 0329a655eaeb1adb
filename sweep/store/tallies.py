"""How many cells have each flag, and each output's range. Those of blocks add up to the cube's."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.status import Status
from sweep.store.layout import status_codes

# A key of a cube's `encoding`, for the tally that its workers made. It spares reading the cube again.
TALLY = "tally"


@dataclass
class Tally:
    flags: dict[str, int] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # NaN where there is no value

    def count(self, name: str, values: NDArray[Any], cells: int | None = None) -> None:
        """Take in some values of an output or of `status`, which broadcast to so many `cells`."""
        if not values.size:
            return
        if name != "status":
            ends = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
            return self.add(Tally(ranges={name: ends}))
        codes, repeats = status_codes(values), (cells or values.size) // values.size
        present = Status(int(np.bitwise_or.reduce(codes, axis=None)) & sum(Status))
        self.add(Tally({str(f.name): repeats * int(np.count_nonzero(codes & f.value)) for f in present}))

    def add(self, other: "Tally") -> None:
        self.flags = dict(Counter(self.flags) + Counter(other.flags))
        for name, (low, high) in other.ranges.items():
            so_far = self.range_of(name)
            self.ranges[name] = float(np.fmin(so_far[0], low)), float(np.fmax(so_far[1], high))

    def range_of(self, name: str) -> tuple[float, float]:
        return self.ranges.get(name, (math.nan, math.nan))
