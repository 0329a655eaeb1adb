import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from sweep.analysis.variance import indices_and_replicates
from tests.studies import assert_same_cube, document, plant


def uniform(low, high):
    return {"distribution": "uniform", "low": low, "high": high}


def exact_indices(table):
    """First-order and total indices of each dimension, for an array whose cells are equally likely."""
    variance = table.var()
    first = {dim: table.mean(set(table.dims) - {dim}).var().item() / variance.item() for dim in table.dims}
    return first, {dim: (table.var(dim).mean() / variance).item() for dim in table.dims}


def assert_indices(found, table):
    for kind, exact in zip(("first_order", "total"), exact_indices(table), strict=True):
        assert found[kind].isel(output=0).to_series().to_dict() == pytest.approx(exact, abs=0.015)


def midpoints(low, high):
    return np.linspace(low, high, 101)[1::2].tolist()


def test_an_axis_of_ages_is_a_factor():
    ages = {"lifespan": 6, "maturity": "m", "fecundity": "f", "survival": 0.8}
    model = {"ages": ages, "dispersal": [{"on": "fecundity", "kernel": "laplace", "scale": 1}]}
    study = {"parameters": {"m": 2, "f": 2}, "grid": {"m": [1, 2, 3, 4], "f": [2, 3]}, "model": model}
    found = sweep.sobol(study, outputs=["c*"])
    assert_indices(found, sweep.run(study, grid={"f": midpoints(2, 3)})["c_star"])
    assert found["total"].sel(parameter="m") == pytest.approx(0.99, abs=0.015)


def test_text_cases_and_a_stack_are_factors():
    study = plant(dispersal=[{"on": "fecundity", "kernel": "gaussian", "sd": "sd", "mean": "drift"}])
    matrices = {key: study["model"].pop(key) for key in ("fecundity", "transition")}
    study["model"]["direction"] = {"parameter": "way"}
    study["parameters"] = {"sd": 2, "drift": 0, "way": {"value": "right"}}
    study["grid"] = {
        "way": ["left", "right"],
        "site": {"cases": [{"name": "calm", "sd": 1, "drift": 0.2}, {"name": "windy", "sd": 2, "drift": 1}]},
        "year": {"stack": [matrices | {"name": f"y{f}", "fecundity": [[0, f], [0, 0]]} for f in (2, 5, 9)]},
    }
    found = sweep.sobol(study, outputs=["c*"], num=2048, out="indices.nc")
    whole = sweep.run(study)["c_star"]
    assert_indices(found, whole)
    picked = whole.sel({name: found[name].variable for name in whole.dims})
    np.testing.assert_allclose(found["c_star"], picked, rtol=1e-9)
    assert_same_cube(sweep.open("indices.nc"), found)
    assert sweep.verify("indices.nc")["cells"] == 200
    with pytest.raises(sweep.InputError, match="factor"):
        sweep.load("indices.nc", set={"way": "left"})


@pytest.mark.parametrize("form", ["table", "arrays"])
def test_draws_stay_whole(form, tmp_path):
    study = plant(fecundity_scale="scale")
    study["parameters"]["scale"] = 1
    study["sensitivity"] = {"parameters": {"scale": uniform(1, 3)}}
    draws = xr.Dataset({"f": ("draw", np.linspace(2, 5, 16)), "sd": ("draw", np.linspace(2, 1, 16))})
    if form == "table":
        draws.to_dataframe().to_csv("fit.csv", index=False)
        study["grid"] = {"draw": {"draws": {"file": "fit.csv"}}}
    loaded = sweep.load(study, set=draws if form == "arrays" else None)
    table = sweep.run(loaded, grid={"scale": midpoints(1, 3)})["c_star"]
    assert_indices(sweep.sobol(loaded, outputs=["c*"], num=2048), table)


def test_a_bootstrap_is_a_factor():
    study = sweep.load(document("herb"), grid={"resample": {"bootstrap": 8}})
    assert sweep.sobol(study, outputs=["c*"], num=256)["total"].item() == pytest.approx(1, abs=0.1)


def test_what_is_held_fixed_is_named():
    study = plant() | {"grid": {"sd": [1, 4]}, "sensitivity": {"parameters": {"f": uniform(2, 4)}}}
    with pytest.warns(sweep.StudyWarning, match="held fixed: sd = 2"):
        assert sweep.sobol(study, num=16).attrs["held_fixed"] == "sd = 2.0"
    with pytest.warns(sweep.StudyWarning, match="held fixed: sd = 7"):
        sweep.sobol(study | {"grid": {"sd": [7]}}, num=16)


def test_an_output_without_variance_has_no_indices(cli):
    study = plant(transition=[[0, 0], ["a", "b"]], R0=2)
    study["parameters"] |= {"a": 0.5, "b": 0.5}
    study["sensitivity"] = {"parameters": {"a": uniform(0.1, 0.9), "b": uniform(0.1, 0.9)}}
    with pytest.warns(sweep.StudyWarning, match="R0 has no variance"):
        found = sweep.sobol(study, outputs=["R0", "lambda"], num=64, out="constant.nc")
    assert found[["first_order", "total", "total_high"]].sel(output="R0").to_array().isnull().all()
    assert found["total"].sel(output="lambda_").notnull().all()
    sweep.run(study, out="study.nc")
    assert "no variance" in cli("sensitivity study.nc --sobol --num 64 --of R0,lambda").err


def test_invalid_scenarios_get_their_reason():
    with pytest.raises(sweep.InputError, match="are invalid .*`sd`.*narrow") as refusal:
        sweep.sobol(plant(), parameters={"sd": uniform(-1, 3), "f": uniform(0, 3)}, num=16)
    assert "spread_margin" not in str(refusal.value)


@pytest.mark.parametrize("num", [256, 4096])
def test_the_estimators_and_intervals_are_those_of_scipy(num):
    a, b = np.random.default_rng(1).random((2, 3, num))
    designs = [a, b, *(np.where(np.arange(3)[:, None] == k, b, a) for k in range(3))]
    values = np.array([1e6 + x[0] + 3 * x[1] * x[2] for x in designs])
    indices, replicates = indices_and_replicates(values, 0)

    def by_scipy(v):
        found = stats.sobol_indices(func={"f_A": v[:1], "f_B": v[1:2], "f_AB": v[2:, None]}, n=num)
        return np.array([found.first_order, found.total_order])

    np.testing.assert_allclose(indices, by_scipy(values.copy()), rtol=1e-7)
    resamples = np.random.default_rng(2).integers(num, size=(400, num))
    plain = np.array([by_scipy(values[:, chosen]) for chosen in resamples])
    np.testing.assert_allclose(replicates.std(axis=0), plain.std(axis=0), rtol=0.15)
