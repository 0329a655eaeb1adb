"""Cut a kernel off at a distance, or where one move in N would go farther."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats, Mask
from solvers.kernels import quantiles
from solvers.kernels.kernel import Faults, Single


@dataclass(frozen=True)
class Cut:
    truncate: Floats | None = None
    farthest_of: Floats | None = None

    def __post_init__(self) -> None:
        if self.truncate is not None and self.farthest_of is not None:
            raise ValueError("`truncate` and `farthest_of` both say where a kernel ends; give one of them")

    @property
    def is_absent(self) -> bool:
        return self.truncate is None and self.farthest_of is None

    @property
    def is_endless(self) -> Mask:
        return np.asarray((self.truncate if self.farthest_of is None else self.farthest_of) == math.inf)

    @np.errstate(all="ignore")
    def apply(self, single: Single, still: Floats) -> tuple[Single, Floats]:
        """Cut a law of which the share `still` lies at 0 and the rest follows `single`.

        Returns `single` with its cut, and the share at 0 of what is left.
        """
        if self.farthest_of is not None:
            return _at_quantile(single, still, self.farthest_of)
        cut = replace(single, truncate=self.truncate)
        mixed = (still > 0) & (still < 1)
        if self.truncate is None or not mixed.any():
            return cut, still
        wanted = mixed & ~cut.invalid()
        chosen = cut.select(wanted)
        beyond = np.zeros(wanted.shape)
        beyond[wanted] = quantiles.survival(single.family, chosen.cutoff, chosen.values)
        return cut, still / (1 - (1 - still) * beyond)


def _at_quantile(single: Single, still: Floats, farthest_of: Floats) -> tuple[Single, Floats]:
    """The cut solves (1 - still) × P(length > cut) = 1/N."""
    beyond = 1 / (farthest_of * (1 - still))
    moves = beyond < 1  # otherwise even the farthest of N stays
    wanted = (farthest_of > 1) & (farthest_of < math.inf) & moves & ~single.invalid()
    distance = np.where(farthest_of == math.inf, math.inf, np.ones(wanted.shape))
    if wanted.any():
        shares = np.broadcast_to(beyond, wanted.shape)[wanted]
        distance[wanted] = quantiles.distance_beyond(single.family, shares, single.select(wanted).values)
    faults = {
        "`farthest_of` must be above 1": ~(farthest_of > 1),
        "the tail is so fat that the farthest move overflows; give `truncate`": np.isnan(distance),
    }
    earlier = dict(single.faults.masks()) if single.faults else {}
    cut = replace(single, truncate=distance, faults=Faults.of(earlier | faults))
    return cut, np.where(moves & (farthest_of > 1), still / (1 - 1 / farthest_of), 1.0)
