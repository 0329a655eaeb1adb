"""Gains of paths in the life cycle: products and sums of rate × m(s) × e^{-u}.

They are held as logarithms, so that nothing overflows, with their first two derivatives in s and u.
"""

from typing import NamedTuple

from solvers.compiler import inlined
from solvers.elementary import exp, exp_and_shortfall, log
from solvers.vectors import Truths, Vector, maximum, minimum, where

_RESOLUTION = 1e-14  # relative; a few dozen roundings, which is what a program leaves in a log gain
_BELOW_ONE = -1e-16  # the log of the greatest gain whose repeats have a finite sum


class Gain(NamedTuple):
    """g = ln(gain) and its partial derivatives."""

    g: Vector
    ds: Vector
    du: Vector
    dss: Vector
    dsu: Vector
    duu: Vector


@inlined
def resolution(u: Vector) -> Vector:
    """The smallest difference in u that is not rounding."""
    return _RESOLUTION * (1 + abs(u))


@inlined
def either(condition: Truths, a: Gain, b: Gain) -> Gain:
    """`a if condition else b`, cell by cell."""
    return Gain(
        where(condition, a.g, b.g),
        where(condition, a.ds, b.ds),
        where(condition, a.du, b.du),
        where(condition, a.dss, b.dss),
        where(condition, a.dsu, b.dsu),
        where(condition, a.duu, b.duu),
    )


@inlined
def in_series(a: Gain, b: Gain) -> Gain:
    """One path after another: g = a + b."""
    return Gain(a.g + b.g, a.ds + b.ds, a.du + b.du, a.dss + b.dss, a.dsu + b.dsu, a.duu + b.duu)


@inlined
def in_parallel(a: Gain, b: Gain) -> tuple[Gain, Vector]:
    """One path or the other: g = ln(e^a + e^b). Also returns ∂g/∂b, the share that goes by `b`."""
    odds = exp(-abs(a.g - b.g))
    share = where(b.g > a.g, 1.0, odds) / (1 + odds)
    g = maximum(a.g, b.g) + log(1 + odds)
    return power_mean(g, a, b, share, 1.0), share


@inlined
def repeated(loop: Gain) -> tuple[Gain, Vector]:
    """Any number of turns round a loop: g = -ln(1 - e^loop). Also returns ∂g/∂loop, their mean number."""
    stays, leaves = exp_and_shortfall(minimum(loop.g, _BELOW_ONE))
    turns = stays / leaves
    variance = turns * (1 + turns)  # of the number of turns, which is ∂²g/∂loop²
    gain = Gain(
        -log(leaves),
        turns * loop.ds,
        turns * loop.du,
        turns * loop.dss + variance * loop.ds * loop.ds,
        turns * loop.dsu + variance * loop.ds * loop.du,
        turns * loop.duu + variance * loop.du * loop.du,
    )
    return gain, turns


@inlined
def power_mean(g: Vector, a: Gain, b: Gain, share: Vector, power: Vector) -> Gain:
    """Add the derivatives to g = ln(α e^{pa} + β e^{pb}) / p, given `share` = ∂g/∂b.

    By the chain rule, with ∂g/∂a = 1 - share and ∂²g/∂b² = p × share × (1 - share).
    """
    rest = 1 - share
    curvature = power * share * rest
    gap_s, gap_u = b.ds - a.ds, b.du - a.du
    return Gain(
        g,
        rest * a.ds + share * b.ds,
        rest * a.du + share * b.du,
        rest * a.dss + share * b.dss + curvature * gap_s * gap_s,
        rest * a.dsu + share * b.dsu + curvature * gap_s * gap_u,
        rest * a.duu + share * b.duu + curvature * gap_u * gap_u,
    )
