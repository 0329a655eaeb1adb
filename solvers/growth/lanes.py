"""The workspace in which LANES cells are solved side by side, so that one instruction serves many.

It is one flat array, read as rows of LANES values. A jet fills six rows: the logarithm of a gain, and
its derivatives in s, u, ss, su and uu. With the row length fixed at compile time, the compiler can
prove that rows do not overlap, which it must before it vectorises a loop.
"""

import numpy as np

from solvers.arrays import Floats
from solvers.compiler import inlined

LANES = 32
Jet = tuple[float, float, float, float, float, float]

# A reading is what one run of the program found. These are offsets within it.
GAIN = 0  # the jet of the deciding loop
DIVERGED = 6  # 1 if an inner loop has a gain of 1 or more; it is then the deciding one
STEP = 7  # Newton's step in u for the deciding loop
POLE = 8  # the greatest such step among inner loops
OWNER = 9  # the instruction that closed the deciding loop
READING_ROWS = 10

# The latest reading is at row 0.
FEMALE, MALE = 10, 20
MALE_SHARE = 30  # the males' part in the mating function's derivative
CLEARANCE = 31  # distance in u to the nearest pole or corner
U, LOW, HIGH, DONE = 32, 33, 34, 35
RESULT = 36  # u and its two derivatives in s
BROKEN = 39  # per sex: infinity or NaN if a kernel is, else 0
KERNELS = 41  # three rows per kernel slot; then a row per edge, for its log rate; then the registers


def workspace(slots: int, edges: int, registers: int) -> Floats:
    size = (KERNELS + 3 * slots + edges + 6 * registers) * LANES
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8  # vectors load fastest from a cache line's start
    return memory[start : start + size]


@inlined
def get(work: Floats, row: int, lane: int) -> float:
    return work[np.uint64(row * LANES + lane)]  # unsigned, or numba checks for a negative index


@inlined
def put(work: Floats, row: int, lane: int, value: float) -> None:
    work[np.uint64(row * LANES + lane)] = value


@inlined
def put_if(condition: bool, work: Floats, row: int, lane: int, value: float) -> None:
    old = get(work, row, lane)
    put(work, row, lane, value if condition else old)


@inlined
def get_jet(work: Floats, row: int, lane: int) -> Jet:
    return (
        get(work, row, lane),
        get(work, row + 1, lane),
        get(work, row + 2, lane),
        get(work, row + 3, lane),
        get(work, row + 4, lane),
        get(work, row + 5, lane),
    )


@inlined
def put_jet(condition: bool, work: Floats, row: int, lane: int, jet: Jet) -> None:
    put_if(condition, work, row, lane, jet[0])
    put_if(condition, work, row + 1, lane, jet[1])
    put_if(condition, work, row + 2, lane, jet[2])
    put_if(condition, work, row + 3, lane, jet[3])
    put_if(condition, work, row + 4, lane, jet[4])
    put_if(condition, work, row + 5, lane, jet[5])


@inlined
def blend(value: float, a: Jet, b: Jet, share: float, spread: float) -> Jet:
    """The jet of a mean of two gains, given its value and the share of `b` in its derivative."""
    ds, du = b[1] - a[1], b[2] - a[2]
    rest = 1 - share
    between = spread * share * rest
    return (
        value,
        rest * a[1] + share * b[1],
        rest * a[2] + share * b[2],
        rest * a[3] + share * b[3] + between * ds * ds,
        rest * a[4] + share * b[4] + between * ds * du,
        rest * a[5] + share * b[5] + between * du * du,
    )


@inlined
def resolution(u: float) -> float:
    """The smallest difference in u that is not rounding."""
    return 1e-14 * (1 + abs(u))
