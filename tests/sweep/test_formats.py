"""Stored cubes of every format keep working. The samples in tests/data are never written again."""

import json

import numpy as np
import pytest
import xarray as xr

import sweep
from tests.studies import ROOT, assert_same_cube, one_stage

DATA = ROOT / "tests" / "data"


def test_format_1_extends_and_merges_with_format_2():
    old = sweep.open(DATA / "format_1.nc")
    study = sweep.load(old)
    assert study.document == json.loads(old.attrs["study"])
    bay = {"coast": {"cases": [{"name": "bay", "phi": 1.01}]}}
    extended = sweep.extend(old, bay, out="extended.nc")
    merged = sweep.merge([old, sweep.run(study, grid=bay, out="bay.nc")], out="merged.nc")
    assert_same_cube(merged, extended, 1e-9)
    for cube in (extended, merged):
        assert cube.attrs["format_version"] == 2
        assert sweep.verify(cube)["cells"] > 18
        np.testing.assert_array_equal(cube["c_star"].sel(coast=old["coast"].values), old["c_star"])
        assert cube["lambda_"].sel(coast="bay").max() == sweep.solve(study, set={"phi": 1.01})["lambda_"]


def test_a_cube_of_format_2_opens_whole():
    cube = sweep.open(DATA / "format_2.nc")
    dims = "time", "x", "species", "site", "draw", "trial", "resample", "removed"
    assert {name: values.dims for name, values in cube.items()} == dict.fromkeys(
        ["lambda_", "c_star", "spread_margin", "status"], dims
    )
    assert sweep.verify(cube) == {"checksums": len(cube.variables), "cells": 200}
    assert cube["land_use"].values.tolist() == ["field", "forêt", "sea"]
    document = sweep.load(cube).document
    assert document["grid"]["site"]["cases"][1] == {"name": "south", "seeds": 1.1, "year": 2002}
    assert document["grid"]["species"]["stack"][1] == {
        "name": "cress",
        "stay": 0,
        "fecundity": [[2]],
        "transition": [[0.1]],
    }
    assert document["model"]["dispersal"][0]["distances"][:2] == [0.4, 1.9]

    cress = cube.sel(species="cress", time="2021-07-01", resample=0)
    seeds = 2 * cress["temp"] / 12 * cress["seeds"] * cress["vigour"] * cress["luck"]
    needed = 1 - (1 - 0.1 * cress["alive"]) / seeds
    found = sweep.threshold(cress, "removed", of="lambda").isel(crossing=0)
    np.testing.assert_allclose(found, needed.transpose(*found.dims), rtol=1e-9)
    wider = sweep.extend(cube, {"draw": {"draws": {"vigour": [1.2]}}})
    xr.testing.assert_equal(wider["c_star"].isel(draw=[0, 1]).variable, cube["c_star"].variable)


FUNCTION = """
import numpy as np
table = np.array([0.0, 2.0, 3.0])
def seeds(f): return np.interp(f, [0, 1, 2], table)
"""


def test_a_stack_stored_as_square_arrays_opens_and_grows():
    path = DATA / "format_2_square_stack.nc"
    members = sweep.load(path).document["grid"]["species"]["stack"]
    assert [member["fecundity"] for member in members[::2]] == [[[1.5]], [[2.5, 2.5], [0, 2.5]]]
    assert sweep.verify(path)["checksums"] > 0
    new = {"name": "new", "fecundity": [[2.0]], "transition": [[0.5]]}
    grown = sweep.merge([path, sweep.run(path, grid={"species": {"stack": [new]}})])
    assert grown["lambda_"].sel(species=["s1", "new"]).values == pytest.approx([1.75, 2.5])


def test_an_archived_cube_still_knows_its_function():
    scope, study = {"__name__": "__main__"}, one_stage()
    exec(FUNCTION, scope)
    study["model"]["fecundity"] = [[scope["seeds"]]]
    stall = sweep.threshold(DATA / "format_2_function.nc", "f", of="lambda", study=study)
    assert stall.item() == pytest.approx(0.25)
