"""Compiled vectors do what their NumPy definitions do."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from solvers import elementary
from solvers.vectors import (
    WIDTH,
    State,
    Truths,
    Vector,
    count,
    isnan,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    vector,
    where,
)


class Pair(NamedTuple):
    first: Vector
    second: Vector


class Inner(State):
    pair: Pair
    chosen: Truths


class Outer(State):
    value: Vector
    inner: Inner


def everything(x, y, memory, out):
    chosen = 0
    for start in range(0, x.size, WIDTH):
        a, b, state = load(x, start), load(y, start), Outer(memory, start // WIDTH)
        state.value = 2
        state.inner.chosen = (isnan(a) | (a != b)) & ~(a >= 1)
        state.inner.pair = Pair(minimum(a, b) + maximum(b, 0.5) * sqrt(abs(a)), vector(minimum(3.0, 4)))
        first, second = state.inner.pair
        store(out, start, where(state.inner.chosen, first / second, -state.value - b))
        chosen += count(state.inner.chosen)
    return chosen


@pytest.mark.parametrize("size", [1, WIDTH, 3 * WIDTH + 5])
@np.errstate(all="ignore")
def test_the_compiled_operations_are_the_plain_ones(size, compiled=numba.njit(everything)):  # noqa: B008
    x, y = np.random.default_rng(size).choice([np.nan, np.inf, -np.inf, 0, -1.5, 0.25, 1, 3], (2, size))
    results = []
    for function in (everything, compiled):
        memory, out = Outer.allocate(-(-size // WIDTH)), np.full(size + 1, 7.0)
        results.append((function(x, y, memory, out[:-1]), memory, out))
        assert out[-1] == 7
    for plain, fast in zip(*results, strict=True):
        np.testing.assert_allclose(fast, plain, rtol=1e-15)


def test_uncompiled_bounds_are_checked():
    memory = Outer.allocate(2)
    for wrong in (
        lambda: load(np.ones(3), 3),
        lambda: store(np.ones(3), -1, 0.0),
        lambda: Outer(memory, 2),
        lambda: Inner(memory, 0),
    ):
        with pytest.raises(IndexError):
            wrong()
    with pytest.raises(AttributeError, match="no field `values`"):
        Outer(memory, 0).values = 1.0


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", np.linspace(-690, 700, 10_001)),
        ("log", np.r_[np.geomspace(1e-300, 1e300, 5001), np.linspace(0.5, 2, 5000)]),
        ("log1p", -np.geomspace(1e-300, 0.999, 10_001)),
    ],
)
def test_elementary_functions(name, points):
    function = getattr(elementary, name)

    def apply(values):
        for start in range(0, values.size, WIDTH):
            store(values, start, function(load(values, start)))

    values = points.copy()
    numba.njit(apply)(values)
    np.testing.assert_allclose(values, getattr(np, name)(points), rtol=5e-16)
