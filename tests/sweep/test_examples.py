"""The bundled studies against values from dense eigenvalues and global scans."""

import numpy as np
import pytest

import sweep
from solvers import Status
from sweep.studies import examples
from tests.studies import assert_same_cube, document, flags, solve

INF, NAN = np.inf, np.nan
ROWS = [
    ("otter", {}, {"lambda_": 1.05981463, "R0": 1.96829268, "c_star": 2.41360234, "c_star_G": 33.4642163}),
    ("otter", {}, {"s_star": 0.046681, "s_star_G": 0.034838}),
    ("otter", {"theta": 0.8}, {"c_star": -3.09986537, "c_star_G": -24.0403241}),
    ("otter", {"phi": 1.1}, {"R0": 28.7290945, "c_star": 3.89416938, "c_star_G": 284.400655}),
    ("otter", {"phi": 1.15}, {"lambda_": 1.20250777, "R0": INF, "c_star": 4.45092608, "c_star_G": NAN}),
    ("green_crab", {}, {"lambda_": 1.33275037, "R0": 4.125, "c_star": 75.2382296, "c_star_G": 326.936205}),
    ("teasel", {}, {"lambda_": 3.79251024, "R0": 37.6690182, "c_star": 0.56386118, "c_star_G": 1.48435658}),
    ("teasel", {}, {"T_G": 2.722252, "T_x": 2.691522, "T_c": 2.632486, "c_star_G_approx": 1.867434}),
    ("two_sex", {}, {"c_star": 0.383644614}),
    ("two_sex", {"psi": 1}, {"c_star": 0.0759525861}),
    ("two_sex", {"p": 0, "psi": 1}, {"c_star": 1 / 11}),
    ("two_sex", {"p": -INF, "psi": 0.5}, {"c_star": 0.184343595}),
    ("two_sex", {"h": 100, "p": -INF, "psi": -0.1}, {"c_star": 0.427619213, "s_star": 15.396}),
    ("two_sex", {"h": 100, "psi": -0.1}, {"c_star": 0.435405227, "s_star": 274.61}),
    ("two_sex", {"p": -0.1, "psi": -0.5}, {"c_star": 0.238506228, "s_star": 1144.9}),
    *(
        ("poplar", {"geometry": geometry, "seeds": seeds}, {"c_star": speed})
        for geometry, speeds in {
            "line": (164.297296, 193.885723, 237.075390),
            "radial": (139.986223, 166.004019, 204.715170),
        }.items()
        for seeds, speed in zip((4, 10, 40), speeds, strict=True)
    ),
    ("poplar", {"geometry": "line"}, {"c_star_G": 6000}),
    ("poplar_lattice", {}, {"c_star": 178.213672}),
    ("poplar_lattice", {"angle": 45}, {"c_star": 137.097910}),
    *(
        (
            "two_sex_otter",
            dict(zip(("phi", "theta", "R0", "h", "p", "psi"), setting, strict=True)),
            dict(zip(("lambda_", "c_star", "c_star_G"), values, strict=True)),
        )
        for setting, values in {
            (1, 0.5, 3, 1, -1, 0.3): (1.10889401, 2.97211114, 40.6593958),
            (1, 0.55, 4, 5, -1, -0.5): (1.14840511, 2.69177168, 28.8329395),
            (0.95, 0.45, 5, 2, -INF, 1): (1.22969956, 1.03050041, 12.3203465),
        }.items()
    ),
    ("juvenile_adult", {}, {"lambda_": 1.63589473, "c_star": 0.09921592}),
    ("juvenile_adult", {}, {"founder_share": [0.38485845, 0.61514155]}),
]


@pytest.mark.parametrize(("name", "setting", "expected"), ROWS)
def test_reference_values(name, setting, expected):
    cell = solve(name, list(expected), **setting)
    for output, value in expected.items():
        # Shapes and the derived outputs are tabulated with fewer digits.
        rtol = 1e-4 if output.startswith("s_") else 1e-6 if "T_" in output or "approx" in output else 1e-7
        np.testing.assert_allclose(cell[output], value, rtol=rtol, err_msg=output)


def test_flags_of_the_reference_rows():
    assert flags(solve("otter", phi=1.15)) == ["immortal"]
    assert flags(solve("otter", phi=0.9)) == ["declining"]
    assert flags(solve("poplar", geometry="line")) == ["edge_limited"]
    assert flags(solve("teasel", ["founder_share"])) == ["unproven"]
    assert flags(solve("juvenile_adult", ["founder_share"])) == []


@pytest.mark.parametrize("name", sorted(set(examples.paths()) - {"two_sex_otter"}))
def test_an_example_runs_as_it_stands_and_every_nan_has_a_flag(name):
    cube = sweep.run(name)
    assert not (cube["status"] & (Status.not_converged | Status.pending)).any()
    at_sea = cube["temp"].isnull() if name == "weed_map" else False
    assert ((cube["status"] & Status.invalid > 0) == at_sea).all()
    for values in cube.data_vars.values():
        assert not (values.isnull() & (cube["status"] == 0)).any()


def test_the_weeds_stall_is_where_its_net_reproductive_number_is_1():
    cube = sweep.run("weed", set={"pulled": 0.1})
    young, old = (1 / (1 + np.exp(-cube[name])) for name in ("beta1", "beta2"))
    needed = 1 - (1 - 0.9 * old) / (np.exp(cube["log_seeds"]) * young)
    interval = sweep.summarize(sweep.threshold(cube, "removed"), quantiles=[0.05, 0.5, 0.95])["removed"]
    np.testing.assert_allclose(interval, np.quantile(needed, [0.05, 0.5, 0.95]), rtol=1e-8)
    spreading = sweep.summarize(cube)["probability_of_spread"]
    np.testing.assert_allclose(spreading, (cube["removed"] < needed).mean("draw"))


def test_the_six_axis_cube_converges_and_has_a_stall_over_the_other_five():
    cube = sweep.run("two_sex_otter")
    assert cube["status"].size == 929_880
    assert set(np.unique(cube["status"])) == {0, Status.collapsing}
    assert not cube["status"].sel(psi=0).any()  # sexes that move alike stay together
    stall = sweep.threshold(cube, "theta")
    assert stall.dims == ("phi", "R0", "h", "p", "psi", "crossing")
    assert stall.sizes["crossing"] == 1
    at = {"phi": 0.95, "R0": 3, "h": 5, "p": -2, "psi": 0.4}
    assert abs(solve("two_sex_otter", theta=stall.sel(at).item(), **at)["c_star"]) < 1e-8


@pytest.mark.parametrize("p", [-INF, -1, 0])
def test_equal_sexes_without_harems_are_the_one_sex_otter(p):
    grid, outputs = {"theta": [0.4, 0.5, 0.8]}, ["lambda_", "c_star", "c_star_G", "spread_margin"]
    one = sweep.run(document("otter"), grid=grid)
    two = sweep.run(document("two_sex_otter"), grid=grid, set={"R0": float(one["R0"][0]), "p": p})
    assert_same_cube(two[[*outputs, "status"]], one[[*outputs, "status"]], 1e-10)


def test_harmonic_mating_tends_to_female_dominance():
    study = document("two_sex_otter")
    speeds = sweep.run(study, grid={"h": [1, 10, 1e3, 1e6]}, set={"psi": 0.3})["c_star"]
    study["model"]["mating"]["weight"] = 0
    gaps = abs(speeds / solve(study, psi=0.3)["c_star"] - 1)
    assert (gaps.diff("h") < 0).all()
    assert gaps[-1] < 1e-5
