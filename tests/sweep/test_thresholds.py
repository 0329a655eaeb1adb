import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.analysis import contours, thresholds
from tests.studies import COARSE, document, plant, solve, span


@pytest.fixture(scope="module")
def coarse():
    return sweep.run("otter", grid=COARSE)


def test_a_coarse_grid_gives_the_exact_stalls(coarse):
    drift = sweep.threshold(coarse, "theta", at={"phi": 1.0})
    survival = sweep.threshold(coarse, "φ", at={"ϑ": 0.5})
    assert (drift.item(), drift["direction"].item()) == (pytest.approx(0.62502756, abs=1e-8), -1)
    assert (survival.item(), survival["direction"].item()) == (pytest.approx(0.93747244, abs=1e-8), 1)


def test_the_three_biased_kernels():
    families = ["asymmetric_laplace", "shifted_laplace", "weighted_laplace"]
    stalls = sweep.threshold(sweep.load("otter", grid={"family": families}), "theta", at={"phi": 1})
    np.testing.assert_allclose(stalls.squeeze(), [0.62502756, 0.7016, 0.74211126], atol=5e-5)


def test_the_crab_stalls_where_its_closed_form_says_between_grid_points():
    drifts = np.array([-167.3, -67])
    stalls = sweep.threshold("green_crab", "f", at={"drift": drifts.tolist()})
    np.testing.assert_allclose(stalls.squeeze(), np.exp((drifts / 234) ** 2 / 2) / 4.125, rtol=1e-10)
    assert stalls[1].item() == pytest.approx(0.25256792, abs=1e-8)


@pytest.mark.parametrize(("of", "level"), [("lambda", None), ("R0", 3), ("c*", 1.5), ("c_star_G", 2)])
def test_any_level_of_any_output(coarse, of, level):
    phi = sweep.threshold(coarse, "phi", at={"theta": 0.5}, of=of, level=level).item()
    assert solve("otter", [of], phi=phi).to_array()[0] == pytest.approx(level or 1, rel=1e-8)


def test_every_crossing_comes_with_its_direction():
    study = plant(fecundity_scale="0.3 + 0.2 * cos(x)") | {"grid": {"x": span(0, 10, 21)}}
    study["parameters"]["x"] = 0
    found = sweep.threshold(study, "x")
    np.testing.assert_allclose(found, np.pi * np.array([0.5, 1.5, 2.5]), rtol=1e-10)
    assert found["direction"].values.tolist() == [-1, 1, -1]


def test_no_crossing_is_nan_with_a_message(coarse):
    with pytest.warns(sweep.StudyWarning, match="does not cross 0 .* in 1 of 4"):
        stalls = sweep.threshold(coarse, "theta")
    assert stalls.isnull().squeeze().values.tolist() == [True, False, False, False]
    assert stalls["stays"][0] == -1


def test_tiles_and_storage_do_not_move_a_threshold(coarse, monkeypatch):
    expected = sweep.threshold(coarse, "phi")
    monkeypatch.setattr(thresholds, "_BLOCK_CELLS", 3)
    small = sweep.run("otter", grid=COARSE, outputs=["c_star"], out="small.nc", float32=True)
    for source in (coarse, small, "small.nc", coarse.transpose(), coarse.isel(phi=slice(None, None, -1))):
        xr.testing.assert_allclose(sweep.threshold(source, "phi"), expected, rtol=1e-10)


@pytest.mark.parametrize("strip", [2**20, 40])
def test_a_contour_lies_on_the_closed_form(strip, monkeypatch):
    monkeypatch.setattr(contours, "_BLOCK_CELLS", strip)
    study = sweep.load("green_crab", grid={"f": span(0.2, 1.2, 11), "drift": span(-300, -10, 12)})
    line = sweep.contour(study)
    assert line.sizes["point"] > 10
    assert not line["line"].any()
    np.testing.assert_allclose(line["f"], np.exp((line["drift"] / 234) ** 2 / 2) / 4.125, rtol=1e-9)
    assert abs(np.sign(np.diff(line["f"])).sum()) == line.sizes["point"] - 1


def test_commands(cli):
    cli("run otter --grid phi=0.95,1 --grid theta=0.3:0.9:4 --no-plot")
    (crossing,) = json.loads(cli("threshold otter.nc --along theta --at phi=1 --json").out)
    assert crossing == {"phi": 1, "theta": pytest.approx(0.62502756), "direction": "falling"}
    cli("threshold otter.nc --along theta -o stall.csv")
    assert pd.read_csv("stall.csv")["theta"][1] == pytest.approx(0.62502756)
    cli("threshold otter.nc --along theta -o stall.nc")
    assert sweep.open("stall.nc")["theta"].sel(phi=1).item() == pytest.approx(0.62502756)
    cli("contour otter.nc --of c* --level 1 -o line.csv")
    for point in pd.read_csv("line.csv").itertuples():
        assert solve("otter", phi=point.phi, theta=point.theta)["c_star"] == pytest.approx(1)
    assert "holds a cube" in cli("threshold otter --along theta -o otter.nc", 2).err


def test_an_interval_for_a_threshold_counts_samples_without_one():
    law = {"drift": {"distribution": "uniform", "low": -500, "high": -10}}
    grid = {"f": span(0.2, 1.2, 3), "draw": {"sample": "sobol", "num": 256, "parameters": law}}
    cube = sweep.run(document("green_crab"), grid=grid)
    exact = np.exp((cube["drift"].values / 234) ** 2 / 2) / 4.125
    summary = sweep.summarize(sweep.threshold(cube, "f"), quantiles=[0.1, 0.5, 0.95])
    np.testing.assert_allclose(summary["f"], [*np.quantile(exact, [0.1, 0.5]), np.nan], rtol=1e-9)
    assert summary["always_below"] == (exact > 1.2).sum() > 0


def test_declining_samples_stay_below_any_speed():
    law = {"f": {"distribution": "uniform", "low": 0.4, "high": 1.4}}
    study = plant(fecundity=[["f"]], transition=[[0]], stages=["adult"])
    cube = sweep.run(study, grid={"sd": [0, 1e4], "draw": {"sample": "lhs", "num": 200, "parameters": law}})
    summary = sweep.summarize(sweep.threshold(cube, "sd", of="c*", level=1), quantiles=[0, 0.5])
    np.testing.assert_allclose(summary["sd"], [(2 * np.log(cube["f"].max())) ** -0.5, np.nan], rtol=1e-9)
    assert (summary["always_below"], summary["left_out"]) == (120, 0)
    assert sweep.summarize(cube)["probability_of_spread"].values.tolist() == [0, 0.4]
    growing = cube.where(cube["f"] > 1)
    assert sweep.summarize(growing)["probability_of_spread"].values.tolist() == [0, 1]


def test_levels_next_to_cells_without_a_speed():
    study = plant(fecundity=[["f"]], transition=[[0]], stages=["adult"])
    line = sweep.contour(
        sweep.load(study, grid={"f": [0.5, 1.5, 3], "sd": [0.4, 0.6, 1]}), of="c*", level=0.5
    )
    np.testing.assert_allclose(line["f"], np.exp(1 / (8 * line["sd"] ** 2)), rtol=1e-9)
    assert (line["sd"].min(), line["sd"].max()) == (0.4, 1)
    between = sweep.load(document("otter"), grid={"phi": [0.9, 1.2]})  # declining, then immortal
    phi = sweep.threshold(between, "phi", of="c*_G", level=100).item()
    assert solve("otter", phi=phi)["c_star_G"] == pytest.approx(100)


@pytest.mark.parametrize("seeds", [[0.5, 5, 50], [0.5, 5, 10, 50]])
def test_a_plateau_is_met_where_it_begins(seeds):
    study = sweep.load("poplar", set={"geometry": "line"}, grid={"seeds": seeds})
    found = sweep.threshold(study, "seeds", of="c*_G", level=6000).item()
    assert found == pytest.approx(2 / (111 * 0.00202), rel=1e-8)


def test_a_level_that_is_met_at_the_end_of_an_axis():
    study = sweep.load(document("two_sex"), set={"h": 2}, grid={"p": [-np.inf, -1], "daughters": [0.5, 1]})
    assert sweep.threshold(study, "daughters", at={"p": -np.inf}, of="lambda").item() == pytest.approx(1)


def test_a_band_over_a_stack(cli):
    cli("init herb_years")
    with open("herb_years.toml", "a", encoding="utf-8") as file:
        file.write('[[model.adjust]]\non = "fecundity"\ntimes = "alpha"\n')
    options = "herb_years.toml --grid alpha=0.01,5 --along alpha --json"
    yearly = [row["alpha"] for row in json.loads(cli(f"threshold {options}").out)]
    (band,) = json.loads(cli(f"threshold {options} --over year").out)
    assert band["alpha[0.5]"] == pytest.approx(np.median([*yearly, np.inf]))  # one year never spreads
