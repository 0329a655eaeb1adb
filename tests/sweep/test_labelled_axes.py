"""Cases, stacks, draws and arrays: what they carry, how a cube stores them, and how they grow."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.studies.inputs import recipes
from tests.studies import assert_same_cube, one_stage, plant, speed_of


def cases(*rows):
    return {"site": {"cases": [{"name": name, **row} for name, row in rows]}}


def stack(*rows):
    return {"site": {"stack": [{"name": name, "fecundity": [[f]], **row} for name, f, row in rows]}}


def draws(*values):
    return {"draw": {"draws": {"f": list(map(float, values))}}}


def test_other_columns_of_cases_become_coordinates():
    Path("sites.csv").write_text(
        "name,f,year,Plot ID,status\nnorth,1.5,2001,007,wet\nsouth,2.5,2002,010,dry\n"
    )
    cube = sweep.run(one_stage(), grid={"site": {"cases": {"file": "sites.csv"}}}, out="cube.nc")
    np.testing.assert_allclose(cube["lambda_"], [2, 3])
    described = {name: cube[name].values.tolist() for name in ("year", "Plot_ID", "site_status")}
    assert described == {"year": [2001, 2002], "Plot_ID": ["007", "010"], "site_status": ["wet", "dry"]}
    assert sweep.threshold(sweep.load(cube, grid={"kept": [0, 1]}), "kept")["year"].values.tolist() == [
        2001,
        2002,
    ]
    assert sweep.run(cube, set={"site": "south"})["lambda_"].item() == pytest.approx(3)
    for grid in (cases(("a", {"kpet": 1})), stack(("a", 1, {"transitoin": [[0.5]]}))):
        with pytest.raises(sweep.InputError, match=r"\[1\]: unknown parameter.*did you mean"):
            sweep.load(one_stage(), grid=grid)


def test_each_member_of_a_stack_has_its_own_kernel():
    study = one_stage() | {
        "grid": stack(("oak", 1, {"sd": 3}), ("elm", 2, {"k": "laplace", "family": "Ulmaceae"}))
    }
    study["parameters"]["k"] = {"value": "gaussian"}
    study["model"]["dispersal"] = [{"kernel": {"parameter": "k"}, "sd": "sd", "scale": "sd"}]
    cube = sweep.run(study)
    s = np.linspace(0.01, 0.99, 100_000)
    np.testing.assert_allclose(cube["c_star"], [speed_of(1, 3), (np.log(2.5 / (1 - s**2)) / s).min()])
    assert cube["family"].values.tolist() == ["", "Ulmaceae"]
    assert sweep.run(study, set={"site": "oak"})["c_star"].item() == pytest.approx(speed_of(1, 3))
    assert sweep.run(study, set={"sd": 5})["c_star"][0].item() == pytest.approx(speed_of(1, 5))


def test_large_tables_are_variables_of_the_cube(monkeypatch):
    study = plant(
        dispersal=[
            {
                "on": "fecundity",
                "kernel": "empirical",
                "geometry": "line",
                "distances": np.linspace(0.1, 3, 500),
            }
        ]
    )
    del study["model"]["stages"], study["model"]["fecundity"], study["model"]["transition"]
    sizes = [1, 2, 3] * 5
    members = [
        {"name": f"s{k}", "fecundity": np.full((n, n), k + 1.0), "transition": np.eye(n) / 2}
        for k, n in enumerate(sizes)
    ]
    rows = [{"name": k, "f": k / 3, "note": f"é{k}"} for k in range(11)]
    study["grid"] = {"species": {"stack": members}, "site": {"cases": rows}, "sd": np.arange(1, 102) / 7}
    as_text = sweep.run(study, out="text.nc")
    monkeypatch.setattr(recipes, "MOST_CASES_AS_TEXT", 10)
    monkeypatch.setattr(recipes, "MOST_NUMBERS_AS_TEXT", 100)
    cube = sweep.run(study, out="cube.nc")
    assert len(cube.attrs["study"]) < 700
    assert list(cube.data_vars) == list(as_text.data_vars)
    np.testing.assert_array_equal(cube["c_star"], as_text["c_star"])
    np.testing.assert_array_equal(cube["input_distances"], np.linspace(0.1, 3, 500))
    assert sweep.load("cube.nc").document == sweep.load(study).document
    assert sweep.load("cube.nc").digest == sweep.load("text.nc").digest
    assert sweep.verify("cube.nc")["checksums"] == len(cube.variables)
    sweep.export("cube.nc", "cube.csv", outputs=["c*"], at={"site": 3})
    assert sweep.merge(["text.nc", sweep.run(cube, grid={"sd": [50]})]).sizes["sd"] == 102


def test_one_large_member_does_not_swell_a_stored_stack():
    members = [{"name": k, "fecundity": [[k + 1.0]], "transition": [[0.5]]} for k in range(200)]
    ages = np.eye(300, k=-1) / 2
    members.append({"name": 200, "fecundity": 4 * ages[::-1], "transition": ages})
    seeds = {"on": "fecundity", "kernel": "laplace", "scale": 1}
    study = {"grid": {"species": {"stack": members}}, "model": {"dispersal": [seeds]}}
    cube = sweep.run(study, outputs=["lambda"], out="stack.nc")
    assert Path("stack.nc").stat().st_size < 3e6  # square arrays would take 290 MB
    assert sweep.load("stack.nc").document["grid"] == sweep.load(study).document["grid"]
    assert sweep.run(cube.sel(species=[7]))["lambda_"].sel(species=7) == pytest.approx(8.5)


def sample(num, kind="random"):
    return {
        "draw": {
            "sample": kind,
            "num": num,
            "parameters": {"f": {"distribution": "uniform", "low": 1, "high": 2}},
        }
    }


A, B, C = ("a", {"f": 1}), ("b", {"f": 2, "year": 2001}), ("c", {"sd": 3})
GROWTH = {
    "cases": (cases(A, B), cases(C, B), cases(A, B, C)),
    "years": (cases((2003, {"f": 3})), cases((2001, {"f": 1})), cases((2001, {"f": 1}), (2003, {"f": 3}))),
    "stack": (stack(("a", 1, {})), stack(("b", 2, {"sd": 3})), stack(("a", 1, {}), ("b", 2, {"sd": 3}))),
    "a longer chain": (draws(1, 2, 2), draws(1, 2, 2, 3), draws(1, 2, 2, 3)),
    "another chain": (draws(1, 2), draws(3, 3, 4), draws(1, 2, 3, 3, 4)),
    "overlapping chains": (draws(1, 2, 2), draws(2, 2, 2, 5), draws(1, 2, 2, 2, 5)),
    "sample": (sample(3), sample(5), sample(5)),
}


@pytest.mark.parametrize("kind", GROWTH)
def test_extend_and_merge_join_by_label(kind):
    first, second, both = (sweep.run(one_stage(), grid=grid | {"kept": [1, 2]}) for grid in GROWTH[kind])
    assert_same_cube(sweep.merge([first, second]), both, 1e-10)
    first["lambda_"] += 1e-12  # a mark by which the copied cells are known
    extended = sweep.extend(first, GROWTH[kind][1], out="extended.nc")
    assert_same_cube(extended, both, 1e-10)
    np.testing.assert_array_equal(extended["lambda_"].sel(first.indexes), first["lambda_"])
    assert_same_cube(sweep.run("extended.nc"), both, 1e-10)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (cases(A), cases(("a", {"f": 5})), "differ in their f of site 'a'; rename"),
        (stack(("a", 1, {})), stack(("a", 2, {})), "differ in their fecundity of site 'a'"),
        (draws(1), {"draw": {"draws": {"sd": [1.0]}}}, "one has none of f, sd"),
        (sample(3, "lhs"), sample(5, "lhs"), "samples grow"),
    ],
)
def test_one_label_cannot_mean_two_things(first, second, message):
    cubes = [sweep.run(one_stage(), grid=grid) for grid in (first, second)]
    with pytest.raises(sweep.InputError, match=message):
        sweep.merge(cubes)
    with pytest.raises(sweep.InputError, match=message):
        sweep.extend(cubes[0], second)


def test_a_case_that_leaves_a_parameter_out_keeps_its_own_studys_value():
    first = sweep.run(one_stage(), grid=cases(A, C))
    second = sweep.run(sweep.load(one_stage(), set={"sd": 7}), grid=cases(B))
    assert sweep.merge([first, second])["sd"].values.tolist() == [1, 3, 7]


def test_another_chain_from_the_command_line(cli):
    sweep.run(one_stage(), grid=draws(1, 2), out="cube.nc")
    Path("chain2.csv").write_text("lp__,f\n-1,3\n-2,4\n")
    cli("extend cube.nc --grid draw=chain2.csv -o both.nc")
    np.testing.assert_allclose(sweep.open("both.nc")["lambda_"], [1.5, 2.5, 3.5, 4.5])


def test_tiles_of_a_raster_merge():
    f = xr.DataArray(np.arange(1.0, 13).reshape(4, 3), {"y": [4.0, 3, 2, 1], "x": [1, 2, 3]})
    north, south, east = (sweep.run(one_stage(), set={"f": tile}) for tile in (f[:3], f[2:], f[3:, 1:]))
    assert_same_cube(sweep.merge([south, north]), sweep.run(one_stage(), set={"f": f}), 1e-10)
    with pytest.raises(sweep.InputError, match="1 cells .* in none"):
        sweep.merge([north, east])
    with pytest.raises(sweep.InputError, match="differ in their values of f"):
        sweep.merge([north, sweep.run(one_stage(), set={"f": f + 1})])
    assert_same_cube(sweep.extend(north, {"sd": [2]}).sel(sd=1, drop=True), north)


def test_notes_name_the_parameter_and_its_value():
    study = one_stage() | {"parameters": {"f": 2, "sd": 1, "removed": 0, "kept": "1 - removed"}}
    cube = sweep.run(study, grid={"f": np.linspace(1, 2, 50_000), "removed": [0, 30, 60], "sd": [1, -2]})
    notes = json.loads(cube.attrs["notes"])
    assert sorted(notes.values()) == [150_000, 200_000]
    assert [text.partition("for example ")[2] for text in sorted(notes, key=notes.get)] == [
        "at sd = -2",
        "at removed = 30 (if that is a percentage, give the share 0.3)",
    ]
    for call in (sweep.run, sweep.solve):
        with pytest.raises(sweep.InputError, match="removed = 45 .*percentage.* 0.45"):
            call(study, set={"removed": 45})
