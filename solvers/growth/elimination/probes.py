"""Compiled evaluations at a given (s, u), without a search for the root."""

from solvers.arrays import Floats
from solvers.compiler import compiled
from solvers.growth.elimination.gain import Fields, Problem, first_rate, load_tile, read_gain, trace_back
from solvers.growth.elimination.mating import load_mating, read_couple, sex_gain
from solvers.growth.elimination.workspace import CLEARANCE, DIVERGED, FEMALE, GAIN, MALE, MALE_SHARE, RESULT
from solvers.tiles import copy_in, copy_out, get, put
from solvers.vectors import LANES, where


@compiled
def tangents(fields: Fields, u: Floats, slope: Floats, work: Floats, out: Floats) -> None:
    """By sex: the deciding loop's log gain, its slope along du/ds = `slope`, and whether it is inner."""
    problem = Problem(*fields)
    for start in range(0, u.size, LANES):
        load_tile(work, problem, start, u)
        for sex in range(2):
            read_gain(work, problem, sex)
            copy_in(work, RESULT, slope, start)
            put(work, RESULT, get(work, GAIN + 1) + get(work, RESULT) * get(work, GAIN + 2))
            for k, row in enumerate((GAIN, RESULT, DIVERGED)):
                copy_out(work, row, out[sex, k], start)


@compiled
def elasticities(
    fields: Fields, mating: Floats | None, u: Floats, work: Floats, out: Floats, gains: Floats
) -> None:
    """At a root: ∂u/∂ln(rate) by sex, edge and cell. For two sexes, `gains` gets each one's and ∂u/∂ln B."""
    problem = Problem(*fields)
    rates = first_rate(problem)
    for start in range(0, u.size, LANES):
        load_tile(work, problem, start, u)
        if mating is not None:
            load_mating(work, mating, start)
            read_couple(work, problem)
            per_gain, share = -1 / get(work, GAIN + 2), get(work, MALE_SHARE)
            put(work, RESULT, sex_gain(work, FEMALE))
            put(work, RESULT + 1, sex_gain(work, MALE))
            put(work, RESULT + 2, where(get(work, CLEARANCE) > 0, per_gain, 0.0))
            for k in range(3):
                copy_out(work, RESULT + k, gains[k], start)
            put(work, RESULT, (1 - share) * per_gain)
            put(work, RESULT + 1, share * per_gain)
        for sex in range(len(out)):
            if sex:
                load_tile(work, problem, start, u)  # tracing back overwrote the rates
            read_gain(work, problem, sex)
            trace_back(work, problem)
            scale = -1 / get(work, GAIN + 2) if mating is None else get(work, RESULT + sex)
            for edge in range(len(problem.edges)):
                put(work, rates + edge, where(scale == 0, 0.0, scale * get(work, rates + edge)))
                copy_out(work, rates + edge, out[sex, edge], start)
