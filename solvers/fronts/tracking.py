"""Where a simulated front is, and how fast it goes."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints

LEVEL = 0.01  # of the density in the wake
FRAMES = 41
_START = 0.25  # the share of a run that is left out of its speed
MOST_RECORDED = 4_000_000
MOST_WORK = 2e12  # multiplications: some minutes
MOST_VALUES = 2e8  # in one state


@dataclass(frozen=True)
class Run:
    fronts: Floats  # by ray and step; a line has one ray
    times: Ints  # of the recorded frames
    positions: Floats
    frames: Floats  # by ray, frame, sex, stage, fraction and position
    wake: Floats  # by sex and stage
    shares: Floats  # of each fraction, at the front at the end
    plane: Floats | None = None  # on the lattice: everyone, at the end, in one quadrant


def frame_times(steps: int) -> Ints:
    return np.unique(np.linspace(0, steps, FRAMES).round().astype(np.int32))


def front_index(signal: Floats, level: float) -> float:
    """Where the signal last falls through the level, in nodes, taking its fall to be exponential."""
    above = np.flatnonzero(signal >= level)
    if not above.size or above[-1] == signal.size - 1:
        return math.nan
    inside, outside = signal[above[-1] : above[-1] + 2]
    return float(above[-1] + (math.log(inside / level) / math.log(inside / outside) if outside > 0 else 0.0))


def is_settled(fronts: Floats, unit: float) -> bool:
    """Whether the speed stays within 1% of itself, or of `unit`, when more of the start is left out."""
    early, late = fitted_speed(fronts), fitted_speed(fronts, 0.4)
    return not abs(late - early) > 0.01 * max(abs(early), unit)


def first_counted(positions: int, skipped: float = _START) -> int:
    return max(int(positions * skipped), 1)


def mean_speed(fronts: Floats) -> float:
    """After the start of the run. For a front that wanders, the two ends say all that there is to know."""
    first = first_counted(fronts.size)
    return float(fronts[-1] - fronts[first]) / (fronts.size - 1 - first)


def fitted_speed(fronts: Floats, skipped: float = _START) -> float:
    """c in x = c t + a ln t + b, after the start of the run. A plain slope would read low."""
    t = np.arange(first_counted(fronts.size, skipped), fronts.size)
    if t.size < 4 or np.isnan(fronts[t]).any():
        return math.nan
    basis = np.column_stack([t / t[-1], np.log(t / t[-1]), np.ones(t.size)])
    return float(np.linalg.lstsq(basis, fronts[t])[0][0] / t[-1])
