"""The compile cache never gives stale code and never stops a run."""

import shutil
from pathlib import Path

import numba
import numpy as np
import pytest

from solvers import elementary
from solvers.tiles import copy_in, copy_out, get, put, tiles
from solvers.vectors import LANES
from tests.processes import finish, start
from tests.studies import ROOT

PROGRAM = """
import logging, solvers
logging.basicConfig(level="INFO")
print(solvers.kernel("laplace", scale=1).log_mgf(0.5))
"""


def run(**env):
    out, err = finish(start("-c", PROGRAM, env={"NUMBA_CACHE_DIR": "cache"} | env))
    return float(out), "Compiling" in err


def test_the_cache_survives_damage_and_notices_a_change_in_another_file():
    shutil.copytree(ROOT / "solvers", "solvers", ignore=shutil.ignore_patterns("__pycache__"))
    exact = pytest.approx(-np.log(0.75))
    assert run() == (exact, True)
    assert run() == (exact, False)
    for path in Path("cache").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:50])
    assert run() == (exact, True)
    source = Path("solvers/elementary.py")
    source.write_text(source.read_text("utf-8").replace("return power *", "return 1 + power *"), "utf-8")
    assert run() == (pytest.approx(-np.log(0.75) - 1), True)


def test_a_cache_folder_that_cannot_be_made():
    Path("cache").write_text("a file")
    assert run()[0] == pytest.approx(-np.log(0.75))


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", np.linspace(-690, 700, 10_001)),
        ("log", np.r_[np.geomspace(1e-300, 1e300, 5001), np.linspace(0.5, 2, 5000)]),
        ("log1p", -np.geomspace(1e-300, 0.999, 10_001)),
    ],
)
def test_elementary_functions_on_vectors(name, points):
    function = getattr(elementary, name)

    def apply(tile, values):
        for first in range(0, values.size, LANES):
            copy_in(tile, 0, values, first)
            put(tile, 0, function(get(tile, 0)))
            copy_out(tile, 0, values, first)

    values = np.append(points, 7)
    numba.njit(apply)(tiles(1, 1)[0], values[:-1])
    np.testing.assert_allclose(values[:-1], getattr(np, name)(points), rtol=5e-16)
    assert values[-1] == 7
