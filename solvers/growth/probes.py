"""Compiled evaluations at a given (s, u), without a search for the root."""

from solvers.arrays import Floats
from solvers.compiler import compiled
from solvers.growth.gain import Problem, load_tile, read_gain, trace_back
from solvers.growth.lanes import CLEARANCE, DIVERGED, FEMALE, GAIN, KERNELS, LANES, MALE, MALE_SHARE, get
from solvers.growth.mating import read_couple, read_sexes, sex_gain


@compiled
def tangents(problem: Problem, u: Floats, slope: Floats, work: Floats, out: Floats) -> None:
    """Per cell and sex: the deciding loop's log gain, its slope along du/ds = `slope`, and if it is inner."""
    for start in range(0, u.size, LANES):
        load_tile(work, problem, start, u)
        read_sexes(work, problem)
        for lane in range(min(LANES, u.size - start)):
            cell = start + lane
            for sex, reading in enumerate((FEMALE, MALE)):
                out[cell, sex, 0] = get(work, reading + GAIN, lane)
                out[cell, sex, 1] = get(work, reading + 1, lane) + slope[cell] * get(work, reading + 2, lane)
                out[cell, sex, 2] = get(work, reading + DIVERGED, lane)


@compiled
def flows(
    problem: Problem, mating: Floats | None, u: Floats, work: Floats, out: Floats, gains: Floats
) -> None:
    """At a root: ∂u/∂ln(rate) by sex, edge and cell. For two sexes, `gains` gets each one's and ∂u/∂ln B."""
    rates = KERNELS + 3 * (problem.moments.shape[0] + 1)
    for start in range(0, u.size, LANES):
        count = min(LANES, u.size - start)
        load_tile(work, problem, start, u)
        if mating is not None:
            read_couple(work, problem, mating, start)
            for lane in range(count):
                per_gain, share = -1 / get(work, GAIN + 2, lane), get(work, MALE_SHARE, lane)
                gains[0, start + lane] = sex_gain(work, FEMALE, lane)
                gains[1, start + lane] = sex_gain(work, MALE, lane)
                gains[2, start + lane] = per_gain if get(work, CLEARANCE, lane) > 0 else 0.0
                out[0, 0, start + lane], out[1, 0, start + lane] = (1 - share) * per_gain, share * per_gain
        for sex in range(len(out)):
            if sex:
                load_tile(work, problem, start, u)  # tracing back overwrote the rates
            read_gain(work, problem, sex)
            trace_back(work, problem, 0)
            for lane in range(count):
                scale = -1 / get(work, GAIN + 2, lane) if mating is None else out[sex, 0, start + lane]
                for edge in range(len(problem.edges)):
                    out[sex, edge, start + lane] = scale * get(work, rates + edge, lane) if scale else 0.0
