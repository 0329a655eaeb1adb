"""Kernels that users bring: measured distances, or a frozen `scipy.stats` distribution."""

import functools
import math
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, as_floats
from solvers.kernels.family import ANY_GEOMETRY, Family, Parameter
from solvers.kernels.numerical import NumericalTransform
from solvers.kernels.series import SampleSeries

STRETCH = Parameter("scale", 0, default=1, length=True)

# The rate of a tail is read off its density at lengths that grow by 2^¼, as far as floats go.
_TAIL_PROBES = 2.0 ** np.arange(0, 330, 0.25)
_WIDE_GAP = 160  # probes between the readings of a density that never underflows
_LOG_UNDERFLOW = -690  # a density below this has lost digits
_SAME_RATE = 1e-11  # two readings this close mean an exponential tail
_CLEAR_TREND = 0.03  # a rate that changes by this much between neighbouring probes is no constant


class Frozen(Protocol):
    """What is used of a frozen distribution of scipy.stats."""

    args: tuple[float, ...]
    kwds: dict[str, float]

    def logpdf(self, x: Floats) -> Floats: ...


def from_samples(distances: ArrayLike, weights: ArrayLike | None, geometry: str) -> tuple[Family, Floats]:
    """The family of a sample, and its second parameter: which row of `weights` a cell uses."""
    distances = as_floats(distances)
    if distances.ndim != 1 or distances.size == 0 or not np.isfinite(distances).all():
        raise ValueError("distances must be a non-empty list of finite numbers")
    if geometry != "signed" and distances.min() < 0:
        raise ValueError(
            f"distances cannot be negative ({distances.min():g}); for displacements use geometry 'signed'"
        )
    weights = np.ones(distances.size) if weights is None else as_floats(weights)
    if weights.shape[-1:] != distances.shape:
        raise ValueError(f"there must be one weight for each of the {distances.size} distances")
    if not (np.isfinite(weights).all() and (weights >= 0).all() and (weights.sum(-1) > 0).all()):
        raise ValueError("weights must be finite, not negative and not all zero")
    rows = np.arange(math.prod(weights.shape[:-1]), dtype=float).reshape(weights.shape[:-1])
    return _sample_family(distances.tobytes(), weights.tobytes()), rows


@functools.lru_cache(maxsize=8)  # the same family keeps its table of ln m(s) from block to block
def _sample_family(distance_bytes: bytes, weight_bytes: bytes) -> Family:
    distances = np.frombuffer(distance_bytes)
    order = np.argsort(distances, kind="stable")
    positions, starts = np.unique(distances[order], return_index=True)
    weights = np.add.reduceat(
        np.frombuffer(weight_bytes).reshape(-1, distances.size)[:, order], starts, axis=1
    )
    reach = np.abs(positions).max()
    family = Family(
        "empirical",
        (STRETCH, Parameter("row")),
        ANY_GEOMETRY,
        size=lambda scale, row: scale * reach,
        atoms=lambda scale, row: (scale[..., None] * positions, weights[row.astype(int)]),
    )
    series = SampleSeries(positions, weights)

    def transform(geometry: str, s: Floats, scale: Floats, row: Floats, out: Floats) -> None:
        steep = ~series.fill(geometry, s, scale, row, out)
        if steep.any():
            values, uncut = (scale[steep], row[steep]), np.full(steep.sum(), math.inf)
            out[:, steep] = NumericalTransform(family, geometry).log_moments(s[steep], values, uncut)

    return replace(family, closed={one: functools.partial(transform, one) for one in ANY_GEOMETRY})


def describe(frozen: Frozen) -> tuple[str, dict[str, float]]:
    """The name and arguments from which `from_scipy` rebuilds a frozen distribution."""
    from scipy import stats

    given = getattr(frozen, "dist", None)
    name = str(getattr(given, "name", ""))
    if not isinstance(given, stats.rv_continuous) or type(given) is not type(getattr(stats, name, None)):
        raise ValueError(
            "a kernel must be a name, samples, or a frozen continuous distribution of scipy.stats such as"
            " scipy.stats.gamma(2, scale=5); for any other law, give distances and weights"
        )
    names = [*(getattr(stats, name).shapes or "").replace(",", " ").split(), "loc", "scale"]
    arguments = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(value) for value in arguments.values()):
        raise ValueError(
            "the arguments of a frozen distribution must be single numbers; sweep `scale` instead"
        )
    return name, {key: float(value) for key, value in arguments.items()}


def from_scipy(name: str, arguments: dict[str, float], geometry: str, truncated: bool) -> Family:
    family = _scipy_family(name, tuple(sorted(arguments.items())))
    one = np.ones(1)
    if geometry != "signed" and family.bounds((one,), one * math.inf)[0] < 0:
        raise ValueError(f"scipy.stats.{name} takes negative values, so it needs geometry 'signed'")
    if not truncated and any(np.isnan(family.tail(sign, one)) for sign in (1, -1)):
        raise ValueError(
            f"the tail of scipy.stats.{name} underflows before its kind is clear; give `truncate`"
        )
    return family


@functools.lru_cache(maxsize=32)
def _scipy_family(name: str, arguments: tuple[tuple[str, float], ...]) -> Family:
    from scipy import stats

    kind = getattr(stats, name, None)
    if not isinstance(kind, stats.rv_continuous):
        raise ValueError(f"scipy.stats has no continuous distribution '{name}'")
    try:
        frozen = kind(**dict(arguments))
    except TypeError:
        raise ValueError(f"scipy.stats.{name} takes the arguments {kind.shapes or ''} loc, scale") from None
    low, high = frozen.support()
    if np.isnan(low):
        raise ValueError(f"the arguments of scipy.stats.{name} are out of range")
    size = float(np.abs(frozen.ppf([0.1, 0.9])).max())
    tails = {1: _tail_rate(frozen, size, high), -1: _tail_rate(frozen, -size, low)}
    return Family(
        "scipy",
        (Parameter("scale", 0, default=1, strict=True, length=True),),
        ANY_GEOMETRY,
        size=lambda scale: scale * size,
        tail=lambda sign, scale: tails[sign] / scale,
        log_density=lambda x, scale: frozen.logpdf(x / scale),
        survival=lambda r, scale: frozen.sf(r / scale) + frozen.cdf(-r / scale),
        support=lambda scale: (scale * low, scale * high),
    )


def _tail_rate(frozen: Frozen, start: float, end: float) -> float:
    """The limit of -ln f(x)/|x| in the direction of `start`, or NaN if it cannot be seen."""
    if math.isfinite(end):
        return math.inf
    x = start * _TAIL_PROBES
    with np.errstate(all="ignore"):
        values = frozen.logpdf(x)
    seen = int(np.argmin(np.append(np.isfinite(values), False)))
    exact = seen == x.size
    if not exact:  # the last values before an underflow have lost their digits
        seen = int(np.sum(values[:seen] > _LOG_UNDERFLOW))
    if seen < 3:
        return math.inf if seen and np.all(values[seen + 4 :] < _LOG_UNDERFLOW) else math.nan
    span = _WIDE_GAP if exact else 1
    points = [seen - 1 - 2 * span, seen - 1 - span, seen - 1]
    near, far = -np.diff(values[points]) / np.abs(np.diff(x[points]))
    if abs(far / near - 1) < _SAME_RATE:
        return float(far)
    if exact or abs(far / near - 1) > _CLEAR_TREND:
        return math.inf if far > near else 0.0
    return math.nan
