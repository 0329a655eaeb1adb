"""Join the two sexes' loop gains through the mating function."""

import math

from solvers.arrays import Floats
from solvers.compiler import compiled, inlined, internal
from solvers.elementary import exp_and_shortfall, log1p
from solvers.growth.elimination.gain import Problem, read_gain
from solvers.growth.elimination.workspace import (
    CLEARANCE,
    DIVERGED,
    FEMALE,
    GAIN,
    MALE,
    MALE_SHARE,
    MATING,
    POLE,
    READING_ROWS,
    STEP,
    U,
    blend,
    either,
    get_jet,
    put_jet,
    resolution,
)
from solvers.tiles import copy_in, get, put
from solvers.vectors import Vector, where


@inlined
def log_mean(female: Vector, male: Vector, power: Vector, weight: Vector) -> tuple[Vector, Vector]:
    """ln B from the logarithms of its arguments, which may be +∞, and the males' share in its slope."""
    plenty = where(male > female, weight, 1 - weight)  # the weight of the more numerous sex
    ratio, shortfall = exp_and_shortfall(where(male == female, 0.0, power * abs(male - female)))
    value = min(male, female) + log1p(-plenty * shortfall) / power
    share = plenty * ratio / (1 - plenty * shortfall)
    linear = (power == 0) | (weight == 0) | (weight == 1)
    mean = where(weight > 0, weight * male, 0.0) + where(weight < 1, (1 - weight) * female, 0.0)
    return where(linear, mean, value), where(linear, weight, where(male > female, share, 1 - share))


@compiled
def log_means(female: Floats, male: Floats, mating: Floats, out: Floats) -> None:
    for i in range(female.size):
        out[0, i], out[1, i] = log_mean(female[i], male[i] + mating[0, i], mating[1, i], mating[2, i])


@inlined
def load_mating(work: Floats, mating: Floats, start: int) -> None:
    for row in range(3):
        copy_in(work, MATING + row, mating[row], start)


@internal
def read_sexes(work: Floats, problem: Problem) -> None:
    for sex in range(2):
        read_gain(work, problem, sex)
        for row in range(READING_ROWS):
            put(work, (MALE if sex else FEMALE) + row, get(work, row))


@inlined
def sex_gain(work: Floats, reading: int) -> Vector:
    beyond = where(math.isnan(get(work, reading + STEP)), math.nan, math.inf)
    return where(get(work, reading + DIVERGED) == 0, get(work, reading + GAIN), beyond)


@internal
def read_couple(work: Floats, problem: Problem) -> None:
    """Fill the reading at row 0, MALE_SHARE and CLEARANCE."""
    read_sexes(work, problem)
    power, weight = get(work, MATING + 1), get(work, MATING + 2)
    female, male = sex_gain(work, FEMALE), sex_gain(work, MALE) + get(work, MATING)
    value, share = log_mean(female, male, power, weight)
    she, he, tiny = get_jet(work, FEMALE), get_jet(work, MALE), resolution(get(work, U))

    # How much larger u must be before each sex's lifetime sum converges.
    her_wall = where((female == math.inf) & (weight < 1), get(work, FEMALE + STEP), math.nan)
    his_wall = where((male == math.inf) & (weight > 0), get(work, MALE + STEP), math.nan)
    his_is_nearer = math.isnan(her_wall) | (his_wall < her_wall)
    wall = where(his_is_nearer, his_wall, her_wall)
    # A root that rounding cannot tell from a wall moves with the loop that makes the wall.
    on_wall = (value == math.inf) | (wall < 8 * tiny)
    share = where(on_wall, where(his_is_nearer, 1.0, 0.0), share)

    her_pole, his_pole = get(work, FEMALE + POLE), get(work, MALE + POLE)
    pole = where(abs(his_pole) < abs(her_pole), his_pole, her_pole)
    corner = max(abs(male - female), abs(1 / power)) / -min(she[2], he[2])
    clearance = where(max(female, male) < math.inf, min(abs(pole), max(corner, 1e5 * tiny)), abs(pole))

    she, he = either(share == 1, he, she), either(share == 0, she, he)
    jet = blend(value, she, he, share, where(power > -math.inf, power, 0.0))
    put_jet(work, GAIN, jet)
    put(work, DIVERGED, where(value == math.inf, 1.0, 0.0))
    step = where(value == math.inf, wall, value / -jet[2])
    put(work, STEP, where(math.isnan(female + male), math.nan, step))
    put(work, POLE, pole)
    put(work, MALE_SHARE, share)
    put(work, CLEARANCE, where(on_wall, 0.0, clearance))
