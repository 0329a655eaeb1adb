"""Run an elimination program on a group of cells, at one s and one u for each."""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import inlined, internal
from solvers.growth.elimination.gain import Gain, either, in_parallel, in_series, repeated, resolution
from solvers.growth.elimination.plan import ACCUMULATE, CLOSE, LOAD, MULTIPLY, REPEAT
from solvers.vectors import WIDTH, State, Truths, Vector, count, load, vector, where

_NEVER_DIES = -1e-13  # a loop without births whose log gain is this close to 0 has a gain of 1


class Problem(NamedTuple):
    """A program, the cells to run it on, and memory for one group of them."""

    program: Ints  # see `plan`
    columns: Ints  # per edge: where its rate is in a row of `log_rates`
    counted: Floats  # per edge: 1 if it carries a factor e^{-u}, and else 0
    kernel_ids: Ints  # by sex and edge
    log_rates: Floats  # rows that cells share
    rows: Ints  # per cell: its row of `log_rates`
    moments: Floats  # see `ClassCurve.moments`
    kernels: Floats  # the memory of a `Kernel` per id; that of id 0, which does not move, stays 0
    edges: Floats  # the memory of a `Value` per edge: its log rate
    registers: Floats  # the memory of each `Register`; that of ONE stays 0
    tape: Floats  # the memory of a `Value` per instruction, for `trace_back`; empty if that will not run


# Entry points take the fields of a `Problem` as a plain tuple, because numba is slow to type a named one.
Fields = tuple[Ints, Ints, Floats, Ints, Floats, Ints, Floats, Floats, Floats, Floats, Floats]


class Kernel(State):
    log_m: Vector
    slope: Vector
    curvature: Vector


class Register(State):
    gain: Gain


class Value(State):
    value: Vector


class Loops(State):
    """What one run of a program finds.

    One loop decides u. That is the class's last loop, unless an inner loop has a gain of 1 or more: the sum
    over its turns then diverges, and u must first grow until it no longer does.
    """

    gain: Gain  # of the deciding loop
    diverges: Truths  # the deciding loop is an inner one, or a kernel's m(s) does not exist
    step: Vector  # Newton's step in u to where the deciding loop's gain is 1; +∞ if no u will do
    to_divergence: Vector  # the greatest such step among the inner loops; negative if all converge
    instruction: Vector  # that at which the deciding loop was found


@internal
def load_group(problem: Problem, start: int) -> None:
    """Copy in the kernels and rates of the cells from `start` on."""
    for index in range(len(problem.moments)):
        kernel, moments = Kernel(problem.kernels, index + 1), problem.moments[index]
        kernel.log_m = load(moments[0], start)
        kernel.slope = load(moments[1], start)
        kernel.curvature = load(moments[2], start)

    rows, differing_bits = problem.rows[start : start + WIDTH], 0
    for cell in range(rows.size):
        differing_bits |= rows[cell] ^ rows[0]
    for edge in range(problem.columns.size):
        rates = problem.log_rates[:, np.uint64(problem.columns[edge])]  # unsigned indices are faster
        Value(problem.edges, edge).value = rates[rows[-1]]
        if differing_bits:
            for cell in range(rows.size):
                problem.edges[edge, 0, cell] = rates[np.uint64(rows[cell])]


@inlined
def _missing_kernel(problem: Problem, sex: int) -> Vector:
    """0 where all of a sex's kernels have an m(s). Elsewhere ln m of one that has none: +∞ or NaN."""
    missing, previous = vector(0.0), 0
    for kernel_id in problem.kernel_ids[sex]:
        if kernel_id != 0 and kernel_id != previous:
            log_m, previous = Kernel(problem.kernels, kernel_id).log_m, kernel_id
            missing = where(log_m < math.inf, missing, log_m)
    return missing


@inlined
def _edge_gain(problem: Problem, edge: int, sex: int, u: Vector) -> Gain:
    """g = ln rate + ln m(s), less u if the edge is counted."""
    kernel, counted = Kernel(problem.kernels, problem.kernel_ids[sex, edge]), problem.counted[edge]
    g = Value(problem.edges, edge).value + kernel.log_m - counted * u
    return Gain(g, kernel.slope, vector(-counted), kernel.curvature, vector(0.0), vector(0.0))


@inlined
def _decide(condition: Truths, found: Loops, loop: Gain, step: Vector, instruction: int) -> None:
    if count(condition):
        found.gain = either(condition, loop, found.gain)
        found.step = where(condition, step, found.step)
        found.instruction = where(condition, instruction, found.instruction)


@inlined
def _test_inner_loop(found: Loops, loop: Gain, u: Vector, instruction: int) -> None:
    """The first inner loop that diverges decides. Without a counted edge, no u can change its gain."""
    whatever_u = where(loop.g > _NEVER_DIES, math.inf, -math.inf)
    step = where(loop.du < 0, loop.g / -loop.du, whatever_u)
    converged_so_far = ~found.diverges
    diverges = converged_so_far & (step > -resolution(u))
    _decide(diverges, found, loop, step, instruction)
    found.diverges = found.diverges | diverges
    found.to_divergence = where(converged_so_far & (step > found.to_divergence), step, found.to_divergence)


@inlined
def _record(problem: Problem, instruction: int, derivative: Vector) -> None:
    if len(problem.tape):
        Value(problem.tape, instruction).value = derivative


@internal
def run(problem: Problem, sex: int, u: Vector, found: Loops) -> None:
    """Find the deciding loop of the loaded group, with the kernels of one sex."""
    program, registers = problem.program, problem.registers
    missing, zero = _missing_kernel(problem, sex), vector(0.0)
    found.gain = Gain(missing, zero, zero, zero, zero, zero)
    found.diverges = missing != 0
    found.step = where(missing == 0, -math.inf, missing)
    found.to_divergence = -math.inf
    found.instruction = -1.0
    for k in range(len(program)):
        code, result, a, b = program[k, 0], Register(registers, program[k, 1]), program[k, 2], program[k, 3]
        if code == LOAD:
            result.gain = _edge_gain(problem, a, sex, u)
        elif code == MULTIPLY:
            result.gain = in_series(Register(registers, a).gain, Register(registers, b).gain)
        elif code == ACCUMULATE:
            path = in_series(Register(registers, a).gain, Register(registers, b).gain)
            result.gain, share = in_parallel(result.gain, path)
            _record(problem, k, share)
        elif code == REPEAT:
            _test_inner_loop(found, result.gain, u, k)
            result.gain, turns = repeated(result.gain)
            _record(problem, k, turns)
        elif code == CLOSE:
            step = result.gain.g / -result.gain.du
            _decide(~found.diverges & (step > found.step), found, result.gain, step, k)


@internal
def trace_back(problem: Problem, found: Loops, by_register: Floats, by_edge: Floats) -> None:
    """After `run`, find ∂g/∂ln(rate) of the deciding loop for all edges at once, by the chain rule.

    Going backwards through the program, `by_register` holds the derivative of g by each register's content.
    It and `by_edge` are the memory of a `Value` each.
    """
    program = problem.program
    for register in range(len(by_register)):
        Value(by_register, register).value = 0.0
    for k in range(len(program) - 1, -1, -1):
        code, result, a, b = program[k, 0], Value(by_register, program[k, 1]), program[k, 2], program[k, 3]
        if code == LOAD:
            Value(by_edge, a).value = result.value
            result.value = 0.0
            continue
        passed_on = result.value
        if code in (ACCUMULATE, REPEAT):  # an unused result may hold anything, even NaN
            passed_on = where(passed_on == 0, 0.0, passed_on * Value(problem.tape, k).value)
        if code in (MULTIPLY, ACCUMULATE):
            result.value = result.value - passed_on
            for operand in (Value(by_register, a), Value(by_register, b)):
                operand.value = operand.value + passed_on
        else:
            result.value = where(found.instruction == k, 1.0, passed_on)
