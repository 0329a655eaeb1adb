"""Imports run one way, and the public names are those that were promised."""

import ast
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import solvers
import sweep
from solvers.solution import Solution
from tests.studies import ROOT

# Each layer of `sweep` may import those before it.
LAYERS = [
    "errors",
    "private_names",
    "limits",
    "versions",
    "outputs",
    "files",
    "jobs",
    "studies",
    "cells",
]
LAYERS += ["store", "cubes", "analysis", "figures", "cli", "__main__"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_solvers_know_nothing_of_labels_clusters_or_studies():
    used = {name.split(".")[0] for path in (ROOT / "solvers").rglob("*.py") for name in imported(path)}
    assert "numba" in used
    assert not used & {"sweep", "xarray", "dask", "distributed", "netCDF4", "pandas", "matplotlib"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    paths = [*(ROOT / "sweep").glob(f"{layer}.py"), *(ROOT / "sweep" / layer).rglob("*.py")]
    used = {name.split(".")[1] for path in paths for name in imported(path) if name.startswith("sweep.")}
    assert paths
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_public_names():
    assert solvers.__all__ == ["Dispersal", "Mating", "Status", "kernel", "mixture", "solve"]
    names = """
        InputError RunError StudyWarning Study examples init load check run solve lazy open info
        threshold contour summarize sensitivity compare sobol simulate extend merge convert verify export plot
    """
    assert set(sweep.__all__) == set(names.split())
    assert all(getattr(sweep, name).__doc__ for name in sweep.__all__)


def test_type_checkers_see_every_public_name_where_it_lives():
    seen = {name for name in imported(ROOT / "sweep" / "__init__.py") if name.startswith("sweep.")}
    assert seen == {f"{getattr(sweep, name).__module__}.{name}" for name in sweep.__all__}


def test_two_threads_can_be_inside_one_solve(monkeypatch):
    both = threading.Barrier(2, timeout=30)
    search = Solution._search

    def meet(*arguments, **options):
        both.wait()
        return search(*arguments, **options)

    monkeypatch.setattr(Solution, "_search", meet)
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda f: solvers.solve([[f]], [[0.5]], solvers.kernel("gaussian", sd=1)), [2, 3])
        assert [one["lambda_"] for one in found] == pytest.approx([2.5, 3.5])
