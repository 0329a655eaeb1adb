"""Axes of every kind, and what does not depend on how a grid is cut up."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import solvers
import sweep
from sweep.cells import blocks, cube_job
from tests.studies import COARSE, assert_same_cube, document, flags, plant, solve, span

LAWS = {
    "phi": {"distribution": "normal", "mean": 1, "sd": 0.02},
    "alpha": {"distribution": "loguniform", "low": 2, "high": 9},
}


def test_coordinates_are_the_decimals_that_a_person_types():
    cube = sweep.lazy("otter")
    assert cube["theta"].values.tolist() == [round(0.3 + 0.0025 * k, 4) for k in range(241)]
    assert cube["c_star"].dims == ("phi", "theta")
    assert cube["c_star"].sel(phi=1.0, theta=0.8).values == pytest.approx(-3.09986537)


def test_set_drops_an_axis_and_symbols_work_as_names():
    cube = sweep.run("otter", set={"φ": 1.1}, grid={"ϑ": [0.5], "α": [5.19, 10.38]}, outputs=["c*", "λ"])
    assert (list(cube.data_vars), cube["c_star"].dims) == (
        ["c_star", "lambda_", "status"],
        ("theta", "alpha"),
    )
    np.testing.assert_allclose(cube["c_star"][0], [3.89416938, 2 * 3.89416938])


def test_a_formula_follows_the_parameters_that_it_uses():
    study = plant()
    study["parameters"] |= {"sd": "sqrt(variance)", "variance": 1}
    speeds = sweep.run(study, grid={"variance": [4, 16]})["c_star"]
    np.testing.assert_allclose(speeds, solve(plant())["c_star"].item() * np.array([1, 2]))


@pytest.mark.parametrize(
    ("study", "grid"),
    [
        ("otter", {"phi": span(0.9, 1.1, 12), "theta": span(0.3, 0.9, 900)}),
        ("two_sex", {"h": [1, 100], "p": [-np.inf, -1, -0.1], "psi": span(-1, 1, 1001)}),
        ("teasel", {"seed_set": span(0.001, 1, 5000)}),
        ("poplar", {"geometry": ["line", "radial"], "seeds": span(0.5, 20, 2500)}),
        ("herb", {"washed": [0.1, 0.8], "resample": {"bootstrap": 1200}}),
        ("otter", {"draw": {"sample": "lhs", "num": 5000, "parameters": LAWS}}),
    ],
)
def test_workers_change_nothing_and_block_shapes_only_rounding(study, grid, monkeypatch):
    whole = sweep.run(document(study), grid=grid)
    monkeypatch.setattr(blocks, "MOST_CELLS", 1999)
    one, three = (sweep.run(document(study), grid=grid, workers=workers) for workers in (1, 3))
    assert_same_cube(three, one)
    assert_same_cube(one, whole, 1e-10)


def test_a_lazy_selection_solves_only_its_blocks(monkeypatch):
    solved, solve_block = [], cube_job.CubeJob.__call__
    monkeypatch.setattr(cube_job.CubeJob, "__call__", lambda job, k: solved.append(k) or solve_block(job, k))
    cube = sweep.lazy("otter", grid={"phi": span(0.9, 1.1, 2001), "theta": span(0.3, 0.9, 6001)})
    assert not solved
    cell = cube.sel(phi=1.0, theta=0.5).compute()
    assert len(solved) == 1
    assert cell["c_star_G"] == pytest.approx(33.4642163)


def test_invalid_cells_are_counted_and_explained():
    with pytest.warns(sweep.StudyWarning, match="4 of 8 cells are invalid.*`left`.*between 0 and 1"):
        cube = sweep.run("otter", grid=COARSE | {"theta": [0.5, 1.5]})
    assert cube.sel(theta=1.5).drop_vars("status").isnull().to_array().all()
    assert flags(cube.sel(theta=1.5, phi=1)) == ["invalid"]


def test_cases_are_one_dimension_with_auxiliary_coordinates():
    cube = sweep.run("otter_cases")
    assert (cube["alpha"].dims, cube["alpha"].values.tolist()) == (("coast",), [3.5, 5.19, 7])
    expected = solve("otter", phi=0.97, alpha=7)["c_star"]
    assert cube["c_star"].sel(coast="exposed", theta=0.5) == pytest.approx(expected.item(), rel=1e-10)


@pytest.mark.parametrize("kind", ["random", "lhs", "sobol"])
def test_samples_follow_their_laws_and_their_seed(kind):
    def draw(seed):
        axis = {"sample": kind, "num": 512, "seed": seed, "parameters": LAWS}
        return sweep.run(document("otter"), grid={"draw": axis, "theta": [0.5, 0.6]})

    cube = draw(1)
    assert cube["draw"].attrs["seed"] == "1"
    assert stats.kstest(cube["phi"], stats.norm(1, 0.02).cdf).pvalue > 0.01
    assert stats.kstest(cube["alpha"], stats.loguniform(2, 9).cdf).pvalue > 0.01
    assert_same_cube(draw(1), cube)
    assert (draw(2)["phi"] != cube["phi"]).all()
    cell = cube.isel(draw=7, theta=1)
    expected = solve("otter", **{name: float(cell[name]) for name in ("phi", "alpha", "theta")})
    assert cell["c_star"] == pytest.approx(expected["c_star"].item(), rel=1e-10)


def test_a_bootstrap_spreads_like_one_made_by_hand():
    rng = np.random.default_rng(0)
    distances = rng.gamma(3, 1, 60)
    rule = {"on": "fecundity", "kernel": "empirical", "distances": distances, "geometry": "line"}
    speeds = sweep.run(plant(dispersal=[rule]), grid={"resample": {"bootstrap": 500}})["c_star"]
    weights = rng.multinomial(60, np.full(60, 1 / 60), 500)
    kernel = solvers.kernel(distances, weights=weights, geometry="line")
    plain = solvers.solve([[0, 3], [0, 0]], [[0.1, 0], [0.4, 0.6]], solvers.Dispersal(kernel, True, False))
    assert stats.ks_2samp(speeds, plain["c_star"]).pvalue > 0.01


def test_a_stack_may_differ_in_its_zeros_and_miss_entries():
    transitions = np.array([[[0.1, 0], [0.4, 0.6]], [[0, 0.2], [0.4, 0]], [[np.nan, 0], [0.4, 0.6]]])
    stack = xr.DataArray(transitions, {"site": ["a", "b", "c"]}, ("site", "to", "from"))
    with pytest.warns(sweep.StudyWarning, match="2 of 6 cells are invalid"):
        cube = sweep.run(plant(transition=stack), grid={"f": [3, 4]}, out="stack.nc")
    for site, matrix in zip("ab", transitions, strict=False):
        assert_same_cube(cube.sel(site=site, f=4, drop=True), solve(plant(transition=matrix), f=4), 1e-10)
    assert flags(cube.sel(site="c", f=3)) == ["invalid"]
    assert sweep.verify(cube)["cells"] == 6


def test_the_members_of_a_stack_may_differ_in_size():
    members = [
        {"name": "annual", "fecundity": [[2]], "transition": [[0]]},
        {"name": "biennial", "fecundity": [[0, 4], [0, 0]], "transition": [[0, 0], [1, 0]]},
    ]
    study = {
        "model": {"dispersal": [{"kernel": "gaussian", "sd": 1}]},
        "grid": {"species": {"stack": members}},
    }
    np.testing.assert_allclose(sweep.run(study)["c_star"], np.sqrt(2 * np.log(2)))


@pytest.mark.parametrize("kind", ["random", "lhs"])
def test_fixing_one_parameter_leaves_the_draws_of_the_others(kind):
    study = sweep.load(document("otter"), grid={"draw": {"sample": kind, "num": 8, "parameters": LAWS}})
    np.testing.assert_array_equal(sweep.run(study, set={"phi": 1})["alpha"], sweep.run(study)["alpha"])


def test_values_from_numpy_are_the_decimals_that_were_meant():
    assert sweep.run(plant(), grid={"sd": np.arange(0, 0.5, 0.1)})["sd"].values.tolist() == [
        0,
        0.1,
        0.2,
        0.3,
        0.4,
    ]
