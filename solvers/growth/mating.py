"""Join the two sexes' loop gains through the mating function."""

import math

from solvers.arrays import Floats
from solvers.compiler import compiled, inlined, internal
from solvers.growth.gain import Problem, read_gain
from solvers.growth.lanes import (
    CLEARANCE,
    DIVERGED,
    FEMALE,
    GAIN,
    LANES,
    MALE,
    MALE_SHARE,
    POLE,
    READING_ROWS,
    STEP,
    U,
    blend,
    get,
    get_jet,
    put,
    put_jet,
    resolution,
)


@internal
def log_mean(female: float, male: float, power: float, weight: float) -> tuple[float, float]:
    """ln B from the logarithms of its arguments, which may be +∞, and the males' share in its slope."""
    if weight == 0 or weight == 1:
        return (male if weight else female), weight
    if power == 0:
        return weight * male + (1 - weight) * female, weight
    if male == female:
        return male, weight
    plenty = weight if male > female else 1 - weight  # the weight of the more numerous sex
    shortfall = math.expm1(power * abs(male - female))
    share = plenty * (1 + shortfall) / (1 + plenty * shortfall)
    return min(male, female) + math.log1p(plenty * shortfall) / power, share if male > female else 1 - share


@compiled
def log_means(female: Floats, male: Floats, mating: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = log_mean(female[i], male[i] + mating[i, 0], mating[i, 1], mating[i, 2])[0]


@internal
def read_sexes(work: Floats, problem: Problem) -> None:
    for sex in range(2):
        read_gain(work, problem, sex)
        for row in range(READING_ROWS):
            for lane in range(LANES):
                put(work, (MALE if sex else FEMALE) + row, lane, get(work, row, lane))


@inlined
def sex_gain(work: Floats, reading: int, lane: int) -> float:
    if get(work, reading + DIVERGED, lane) == 0:
        return get(work, reading + GAIN, lane)
    return math.nan if math.isnan(get(work, reading + STEP, lane)) else math.inf


@internal
def read_couple(work: Floats, problem: Problem, mating: Floats, start: int) -> None:
    """Fill the reading at row 0, MALE_SHARE and CLEARANCE. `mating` has a row per cell."""
    read_sexes(work, problem)
    for lane in range(LANES):
        cell = min(start + lane, len(mating) - 1)
        advantage, power, weight = mating[cell, 0], mating[cell, 1], mating[cell, 2]
        female, male = sex_gain(work, FEMALE, lane), sex_gain(work, MALE, lane) + advantage
        value, share = log_mean(female, male, power, weight)
        she, he = get_jet(work, FEMALE, lane), get_jet(work, MALE, lane)
        tiny = resolution(get(work, U, lane))

        # How much larger u must be before each sex's lifetime sum converges.
        her_wall = get(work, FEMALE + STEP, lane) if female == math.inf and weight < 1 else math.nan
        his_wall = get(work, MALE + STEP, lane) if male == math.inf and weight > 0 else math.nan
        his_is_nearer = math.isnan(her_wall) or his_wall < her_wall
        wall = his_wall if his_is_nearer else her_wall
        her_pole, his_pole = get(work, FEMALE + POLE, lane), get(work, MALE + POLE, lane)
        pole = his_pole if abs(his_pole) < abs(her_pole) else her_pole
        clearance = abs(pole)
        if value == math.inf or wall < 8 * tiny:
            # A root that rounding cannot tell from a wall moves with the loop that makes the wall.
            share, clearance = 1.0 if his_is_nearer else 0.0, 0.0
        elif max(female, male) < math.inf:
            corner = max(abs(male - female), -1 / power if power else math.inf) / -min(she[2], he[2])
            clearance = min(clearance, max(corner, 1e5 * tiny))
        if share == 0 or share == 1:
            she = he = he if share else she
        jet = blend(value, she, he, share, power if power > -math.inf else 0.0)
        put_jet(True, work, GAIN, lane, jet)
        put(work, DIVERGED, lane, value == math.inf)
        step = wall if value == math.inf else value / -jet[2]
        put(work, STEP, lane, math.nan if math.isnan(female + male) else step)
        put(work, POLE, lane, pole)
        put(work, MALE_SHARE, lane, share)
        put(work, CLEARANCE, lane, clearance)
