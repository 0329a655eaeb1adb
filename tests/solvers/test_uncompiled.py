"""With NUMBA_DISABLE_JIT=1 the same solver runs in plain NumPy, where bounds are checked."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

from solvers import Dispersal, compiler, kernel, solve
from tests.processes import finish, start
from tests.random_models import assert_same, random_case, random_couple, random_reducible, solve_couple
from tests.studies import ROOT

OUTPUTS = ["lambda_", "R0", "c_star", "s_star", "c_star_G", "spread_margin", "founder_share"]


def solve_examples():
    moves = Dispersal(kernel("laplace", scale=np.linspace(1, 2, 2100)), transition=False)
    return [
        *(random_case(seed).solve(outputs=OUTPUTS) for seed in range(3)),
        *(random_reducible(seed).solve(outputs=OUTPUTS) for seed in range(2)),
        *(solve_couple(*random_couple(seed), outputs=OUTPUTS) for seed in range(3)),
        solve([[0, 3], [0, 0]], [[0, 0], [0.5, 0.7]], moves, outputs=["c_star"]),  # a fine grid
    ]


PROGRAM = f"""
import inspect, pathlib, pickle, sys
sys.path.insert(0, {str(ROOT)!r})
from solvers.growth.elimination.root import find_roots
from tests.solvers.test_uncompiled import solve_examples
assert inspect.isfunction(find_roots)
pathlib.Path("results").write_bytes(pickle.dumps(solve_examples()))
"""


def test_the_results_are_the_same():
    process = start("-c", PROGRAM, env={"NUMBA_DISABLE_JIT": "1"})
    expected = solve_examples()
    finish(process)
    for plain, compiled in zip(pickle.loads(Path("results").read_bytes()), expected, strict=True):
        assert_same(plain, compiled, rtol=1e-10)


def test_a_numba_that_cannot_compile_vectors_says_what_to_do(monkeypatch):
    monkeypatch.delattr(sys.modules["numba.core.typing.templates"], "AttributeTemplate")
    with pytest.raises(ImportError, match="NUMBA_DISABLE_JIT=1"):
        compiler.define_attributes(object, lambda owner, name: None)
