"""The loop gain of a couple, ln B(h r R_male, R_female), from the loop gain R of each sex."""

import math

from solvers.arrays import Floats
from solvers.compiler import compiled, inlined, internal
from solvers.elementary import exp_and_shortfall, log1p
from solvers.growth.elimination.gain import either, power_mean, resolution
from solvers.growth.elimination.program import Loops, Problem, run
from solvers.vectors import State, Vector, isnan, load, maximum, minimum, where

# Both are multiples of the resolution of u.
_AT_DIVERGENCE = 8  # a root this close to where one sex's lifetime sum diverges cannot be told from it
_NARROWEST_CORNER = 1e5  # so that a root on the very corner of min(males, females) can be accepted


class Mating(State):
    """See `Model.mating_arrays`."""

    log_advantage: Vector
    power: Vector
    weight: Vector


class Couple(State):
    mating: Mating
    female: Loops
    male: Loops
    male_share: Vector  # ∂ln B/∂ln R_male
    smooth_for: Vector  # the distance in u to the nearest divergence or corner; 0 if u is at a divergence


@inlined
def log_mean(female: Vector, male: Vector, power: Vector, weight: Vector) -> tuple[Vector, Vector]:
    """ln B = ln(w e^{p male} + (1 - w) e^{p female}) / p, and ∂ln B/∂male. The arguments may be +∞.

    The scarcer sex is factored out, so that nothing overflows and p = -∞ gives the minimum.
    """
    more_males = male > female
    common_weight = where(more_males, weight, 1 - weight)
    ratio, shortfall = exp_and_shortfall(where(male == female, 0.0, power * abs(male - female)))
    value = minimum(male, female) + log1p(-common_weight * shortfall) / power
    common_share = common_weight * ratio / (1 - common_weight * shortfall)
    male_share = where(more_males, common_share, 1 - common_share)

    is_geometric = (power == 0) | (weight == 0) | (weight == 1)
    geometric = where(weight > 0, weight * male, 0.0) + where(weight < 1, (1 - weight) * female, 0.0)
    return where(is_geometric, geometric, value), where(is_geometric, weight, male_share)


@compiled
def log_means(female: Floats, male: Floats, mating: Floats, out: Floats) -> None:
    """The two results of `log_mean`, as rows of `out`. `mating` has the rows of `Model.mating_arrays`."""
    for i in range(female.size):
        log_advantage, power, weight = mating[0, i], mating[1, i], mating[2, i]
        out[0, i], out[1, i] = log_mean(female[i], male[i] + log_advantage, power, weight)


@inlined
def load_mating(mating: Mating, rows: Floats, start: int) -> None:
    mating.log_advantage = load(rows[0], start)
    mating.power = load(rows[1], start)
    mating.weight = load(rows[2], start)


@inlined
def lifetime_gain(sex: Loops) -> Vector:
    """ln R of one sex: +∞ where its lifetime sum diverges, and NaN where a kernel is."""
    return where(sex.diverges, where(isnan(sex.step), math.nan, math.inf), sex.gain.g)


@internal
def run_couple(problem: Problem, u: Vector, couple: Couple, found: Loops) -> None:
    """Like `run`, for both sexes together. The couple's gain diverges only if B does."""
    run(problem, 0, u, couple.female)
    run(problem, 1, u, couple.male)
    she, he, power, weight = couple.female, couple.male, couple.mating.power, couple.mating.weight
    females, males = lifetime_gain(she), lifetime_gain(he) + couple.mating.log_advantage
    g, share = log_mean(females, males, power, weight)

    # How much larger u must be before a sex that diverges, and counts in B, converges.
    her_step = where((females == math.inf) & (weight < 1), she.step, math.nan)
    his_step = where((males == math.inf) & (weight > 0), he.step, math.nan)
    his_is_shorter = isnan(her_step) | (his_step < her_step)
    to_convergence = where(his_is_shorter, his_step, her_step)
    at_divergence = (g == math.inf) | (to_convergence < _AT_DIVERGENCE * resolution(u))
    share = where(at_divergence, where(his_is_shorter, 1.0, 0.0), share)

    # A sex without a share may hold infinities, which must not reach the derivatives.
    hers, his = either(share == 1, he.gain, she.gain), either(share == 0, she.gain, he.gain)
    gain = power_mean(g, hers, his, share, where(power > -math.inf, power, 0.0))
    found.gain = gain
    found.diverges = g == math.inf
    step = where(g == math.inf, to_convergence, g / -gain.du)
    found.step = where(isnan(females + males), math.nan, step)
    his_is_nearer = abs(he.to_divergence) < abs(she.to_divergence)
    found.to_divergence = where(his_is_nearer, he.to_divergence, she.to_divergence)

    # B turns from one sex to the other where their log gains are within about 1/|p|.
    to_corner = maximum(abs(males - females), abs(1 / power)) / -minimum(she.gain.du, he.gain.du)
    to_corner = maximum(to_corner, _NARROWEST_CORNER * resolution(u))
    to_corner = where(maximum(females, males) < math.inf, to_corner, math.inf)
    couple.smooth_for = where(at_divergence, 0.0, minimum(abs(found.to_divergence), to_corner))
    couple.male_share = share
