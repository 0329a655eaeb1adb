"""Every way to write a life cycle down gives the model that it should."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import solvers
import sweep
from tests import reference
from tests.random_models import assert_same
from tests.studies import assert_same_cube, document, flags, plant, solve


def without(study, *keys):
    return study | {"model": {key: value for key, value in study["model"].items() if key not in keys}}


def test_a_projection_matrix_with_its_births():
    whole = plant(projection=[[0.1, "f"], [0.4, 0.6]], births={"from": "old", "to": "young"})
    assert_same_cube(solve(without(whole, "fecundity", "transition")), solve(plant()))


@pytest.mark.parametrize(("clones", "R0"), [("offspring", 3.8 * 0.4 / 0.9 / 0.4), ("survival", 30)])
def test_clones_count_in_R0_only_as_offspring(clones, R0):
    cell = solve(plant(clonal=[[0, 0.8], [0, 0]], clones=clones))
    assert cell["R0"] == pytest.approx(R0)
    assert cell["lambda_"] == pytest.approx(reference.radius(np.array([[0.1, 3.8], [0.4, 0.6]])))


def test_clones_move_by_their_own_rule():
    rules = [{"on": "clonal", "kernel": "laplace", "scale": 0.5}]
    cell = solve(plant(clonal=[[0, 0.8], [0, 0]], clones="offspring", dispersal=rules))
    matrix = lambda s: np.array([[0.1, 3 + 0.8 / (1 - s * s / 4)], [0.4, 0.6]])  # noqa: E731
    speed = reference.minimise(lambda s: np.log(reference.radius(matrix(s))) / s, 0.01, 1.999)[0]
    assert cell["c_star"] == pytest.approx(speed, rel=1e-9)


@pytest.mark.parametrize(
    "rates",
    [
        {"fecundity": "age - 1", "survival": "1 - age / 10"},
        {"fecundity": [1, 2, 3], "survival": [0.9, 0.8, 0.7]},
        {"fecundity": [0, 1, 2, 3], "survival": [0.9, 0.8, 0.7, 0]},
    ],
)
def test_ages_are_a_leslie_matrix(rates):
    ages = without(plant(ages={"lifespan": 4, "maturity": 2, **rates}), "stages", "fecundity", "transition")
    fecundity = np.zeros((4, 4))
    fecundity[0] = 0, 1, 2, 3
    leslie = without(plant(fecundity=fecundity, transition=np.diag([0.9, 0.8, 0.7], -1)), "stages")
    assert_same_cube(solve(ages), solve(leslie), 1e-11)


def test_a_lifespan_that_is_no_whole_number_is_invalid_in_its_cells_alone():
    with pytest.warns(sweep.StudyWarning, match="1 of 3 cells are invalid.*whole number"):
        cube = sweep.run(document("poplar_lattice"), grid={"lifespan": [20, 20.5, 130]})
    assert [flags(cube.isel(lifespan=k)).count("invalid") for k in range(3)] == [0, 1, 0]
    assert cube["c_star"][2] == pytest.approx(178.213672)


def thistle_matrices(mesh):
    width = 11 / mesh
    size = -2 + width * (np.arange(mesh) + 0.5)
    flowering, recruits = special.expit(-5.5 + 1.2 * size), width * stats.norm.pdf(size, 1.5, 0.7)
    seeds = flowering * np.exp(4.2 + 0.45 * size)
    F, T = np.zeros((2, mesh + 1, mesh + 1))
    F[0, 1:], F[1:, 1:] = 0.15 * seeds, 0.012 * np.outer(recruits, seeds)
    T[0, 0], T[1:, 0] = 0.4, 0.01 * recruits
    growth = width * stats.norm.pdf(size[:, None], 2.2 + 0.6 * size, 0.6)
    T[1:, 1:] = special.expit(-0.8 + 0.45 * size) * (1 - flowering) * growth
    mean, shape = (0.6 + 0.08 * size) * 3 / 0.8, ((0.6 + 0.08 * size) / 0.5) ** 2

    def m(s):
        both = [np.exp(shape / mean * (1 - np.sqrt(1 - 2 * mean**2 * k / shape))) for k in (s, -s)]
        return np.append(1, sum(both) / 2)

    return F, T, m, (shape / (2 * mean**2)).min() * (1 - 1e-12)


@pytest.mark.parametrize("mesh", [20, 70])  # one is eliminated, the other factorised
def test_an_integral_model_agrees_with_dense_eigenvalues(mesh):
    F, T, m, end = thistle_matrices(mesh)
    assert_same(solve("thistle", mesh=mesh), reference.one_sex(F, T, m, lambda s: 1.0, 1e-4, end))


def test_an_integral_model_converges_as_its_mesh_is_refined():
    speeds = sweep.run(document("thistle"), grid={"mesh": [10, 15, 25, 200, 400]})["c_star"].values
    errors = np.abs(speeds[:-1] / speeds[-1] - 1)
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < 1e-7


def test_probability_that_leaks_off_the_mesh():
    study = document("thistle")
    study["model"]["integral"] |= {"upper": 5, "mesh": 20}
    with pytest.warns(sweep.StudyWarning, match="the range of sizes changes the answer.*set upper"):
        leaky = solve(study)
    study["model"]["integral"]["eviction"] = "rescale"
    assert solve(study)["lambda_"] > leaky["lambda_"]


@pytest.mark.parametrize("name", ["otter", "two_sex_otter"])
def test_R0_as_an_axis_rescales_fecundity(name):
    study = document(name)
    study["parameters"]["R0"], study["model"]["R0"] = 2, "R0"
    cube = sweep.run(study, grid={"R0": [0.5, 1.96829268292683, 4]})
    assert "R0" in cube.coords
    assert flags(cube.isel(R0=0)) == ["declining"]
    assert cube["c_star"][1] == pytest.approx(2.41360234)


def test_a_frozen_distribution_and_samples_as_kernels_survive_in_the_cube():
    distances = np.random.default_rng(0).gamma(2, 1, 50)
    for law in (stats.gamma(2, scale=1.5), distances):
        cube = sweep.run(plant(dispersal=[{"on": "fecundity", "kernel": law, "geometry": "radial"}]))
        moving = solvers.Dispersal(solvers.kernel(law, geometry="radial"), transition=False)
        expected = solvers.solve([[0, 3], [0, 0]], [[0.1, 0], [0.4, 0.6]], moving)["c_star"]
        assert cube["c_star"] == pytest.approx(expected, rel=1e-12)
        assert_same_cube(sweep.run(cube), cube)


def test_a_fat_tail_accelerates():
    rule = {"on": "fecundity", "kernel": "2dt", "scale": 1, "shape": 2, "geometry": "radial"}
    cell = solve(plant(dispersal=[rule]))
    assert (cell["c_star"], flags(cell)) == (np.inf, ["accelerating"])
    assert 0 < solve(plant(dispersal=[rule | {"truncate": 20}]))["c_star"] < 20


def test_spreading_left():
    study = document("otter")
    study["model"]["direction"] = "left"
    assert solve(study, theta=0.2)["c_star"] == pytest.approx(-3.09986537)


def test_the_stage_mix_is_the_eigenvector_at_the_minimum():
    cell = solve(plant(), ["s_star", "stage_mix"])
    values, vectors = np.linalg.eig([[0.1, 3 * np.exp(2 * float(cell["s_star"]) ** 2)], [0.4, 0.6]])
    vector = vectors[:, values.argmax()]
    np.testing.assert_allclose(cell["stage_mix"], vector / vector.sum(), rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": [[0.1, 0], [1.4, 0.6]]}, "survival out of stage 'young' exceeds 1"),
        ({"dispersal": [{"on": "fecundity", "from": "young", "kernel": "laplace", "scale": 1}]}, "picks no"),
    ],
)
def test_warnings(change, message):
    with pytest.warns(sweep.StudyWarning, match=message):
        solve(plant(**change))


def test_single_entries_can_be_set_and_scaled():
    changes = [
        {"from": "young", "to": "old", "value": "sd / 10"},
        {"on": "transition", "from": "old", "times": 0.5},
    ]
    assert_same_cube(solve(plant(adjust=changes)), solve(plant(transition=[[0.1, 0], [0.2, 0.3]])))


def test_a_life_table_is_read_by_its_ages():
    Path("life.csv").write_text("age,sx,mx\n4,NA,3\n3,0.7,2\n1,0.9,0\n2,0.8,1\n")
    columns = {
        "fecundity": {"file": "life.csv", "column": "mx"},
        "survival": {"file": "life.csv", "column": "sx"},
    }
    listed = {"fecundity": [1, 2, 3], "survival": [0.9, 0.8, 0.7]}
    found, expected = (
        sweep.solve({"model": {"ages": {"lifespan": 4, "maturity": 2, **rates}}})
        for rates in (columns, listed)
    )
    assert_same_cube(found, expected)
    with pytest.raises(sweep.InputError, match="must cover the ages 2 to 5"):
        sweep.solve({"model": {"ages": {"lifespan": 5, "maturity": 2, **columns}}})


def test_masked_values_are_missing_and_data_frames_are_matched_by_name():
    def moving(distances):
        return [{"on": "fecundity", "kernel": "empirical", "distances": distances, "geometry": "line"}]

    expected = solve(plant(dispersal=moving([1.0, 2.0])))
    with pytest.warns(sweep.StudyWarning, match="dropped 1 missing"):
        assert_same_cube(solve(plant(dispersal=moving(np.ma.masked_equal([1, 999, 2], 999)))), expected)
    frame = pd.DataFrame({"stage": ["old", "young"], "young": [0.4, 0.1], "old": [0.6, 0]})
    assert_same_cube(solve(plant(transition=frame, dispersal=moving(pd.DataFrame({"x": [1, 2]})))), expected)
    assert solvers.solve(np.ma.masked_equal([[9.0]], 9), [[0]])["status"] == solvers.Status.invalid


@pytest.mark.parametrize("births", [0, 1e-310])
def test_no_births_cannot_be_rescaled(births):
    with pytest.raises(sweep.InputError, match="can be rescaled to `R0` only"):
        sweep.run(plant(fecundity=[[0, births], [0, 0]], R0=2))
