"""Compute WIDTH cells at once, so that one processor instruction serves many of them.

Left to itself, the compiler vectorises a loop with many conditions only now and then, and the loop runs ten
times slower when it does not. So compiled code takes the cells in groups, and holds each quantity of a group
in one `Vector`:

    for start in range(0, x.size, WIDTH):
        value = load(x, start)
        store(out, start, where(value > 0, sqrt(value), 0.0))

A `Vector` takes arithmetic, comparisons and `abs`, mixed freely with plain numbers. Comparisons give
`Truths`, which take `&`, `|` and `~`. `where` stands in for `if`, and a `State` keeps vectors by name.

`operations` defines all this in plain NumPy, and that is what runs with NUMBA_DISABLE_JIT=1.
`machine_code` teaches numba to compile the same names.
"""

from solvers.compiler import COMPILING
from solvers.vectors.operations import (
    WIDTH,
    State,
    Truths,
    Vector,
    count,
    isnan,
    load,
    maximum,
    minimum,
    shifted_bits,
    sqrt,
    store,
    vector,
    where,
)

if COMPILING:
    from solvers.vectors import machine_code  # noqa: F401

__all__ = [
    "WIDTH",
    "State",
    "Truths",
    "Vector",
    "count",
    "isnan",
    "load",
    "maximum",
    "minimum",
    "shifted_bits",
    "sqrt",
    "store",
    "vector",
    "where",
]
