"""Bad input gets one message with the place and the remedy, before any work, and loses nothing."""

import contextlib
import copy
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.studies import examples
from tests.studies import document, plant, span

OTTER = examples.paths()["otter"].read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "survival_scale",
            "survial_scale",
            "model: unknown key 'survial_scale'; did you mean 'survival_scale'?",
        ),
        (
            'from = ["juvenile"',
            'from = ["juvenil"',
            "dispersal[1].from: unknown stage 'juvenil'; did you mean",
        ),
        ("left =", "lef =", "did you mean 'left'"),
        ('"asymmetric_laplace"', '"asymetric_laplace"', "did you mean 'asymmetric_laplace'"),
        (
            "[0.6, 0.631, 0]",
            "[0.6, 0.631]",
            "model.transition: must be square: it has 3 rows, but row 2 has 2",
        ),
        ("0.631", "-0.631", "model.transition, row 2, column 2: -0.631 is negative"),
        ("0.631", "nan", "row 2, column 2: nan is missing"),
        ('= "phi"', '= "phy"', "model.survival_scale: unknown parameter 'phy'; did you mean 'phi'?"),
        ("[grid]", 'a = "b"\nb = "2 * a"\n[grid]', "is circular"),
        ('= "phi"', "= \"__import__('os').mkdir('ran')\"", "model.survival_scale: "),
        ('= "phi"', '= "phi.__class__"', "may hold only numbers, parameters"),
        ('= "phi"', '= "9**9**9"', "overflows"),
        ('= "phi"', '= "' + "-" * 500 + '1"', "more than the limit"),
        ('= "phi"', '= "' + "1+" * 2000 + '1"', "more than the limit"),
        ("step = 0.001", "step = 1e-12", "grid.phi: 200,000,000,001 values is more than the limit"),
        ("step = 0.001", "step = -0.001", "grid.phi: `step` must lead"),
        ("value = 5.19", "value = -5.19", "no cell of the grid is valid"),
        ("value = 5.19", "value = 5,19", "not valid TOML"),
        ("[[model.dispersal]]", "[model.dispersal]", "double brackets"),
        (
            "[[thresholds]]",
            '[[model.dispersal]]\nkernel = "gaussian"\nsd = 1\n[[thresholds]]',
            "both pick the entry",
        ),
        ("[grid]", "R0 = 2\n[grid]", "parameters.R0"),
        ('along = "phi"', 'along = "psi"', "thresholds[2].along"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_study(old, new, message, cli):
    Path("otter.toml").write_text(OTTER.replace(old, new, 1), encoding="utf-8")
    Path("otter.nc").write_text("precious")
    refusal = cli("run otter.toml --overwrite", 2)
    assert message in refusal.err
    assert (refusal.out, len(refusal.err.splitlines())) == ("", 1)
    assert (sorted(os.listdir()), Path("otter.nc").read_text()) == (["otter.nc", "otter.toml"], "precious")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run oter", "did you mean 'otter'"),
        ("run missing.toml", "no such file"),
        ("run otter -o missing/otter.nc", "cannot write there"),
        ("run otter -o .", "not a plain file"),
        ("run otter --set phi", "NAME=VALUE"),
        ("run otter --set phi=high", "set phi"),
        ("run otter --set phi=1 --grid phi=1,2", "both a value and an axis"),
        ("run otter --grid phi=1:2:0.1", "whole number of points"),
        ("run otter --grid phi=1,1", "occurs twice"),
        ("run otter --grid family=laplase", "did you mean 'laplace'"),
        ("run otter --outputs c_str", "did you mean 'c_star'"),
        ("run otter --workers 0", "workers"),
        ("run otter --frobnicate", "No such option"),
        ("solve otter --set theta=2", "between 0 and 1"),
        ("solve herb_years", "--set year=NAME"),
        ("threshold otter --along alpha", "--grid alpha="),
        ("threshold otter --along theta --level 2", "needs an output"),
        ("threshold poplar --along geometry", "numeric axis"),
        ("contour poplar", "two different numeric axes"),
        ("plot otter -o otter.jpg", ".png, .pdf, .svg"),
        ("info missing.nc", "no such cube"),
        ("simulate otter --space lattice", "lattice takes only"),
    ],
)
def test_a_faulty_command(command, message, cli):
    assert message in cli(command, 2).err
    assert not os.listdir()


@pytest.mark.parametrize(
    "study",
    [
        plant() | {"grid": {"f": span(1, 2, 10**7), "sd": span(1, 2, 10**6)}},
        plant() | {"grid": {f"a{k}": [1] for k in range(25)}},
        plant(fecundity=[[0]] * 2001),
        {"model": {"ages": {"lifespan": 10**9, "fecundity": 1, "survival": 1}}},
    ],
)
def test_limits(study):
    with pytest.raises(sweep.InputError, match="limit of|at most 24|from 1 to 2000"):
        sweep.load(study)


def test_a_file_beyond_the_limit_is_not_read():
    with open("large.toml", "wb") as file:
        file.truncate(10**8)
    with pytest.raises(sweep.InputError, match="bytes is more than the limit"):
        sweep.load("large.toml")


def test_two_sexes_need_one_kind_of_newborn():
    with pytest.raises(sweep.InputError, match="single kind of newborn"):
        sweep.run(plant(fecundity=[[1, 3], [2, 0]], mating={"harem": 1}))


def small(name):
    """An example with at most two points on each of its ranges."""
    study = document(name, grid=sweep.load(name).document["grid"])
    for key, axis in study["grid"].items():
        if "start" in axis:
            study["grid"] = study["grid"] | {key: span(axis["start"], axis["stop"], 2)}
        elif isinstance(axis, dict):
            study["grid"] = study["grid"] | {key: axis | {k: 2 for k in ("num", "bootstrap") if k in axis}}
    if name == "thistle":
        study["parameters"]["mesh"]["value"] = 6
    return study


def places(node, path=()):
    yield path
    children = (
        node.items() if isinstance(node, dict) else enumerate(node[:3]) if isinstance(node, list) else ()
    )
    for key, child in children:
        yield from places(child, (*path, key))


STUDIES = [small(name) for name in examples.paths() if name != "two_sex_otter"]
WORDS = [
    "",
    "phi",
    "size",
    "adult",
    "wald",
    "mixture",
    "radial",
    "1/0",
    "exp(",
    "file",
    "parameter",
    "stack",
    "$\\",
]
LEAVES = st.sampled_from([0, 1, -1, 2, 0.5, 1e-300, 1e300, 10**30, np.inf, -np.inf, np.nan, True, *WORDS])
VALUES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=1000)
@given(st.data())
def test_no_study_ends_in_a_traceback(data):
    study = copy.deepcopy(STUDIES[data.draw(st.integers(0, len(STUDIES) - 1))])
    *path, key = data.draw(st.sampled_from(list(places(study))[1:]))
    holder = study
    for step in path:
        holder = holder[step]
    if data.draw(st.integers(0, 9)):
        holder[key] = data.draw(LEAVES | VALUES)
    else:
        del holder[key]
    with contextlib.suppress(sweep.InputError):
        cube = sweep.run(study, workers=1)
        for values in cube.data_vars.values():
            assert not (values.isnull() & (cube["status"] == 0)).any()


@settings(max_examples=200)
@given(
    st.integers(0, len(OTTER)), st.integers(0, 9), st.binary(max_size=4) | st.text(max_size=4).map(str.encode)
)
def test_no_study_file_ends_in_a_traceback(position, length, inserted):
    Path("study.toml").write_bytes(OTTER[:position].encode() + inserted + OTTER[position + length :].encode())
    with contextlib.suppress(sweep.InputError):
        assert sweep.load("study.toml").grid.size > 0


PIECES = [
    *',,,;\t "\n\n\n\r#',
    "0",
    "1",
    "0.5",
    "1,5",
    "NA",
    "-",
    "1e999",
    "name",
    "f",
    "young",
    "old",
    "sep=",
    "²",
]
STACK_HEADER = "name,matrix,to,from,value\na,F,young,old,"


@settings(max_examples=500)
@given(
    st.lists(st.sampled_from([*PIECES, STACK_HEADER]), max_size=25).map(lambda p: "".join(p).encode())
    | st.binary()
)
def test_no_table_ends_in_a_traceback(contents):
    Path("table.csv").write_bytes(contents)
    table = {"file": "table.csv"}
    for study in (
        plant(transition=table),
        plant(dispersal=[{"kernel": "empirical", "geometry": "line", "distances": table}]),
        plant() | {"grid": {"site": {"cases": table}}},
        plant() | {"grid": {"year": {"stack": table}}},
    ):
        with contextlib.suppress(sweep.InputError):
            assert sweep.load(study).grid.size > 0
