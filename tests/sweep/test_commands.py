import json
import os
from pathlib import Path

import pytest

import sweep
from sweep.studies import examples
from tests.processes import finish, start


def test_run_prints_results_and_saves_a_cube_and_a_figure():
    out, err = finish(start("-m", "sweep", "run", "otter"))
    assert "48,441 cells" in out and "0.625027557" in out and "0.93747244" in out
    assert "disk:" in err
    assert sorted(os.listdir()) == ["otter.nc", "otter.png"]


def test_help_imports_nothing_heavy():
    out, imports = finish(start("-X", "importtime", "-m", "sweep", "--help"))
    assert "threshold" in out
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "xarray", "dask", "matplotlib", "pandas", "pydantic"}


@pytest.mark.parametrize("command", ["merge a.nc b.nc", "threshold otter", "extend a.nc", "run"])
def test_required_arguments_are_required(command, cli):
    assert "Missing" in cli(command, 2).err


def test_json_is_strict(cli):
    found = json.loads(cli("solve otter --set φ=1.15 --json").out, parse_constant=pytest.fail)
    assert (found["R0"], found["c_star_G"], found["status"]) == ("inf", None, ["immortal"])
    assert found["c_star"] == pytest.approx(4.45092608)


def test_examples_are_listed_and_can_be_copied_out(cli):
    assert [line.split()[0] for line in cli("examples").out.splitlines()] == list(examples.paths())
    cli("init herb mine.toml")
    assert sweep.load("mine.toml").document == sweep.load("herb").document
    Path("mine.toml").write_text("edited")
    assert "--overwrite" in cli("init herb mine.toml", 2).err
    assert Path("mine.toml").read_text() == "edited"


def test_check_estimates_and_writes_nothing(cli):
    report = cli("check otter --outputs c*").out
    assert "cells: 48,441 (phi 201 × theta 241)" in report and "time: about" in report
    assert "births: F[pup,adult]" in report and "dispersal[1]: F[pup,adult], T[juvenile,juvenile]" in report
    assert not os.listdir()
    cli("run otter --outputs c* --no-plot")
    estimate = float(report.split("disk: ")[1].split()[0]) * 1000
    assert estimate == pytest.approx(Path("otter.nc").stat().st_size, rel=0.1)


def test_info_says_how_a_cube_was_made(cli):
    cli("run otter --set theta=0.5 --no-plot")
    report = cli("info otter.nc").out
    assert all(text in report for text in ("201 cells", "declining in 38", "numba", "sweep run"))
    assert json.loads(cli("info otter.nc --json").out)["study"]["parameters"]["theta"]["value"] == 0.5


def test_a_study_without_a_title_is_not_called_untitled(cli):
    Path("bare.toml").write_text("[model]\nfecundity = [[2]]\ntransition = [[0]]\n")
    for command in ("check bare.toml", "run bare.toml --no-plot", "info bare.nc"):
        assert cli(command).out.startswith("Study")
