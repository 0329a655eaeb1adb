"""Wind kernels, `farthest_of` and sequences in studies: files, sweeps, simulation, `check` and figures."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sweep
from solvers import Status
from tests.studies import assert_same_cube, document, plant, solve

RECORDS = np.round(5 * np.random.default_rng(0).weibull(1.75, 100_001), 1)
ANTS = {"kernel": "exponential", "scale": 0.3, "geometry": "radial", "stay": 0.5}


def cirsium(**keys):
    study = document("cirsium")
    rule = study["model"]["dispersal"][0] | keys
    study["model"]["dispersal"] = [{key: value for key, value in rule.items() if value is not None}]
    return study


def seeds(**keys):
    """The kernel of `cirsium` without its rule, for a plant that is quicker to simulate."""
    rule = {"kernel": "wind", "geometry": "radial", "release_height": 1, "vegetation_height": 0.3}
    return rule | {"falling_speed": 2, "wind_height": 10} | keys


def test_the_examples_give_their_reference_values():
    assert float(solve(cirsium(wind_speed=4.5, farthest_of=None))["c_star"]) == pytest.approx(
        0.01395007, abs=5e-9
    )
    speeds = sweep.run(document("cirsium"), grid={"seeds": [1e3, 1e4]})["c_star"]
    np.testing.assert_allclose(speeds, [0.0201937, 0.0264338], atol=5e-8)
    found = solve("pepperweed")
    np.testing.assert_allclose([found["lambda_"], found["c_star"]], [1.22720356, 5.58916193], atol=5e-9)


def test_records_from_a_file_are_kept_in_the_cube():
    Path("wind.csv").write_text("hour,speed\n" + "".join(f"1,{u}\n" for u in [*RECORDS, "NA"]))
    study = cirsium(wind_speed={"file": "wind.csv", "column": "speed"})
    with pytest.warns(sweep.StudyWarning) as caught:
        cube = sweep.run(study, grid={"falling": [0.39, 0.5]}, out="cube.nc")
    assert any("dropped 1 missing of 100,002 records" in str(one.message) for one in caught)
    Path("wind.csv").unlink()
    with cube:
        np.testing.assert_array_equal(cube["input_wind_speed"], RECORDS)
        assert float(cube["c_star"][0]) == pytest.approx(
            float(solve("cirsium", wind_scale=5)["c_star"]), rel=0.02
        )
        assert_same_cube(sweep.run(sweep.load(cube)), cube)


def test_a_loggers_rows_of_units_are_left_out():
    head = '"TOA5","mast","CR1000"\n"TIMESTAMP","RECORD","WS"\n"TS","RN","meters/second"\n"","","Avg"\n'
    rows = '"2021-08-01 00:00",0,3.4\n"2021-08-01 01:00",1,"NAN"\n"2021-08-01 02:00",2,5.5\n'
    Path("mast.dat").write_text(head + rows)
    with pytest.warns(sweep.StudyWarning) as caught:
        study = sweep.load(cirsium(wind_speed={"file": "mast.dat", "column": "WS"}))
    assert any("line 3: 'meters/second' is taken for a note on the units" in str(w.message) for w in caught)
    assert study.document == sweep.load(cirsium(wind_speed=[3.4, 5.5])).document
    Path("mast.dat").write_text("day,WS\nMonday,calm\nTuesday,3\n")
    with pytest.raises(sweep.InputError, match="line 2: 'calm' is not a number"):
        sweep.load(cirsium(wind_speed={"file": "mast.dat", "column": "WS"}))


def test_a_release_height_by_size_gives_the_speed_of_its_wald_kernel():
    study, height = document("thistle"), "(0.6 + 0.08 * size)"
    g = f"((({height} - 0.14) * (log(({height} - 0.14) / 0.02) - 1) + 0.02) / {height})"
    mean = f"{height} * wind * {g} / log(9.86 / 0.02) / falling"
    shape = f"{height}**2 / (3.38**2 * 0.16 * ({height} - 0.14) / (3.125 * {g}))"
    study["model"]["dispersal"][0] |= {"mean": mean, "shape": shape, "farthest_of": 1000}
    expected = solve(study, ["c_star"], mesh=40)["c_star"]
    rule = seeds(
        on="fecundity", geometry="line", release_height=height, vegetation_height=0.2, farthest_of=1000
    )
    for speed in ("wind", [3 - 1e-7, 3 + 1e-7]):
        study["model"]["dispersal"] = [rule | {"wind_speed": speed, "falling_speed": "falling"}]
        assert float(solve(study, ["c_star"], mesh=40)["c_star"]) == pytest.approx(float(expected), rel=1e-9)


def test_traits_can_be_drawn_and_invalid_cells_say_why():
    laws = {
        "wind_scale": {"distribution": "weibull", "shape": 6, "scale": 5},
        "release": {"distribution": "uniform", "low": 0.02, "high": 0.2},
    }
    cube = sweep.run(document("cirsium"), grid={"draw": {"sample": "lhs", "num": 40, "parameters": laws}})
    shares = np.sort(stats.weibull_min(6, scale=5).cdf(cube["wind_scale"]))
    np.testing.assert_array_equal(np.floor(40 * shares), np.arange(40))
    np.testing.assert_array_equal(cube["status"] == Status.invalid, cube["release"] <= 0.04)
    assert "above the vegetation's roughness" in cube.attrs["notes"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"farthest_of": None}, r"model.dispersal\[1\]: .*strongest gust"),
        ({"wind_speed": [3, -999]}, "such as -999"),
        ({"wind_speed": [3, "calm"]}, r"wind_speed\[2\]"),
        ({"wind_speed": {"scale": 5, "shape": 2}}, "or a distribution such as"),
        ({"wind_speed": {"distribution": "weibul", "scale": 5, "shape": 2}}, "no distribution 'weibul'"),
        ({"wind_speed": {"distribution": "weibull", "scale": "gust", "shape": 2}}, "wind_speed.scale"),
        ({"wind_speed": {"distribution": "normal", "mean": 5, "sd": 2}}, "cut that off with `low`"),
        ({"wind_speed": -1}, "not negative"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(cirsium(**keys))


@pytest.mark.parametrize(
    "keys", [{}, {"wind_speed": [0, *RECORDS[:500]], "farthest_of": None, "truncate": "seeds / 5000"}]
)
def test_sensitivities_agree_with_differences_of_whole_solves(keys):
    study = cirsium(**keys)
    found = solve(study, ["sensitivities"])
    assert found.sizes["parameter"] == (4 if keys else 6)
    for name in found["parameter"].values.tolist():
        value = study["parameters"][name]["value"]
        low, high = sweep.run(study, grid={name: [value * (1 - 1e-5), value * (1 + 1e-5)]})["c_star"].values
        slope = float(found["sensitivity_c_star"].sel(parameter=name))
        assert slope == pytest.approx((high - low) / (2e-5 * value), rel=1e-5, abs=1e-12), name


@pytest.mark.parametrize(
    "rule",
    [
        seeds(wind_speed=4),
        seeds(wind_speed={"distribution": "weibull", "scale": 5, "shape": 1.75}, farthest_of=1000),
        seeds(wind_speed=[0, 0, 2, 5, 9], falling_speed=[1.5, 2.5], truncate=6, geometry="line"),
        {
            "kernel": "sequence",
            "parts": [seeds(wind_speed=4), ANTS, {"kernel": "gaussian", "sd": 0, "mean": 0.5}],
        },
        {"kernel": "2dt", "scale": 1, "shape": 1, "geometry": "radial", "farthest_of": 200},
    ],
)
def test_simulation_agrees(rule):
    found = solve(plant(dispersal=[rule | {"on": "fecundity"}]), ["c_star", "c_simulated"])
    assert float(found["c_simulated"]) == pytest.approx(float(found["c_star"]), rel=0.01)


def test_the_parts_of_a_sequence_have_no_weights():
    with pytest.raises(sweep.InputError, match="weight"):
        sweep.load(plant(dispersal=[{"kernel": "sequence", "parts": [ANTS | {"weight": 1}]}]))
    with pytest.raises(sweep.InputError, match="at least one kernel"):
        sweep.run(plant(dispersal=[{"kernel": "sequence"}]))


def test_check_describes_each_kernel(cli):
    assert "laplace: mean 0.257 m, median 0.1781 m, 99th percentile 1.184 m" in cli("check teasel").out
    assert cli("check thistle --set mesh=30 --set wind=3 --set control=0").out.count("wald, size") == 3


def test_the_figure_draws_each_swept_kernel_over_the_measured_distances(cli):
    rule = {"kernel": {"parameter": "family"}, "distances": [1, 2, 2, 8], "scale": 1, "geometry": "line"}
    study = plant(dispersal=[rule]) | {"grid": {"family": ["empirical", "exponential"]}}
    study["parameters"]["family"] = {"value": "empirical"}
    lines = {line.get_label(): line.get_xydata() for line in sweep.plot(study, kernels=True).axes[0].lines}
    assert set(lines) == {"measured", "empirical", "exponential"}
    np.testing.assert_array_equal(lines["measured"], [[1, 1], [2, 0.75], [8, 0.25]])
    np.testing.assert_allclose(lines["exponential"][:, 1], np.exp(-lines["exponential"][:, 0]))
    assert cli("plot herb_years --kernels").out.strip() == "herb_years_kernels.png"
    assert "roughness" in cli("plot cirsium --kernels --at release=0.01", status=2).err
