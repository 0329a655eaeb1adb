"""Run an elimination program on a tile of cells. Gains are logarithms throughout, so nothing overflows."""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import inlined, internal
from solvers.elementary import exp, exp_and_shortfall, log
from solvers.growth.elimination.plan import ACCUMULATE, LOAD, MULTIPLY, REPEAT
from solvers.growth.elimination.workspace import (
    BROKEN,
    DIVERGED,
    GAIN,
    KERNELS,
    OWNER,
    POLE,
    STEP,
    Jet,
    U,
    blend,
    either,
    get_jet,
    put_jet,
    resolution,
)
from solvers.tiles import copy_in, get, put, put_if
from solvers.vectors import LANES, Truths, Vector, where

COLUMN, COUNTED, KERNEL_ID = 0, 1, 2  # columns of `Problem.edges`; the males' kernel_id follows the females'
_NEVER_DIES = -1e-13  # a loop without births this close to a gain of 1 has it, but for rounding


class Problem(NamedTuple):
    program: Ints
    edges: Ints
    log_rates: Floats  # rows that cells share
    rows: Ints  # each cell's row
    moments: Floats  # kernel_id, derivative, cell; kernel_id 0 is left out
    tape: Floats  # per instruction, what its derivative needs; a single row if nobody will read it


# The fields of a `Problem`, as entry points take them: numba is slow to type a named tuple.
Fields = tuple[Ints, Ints, Floats, Ints, Floats, Floats]


@inlined
def first_rate(problem: Problem) -> int:
    """The row of the first edge's log rate."""
    return KERNELS + 3 * (len(problem.moments) + 1)


@internal
def load_tile(work: Floats, problem: Problem, start: int, u: Floats) -> None:
    """Copy in the cells from `start` on."""
    edges, rates = problem.edges, first_rate(problem)
    copy_in(work, U, u, start)
    for kernel_id in range(len(problem.moments)):
        for order in range(3):
            copy_in(work, KERNELS + 3 * (kernel_id + 1) + order, problem.moments[kernel_id, order], start)
    rows, differences = problem.rows[start : start + LANES], 0
    for lane in range(rows.size):
        differences |= rows[lane] ^ rows[0]
    for edge in range(len(edges)):
        column = problem.log_rates[:, np.uint64(edges[edge, COLUMN])]
        put(work, rates + edge, column[rows[-1]])
        for lane in range(rows.size if differences else 0):
            work[np.uint64((rates + edge) * LANES + lane)] = column[np.uint64(rows[lane])]
    for sex in range(edges.shape[1] - KERNEL_ID):
        put(work, BROKEN + sex, 0.0)
        previous = 0
        for edge in range(len(edges)):
            kernel_id = edges[edge, KERNEL_ID + sex]
            if kernel_id and kernel_id != previous:
                previous, value = kernel_id, get(work, KERNELS + 3 * kernel_id)
                put_if(~(value < math.inf), work, BROKEN + sex, value)


@inlined
def _product(a: Jet, b: Jet) -> Jet:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5]


@inlined
def _decide(condition: Truths, work: Floats, loop: Jet, step: Vector, instruction: int) -> None:
    if sum(condition):
        put_jet(work, GAIN, either(condition, loop, get_jet(work, GAIN)))
        put_if(condition, work, STEP, step)
        put_if(condition, work, OWNER, instruction)


@inlined
def _repeat(work: Floats, result: int, instruction: int) -> Vector:
    """Sum over any number of turns round an inner loop, and return their mean number."""
    loop = get_jet(work, result)
    value, ds, du, dss, dsu, duu = loop
    step = where(du < 0, value / -du, where(value > _NEVER_DIES, math.inf, -math.inf))
    alive = get(work, DIVERGED) == 0
    diverges = alive & (step > -resolution(get(work, U)))
    _decide(diverges, work, loop, step, instruction)
    put_if(diverges, work, DIVERGED, 1.0)
    put_if(alive & (step > get(work, POLE)), work, POLE, step)
    gain, leak = exp_and_shortfall(min(value, -1e-16))
    turns = gain / leak
    bend = turns * (1 + turns)
    second = turns * dss + bend * ds * ds, turns * dsu + bend * ds * du, turns * duu + bend * du * du
    put_jet(work, result, (-log(leak), turns * ds, turns * du, second[0], second[1], second[2]))
    return turns


@internal
def read_gain(work: Floats, problem: Problem, sex: int) -> None:
    """Fill the reading at row 0 for the kernels of one sex, at the u in row U."""
    program, edges, tape = problem.program, problem.edges, problem.tape
    rates = first_rate(problem)
    registers = rates + len(edges)
    broken = get(work, BROKEN + sex)
    put(work, DIVERGED, where(broken == 0, 0.0, 1.0))
    put(work, STEP, where(broken == 0, -math.inf, broken))
    put(work, GAIN, broken)
    put(work, POLE, -math.inf)
    for k in range(len(program)):
        code, result = program[k, 0], registers + 6 * program[k, 1]
        a, b = registers + 6 * program[k, 2], registers + 6 * program[k, 3]
        note = k if tape.size > LANES else 0
        if code == LOAD:
            edge = program[k, 2]
            kernel, counted = KERNELS + 3 * edges[edge, KERNEL_ID + sex], float(edges[edge, COUNTED])
            value = get(work, rates + edge) + get(work, kernel) - counted * get(work, U)
            put_jet(work, result, (value, get(work, kernel + 1), -counted, get(work, kernel + 2), 0.0, 0.0))
        elif code == MULTIPLY:
            put_jet(work, result, _product(get_jet(work, a), get_jet(work, b)))
        elif code == ACCUMULATE:
            old, new = get_jet(work, result), _product(get_jet(work, a), get_jet(work, b))
            odds = exp(-abs(old[0] - new[0]))
            share = where(new[0] > old[0], 1.0, odds) / (1 + odds)
            put_jet(work, result, blend(max(old[0], new[0]) + log(1 + odds), old, new, share, 1.0))
            put(tape, note, share)
        elif code == REPEAT:
            put(tape, note, _repeat(work, result, k))
        else:
            loop = get_jet(work, result)
            step = loop[0] / -loop[2]
            _decide((get(work, DIVERGED) == 0) & (step > get(work, STEP)), work, loop, step, k)


@internal
def trace_back(work: Floats, problem: Problem) -> None:
    """After `read_gain`, overwrite each edge's row of log rates with the log gain's derivative by it."""
    program, tape, rates = problem.program, problem.tape, first_rate(problem)
    registers = rates + len(problem.edges)
    work[registers * LANES :] = 0.0
    for k in range(len(program) - 1, -1, -1):
        code, result = program[k, 0], registers + 6 * program[k, 1]
        total = get(work, result)
        part = total if code in (LOAD, MULTIPLY) else where(total == 0, 0.0, total * get(tape, k))
        if code == LOAD:
            put(work, rates + program[k, 2], total)
            put(work, result, 0.0)
        elif code in (MULTIPLY, ACCUMULATE):
            put(work, result, total - part)
            for operand in (registers + 6 * program[k, 2], registers + 6 * program[k, 3]):
                put(work, operand, get(work, operand) + part)
        else:
            put(work, result, where(get(work, OWNER) == k, 1.0, part))
    work[registers * LANES :] = 0.0  # the register ONE collected derivatives too
