"""The fastest plain programs that we could write for each case, one cell at a time.

Each knows its model: it solves the Euler–Lotka equation R(s, z) = 1 in place of an eigenvalue problem, in a
search range picked by hand. The small models are scalar loops compiled by numba. Every function takes arrays
with a value per cell, and returns a row of outputs for each.
"""

import ctypes
import math
from collections.abc import Callable

import numba
import numpy as np
from numba.extending import get_cython_function_address
from scipy import optimize

from benchmarks import scripts
from solvers.arrays import Floats

Cell = tuple[float, ...]
LogOutput = Callable[[float, float, Cell], float]  # ln R(s, e^u), and +∞ where the lifetime sum diverges

compiled = numba.njit(error_model="numpy", fastmath={"contract"})
_bessel_i0 = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)(
    get_cython_function_address("scipy.special.cython_special", "i0")
)
_GOLDEN = (3 - math.sqrt(5)) / 2
_HUGE = 1e9


@compiled
def _log_growth(log_output: LogOutput, s: float, cell: Cell, u: float) -> float:
    """The secant method from a guess `u`, inside a bracket."""
    low, high, slope, last_u, last = -math.inf, math.inf, -3.0, math.nan, math.nan
    for _ in range(100):
        value = log_output(s, u, cell)
        low, high = (u, high) if value > 0 else (low, u)
        if abs(last - value) < math.inf:
            slope = (value - last) / (u - last_u)
        last_u, last, u = u, value, u - value / slope
        if abs(value) < 1e-7:
            return u
        if high - low < 1e-12:
            return low
        if not low < u < high:
            u = (low + high) / 2 if high - low < math.inf else low + 0.2 + abs(low) if value > 0 else high - 1
        if low > 1000:
            break
    return _HUGE


@compiled
def _speed_at(log_output: LogOutput, s: float, cell: Cell, per_step: bool, guess: float) -> float:
    u = _log_growth(log_output, s, cell, guess * s) if per_step else log_output(s, 0.0, cell)
    return min(u / s, _HUGE * (1 + s))


@compiled
def _speed(log_output: LogOutput, cell: Cell, per_step: bool, low: float, high: float) -> float:
    """Brent's minimiser: a parabola through the best three points, or else a golden section."""
    tolerance = 1e-5 * high
    best = second = third = low + _GOLDEN * (high - low)
    f_best = f_second = f_third = _speed_at(log_output, best, cell, per_step, 0.2 / best)
    step = earlier_step = 0.0
    while max(best - low, high - best) > 2 * tolerance:
        a, b = (best - second) * (f_best - f_third), (best - third) * (f_best - f_second)
        to_vertex = ((best - second) * a - (best - third) * b) / (2 * (b - a))
        if abs(to_vertex) < abs(earlier_step) / 2 and low + tolerance < best + to_vertex < high - tolerance:
            step, earlier_step = to_vertex, step
        else:
            earlier_step = (high if best < (low + high) / 2 else low) - best
            step = _GOLDEN * earlier_step
        s = best + math.copysign(max(abs(step), tolerance), step)
        f = _speed_at(log_output, s, cell, per_step, f_best if f_best < _HUGE else 0.0)
        if f <= f_best:
            low, high = (best, high) if s > best else (low, best)
            best, second, third, f_best, f_second, f_third = s, best, second, f, f_best, f_second
        else:
            low, high = (low, s) if s > best else (s, high)
            if f <= f_second or second == best:
                second, third, f_second, f_third = s, second, f, f_second
            elif f <= f_third or third in (best, second):
                third, f_third = s, f
    return f_best


@compiled
def _scanned_speed(log_output: LogOutput, cell: Cell, per_step: bool, low: float, high: float) -> float:
    """Two sexes can have two minima, so a scan comes first."""
    factor = (high / low) ** (1 / 39)
    s, best, least, speed = low, low, math.inf, 0.1 / low
    for _ in range(40):
        speed = _speed_at(log_output, s, cell, per_step, speed if speed < _HUGE else 0.0)
        if speed < least:
            best, least = s, speed
        s *= factor
    return _speed(log_output, cell, per_step, max(best / factor, low), min(best * factor, high))


@compiled
def _one_sex(log_output: LogOutput, cell: Cell, high: float, out: Floats) -> None:
    out[0] = math.exp(_log_growth(log_output, 0.0, cell, 0.1))
    out[1] = math.exp(log_output(0.0, 0.0, cell))
    for k in range(2, out.size):
        out[k] = _speed(log_output, cell, k == 2, 1e-4 * high, high)


@compiled
def _otter_output(s: float, z: float, phi: float, theta: float, scale: float) -> float:
    m = 1 / ((1 - 2 * scale * (1 - theta) * s) * (1 + 2 * scale * theta * s))
    if not 0 < 0.9 * phi * m < z:
        return math.inf
    return 0.6 * 0.269 * 0.45 * (phi * m) ** 2 / (z * (z - 0.631 * phi * m) * (z - 0.9 * phi * m))


@compiled
def _otter(s: float, u: float, cell: Cell) -> float:
    return math.log(_otter_output(s, math.exp(u), *cell))


@compiled
def scattered_otter(phi: Floats, theta: Floats, alpha: Floats) -> Floats:
    out = np.empty((phi.size, 4))
    for i in range(phi.size):
        _one_sex(_otter, (phi[i], theta[i], alpha[i]), 1 / (2 * alpha[i] * (1 - theta[i])), out[i])
    return out


def otter(phi: Floats, theta: Floats) -> Floats:
    return scattered_otter(phi, theta, np.full(phi.size, 5.19))


@compiled
def _teasel_output(z: float, f46: float) -> float:
    """(zI - T)⁻¹ by substitution; only small and medium plants lead to each other."""
    seed1 = 402.59 / z
    seed2 = 0.974 * seed1 / z
    small = (8.255 + 0.017 * seed1 + 0.011 * seed2) / z
    medium, large = f46 + 0.004 * seed1 + 0.002 * seed2 + 0.077 * small, 3.810 + 0.003 * seed1 + 0.038 * small
    medium /= z - 0.212
    large = (large + 0.281 * medium) / z
    return (0.063 * medium + large) / z if z > 0.212 else math.inf


@compiled
def _teasel(s: float, u: float, cell: Cell) -> float:
    f46, alpha = cell
    return math.log(_teasel_output(math.exp(u), f46) / (1 - (alpha * s) ** 2))


@compiled
def teasel(f46: Floats, alpha: Floats) -> Floats:
    out = np.empty((f46.size, 4))
    for i in range(f46.size):
        _one_sex(_teasel, (f46[i], alpha[i]), 1 / alpha[i], out[i])
    return out


# Made once, and not timed.
_LOG_M = np.log([np.cosh(s * scripts.DISTANCES).mean() for s in np.linspace(0, 8, 2001)])


@compiled
def _empirical(s: float, u: float, cell: Cell) -> float:
    f46, alpha = cell
    row, rest = divmod(s * alpha * 2000 / 8, 1)
    log_m = (1 - rest) * _LOG_M[int(row)] + rest * _LOG_M[int(row) + 1]
    return log_m + math.log(_teasel_output(math.exp(u), f46))


@compiled
def empirical(f46: Floats, alpha: Floats) -> Floats:
    out = np.empty((f46.size, 4))
    for i in range(f46.size):
        _one_sex(_empirical, (f46[i], alpha[i]), 8 / alpha[i], out[i])
    return out


@compiled
def _poplar(s: float, u: float, cell: Cell) -> float:
    seeds, persistence = cell
    years = math.exp(-20 * u) * math.expm1(-111 * u) / math.expm1(-u) if u else 111.0  # Σ z⁻ᵃ, a = 20…130
    return math.log(seeds * (persistence + (1 - persistence) * _bessel_i0(6000 * s, 0)) * years)


@compiled
def poplar(seeds: Floats, persistence: Floats) -> Floats:
    out = np.empty((seeds.size, 3))
    for i in range(seeds.size):
        _one_sex(_poplar, (seeds[i], persistence[i]), 5e-3, out[i])
    return out


_mean = compiled(scripts.power_mean)


@compiled
def _two_sex(s: float, u: float, cell: Cell) -> float:
    h, p, male, female = cell
    his, hers = (
        (math.sinh(male * s / 2) / (male * s / 2)) ** 2,
        (math.sinh(female * s / 2) / (female * s / 2)) ** 2,
    )
    return math.log(10 * _mean(h * his, hers, p)) - u


@compiled
def two_sex(h: Floats, p: Floats, psi: Floats) -> Floats:
    out = np.empty((h.size, 2))
    for i in range(h.size):
        female = 1 / (1 + 10 ** psi[i])
        male = 1 - female
        speed = _scanned_speed(_two_sex, (h[i], p[i], male, female), False, 1.0, 700 / max(male, female))
        out[i, 0] = 10 * _mean(h[i], 1.0, p[i])
        out[i, 1] = min(speed, male, female)  # neither sex can be outrun
    return out


@compiled
def _two_sex_otter(s: float, u: float, cell: Cell) -> float:
    phi, theta, births, h, p, male, female = cell
    z = math.exp(u)
    his, hers = _otter_output(s, z, phi, theta, male), _otter_output(s, z, phi, theta, female)
    return math.log(births * _mean(h * his, hers, p))


@compiled
def two_sex_otter(phi: Floats, theta: Floats, R0: Floats, h: Floats, p: Floats, psi: Floats) -> Floats:
    out = np.empty((phi.size, 3))
    for i in range(phi.size):
        female = 2 * 5.19 / (1 + 10 ** psi[i])
        male = 2 * 5.19 - female
        births = R0[i] / (_otter_output(0.0, 1.0, phi[i], theta[i], 1.0) * _mean(h[i], 1.0, p[i]))
        cell = phi[i], theta[i], births, h[i], p[i], male, female
        high = 0.999 / (2 * (1 - theta[i]) * (max(male, female) if p[i] == 0 else min(male, female)))
        out[i, 0] = math.exp(_log_growth(_two_sex_otter, 0.0, cell, 0.1))
        out[i, 1] = _scanned_speed(_two_sex_otter, cell, True, high / 2000, high)
        out[i, 2] = _scanned_speed(_two_sex_otter, cell, False, high / 2000, high)
    return out


def thistle(growth_slope: Floats, wind: Floats) -> Floats:
    return np.array([_thistle(*cell) for cell in zip(growth_slope, wind, strict=True)])


def _thistle(growth_slope: float, wind: float) -> tuple[float, ...]:
    """F has rank one, so following one cohort of newborns through its life gives a life table. In NumPy."""
    newborns, seeds, T, m, high = scripts.thistle_parts(growth_slope, wind)
    cohort = [newborns]
    while cohort[-1].sum() > 1e-10 * newborns.sum():
        cohort.append(T @ cohort[-1])
    births, ages = np.array(cohort) * seeds, np.arange(1, len(cohort) + 1)

    def log_growth(by_age: Floats) -> float:
        u, step = 0.0, math.inf
        while abs(step) > 1e-6:  # Newton's method
            terms = by_age * np.exp(-u * ages)
            total = terms.sum()
            step = math.log(total) * total / (terms @ ages)
            u += step
        return u

    def speed(u: Callable[[Floats], float]) -> float:
        search = {"bounds": (1e-4 * high, high), "method": "bounded", "options": {"xatol": 1e-5 * high}}
        return optimize.minimize_scalar(lambda s: u(births @ m(s)) / s, **search).fun

    per_generation = speed(lambda by_age: math.log(by_age.sum()))
    return math.exp(log_growth(births.sum(axis=1))), births.sum(), speed(log_growth), per_generation
