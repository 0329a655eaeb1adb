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
    monkeypatch.setattr(thresholds, "_TILE", 3)
    small = sweep.run("otter", grid=COARSE, outputs=["c_star"], out="small.nc", float32=True)
    for source in (coarse, small, "small.nc", coarse.transpose(), coarse.isel(phi=slice(None, None, -1))):
        xr.testing.assert_allclose(sweep.threshold(source, "phi"), expected, rtol=1e-10)


@pytest.mark.parametrize("strip", [2**20, 40])
def test_a_contour_lies_on_the_closed_form(strip, monkeypatch):
    monkeypatch.setattr(contours, "_STRIP", strip)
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
