"""Seeds in the wind: a Wald kernel from the traits of a plant, its seeds and the weather.

Seeds are released at the height H over vegetation of height h, and fall at the speed F. The wind u is
measured at the height z, and its profile is logarithmic above d + z₀, with d = 0.7h and z₀ = 0.1h:

    g = ((H - d)(ln((H - d)/z₀) - 1) + z₀) / H
    U = u g / ln((z - d)/z₀)            the mean wind below the release
    σ = 2A² √(κ² (H - d) / (C₀ g))      the turbulence

and the distance is Wald with the mean HU/F and the shape (H/σ)². The constants are those of Skarpaas and
Shea (2007). Over varying u and F the kernel is the mixture, and a cut applies to all of it.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, Mask, as_floats
from solvers.distributions import Distribution
from solvers.kernels import cutting, wald_mixture
from solvers.kernels.families import FAMILIES
from solvers.kernels.kernel import Faults, Kernel, Mixture, Single
from solvers.kernels.wind_speeds import Factor, Ratios, Records, round_down

SPEEDS = ("wind_speed", "falling_speed")
TRAITS = ("release_height", "vegetation_height", "wind_height", *SPEEDS)
NEEDS_A_CUT = (
    "a wind kernel whose speeds vary needs `truncate` or `farthest_of`: without a cut, the strongest gust"
    " alone sets the speed of spread, and under a distribution of winds that is infinite. To follow a"
    " simulation of 10,000 seeds, give farthest_of = 10000"
)

_DISPLACEMENT, _ROUGHNESS = 0.7, 0.1  # d and z₀, as shares of the vegetation's height
_KARMAN, _KOLMOGOROV, _VERTICAL_TURBULENCE = 0.4, 3.125, 1.3  # κ, C₀ and A
# The share of √(mean / shape) over which a Wald kernel changes in ln q, once a wave has weighted its tail.
_WIDTH_PER_SPREAD = 0.6
# Broader kernels change no more slowly than the first. The second bounds the work for the heaviest seeds.
_WIDEST, _NARROWEST = 0.15, 0.01
_LAST_SCORE = 37.0  # the normal law's tail underflows beyond it
_LOG_MARGIN = 27.0  # winds this much rarer than the farthest seed add 1e-12 of that seed

Speed = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class _Speed:
    """`fixed` times a varying `factor`, except for the share `still` that is exactly 0."""

    fixed: Floats = field(default_factory=lambda: np.ones(()))
    factor: Factor | None = None
    still: Floats = field(default_factory=lambda: np.zeros(()))
    faults: Mapping[str, Mask] = field(default_factory=dict)


@np.errstate(all="ignore")
def wind(traits: Mapping[str, Speed], geometry: str, cut: cutting.Cut) -> Kernel:
    """The kernel of the `TRAITS`."""
    release, vegetation, measured = (as_floats(traits[name]) for name in TRAITS[:3])  # type: ignore[arg-type]
    blowing, falling = _speed("wind_speed", traits, power=1), _speed("falling_speed", traits, power=-1)
    mean, shape = _wald_parameters(release, vegetation, measured)
    mean = mean * blowing.fixed / falling.fixed
    faults = {**_height_faults(release, vegetation, measured), **blowing.faults, **falling.faults}

    factors = [speed.factor for speed in (blowing, falling) if speed.factor]
    if not factors:
        single = Single.of(FAMILIES["wald"], geometry, (mean, shape), Faults.of(faults))
    elif cut.is_absent:
        raise ValueError(NEEDS_A_CUT)
    else:
        faults["a wind kernel whose speeds vary needs a finite `truncate` or `farthest_of`"] = cut.is_endless
        usable = ~functools.reduce(np.logical_or, faults.values())
        ratios = Ratios(factors, _width(factors, mean, shape, cut, usable), _farthest_score(cut))
        own = [(key, value) for factor in factors for key, value in factor.parameters.items()]
        family = wald_mixture.family(ratios, [key for key, _ in own])
        values = (shape, mean, *(value for _, value in own))
        single = Single.of(family, geometry, values, Faults.of(faults))
    single, stay = cut.apply(single, blowing.still)
    return Mixture((single,), (np.ones(()),), stay)


def _wald_parameters(release: Floats, vegetation: Floats, measured: Floats) -> tuple[Floats, Floats]:
    """The mean where u/F = 1, and the shape."""
    d, z0 = _DISPLACEMENT * vegetation, _ROUGHNESS * vegetation
    # This is g, written so that it keeps its digits just above the roughness, where it falls to 0.
    above = (release - d - z0) / z0
    g = z0 * ((1 + above) * np.log1p(above) - above) / release
    wind_below = g / np.log((measured - d) / z0)
    sigma = 2 * _VERTICAL_TURBULENCE**2 * np.sqrt(_KARMAN**2 * (release - d) / (_KOLMOGOROV * g))
    return release * wind_below, (release / sigma) ** 2


def _height_faults(release: Floats, vegetation: Floats, measured: Floats) -> dict[str, Mask]:
    has_height = (vegetation > 0) & (vegetation < math.inf)
    faults = {"`vegetation_height` must be finite and above 0": ~has_height}
    still_air = _DISPLACEMENT * vegetation + _ROUGHNESS * vegetation
    for name, height in (("release_height", release), ("wind_height", measured)):
        reason = (
            f"`{name}` must be finite and above the vegetation's roughness, which is"
            f" {_DISPLACEMENT + _ROUGHNESS:g} × `vegetation_height`: the model has no wind below that"
        )
        faults[reason] = has_height & ~((height > still_air * (1 + 1e-12)) & (height < math.inf))
    return faults


def _speed(name: str, traits: Mapping[str, Speed], power: int) -> _Speed:
    """A list is records, a mapping is a distribution, and a number or array has a speed for each cell."""
    given, may_be_calm = traits[name], power > 0
    requirement = "finite and not negative" if may_be_calm else "finite and above 0"

    def allowed(speeds: Floats) -> Mask:
        return ((speeds > 0) | (speeds == 0) & may_be_calm) & (speeds < math.inf)

    if isinstance(given, list | tuple):
        given = {"records": given}
    if not isinstance(given, Mapping):
        speeds = as_floats(given)
        faults = {f"`{name}` must be {requirement}": ~allowed(speeds)}
        return _Speed(np.where(speeds == 0, 1.0, speeds), still=1.0 * (speeds == 0), faults=faults)
    if set(given) != {"records"}:
        return _from_distribution(name, given, power)

    speeds = as_floats(given["records"])
    if speeds.ndim != 1 or not speeds.size:
        raise ValueError(f"the records of `{name}` must be a non-empty list of numbers")
    if (wrong := speeds[~allowed(speeds)]).size:
        raise ValueError(
            f"the records of `{name}` must be {requirement}, but {wrong.size:,} are not,"
            f" such as {wrong[0]:g}; remove any codes for missing values"
        )
    moving = speeds[speeds > 0]
    if speeds.min() == speeds.max():
        return _Speed(np.array(speeds[0] or 1.0), still=np.array(float(not moving.size)))
    return _Speed(
        factor=Factor(Records(moving.tobytes()), power), still=np.array(1 - moving.size / speeds.size)
    )


def _from_distribution(name: str, given: Mapping[str, ArrayLike], power: int) -> _Speed:
    if not isinstance(law_name := given.get("distribution"), str):
        raise ValueError(f'`{name}` needs the name of its `distribution`, such as "weibull"')
    try:
        law = Distribution(law_name, {k: as_floats(v) for k, v in given.items() if k != "distribution"})
    except ValueError as error:
        raise ValueError(f"`{name}`: {error}") from None
    exists = np.isfinite(law.quantile(np.array(0.5)))
    faults = {
        f"the values of `{name}` make no {law_name} distribution; check their range and order": ~exists,
        f"`{name}` cannot be negative, yet its distribution can; cut that off with `low`": exists
        & (law.least() < 0),
    }
    return _Speed(factor=Factor(law, power), faults=faults)


def _width(factors: list[Factor], mean: Floats, shape: Floats, cut: cutting.Cut, usable: Mask) -> float:
    """In ln q, of the narrowest kernel that matters in any cell: that of the median seed, or at the cut."""
    distance = functools.reduce(np.multiply, (factor.median() for factor in factors), mean)
    if cut.truncate is not None:
        distance = np.minimum(distance, cut.truncate)
    widths = np.where(usable & (distance > 0), _WIDTH_PER_SPREAD * np.sqrt(distance / shape), math.inf)
    return round_down(max(float(widths.min(initial=_WIDEST)), _NARROWEST))


def _farthest_score(cut: cutting.Cut) -> float:
    """How far into their tail distributions must be followed, as a normal score."""
    if cut.farthest_of is None:
        return _LAST_SCORE
    seeds = cut.farthest_of[np.isfinite(cut.farthest_of)].max(initial=1)
    return min(math.ceil(math.sqrt(2 * (math.log(seeds) + _LOG_MARGIN))), _LAST_SCORE)
