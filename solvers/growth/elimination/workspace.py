"""The rows of the tile in which roots are found.

A jet fills six rows: the logarithm of a gain, and its derivatives in s, u, ss, su and uu.
"""

from solvers.arrays import Floats
from solvers.compiler import inlined
from solvers.tiles import get, put, tiles
from solvers.vectors import Truths, Vector, where

Jet = tuple[Vector, Vector, Vector, Vector, Vector, Vector]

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
MATING = 41  # the rows of `Model.mating_arrays`
KERNELS = 44  # three rows per kernel kernel_id; then a row per edge, for its log rate; then the registers


def workspace(kernel_ids: int, edges: int, registers: int) -> Floats:
    (work,) = tiles(1, KERNELS + 3 * kernel_ids + edges + 6 * registers)
    work[:] = 0  # which is the kernel_id that does not move, and the register ONE
    return work


@inlined
def get_jet(work: Floats, row: int) -> Jet:
    return (
        get(work, row),
        get(work, row + 1),
        get(work, row + 2),
        get(work, row + 3),
        get(work, row + 4),
        get(work, row + 5),
    )


@inlined
def put_jet(work: Floats, row: int, jet: Jet) -> None:
    put(work, row, jet[0])
    put(work, row + 1, jet[1])
    put(work, row + 2, jet[2])
    put(work, row + 3, jet[3])
    put(work, row + 4, jet[4])
    put(work, row + 5, jet[5])


@inlined
def either(condition: Truths, a: Jet, b: Jet) -> Jet:
    return (
        where(condition, a[0], b[0]),
        where(condition, a[1], b[1]),
        where(condition, a[2], b[2]),
        where(condition, a[3], b[3]),
        where(condition, a[4], b[4]),
        where(condition, a[5], b[5]),
    )


@inlined
def blend(value: Vector, a: Jet, b: Jet, share: Vector, spread: Vector) -> Jet:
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
def resolution(u: Vector) -> Vector:
    """The smallest difference in u that is not rounding."""
    return 1e-14 * (1 + abs(u))
