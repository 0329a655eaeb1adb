"""Round many numbers to the decimals that a user would type."""

import numpy as np

from solvers.arrays import Floats

_DIGITS = 13
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])  # a float holds no higher one exactly
_TIE_MARGIN = 0.01  # scaling to 13 digits errs by at most 0.001 of the last


def to_13_digits(values: Floats) -> Floats:
    """Exactly float(f"{value:.13g}") for each nonzero value, which is too slow for millions."""
    shift = _DIGITS - 1 - np.floor(np.log10(np.abs(values))).astype(int)
    power = _EXACT_POWERS.take(shift, mode="clip")
    scaled = values * power
    digits = np.rint(scaled)
    has_all_digits = (np.abs(digits) > 10.0 ** (_DIGITS - 1)) & (np.abs(digits) < 10.0**_DIGITS)
    doubtful = ~has_all_digits | (np.abs(scaled - digits) > 0.5 - _TIE_MARGIN)
    # One division of exact numbers gives the float that typing the decimal would.
    rounded: Floats = digits / power
    rounded[doubtful] = [float(f"{value:.{_DIGITS}g}") for value in values[doubtful].tolist()]
    return rounded
