import csv
import dataclasses
import shutil
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.cells import solving as cells
from sweep.store import netcdf
from tests.studies import COARSE, ROOT, assert_same_cube, document, plant, span

FAMILIES = {"family": ["asymmetric_laplace", "shifted_laplace"]}


@pytest.fixture
def stored():
    sweep.run("otter", grid=COARSE, out="otter.nc").close()
    return Path("otter.nc")


def test_a_cube_reads_back_with_plain_xarray_and_runs_as_a_study(stored, cli):
    expected = sweep.run("otter", grid=COARSE)
    with xr.open_dataset(stored) as cube:
        assert_same_cube(cube, expected)
        assert (cube["c_star"].dtype, cube["c_star"].units, cube["phi"].symbol) == (float, "km year-1", "φ")
        assert cube["status"].flag_meanings.split()[:2] == ["declining", "immortal"]
    cli("run otter.nc --no-plot")
    assert_same_cube(sweep.open("otter_again.nc"), expected)


kinds_of_cube = pytest.mark.parametrize(
    ("study", "options"),
    [
        ("otter", {}),
        ("otter", {"grid": COARSE | FAMILIES, "compress": True}),
        ("otter_cases", {"outputs": ["c_star", "elasticities", "stage_mix"]}),
        ("weed_map", {}),
        ("bad_years", {"grid": {"share": [0.1, 0.3], "persistence": [0.5]}, "outputs": ["c*", "front_sd"]}),
    ],
)


@kinds_of_cube
def test_cubes_follow_cf(study, options):
    from compliance_checker import runner  # slow to import

    sweep.run(study, out="cube.nc", **options).close()
    runner.CheckSuite.load_all_available_checkers()
    passed, crashed = runner.ComplianceChecker.run_checker(
        "cube.nc", ["cf:1.11"], 0, "lenient", output_filename="report.txt"
    )
    assert passed and not crashed, Path("report.txt").read_text()


@kinds_of_cube
@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump, which pip cannot install, is missing")
def test_ncdump_reads_cubes(study, options):
    speeds = sweep.run(study, out="cube.nc", **options)["c_star"].values.ravel()
    dumped = subprocess.run(["ncdump", "-v", "c_star", "cube.nc"], capture_output=True, check=True).stdout
    numbers = dumped.rpartition(b"c_star =")[2].rstrip(b" ;}\n").replace(b"_", b"nan").split(b",")
    np.testing.assert_allclose([float(number) for number in numbers], speeds, rtol=1e-13)


def test_a_cube_of_format_1_opens_whole():
    path = ROOT / "tests" / "data" / "format_1.nc"
    cube = sweep.open(path)
    assert set(cube.data_vars) == {
        "lambda_",
        "R0",
        "c_star",
        "c_star_G",
        "spread_margin",
        "stage_mix",
        "status",
    }
    cell = cube.sel(coast="average", family="asymmetric_laplace")
    assert cell["c_star"].sel(theta=0.5) == pytest.approx(2.41360234)
    assert sweep.threshold(cell, "theta").item() == pytest.approx(0.62502756)
    assert sweep.verify(path) == {"checksums": len(cube.variables), "cells": 18}


def test_a_newer_format_is_refused(stored, cli):
    with netCDF4.Dataset(stored, "a") as file:
        file.format_version = 3
    for command in ("info otter.nc", "run otter.nc", "verify otter.nc", "threshold otter.nc --along phi"):
        assert "upgrade spreadsweep" in cli(command, 2).err


def test_compression_and_float32():
    plain, packed, single = (
        sweep.run("otter", out=f"{k}.nc", **options)
        for k, options in enumerate(({}, {"compress": True}, {"float32": True}))
    )
    assert_same_cube(packed, plain)
    assert_same_cube(single, plain, 1e-7)
    sizes = [Path(f"{k}.nc").stat().st_size for k in range(3)]
    assert sizes[1] < 0.7 * sizes[0] > sizes[2]
    assert sweep.verify(single)["cells"] == 200


@pytest.mark.parametrize("damage", ["value", "coordinate", "study", "bytes", "solver"])
def test_verify_finds(damage, stored, cli, monkeypatch):
    assert "is sound" in cli("verify otter.nc").out
    if damage == "bytes":
        data = bytearray(stored.read_bytes())
        data[data.index(sweep.run(stored)["c_star"].values[-1].tobytes())] ^= 1
        stored.write_bytes(data)
    elif damage == "solver":
        speed = cells.QUANTITIES["c_star"]
        wrong = dataclasses.replace(speed, formula=lambda solution: speed.formula(solution) * 1.000001)
        monkeypatch.setitem(cells.QUANTITIES, "c_star", wrong)
    else:
        with netCDF4.Dataset(stored, "a") as file:
            if damage == "study":
                file.study = file.study.replace("5.19", "5.29")
            else:
                file["c_star" if damage == "value" else "theta"][-1] = 0.95
    assert "otter.nc" in cli("verify otter.nc", 1).err


@pytest.mark.parametrize(
    ("added", "whole"),
    [
        ({"theta": [0.4, 0.5]}, {"theta": [0.3, 0.4, 0.5, 0.7, 0.9]}),
        ({"alpha": [4], "phi": [1.1]}, {"phi": [0.9, 0.95, 1.0, 1.05, 1.1], "alpha": [4, 5.19]}),
        ({"family": ["shifted_laplace"]}, FAMILIES),
    ],
)
def test_extend_solves_only_the_new_cells(added, whole, stored):
    marked = sweep.run("otter", grid=COARSE)
    marked["s_star"][:] = -7  # a mark that no solve would give
    netcdf.write(stored, marked)
    contents = stored.read_bytes()
    grown, expected = sweep.extend(stored, added, out="grown.nc"), sweep.run("otter", grid=COARSE | whole)
    assert (grown["s_star"] == -7).sum() == 16
    assert_same_cube(grown.drop_vars("s_star"), expected.drop_vars("s_star"), 1e-10)
    assert len(grown.attrs["history"].splitlines()) == 2
    assert stored.read_bytes() == contents


def test_merge(stored, cli):
    sweep.run("otter", grid=COARSE | {"phi": [1.05, 1.1]}, out="more.nc").close()
    cli("merge otter.nc more.nc -o both.nc")
    expected = sweep.run("otter", grid=COARSE | {"phi": [*COARSE["phi"], 1.1]})
    assert_same_cube(sweep.open("both.nc"), expected, 1e-10)
    cli("verify both.nc")

    cli("run more.nc --set alpha=4 -o nearer.nc --no-plot")
    assert "--fill" in cli("merge otter.nc nearer.nc -o all.nc", 2).err
    cli("merge otter.nc nearer.nc -o all.nc --fill")
    assert_same_cube(sweep.open("all.nc"), sweep.run(expected, grid={"alpha": [4, 5.19]}), 1e-10)


def test_merging_keeps_a_shared_axis_to_the_last_bit(cli):
    for theta in (0.4, 0.6):
        cli(f"run otter --grid phi=0.9:1.1:3000 --grid theta={theta} -o {theta}.nc --no-plot")
    cli("merge 0.4.nc 0.6.nc -o both.nc")
    cli("run both.nc --no-plot")
    for name in ("both.nc", "both_again.nc"):
        np.testing.assert_array_equal(sweep.open(name)["phi"], sweep.open("0.4.nc")["phi"])
    cli("verify both.nc")


@st.composite
def axes(draw):
    """Ranges, and lists that are typed or one bit off. A long range has some values that rounding moves."""
    start, width = draw(st.floats(1, 5)), draw(st.floats(0.01, 5))
    ranged = span(round(start, 2), round(start + width + 0.01, 2), draw(st.sampled_from([2, 7, 1000, 3000])))
    listed = np.round(start + width * np.arange(5), 3)
    off = {"exact": np.nextafter(listed, 20).tolist()}
    return draw(
        st.sampled_from([ranged, ranged | {"log": True}, listed.tolist(), listed[::-1].tolist(), off])
    )


@settings(max_examples=25)
@given(axes(), st.floats(0, 1), st.integers(0, 2))
def test_splitting_and_joining_gives_the_cube_back(axis, where, overlap):
    whole = sweep.run(plant(), grid={"f": axis, "sd": [1, 2]}, outputs=["c_star"]).sortby("f")
    cut = 1 + int(where * (whole.sizes["f"] - 2))
    low, high = whole.isel(f=slice(cut + overlap)), whole.isel(f=slice(cut, None))
    for parts in ([high, low], [whole.isel(sd=[1]), whole.isel(sd=[0])]):
        joined = sweep.merge(parts)
        assert_same_cube(joined, whole)
        np.testing.assert_array_equal(sweep.load(joined).grid.axes["f"].labels, whole["f"])
    grown = sweep.extend(whole, {"f": [*whole["f"].values, 50]})
    assert_same_cube(grown.isel(f=slice(-1)), whole)


def test_merge_refuses_conflicts_and_other_models(stored, cli):
    changed = sweep.run("otter", grid=COARSE)
    changed["c_star"][2, 1] = 3
    netcdf.write(Path("changed.nc"), changed)
    assert (
        "c_star is 2.413602336 and 3 at phi = 1.0, theta = 0.5"
        in cli("merge otter.nc changed.nc -o x.nc", 2).err
    )
    cli("run teasel --no-plot")
    assert "differ in their model" in cli("merge otter.nc teasel.nc -o x.nc", 2).err
    assert not Path("x.nc").exists()


@pytest.mark.parametrize(
    "command",
    [
        "run otter.nc --set alpha=4 --overwrite",
        "extend otter.nc --grid alpha=4 --overwrite",
        "merge otter.nc otter.nc --overwrite",
        "threshold otter.nc --along phi",
        "simulate otter.nc --overwrite",
        "sensitivity otter.nc --overwrite",
        "compare otter.nc --second phi=1.1 --overwrite",
    ],
)
def test_no_command_writes_over_its_input(command, stored, cli):
    contents = stored.read_bytes()
    assert "is an input of the command" in cli(f"{command} -o ./otter.nc", 2).err
    assert stored.read_bytes() == contents


def test_export_does_not_write_over_a_cube_that_is_named_like_a_table(stored, cli):
    contents = stored.rename("otter.csv").read_bytes()
    assert "is an input of the command" in cli("export otter.csv -o ./otter.csv", 2).err
    assert Path("otter.csv").read_bytes() == contents


def test_export_keeps_every_digit(stored, cli):
    cli("export otter.nc -o otter.csv")
    table = pd.read_csv("otter.csv", dtype={"c_star": object}).set_index(["phi", "theta"])
    np.testing.assert_array_equal(table["c_star"].map(float), sweep.open(stored)["c_star"].values.ravel())
    assert table["status"][0.9, 0.3] == "declining"
    assert cli("export otter.nc --at phi=1 --outputs c*").out.splitlines()[0] == "theta,phi,c_star,status"


def test_exported_labels_stay_text_in_a_spreadsheet():
    risky, safe = ["=1+1", "+cmd", "@x", "1-2", "007", "1e5", "MAR1", "TRUE"], ["north", "Île 2", 'a,"b"']
    cube = sweep.run(plant(), grid={"site": {"cases": [{"name": name, "f": 3} for name in risky + safe]}})
    for raw, expected in ((False, [f"'{name}" for name in risky] + safe), (True, risky + safe)):
        sweep.export(cube, "sites.csv", raw_labels=raw)
        with open("sites.csv", encoding="utf-8-sig", newline="") as file:
            assert [row["site"] for row in csv.DictReader(file)] == expected


def test_a_cube_carries_the_files_of_its_study(cli):
    cli("init herb")
    cli("run herb.toml --set washed=0.2 --no-plot")
    for path in Path().glob("herb*.[ct]*"):
        path.unlink()
    assert sweep.verify("herb.nc")["cells"] == 200
    assert sweep.load("herb.nc").document["model"] == document("herb")["model"]


def test_a_table_replaces_an_earlier_result_but_never_raw_data(stored, cli):
    Path("field.csv").write_text("plot,status\n1,dead\n")
    for command in ("export otter.nc", "threshold otter.nc --along phi", "contour otter.nc"):
        assert "not a table that sweep wrote" in cli(f"{command} -o field.csv", 2).err
        for _ in range(2):
            cli(f"{command} -o {command[:3]}.csv")
    assert Path("field.csv").read_text() == "plot,status\n1,dead\n"
