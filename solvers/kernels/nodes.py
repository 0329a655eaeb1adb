"""Fixed nodes for integrating a density over the moves up to a length R, and probes that choose R.

The rule is the trapezoid rule in a variable that crowds the nodes towards both 0 and R. Its error falls
exponentially with their number, even if the density is infinite at 0 or cut off at R. Its even nodes and its
odd ones each make a rule with twice the step, and their difference bounds the error generously.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from solvers.arrays import Floats
from solvers.kernels.family import Family

TOLERANCE = 1e-11  # of m(s), between the even nodes and the odd ones
ROUNDING = 1e-15  # of a sum of positive terms, or of a logarithm
LOG_NEGLIGIBLE = -35.0  # a share of m(s) that is below rounding
NODES_AT_ONCE = 65536  # of all cells together; their arrays then stay in the processor's cache
# In units of the kernel's size: close together at first, and then out to where any tail has ended.
_PROBES = 2.0 ** np.concatenate([np.arange(-2, 10, 0.5), [10, 12, 14, 16, 20, 28, 40, 300]])


class Nodes(NamedTuple):
    shares: Floats  # of R
    log_weights: Floats


@functools.cache
def nodes(count: int, first: float, last: float) -> Nodes:
    """Nodes that are even in logit(r/R) from `first` to `last`, and thin out doubly exponentially beyond."""
    # The ends lie at logits of about -600 and 40, where floats end.
    even, step = np.linspace(first - 6.4, last + 3.6, count, retstep=True)
    above, below = np.exp(even - last), np.exp(first - even)
    logit = even + above - below
    log_weights = np.log(step * (1 + above + below)) + special.log_expit(logit) + special.log_expit(-logit)
    return Nodes(special.expit(logit), log_weights)


def sides(geometry: str) -> tuple[float, ...]:
    """The signs that a family's variable takes."""
    return (1.0, -1.0) if geometry == "signed" else (1.0,)


def probe(family: Family, geometry: str, values: Sequence[Floats], truncate: Floats) -> tuple[Floats, Floats]:
    """Rising lengths r that end at the longest move, and ln(r × density) there, by side, cell and length.

    The parameters are columns, with a row for each cell.
    """
    low, high = family.bounds(tuple(values), truncate)
    r = np.minimum(family.size(*values) * _PROBES, np.maximum(-low, high))
    log_densities = [family.log_density_at(side * r, values) for side in sides(geometry)]
    return r, np.stack(log_densities) + np.log(r)


def greatest_from_here_on(values: Floats) -> Floats:
    """Along the last axis."""
    return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]
