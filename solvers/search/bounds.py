"""Lower bounds on a couple's log gain along a line u = level + slope × s, from its values at two points.

Along the line, each sex's gain is a sum over paths of rate × Π m(s) × e^{-nu}. That is a moment generating
function in s, which gives two kinds of lower bound on its logarithm: tangents, since that is convex, and
the tighter parabolas of `_parabola`. ln B rises with both sexes' log gains, so lower bounds on those give
one on the couple's. An interval is *clear* if such a bound is at least 0 all through it.
"""

import math
from typing import NamedTuple

from solvers.arrays import Floats
from solvers.compiler import inlined, internal
from solvers.growth.elimination.mating import Mating, log_mean
from solvers.vectors import State, Truths, Vector, count, load, maximum, minimum, where


class Tangent(NamedTuple):
    """Of one sex's log gain along the line. See `CoupleCurve.tangents`."""

    value: Vector
    slope: Vector
    # If 1, this is instead the tangent of an inner loop: wherever it is at least 0, the sex's gain is +∞.
    diverges: Vector


class Tangents(State):
    """All that is known at one point of the line."""

    female: Tangent
    male: Tangent
    couple: Vector  # ln B
    male_share: Vector  # ∂ln B/∂ln R_male


@internal
def _couple(mating: Mating, female: Vector, male: Vector) -> tuple[Vector, Vector]:
    return log_mean(female, male + mating.log_advantage, mating.power, mating.weight)


@inlined
def _load_tangent(rows: Floats, start: int) -> Tangent:
    return Tangent(load(rows[0], start), load(rows[1], start), load(rows[2], start))


@internal
def load_tangents(at: Tangents, by_sex: Floats, mating: Mating, start: int) -> None:
    she, he = _load_tangent(by_sex[0], start), _load_tangent(by_sex[1], start)
    at.female, at.male = she, he
    female, male = where(she.diverges != 0, math.inf, she.value), where(he.diverges != 0, math.inf, he.value)
    at.couple, at.male_share = _couple(mating, female, male)


@inlined
def _either(condition: Truths, a: Tangent, b: Tangent) -> Tangent:
    return Tangent(
        where(condition, a.value, b.value),
        where(condition, a.slope, b.slope),
        where(condition, a.diverges, b.diverges),
    )


@inlined
def copy_tangents(condition: Truths, source: Tangents, target: Tangents) -> None:
    target.female = _either(condition, source.female, target.female)
    target.male = _either(condition, source.male, target.male)
    target.couple = where(condition, source.couple, target.couple)
    target.male_share = where(condition, source.male_share, target.male_share)


# By tangents. They hold everywhere, but near a minimum they clear only tiny intervals.


@inlined
def _line(tangent: Tangent, distance: Vector) -> Vector:
    return where(tangent.value < math.inf, tangent.value + tangent.slope * distance, math.inf)


@inlined
def _bound_from_one(tangent: Tangent, distance: Vector) -> Vector:
    """A lower bound on one sex's log gain at some distance from a tangent's point; -∞ if it gives none."""
    line = _line(tangent, distance)
    # A kernel whose range has ended stays ended for larger s, but that says nothing about smaller s.
    still_diverges = (distance == 0) | ((tangent.value == math.inf) & (distance > 0))
    still_diverges = still_diverges | ((tangent.value < math.inf) & (line >= 0))
    return where(tangent.diverges != 0, where(still_diverges, math.inf, -math.inf), line)


@inlined
def _crossing(left: Tangent, right: Tangent, width: Vector) -> Vector:
    """How far into an interval one sex's bound passes from the left tangent to the right one.

    If the sex diverges at one end, that is where the inner loop's tangent no longer proves it.
    """
    only_left = (left.diverges != 0) & (right.diverges == 0)
    only_right = (right.diverges != 0) & (left.diverges == 0)
    place = (_line(right, -width) - left.value) / (left.slope - right.slope)
    place = where(only_left, where(left.value < math.inf, -left.value / left.slope, 0.0), place)
    place = where(only_right, where(right.value < math.inf, width - right.value / right.slope, width), place)
    return where(abs(place) < math.inf, minimum(maximum(place, 0.0), width), 0.0)


@inlined
def _bound_from_two(left: Tangent, right: Tangent, width: Vector, crossing: Vector, at: Vector) -> Vector:
    """A lower bound on one sex's log gain, `at` some distance into an interval.

    | its sum diverges at | the bound is                                                    |
    | neither end         | the higher of the two tangents                                  |
    | one end             | +∞ from that end to the `crossing`, and then the other tangent  |
    | both ends           | +∞ if the inner loops' tangents prove that all the way, else -∞ |
    """
    from_left, from_right = _line(left, at), _line(right, at - width)
    if_neither_diverges = maximum(from_left, from_right)
    if not count((left.diverges != 0) | (right.diverges != 0)):
        return if_neither_diverges
    if_left = where(at < crossing, math.inf, from_right)
    if_right = where(at > crossing, math.inf, from_left)
    if_both = maximum(_bound_from_one(left, crossing), _bound_from_one(right, crossing - width))
    if_both = where(right.value == math.inf, _bound_from_one(left, width), if_both)
    if_both = where(left.value == math.inf, math.inf, if_both)
    return where(
        left.diverges != 0,
        where(right.diverges != 0, if_both, if_left),
        where(right.diverges != 0, if_right, if_neither_diverges),
    )


@inlined
def clear_ahead(mating: Mating, at: Tangents, distance: Vector) -> Truths:
    """By one point's tangents alone. ln B of two lines is concave, so it is least at an end."""
    least, _ = _couple(mating, _bound_from_one(at.female, distance), _bound_from_one(at.male, distance))
    return least >= 0


@internal
def clear_by_tangents(mating: Mating, left: Tangents, right: Tangents, width: Vector) -> Truths:
    """ln B is concave, so between two points its bound is least where one sex's two tangents cross."""
    hers, his = _crossing(left.female, right.female, width), _crossing(left.male, right.male, width)
    clear = width >= 0
    for at in (hers, his):
        female = _bound_from_two(left.female, right.female, width, hers, at)
        male = _bound_from_two(left.male, right.male, width, his, at)
        least, _ = _couple(mating, female, male)
        clear = clear & (least >= 0)
    return clear


# By parabolas. τ runs from 0 at the `near` point to 1 at the `far` one.


@inlined
def _parabola(near: Tangent, far: Tangent, distance: Vector) -> tuple[Vector, Vector]:
    """a and b such that one sex's log gain is at least near.value + a τ + b τ².

    Let D(τ) be the excess over the near tangent. e^D is a moment generating function with mean 0, so
    ψ = (e^D - 1)/τ² is convex. Its tangent at 1 shows that ψ ≥ ρ ψ(1), where ρ is the lesser of 1 and
    1 - ψ'(1)/ψ(1) = 3 - D'(1)/(1 - e^{-D(1)}). As the logarithm is concave, D(τ) ≥ ρ D(1) τ².
    """
    a = near.slope * distance
    excess = far.value - near.value - a  # D(1)
    excess_slope = far.slope * distance - a  # D'(1)
    series = 1 / excess + 1 / 2 + excess / 12  # a little above 1/(1 - e^{-D(1)}), which only lowers ρ
    rho = 3 - excess_slope * series
    return a, where((excess > 0) & (rho > 0), minimum(rho, 1.0) * excess, 0.0)


@internal
def clear_by_parabolas(mating: Mating, near: Tangents, far: Tangents, distance: Vector) -> Truths:
    """For intervals in which no sex diverges.

    If the log gains rise by f and m, ln B rises by at least (1 - σ) f + σ m, where σ is the males' share,
    less |p| σ (1 - σ) (m - f)² / (2 (1 - |p (m - f)|/3)). That is Bernstein's bound for a Bernoulli variable.
    """
    her_a, her_b = _parabola(near.female, far.female, distance)
    his_a, his_b = _parabola(near.male, far.male, distance)
    share, size_of_power = near.male_share, -mating.power
    gap = maximum(abs(his_a - her_a), abs(his_a + his_b - her_a - her_b))  # |m - f| ≤ gap × τ
    room = 1 - size_of_power * gap / 3
    loss = size_of_power * share * (1 - share) * gap * gap / (2 * room)
    a = (1 - share) * her_a + share * his_a
    b = (1 - share) * her_b + share * his_b - loss

    lowest = where(b > 0, minimum(maximum(-a / (2 * b), 0.0), 1.0), 1.0)  # the τ at which the bound is least
    diverging = near.female.diverges + near.male.diverges + far.female.diverges + far.male.diverges
    return (diverging == 0) & (room > 0) & (near.couple + lowest * (a + b * lowest) >= 0)
