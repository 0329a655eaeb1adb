"""The table of kernels. Validation, help and the simulator all read it, so a new kernel goes here alone.

`Family` says what each field means. The least that a new row needs is shown by `cauchy` without its
`survival`: a name, the parameters, the geometries, how its tail falls off, and its density. The tests then
ask for a reference density in tests/solvers/test_kernels.py, and a row in docs/kernels.md.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from solvers.arrays import Floats
from solvers.kernels import closed_forms
from solvers.kernels.family import PLANAR, Family, Parameter

_SCALE = Parameter("scale", 0, length=True)
_POSITIVE_SCALE = Parameter("scale", 0, strict=True, length=True)
_MEAN = Parameter("mean", default=0, length=True)
_LEFT = Parameter("left", 0, 1)
_DISTANCE = Parameter("distance", 0, length=True)
# Below this shape, a measurable share of the mass lies closer to 0 than a float can.
_SHAPE = Parameter("shape", 0.05)


def _shift(scale: Floats, left: Floats) -> Floats:
    """The mean that puts the share `left` of a Laplace kernel below zero."""
    return scale * np.where(left <= 0.5, -np.log(2 * left), np.log(2 * (1 - left)))


def _share(sign: Floats | float, left: Floats) -> Floats:
    """Of the moves that go in the direction `sign`."""
    return np.where(sign > 0, 1 - left, left)


def _stretched_tail(sign: float, scale: Floats, shape: Floats) -> Floats:
    return np.where(shape > 1, math.inf, np.where(shape == 1, 1 / scale, 0.0))


def _stretched_density(r: Floats, scale: Floats, shape: Floats, power: Floats) -> Floats:
    """ln(y^(power - 1) exp(-y^shape)), with y = r / scale."""
    log_y = np.log(r / scale)
    return (power - 1) * log_y - np.exp(shape * log_y)


def _lognormal_density(r: Floats, meanlog: Floats, sdlog: Floats) -> Floats:
    log_r = np.log(r)
    return -log_r - (log_r - meanlog) ** 2 * (0.5 / sdlog**2)


def _laplace_survival(r: Floats, scale: Floats, mean: Floats) -> Floats:
    beyond = np.exp(-np.abs(r - np.abs(mean)) / scale) / 2
    on_the_side_of_the_mean = np.where(r > np.abs(mean), beyond, 1 - beyond)
    return on_the_side_of_the_mean + np.exp(-(r + np.abs(mean)) / scale) / 2


def wald_survival(r: Floats, mean: Floats, shape: Floats) -> Floats:
    """Φ(-a) - e^(2 shape / mean) Φ(-b), with a and b = √(shape / r) (r / mean ∓ 1)."""
    root = np.sqrt(shape / r)
    a, b = root * (r / mean - 1), root * (r / mean + 1)
    # The same second term, written so that nothing overflows.
    return np.asarray(special.ndtr(-a) - np.exp(-a * a / 2) * special.erfcx(b / math.sqrt(2)) / 2)


def _fat_tail(sign: float, *values: Floats) -> float:
    return 0.0


def _neighbours(distance: Floats, angle: Floats) -> tuple[Floats, Floats]:
    along, across = distance * np.cos(np.radians(angle)), distance * np.sin(np.radians(angle))
    return np.stack([along, -along, across, -across], axis=-1), np.full(4, 0.25)


def _with(form: Callable[..., None], convert: Callable[..., tuple[Floats, ...]]) -> Callable[..., None]:
    """A closed form under another choice of parameters."""

    def converted(s: Floats, *values_and_out: Floats) -> None:
        *values, out = values_and_out
        form(s, *convert(*values), out)

    return converted


FAMILIES = {
    family.name: family
    for family in (
        Family(
            "gaussian",
            (Parameter("sd", 0, length=True), _MEAN),
            size=lambda sd, mean: sd + abs(mean),
            log_density=lambda x, sd, mean: -(((x - mean) / sd) ** 2) / 2,
            survival=lambda r, sd, mean: special.ndtr((mean - r) / sd) + special.ndtr((-mean - r) / sd),
            shift=lambda sd, mean: mean,
            closed={"signed": closed_forms.gaussian},
        ),
        Family(
            "laplace",
            (_SCALE, _MEAN),
            size=lambda scale, mean: scale + abs(mean),
            tail=lambda sign, scale, mean: 1 / scale,
            log_density=lambda x, scale, mean: -abs(x - mean) / scale,
            survival=_laplace_survival,
            shift=lambda scale, mean: mean,
            closed={"signed": closed_forms.laplace},
        ),
        Family(
            "asymmetric_laplace",
            (_SCALE, _LEFT),
            tail=lambda sign, scale, left: 1 / (2 * scale * _share(sign, left)),
            log_density=lambda x, scale, left: -abs(x) / (2 * scale * _share(x, left)),
            survival=lambda r, scale, left: np.add(
                *(p * np.exp(-r / (2 * scale * p)) for p in (left, 1 - left))
            ),
            closed={"signed": closed_forms.asymmetric_laplace},
        ),
        Family(
            "weighted_laplace",
            (_SCALE, _LEFT),
            tail=lambda sign, scale, left: np.where(_share(sign, left) > 0, 1 / scale, math.inf),
            log_density=lambda x, scale, left: np.log(_share(x, left)) - abs(x) / scale,
            survival=lambda r, scale, left: np.exp(-r / scale),
            closed={"signed": closed_forms.weighted_laplace},
        ),
        Family(
            "shifted_laplace",
            (_SCALE, Parameter("left", 0, 1, strict=True)),
            tail=lambda sign, scale, left: 1 / scale,
            log_density=lambda x, scale, left: -abs(x - _shift(scale, left)) / scale,
            survival=lambda r, scale, left: _laplace_survival(r, scale, _shift(scale, left)),
            closed={"signed": _with(closed_forms.laplace, lambda scale, left: (scale, _shift(scale, left)))},
        ),
        Family(
            "two_sided_power",
            # The series overflows a float above this shape.
            (Parameter("reach", 0, length=True), Parameter("shape", 0.05, 500)),
            log_density=lambda x, reach, shape: (shape - 1) * np.log1p(-abs(x) / reach),
            support=lambda reach, shape: (-reach, reach),
            survival=lambda r, reach, shape: np.maximum(1 - r / reach, 0) ** shape,
            closed={"signed": closed_forms.two_sided_power},
            truncatable=False,
        ),
        Family("lattice", (_DISTANCE, Parameter("angle", default=0)), atoms=_neighbours, truncatable=False),
        Family(
            "jump",
            (_DISTANCE,),
            PLANAR,
            atoms=lambda distance: (distance[..., None], np.ones(1)),
            truncatable=False,
        ),
        Family(
            "exponential",
            (_SCALE,),
            PLANAR,
            tail=lambda sign, scale: 1 / scale,
            log_density=lambda r, scale: -r / scale,
            survival=lambda r, scale: np.exp(-r / scale),
            closed={
                "line": _with(closed_forms.laplace, lambda scale: (scale, np.zeros_like(scale))),
                "radial": closed_forms.exponential_in_plane,
            },
        ),
        Family(
            "gamma",
            (_POSITIVE_SCALE, _SHAPE),
            PLANAR,
            size=lambda scale, shape: scale * np.maximum(shape, 1),
            tail=lambda sign, scale, shape: 1 / scale,
            log_density=lambda r, scale, shape: (shape - 1) * np.log(r / (scale * shape)) - r / scale + shape,
            survival=lambda r, scale, shape: special.gammaincc(shape, r / scale),
            closed={"line": closed_forms.gamma_on_line, "radial": closed_forms.gamma_in_plane},
        ),
        Family(
            "weibull",
            (_POSITIVE_SCALE, _SHAPE),
            PLANAR,
            tail=_stretched_tail,
            log_density=lambda r, scale, shape: _stretched_density(r, scale, shape, shape),
            survival=lambda r, scale, shape: np.exp(-((r / scale) ** shape)),
        ),
        Family(
            "wald",
            (Parameter("mean", 0, strict=True, length=True), Parameter("shape", 0, strict=True, length=True)),
            PLANAR,
            tail=lambda sign, mean, shape: shape / (2 * mean * mean),
            log_density=lambda r, mean, shape: (
                -1.5 * np.log(r / mean) - shape * (r / mean - 1) ** 2 / (2 * r)
            ),
            survival=wald_survival,
            closed={"line": closed_forms.wald_on_line, "radial": closed_forms.wald_in_plane},
        ),
        Family(
            "exponential_power",
            (_POSITIVE_SCALE, _SHAPE, Parameter("dimension", 1, 2, default=1)),
            PLANAR,
            tail=lambda sign, scale, shape, dimension: _stretched_tail(sign, scale, shape),
            log_density=_stretched_density,
            survival=lambda r, scale, shape, dimension: special.gammaincc(
                dimension / shape, (r / scale) ** shape
            ),
        ),
        Family(
            "lognormal",
            (Parameter("meanlog", -100, 100), Parameter("sdlog", 0, 20, strict=True)),
            PLANAR,
            size=lambda meanlog, sdlog: np.exp(meanlog),
            tail=_fat_tail,
            log_density=_lognormal_density,
            survival=lambda r, meanlog, sdlog: special.ndtr((meanlog - np.log(r)) / sdlog),
        ),
        Family(
            "2dt",
            (_POSITIVE_SCALE, _SHAPE),
            PLANAR,
            tail=_fat_tail,
            log_density=lambda r, scale, shape: np.log(r / scale) - (shape + 1) * np.log1p((r / scale) ** 2),
            survival=lambda r, scale, shape: (1 + (r / scale) ** 2) ** -shape,
        ),
        Family(
            "cauchy",
            (_POSITIVE_SCALE,),
            PLANAR,
            tail=_fat_tail,
            log_density=lambda r, scale: -np.log1p((r / scale) ** 2),
            survival=lambda r, scale: np.arctan2(scale, r) / (math.pi / 2),
        ),
    )
}
