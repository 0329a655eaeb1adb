"""m(s) as a power series in a kernel's moments, which are found once and then serve every s.

For moves x no longer than R, and t = sR / span,

    m(s) = Σ a_k t^k,   a_k = c_k span^k E[(x/R)^k],

where c_k are the Taylor coefficients of one move's transform: e^z, cosh z or I₀(z). The last two have even
orders only. The series is cut where it has reached rounding for |t| ≤ 1.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from solvers.arrays import Floats, Ints, Mask
from solvers.compiler import compiled
from solvers.kernels.family import Family
from solvers.kernels.memo import Memo
from solvers.kernels.nodes import (
    LOG_NEGLIGIBLE,
    NODES_AT_ONCE,
    ROUNDING,
    TOLERANCE,
    Nodes,
    greatest_from_here_on,
    nodes,
    probe,
    sides,
)

_CHECKED_AT = np.linspace(0, 1, 21)  # values of t
_MOVES_AT_ONCE = 4096
_SAMPLE_SPAN = 40  # more would need more powers of every move


class Resolution(NamedTuple):
    span: float  # the greatest sR that the series covers
    nodes: int
    even_logits: tuple[float, float] = (-7, 3)  # of r/R, between which the nodes lie closest


# The first serves nearly every wave. The second is for tails close to exponential, and for narrow peaks.
RESOLUTIONS = (Resolution(span=100, nodes=256), Resolution(span=300, nodes=768))
# The weakest winds make the narrowest peaks, so the first two of these put more of their nodes close to 0.
FOR_SHARP_PEAKS = (
    Resolution(span=100, nodes=512, even_logits=(-11, -4)),
    Resolution(span=100, nodes=1024, even_logits=(-11, -2)),
    Resolution(span=300, nodes=768),
    Resolution(span=100, nodes=4096),
)


@compiled
def _last_order(z: float) -> int:
    """Later terms of e^z add less than 1e-16 of it: they are the far tail of a Poisson law of mean z."""
    return int(z + 8.5 * math.sqrt(z) + 12)


def _terms(geometry: str, span: float, shares: Floats) -> Floats:
    """c_k (span × share)^k, with a row for each share of R and a column for each order k."""
    orders = np.arange(0, _last_order(float(span)) + 1, 1 if geometry == "signed" else 2)
    if geometry == "radial":
        log_c = -orders * math.log(2) - 2 * special.gammaln(orders / 2 + 1)
    else:
        log_c = -special.gammaln(orders + 1)
    terms: Floats = np.exp(log_c + orders * math.log(span)) * shares[:, None] ** orders
    return np.where(terms > 1e-100, terms, 0.0)  # products that underflow are slow


@compiled
def _sum_series(
    table: Floats, rows: Ints, s: Floats, t_per_s: Floats, covered: Mask, span: float, even: bool, out: Floats
) -> None:
    """Rows ln m, (ln m)' and (ln m)'' of the `covered` cells, from a_1, a_2, … in their rows of `table`."""
    for i in range(s.size):
        if not covered[i]:
            continue
        series, t = table[rows[i]], s[i] * t_per_s[i]
        last = _last_order(span * min(abs(t), 1.0))
        w, last = (t * t, last // 2) if even else (t, last)
        # Horner's rule for m = 1 + w Q(w). The 1 stays out, so that ln m keeps its digits near s = 0.
        q = dq = half_d2q = 0.0
        for order in range(last, 0, -1):
            half_d2q = half_d2q * w + dq
            dq = dq * w + q
            q = q * w + series[order]
        m, dm, d2m = 1 + w * q, q + w * dq, 2 * (dq + w * half_d2q)
        if even:  # from derivatives by w = t² to those by t
            dm, d2m = 2 * t * dm, 2 * dm + 4 * w * d2m
        out[0, i] = math.log1p(w * q)
        out[1, i] = t_per_s[i] * dm / m
        out[2, i] = t_per_s[i] ** 2 * (d2m / m - (dm / m) ** 2)


class SampleSeries:
    """The series of measured moves, whose cost does not grow with them. `weights` has a row per resample."""

    def __init__(self, positions: Floats, weights: Floats) -> None:
        self._positions, self._weights = positions, weights
        self._tables: dict[tuple[str, float], Floats] = {}

    def fill(self, geometry: str, s: Floats, scale: Floats, row: Floats, out: Floats) -> Mask:
        """Put ln m and its two derivatives in `out` where the series covers s, and say where that is."""
        span, done = _SAMPLE_SPAN, np.zeros(s.size, bool)
        for sign, cells in ((1.0, s >= 0), (-1.0, s < 0)):
            if not cells.any():
                continue
            # Displacements are measured from the hindmost, so that every term is positive and none cancels.
            origin = sign * (sign * self._positions).min() if geometry == "signed" else 0.0
            lengths = np.abs(self._positions - origin)
            longest = float(lengths.max()) or 1.0
            if (geometry, sign) not in self._tables:
                self._tables[geometry, sign] = self._coefficients(geometry, span, lengths / longest)
            t_per_s = scale * (sign * longest / span)
            covered = cells & (s * t_per_s <= 1)
            table, even = self._tables[geometry, sign], geometry != "signed"
            _sum_series(table, row.astype(np.intp), s, t_per_s, covered, float(span), even, out)
            if origin:
                shift = np.where(covered, origin * scale, 0.0)
                out[0] += shift * s
                out[1] += shift
            done |= covered
        return done

    def _coefficients(self, geometry: str, span: float, shares: Floats) -> Floats:
        parts = (slice(start, start + _MOVES_AT_ONCE) for start in range(0, shares.size, _MOVES_AT_ONCE))
        sums = np.asarray(
            sum(self._weights[:, part] @ _terms(geometry, span, shares[part]) for part in parts)
        )
        return np.asarray(sums / sums[:, :1])


class _Rule(NamedTuple):
    """The trapezoid rule for moments of a law on (0, R)."""

    nodes: Nodes
    terms: Floats  # by node and order
    powers: Floats  # t^k, by order and checked t


@functools.cache
def _rule(geometry: str, resolution: Resolution) -> _Rule:
    own = nodes(resolution.nodes, *resolution.even_logits)
    terms = _terms(geometry, resolution.span, own.shares)
    orders = np.arange(terms.shape[1]) * (1 if geometry == "signed" else 2)
    return _Rule(own, terms, _CHECKED_AT ** orders[:, None])


class DensitySeries:
    """The series of a family's density, for each shape that it meets: `truncate`, then the parameters.

    A shape's row holds a_0, a_1, …, then t/s, and last the greatest |s| at which it has passed its check.
    """

    def __init__(self, family: Family, geometry: str, resolution: Resolution) -> None:
        self._family, self._geometry, self._resolution = family, geometry, resolution
        self._sides = sides(geometry)
        self._memo = Memo(self._rows)

    def fill(self, s: Floats, shapes: Floats, out: Floats) -> Mask:
        """Put ln m and its two derivatives in `out` where the series covers s, and say where that is."""
        table, rows = self._memo.look_up(shapes)
        t_per_s, greatest_s = table[rows, -2], table[rows, -1]
        covered = np.abs(s) < greatest_s
        span, even = float(self._resolution.span), self._geometry != "signed"
        _sum_series(table, rows, s, t_per_s, covered, span, even, out)
        return covered

    def _rows(self, shapes: Floats) -> Floats:
        rule = _rule(self._geometry, self._resolution)
        table = np.empty((shapes.shape[1], rule.terms.shape[1] + 2))
        at_once = NODES_AT_ONCE // rule.nodes.shares.size
        for start in range(0, len(table), at_once):
            part = slice(start, start + at_once)
            truncate, *values = shapes[:, part, None]
            end = self._end(truncate, values)
            table[part, :-2], greatest_t = self._coefficients(rule, end, values)
            table[part, -2] = end[:, 0] / self._resolution.span
            table[part, -1] = greatest_t / table[part, -2]
        return table

    def _end(self, truncate: Floats, values: list[Floats]) -> Floats:
        """R: the longest move, or a shorter one beyond which the tail stays negligible for all |t| ≤ 1."""
        r, by_side = probe(self._family, self._geometry, values, truncate)
        log_mass = by_side.max(axis=0)
        # At r, a mass of e^log_mass is magnified by up to e^(span r / R). That needs R ≥ span r / room.
        room = LOG_NEGLIGIBLE - (log_mass - log_mass.max(axis=1, keepdims=True))
        needed = np.where(room > 0, self._resolution.span * r / room, math.inf)
        ends = np.maximum(r, greatest_from_here_on(needed))
        return np.minimum(ends.min(axis=1, keepdims=True), r[:, -1:])

    def _coefficients(self, rule: _Rule, end: Floats, values: list[Floats]) -> tuple[Floats, Floats]:
        """a_k for each shape, and the |t| up to which their error is within the tolerance."""
        log_masses = [
            self._family.log_density_at(side * end * rule.nodes.shares, values) + rule.nodes.log_weights
            for side in self._sides
        ]
        peak = functools.reduce(np.maximum, (one.max(axis=1, keepdims=True) for one in log_masses))
        lightest = (
            3 * LOG_NEGLIGIBLE - self._resolution.span
        )  # lighter nodes never count, and would underflow
        signs = (-1.0) ** np.arange(rule.terms.shape[1])
        sums = errors = np.zeros(())
        for side, log_mass in zip(self._sides, log_masses, strict=True):
            mass = np.exp(np.maximum(log_mass - peak, lightest))
            # The even nodes and the odd ones each make a rule with twice the step.
            even, odd = (np.ascontiguousarray(mass[:, k::2]) @ rule.terms[k::2] for k in (0, 1))
            both = even + odd
            sums = sums + (both if side > 0 else both * signs)
            errors = errors + np.abs(even - odd) + ROUNDING * both
        if self._family.sharp_peaks:  # those closest to 0, which add nothing else, need not be resolved
            assert self._family.survival
            unit = np.exp(-peak) / end
            sums[:, :1] = (1 - self._family.survival(end, *values)) * unit
            errors[:, :1] = ROUNDING * unit

        m = sums @ rule.powers
        if self._geometry == "signed":
            m = np.minimum(m, (sums * signs) @ rule.powers)
        passed = errors @ rule.powers <= TOLERANCE * m
        # Close to s = 0, the mean square move is all of ln m.
        square = 2 if self._geometry == "signed" else 1
        passed[:, 0] &= errors[:, square] < TOLERANCE * sums[:, square]
        count = np.logical_and.accumulate(passed, axis=1).sum(axis=1)
        return sums / sums[:, :1], _CHECKED_AT[np.maximum(count - 1, 0)]
