"""The compile cache never gives stale code and never stops a run."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from solvers import compiler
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
    shutil.copytree(ROOT / "solvers", "solvers", ignore=shutil.ignore_patterns("__pycache__"))
    Path("cache").write_text("a file")
    assert run()[0] == pytest.approx(-np.log(0.75))


def corner(matrix):
    return matrix[0, 1]


def other_corner(matrix):
    return matrix[1, 0]


MATRIX = np.array([[1.0, 2.0], [3.0, 4.0]])
CALLS = [(corner, MATRIX, 2), (corner, np.asfortranarray(MATRIX), 2), (other_corner, MATRIX, 3)]


@pytest.fixture
def cache(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    assert (loaded(), loaded()) == (0, 3)
    return sorted(Path("cache").rglob("*.nbc"))


def loaded():
    """How many of the calls find their code on disk. All must give the right value."""
    hits = 0
    for function, matrix, expected in CALLS:
        fresh = compiler.compiled(function)
        assert fresh(matrix) == expected
        hits += sum(fresh.stats.cache_hits.values())
    return hits


@pytest.mark.parametrize("damage", ["swapped", "truncated", "emptied", "flipped", "missing"])
def test_a_file_that_is_not_the_right_code_is_compiled_again(damage, cache):
    contents = [path.read_bytes() for path in cache]
    for number, (path, data) in enumerate(zip(cache, contents, strict=True)):
        place = data.index(b"corner", len(data) // 4)
        flipped = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
        damaged = {
            "swapped": contents[number - 1],
            "truncated": data[:-1],
            "emptied": b"",
            "flipped": flipped,
        }
        path.unlink() if damage == "missing" else path.write_bytes(damaged[damage])
    assert (loaded(), loaded()) == (0, 3)


@pytest.mark.parametrize("change", ["processor", "numba", "llvmlite", "np"])
def test_code_for_another_processor_or_library_is_not_loaded(change, cache, monkeypatch):
    if change == "processor":
        codegen = type(compiler.compiled(corner).targetctx.codegen())
        monkeypatch.setattr(codegen, "magic_tuple", lambda _: ("x86_64", "another", "+avx512f"))
    else:
        monkeypatch.setattr(getattr(compiler, change), "__version__", "99.0")
    assert loaded() == 0
    for path in set(Path("cache").rglob("*.nbc")) - set(cache):
        for earlier in cache:  # not even under the right name
            shutil.copy(earlier, path)
    assert loaded() == 0


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_write_that_fails_leaves_nothing(cache):
    import resource

    cache[0].unlink()
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        hits = loaded()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert hits == 2 and sorted(cache[0].parent.iterdir()) == cache[1:]
    assert (loaded(), loaded()) == (2, 3)


def test_without_a_private_name_of_numba_the_code_is_compiled_each_time(cache, monkeypatch):
    monkeypatch.delattr(compiler.CompileResult, "_rebuild")
    assert loaded() == 0
    monkeypatch.delattr(compiler.CPUTargetOptions.__base__, "_nrt")
    assert compiler._if_known(_nrt=False, no_cfunc_wrapper=True) == {"no_cfunc_wrapper": True}


RACER = """
import pathlib, sys, time, numpy as np
from solvers.compiler import compiled

@compiled
def corner(matrix):
    return matrix[0, 1]

pathlib.Path(f"ready{sys.argv[1]}").touch()
while len(list(pathlib.Path().glob("ready*"))) < 4:
    time.sleep(0.001)
matrix = np.array([[1, 2], [3, 4]])
forms = [matrix.astype(kind, order) for kind in (float, int) for order in "CF"]
first = int(sys.argv[1])
print(*(float(corner(form)) for form in forms[first:] + forms[:first]), len(corner.stats.cache_hits))
"""


def test_processes_that_start_together_on_a_cold_cache():
    def race(numbers):
        processes = [start("-c", RACER, str(k), env={"NUMBA_CACHE_DIR": "cache"}) for k in numbers]
        return [finish(process)[0].split() for process in processes]

    assert [words[:4] for words in race(range(4))] == [["2.0"] * 4] * 4
    assert race([0]) == [["2.0"] * 4 + ["4"]]
