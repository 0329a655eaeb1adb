"""The distributions that a user can name, for sampled parameters and for the speeds of a wind kernel."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from solvers.arrays import Floats


class Law(NamedTuple):
    scipy_name: str
    keys: tuple[str, ...]
    scipy_arguments: Callable[..., tuple[Floats | float, ...]]  # from the values of the keys
    has_corner: bool = False  # inside its range


LAWS = {
    "uniform": Law("uniform", ("low", "high"), lambda low, high: (low, high - low)),
    "loguniform": Law("loguniform", ("low", "high"), lambda low, high: (low, high)),
    "normal": Law("norm", ("mean", "sd"), lambda mean, sd: (mean, sd)),
    "lognormal": Law("lognorm", ("meanlog", "sdlog"), lambda mean, sd: (sd, 0, np.exp(mean))),
    "beta": Law("beta", ("a", "b"), lambda a, b: (a, b)),
    "gamma": Law("gamma", ("shape", "scale"), lambda shape, scale: (shape, 0, scale)),
    "weibull": Law("weibull_min", ("shape", "scale"), lambda shape, scale: (shape, 0, scale)),
    "triangular": Law(
        "triang",
        ("low", "mode", "high"),
        lambda low, mode, high: (np.divide(mode - low, high - low), low, high - low),
        has_corner=True,
    ),
}


class Distribution:
    """A law with values for its keys, which may be arrays. `low` and `high` cut off any law."""

    def __init__(self, name: str, values: Mapping[str, Floats | float]) -> None:
        from scipy import stats

        if name not in LAWS:
            raise ValueError(f"there is no distribution '{name}'; choose from {', '.join(LAWS)}")
        self.name, self.values, self.law = name, dict(values), LAWS[name]
        if not set(self.law.keys) <= set(values) <= {*self.law.keys, "low", "high"}:
            raise ValueError(f"a {name} distribution takes {', '.join(self.law.keys)}")
        self._scipy = getattr(stats, self.law.scipy_name)
        self._ends = values.get("low", -math.inf), values.get("high", math.inf)
        with np.errstate(all="ignore"):
            self._arguments = self.law.scipy_arguments(*(values[key] for key in self.law.keys))

    @np.errstate(all="ignore")
    def quantile(self, share: Floats) -> Floats:
        """The value that `share` of the law lies below; NaN where the keys make no distribution."""
        low, high = (self._scipy.cdf(end, *self._arguments) for end in self._ends)
        return np.where(high > low, self._scipy.ppf(low + (high - low) * share, *self._arguments), math.nan)

    @np.errstate(all="ignore")
    def at_normal_score(self, z: Floats) -> Floats:
        """The quantiles of Φ(z) for rising z, along a last axis, with all their digits in both tails."""
        low, high = (self._scipy.sf(end, *self._arguments) for end in self._ends)
        upper = self._scipy.isf(high + (low - high) * special.ndtr(-z[z > 0]), *self._arguments)
        return np.concatenate([self.quantile(special.ndtr(z[z <= 0])), upper], axis=-1)

    def least(self) -> Floats:
        """The lower end of its range."""
        return np.asarray(np.maximum(self._scipy.support(*self._arguments)[0], self._ends[0]))
