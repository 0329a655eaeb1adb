"""Run an elimination program on a tile of cells. Gains are logarithms throughout, so nothing overflows."""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import inlined, internal
from solvers.elementary import exp, exp_and_shortfall, log
from solvers.growth.lanes import (
    BROKEN,
    DIVERGED,
    GAIN,
    KERNELS,
    LANES,
    OWNER,
    POLE,
    STEP,
    Jet,
    U,
    blend,
    get,
    get_jet,
    put,
    put_if,
    put_jet,
    resolution,
)
from solvers.growth.plan import ACCUMULATE, LOAD, MULTIPLY, REPEAT

COLUMN, COUNTED, SLOT = 0, 1, 2  # columns of `Problem.edges`; the males' slot follows the females'
_NEVER_DIES = -1e-13  # a loop without births this close to a gain of 1 has it, but for rounding


class Problem(NamedTuple):
    program: Ints
    edges: Ints
    log_rates: Floats  # rows that cells share
    rows: Ints  # each cell's row
    moments: Floats  # slot, derivative, cell; slot 0 is left out
    tape: Floats  # per instruction, what its derivative needs; a single row if nobody will read it


@internal
def load_tile(work: Floats, problem: Problem, start: int, u: Floats) -> None:
    """Copy in the cells from `start` on. Spare lanes repeat the last cell."""
    slots, last = problem.moments.shape[0], problem.rows.size - 1
    count = min(LANES, last + 1 - start)
    for row in range(3 * slots):
        values = problem.moments[row // 3, row % 3]
        for lane in range(count):
            put(work, KERNELS + 3 + row, lane, values[np.uint64(start + lane)])
        for lane in range(count, LANES):
            put(work, KERNELS + 3 + row, lane, values[last])
    for lane in range(LANES):
        put(work, U, lane, u[np.uint64(min(start + lane, last))])
        put(work, BROKEN, lane, 0.0)
        put(work, BROKEN + 1, lane, 0.0)
    rates = KERNELS + 3 * (slots + 1)
    for lane in range(LANES):
        values = problem.log_rates[np.uint64(problem.rows[np.uint64(min(start + lane, last))])]
        for edge in range(len(problem.edges)):
            put(work, rates + edge, lane, values[np.uint64(problem.edges[edge, COLUMN])])
    for sex in range(problem.edges.shape[1] - SLOT):
        previous = 0
        for edge in range(len(problem.edges)):
            slot = problem.edges[edge, SLOT + sex]
            if slot and slot != previous:
                previous = slot
                for lane in range(LANES):
                    value = get(work, KERNELS + 3 * slot, lane)
                    put_if(not value < math.inf, work, BROKEN + sex, lane, value)


@inlined
def _product(a: Jet, b: Jet) -> Jet:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5]


@inlined
def _decide(condition: bool, work: Floats, lane: int, loop: Jet, step: float, instruction: int) -> None:
    put_jet(condition, work, GAIN, lane, loop)
    put_if(condition, work, STEP, lane, step)
    put_if(condition, work, OWNER, lane, instruction)


@internal
def read_gain(work: Floats, problem: Problem, sex: int) -> None:
    """Fill the reading at row 0 for the kernels of one sex, at the u in row U."""
    program, edges, tape = problem.program, problem.edges, problem.tape
    rates = KERNELS + 3 * (problem.moments.shape[0] + 1)
    registers = rates + len(edges)
    for lane in range(LANES):
        broken = get(work, BROKEN + sex, lane)
        put(work, DIVERGED, lane, 0.0 if broken == 0 else 1.0)
        put(work, STEP, lane, -math.inf if broken == 0 else broken)
        put(work, GAIN, lane, broken)
        put(work, POLE, lane, -math.inf)

    for k in range(len(program)):
        code, result = program[k, 0], registers + 6 * program[k, 1]
        a, b = registers + 6 * program[k, 2], registers + 6 * program[k, 3]
        note = k if tape.size > LANES else 0
        if code == LOAD:
            edge = program[k, 2]
            kernel, counted = KERNELS + 3 * edges[edge, SLOT + sex], float(edges[edge, COUNTED])
            for lane in range(LANES):
                value = get(work, rates + edge, lane) + get(work, kernel, lane) - counted * get(work, U, lane)
                jet = value, get(work, kernel + 1, lane), -counted, get(work, kernel + 2, lane), 0.0, 0.0
                put_jet(True, work, result, lane, jet)
        elif code == MULTIPLY:
            for lane in range(LANES):
                put_jet(True, work, result, lane, _product(get_jet(work, a, lane), get_jet(work, b, lane)))
        elif code == ACCUMULATE:
            for lane in range(LANES):
                old, new = (
                    get_jet(work, result, lane),
                    _product(get_jet(work, a, lane), get_jet(work, b, lane)),
                )
                odds = exp(-abs(old[0] - new[0]))
                share = (1.0 if new[0] > old[0] else odds) / (1 + odds)
                put_jet(
                    True, work, result, lane, blend(max(old[0], new[0]) + log(1 + odds), old, new, share, 1.0)
                )
                put(tape, note, lane, share)
        elif code == REPEAT:
            for lane in range(LANES):
                loop = get_jet(work, result, lane)
                value, ds, du, dss, dsu, duu = loop
                step = value / -du if du < 0 else math.inf if value > _NEVER_DIES else -math.inf
                alive = get(work, DIVERGED, lane) == 0
                diverges = alive & (step > -resolution(get(work, U, lane)))
                _decide(diverges, work, lane, loop, step, k)
                put_if(diverges, work, DIVERGED, lane, 1.0)
                put_if(alive & (step > get(work, POLE, lane)), work, POLE, lane, step)
                gain, leak = exp_and_shortfall(min(value, -1e-16))
                turns = gain / leak
                bend = turns * (1 + turns)
                jet = (
                    -log(leak),
                    turns * ds,
                    turns * du,
                    turns * dss + bend * ds * ds,
                    turns * dsu + bend * ds * du,
                    turns * duu + bend * du * du,
                )
                put_jet(True, work, result, lane, jet)
                put(tape, note, lane, turns)
        else:
            for lane in range(LANES):
                loop = get_jet(work, result, lane)
                step = loop[0] / -loop[2]
                _decide(
                    (get(work, DIVERGED, lane) == 0) & (step > get(work, STEP, lane)),
                    work,
                    lane,
                    loop,
                    step,
                    k,
                )


@internal
def trace_back(work: Floats, problem: Problem, reading: int) -> None:
    """Overwrite each edge's row of log rates with the derivative of a reading's log gain by it.

    The tape must be that of the same reading.
    """
    program, tape = problem.program, problem.tape
    rates = KERNELS + 3 * (problem.moments.shape[0] + 1)
    registers = rates + len(problem.edges)
    work[registers * LANES :] = 0.0
    for k in range(len(program) - 1, -1, -1):
        code, result = program[k, 0], registers + 6 * program[k, 1]
        a, b = registers + 6 * program[k, 2], registers + 6 * program[k, 3]
        if code == LOAD:
            for lane in range(LANES):
                put(work, rates + program[k, 2], lane, get(work, result, lane))
                put(work, result, lane, 0.0)
        elif code in (MULTIPLY, ACCUMULATE):
            for lane in range(LANES):
                total = get(work, result, lane)
                share = get(tape, k, lane)
                part = total if code == MULTIPLY or total == 0 else total * share
                put(work, result, lane, total - part)
                put(work, a, lane, get(work, a, lane) + part)
                put(work, b, lane, get(work, b, lane) + part)
        else:
            for lane in range(LANES):
                total, turns = get(work, result, lane), get(tape, k, lane)
                total = total if total == 0 else total * turns
                put(work, result, lane, 1.0 if get(work, reading + OWNER, lane) == k else total)
    work[registers * LANES :] = 0.0  # the register ONE collected derivatives too
