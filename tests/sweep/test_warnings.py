"""Warnings about a model reach the user from everywhere, once; those of libraries never do."""

import json
import threading
import warnings

import numpy as np
import pytest

import sweep
from sweep.errors import entry_point

STUDY = """
[parameters]
f = 1
g = 1
[grid]
f = [0.01, 5]
g = [0.9, 1.2]
[model.integral]
lower = -2
upper = 4
mesh = 12
survival = "0.9 * g"
growth = "dnorm(next_size, 1.5 + 0.55 * size, 0.6)"
fecundity = "f * exp(size - 3)"
offspring = "dnorm(next_size, 0.5, 0.6)"
[[model.dispersal]]
on = "fecundity"
kernel = "gaussian"
sd = 1
"""
MESH, SURVIVAL = "changes the answer", "survival out of stage 'size' exceeds 1"
ONE = {"f": 5, "g": 1.2}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leaky")
    (folder / "leaky.toml").write_text(STUDY)
    sweep.run(folder / "leaky.toml", out=folder / "leaky.nc").close()
    sweep.run(folder / "leaky.toml", grid={"f": [6]}, out=folder / "more.nc").close()
    return folder


@pytest.fixture
def here(stored, tmp_path):
    for path in stored.glob("*.*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())


CALLS = {
    "run": lambda: sweep.run("leaky.toml"),
    "run again": lambda: sweep.run("leaky.toml", out="leaky.nc").close(),
    "solve": lambda: sweep.solve("leaky.toml", set=ONE),
    "lazy": lambda: sweep.lazy("leaky.toml"),
    "simulate": lambda: sweep.simulate("leaky.toml", set=ONE, steps=10),
    "sobol": lambda: sweep.sobol("leaky.toml", num=8, outputs=["lambda_"]),
    "threshold of a study": lambda: sweep.threshold("leaky.toml", "f"),
    "threshold of a cube": lambda: sweep.threshold("leaky.nc", "f"),
    "threshold off the grid": lambda: sweep.threshold("leaky.nc", "f", at={"g": 0.95}),
    "contour of a study": lambda: sweep.contour("leaky.toml"),
    "contour of a cube": lambda: sweep.contour("leaky.nc"),
    "plot of a study": lambda: sweep.plot("leaky.toml", outputs=["c_star"]),
    "plot of a cube": lambda: sweep.plot("leaky.nc", outputs=["c_star"]),
    "summarize": lambda: sweep.summarize("leaky.nc", over="f"),
    "extend": lambda: sweep.extend("leaky.nc", {"f": [7]}),
    "merge": lambda: sweep.merge(["leaky.nc", "more.nc"]),
    "export": lambda: sweep.export("leaky.nc", "leaky.csv"),
    "verify": lambda: sweep.verify("leaky.nc"),
}


@pytest.mark.parametrize("name", CALLS)
def test_each_function_warns_once_at_the_users_line(name, here):
    with pytest.warns(sweep.StudyWarning) as caught:
        CALLS[name]()
    for text in (MESH, SURVIVAL):
        assert sum(text in str(one.message) for one in caught) == 1
    line = CALLS[name].__code__.co_firstlineno
    assert {(one.category, one.filename, one.lineno) for one in caught} == {
        (sweep.StudyWarning, __file__, line)
    }


@pytest.mark.parametrize(
    "words",
    [
        "run leaky.toml --no-plot -o new.nc",
        "check leaky.toml",
        "sensitivity leaky.toml --set g=1.2 --no-plot",
        "threshold leaky.toml --along f",
        "summarize leaky.nc --over f --outputs c_star",
        "export leaky.nc",
    ],
)
def test_each_command_warns_once(words, here, cli):
    printed = cli(words).err
    assert [printed.count(text) for text in (MESH, SURVIVAL)] == [1, 1]


def test_a_joined_cube_counts_over_its_whole_grid(here):
    with pytest.warns(sweep.StudyWarning) as caught:
        sweep.merge(["leaky.nc", "more.nc"])
    assert any("in 3 of 6 cells" in str(one.message) for one in caught)


def test_a_cube_from_before_the_check_of_the_mesh_is_checked(here):
    cube = sweep.open("leaky.nc").load()
    cube.attrs = {
        key: value for key, value in cube.attrs.items() if key not in ("mesh_checked", "notes_crc32")
    }
    cube.attrs["notes"] = json.dumps({})
    with pytest.warns(sweep.StudyWarning, match=MESH):
        sweep.export(cube, "old.csv")


def test_a_librarys_warnings_are_hidden_and_the_users_own_are_not():
    @entry_point
    def noisy():
        np.nanmean([np.nan], axis=0)  # NumPy blames the line that calls it, which is the user's
        warnings.warn_explicit("styles", UserWarning, "reader.py", 1, module="openpyxl.reader")
        warnings.warn_explicit("overflow", RuntimeWarning, "cells.py", 1, module="sweep.cells.solving")

    with pytest.warns(RuntimeWarning) as caught:
        noisy()
    assert [str(one.message) for one in caught] == ["Mean of empty slice"]


def test_calls_that_overlap_leave_the_filters_as_they_were():
    before, first_in, second_in = list(warnings.filters), threading.Event(), threading.Event()
    first = threading.Thread(target=entry_point(lambda: (first_in.set(), second_in.wait())))
    first.start()
    first_in.wait()
    entry_point(lambda: (second_in.set(), first.join()))()
    assert warnings.filters == before


def test_every_public_function_is_an_entry_point():
    marked = entry_point(print).__code__
    functions = [name for name in sweep.__all__ if name.islower()]
    assert [name for name in functions if getattr(sweep, name).__code__ is not marked] == []
