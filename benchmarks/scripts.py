"""One cell at a time, as the field's scripts do it: NumPy's eigenvalues inside SciPy's bounded minimiser.

Each function has a search range picked for its model. `rivals` has programs that work harder.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from solvers.arrays import Floats

OTTER_F = np.array([[0, 0, 0.45], [0, 0, 0], [0, 0, 0]])
OTTER_T = np.array([[0, 0, 0], [0.6, 0.631, 0], [0, 0.269, 0.9]])
TEASEL_T = np.zeros((6, 6))
TEASEL_T[1:, :5] = [
    [0.974, 0, 0, 0, 0],
    [0.017, 0.011, 0, 0, 0],
    [0.004, 0.002, 0.077, 0.212, 0],
    [0.003, 0, 0.038, 0.281, 0],
    [0, 0, 0, 0.063, 1.0],
]
DISTANCES = np.random.default_rng(0).gamma(1.5, 0.2, 10_000)
_WALL = 1e9  # stands for a sum that diverges; the minimiser cannot take infinity


def _radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _lifetime(births: Floats, moves: Floats) -> float:
    lives = np.linalg.inv(np.eye(len(moves)) - moves)
    return _radius(births @ lives) if lives.min() > -1e-12 else math.inf


def _speed(growth: Callable[[float], float], low: float, high: float) -> float:
    def speed(s: float) -> float:
        return min(math.log(growth(s)) / s, _WALL * (1 + s))

    options = {"xatol": 1e-5 * min(1, 10 * high)}
    return float(optimize.minimize_scalar(speed, bounds=(low, high), method="bounded", options=options).fun)


def _one_sex(
    F: Floats, T: Floats, moved: Callable[[float], tuple[Floats, Floats]], high: float
) -> tuple[float, ...]:
    return (
        _radius(F + T),
        _lifetime(F, T),
        _speed(lambda s: _radius(np.add(*moved(s))), 1e-4 * high, high),
        _speed(lambda s: _lifetime(*moved(s)), 1e-4 * high, high),
    )


def _otter_moves(scale: float, theta: float, s: float) -> Floats:
    m = 1 / ((1 - 2 * scale * (1 - theta) * s) * (1 + 2 * scale * theta * s))
    return np.array([1, m, m])


def otter(phi: float, theta: float, alpha: float = 5.19) -> tuple[float, ...]:
    T = phi * OTTER_T

    def moved(s: float) -> tuple[Floats, Floats]:
        m = _otter_moves(alpha, theta, s)
        return OTTER_F * m, T * m

    return _one_sex(OTTER_F, T, moved, 1 / (2 * alpha * (1 - theta)))


def _teasel_fecundity(f46: float) -> Floats:
    F = np.zeros((6, 6))
    F[:, 5] = 402.59, 0, 8.255, f46, 3.810, 0
    return F


def teasel(f46: float, alpha: float) -> tuple[float, ...]:
    F = _teasel_fecundity(f46)
    return _one_sex(F, TEASEL_T, lambda s: (F / (1 - (alpha * s) ** 2), TEASEL_T), 1 / alpha)


def empirical(f46: float, alpha: float) -> tuple[float, ...]:
    F = _teasel_fecundity(f46)
    return _one_sex(F, TEASEL_T, lambda s: (F * np.cosh(s * alpha * DISTANCES).mean(), TEASEL_T), 8 / alpha)


def poplar(seeds: float, persistence: float) -> tuple[float, ...]:
    F, T = np.zeros((130, 130)), np.eye(130, k=-1)
    F[0, 19:] = seeds

    def growth(s: float) -> float:
        return _radius(F * (persistence + (1 - persistence) * special.i0(6000 * s)) + T)

    return _radius(F + T), _lifetime(F, T), _speed(growth, 1e-4, 5e-3)


def thistle_parts(
    growth_slope: float, wind: float
) -> tuple[Floats, Floats, Floats, Callable[[float], Floats], float]:
    """The stages of newborns, each stage's seeds, T, each stage's m(s), and the end of the range of s."""
    width = 11 / 200
    size = -2 + width * (np.arange(200) + 0.5)

    def landing(mean: Floats | float, sd: float) -> Floats:
        return width * np.exp(-(((size[:, None] - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))

    flowering, recruits = special.expit(-5.5 + 1.2 * size), landing(1.5, 0.7)
    seeds = flowering * np.exp(4.2 + 0.45 * size)
    T = np.zeros((201, 201))
    T[0, 0], T[1:, :1] = 0.4, 0.01 * recruits
    T[1:, 1:] = special.expit(-0.8 + 0.45 * size) * (1 - flowering) * landing(2.2 + growth_slope * size, 0.6)
    height = 0.6 + 0.08 * np.append(size[0], size)  # the seed bank has no seeds, so any height will do
    mean, shape = height * wind / 0.8, (height / 0.5) ** 2
    end = shape / (2 * mean**2)

    def m(s: float) -> Floats:
        return sum(np.exp(shape / mean * (1 - np.sqrt(1 - k / end))) for k in (s, -s)) / 2

    return np.append(0.15, 0.012 * recruits), np.append(0, seeds), T, m, float(end.min())


def thistle(growth_slope: float, wind: float) -> tuple[float, ...]:
    newborns, seeds, T, m, high = thistle_parts(growth_slope, wind)
    F = np.outer(newborns, seeds)
    return _one_sex(F, T, lambda s: (F * m(s), T), high)


def power_mean(male: float, female: float, p: float) -> float:
    if p == 0 or p == -math.inf:
        return math.sqrt(male) * math.sqrt(female) if p == 0 else min(male, female)
    least = min(male, female)
    return (
        least if least == math.inf else least * (((male / least) ** p + (female / least) ** p) / 2) ** (1 / p)
    )


def _scanned_speed(growth: Callable[[float], float], low: float, high: float) -> float:
    points = np.geomspace(low, high, 40).tolist()
    best = int(np.argmin([math.log(growth(s)) / s for s in points]))
    return _speed(growth, points[max(best - 1, 0)], points[min(best + 1, 39)])


def two_sex(h: float, p: float, psi: float) -> tuple[float, ...]:
    female = 1 / (1 + 10**psi)
    male = female * 10**psi

    def growth(s: float) -> float:
        m = [(special.hyp1f1(1, 3, b * s) + special.hyp1f1(1, 3, -b * s)) / 2 for b in (male, female)]
        return 10 * power_mean(h * m[0], m[1], p)

    speed = _scanned_speed(growth, 1, 700 / max(male, female))
    return 10 * power_mean(h, 1, p), min(speed, male, female)  # neither sex can be outrun


def two_sex_otter(phi: float, theta: float, R0: float, h: float, p: float, psi: float) -> tuple[float, ...]:
    female = 2 * 5.19 / (1 + 10**psi)
    scales, T = (female * 10**psi, female), phi * OTTER_T
    F = OTTER_F * R0 / (_lifetime(OTTER_F, T) * power_mean(h, 1, p))
    ends = [1 / (2 * scale * (1 - theta)) for scale in scales]

    def couple(s: float, z: float) -> float:
        sums = []
        for scale, end in zip(scales, ends, strict=True):
            m = _otter_moves(scale, theta, s) / z
            sums.append(_lifetime(F * m, T * m) if s < end else math.inf)
        return power_mean(h * sums[0], sums[1], p)

    def growth(s: float) -> float:
        def excess(u: float) -> float:
            return min(math.log(couple(s, math.exp(u))), 50)

        return math.exp(optimize.brentq(excess, -5, 15, xtol=1e-10)) if excess(15) < 0 else math.inf

    high = 0.999 * (min(ends) if p == 0 else max(ends))
    return (
        growth(0),
        _scanned_speed(growth, high / 2000, high),
        _scanned_speed(lambda s: couple(s, 1), high / 2000, high),
    )
