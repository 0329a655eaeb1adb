import json

import numpy as np
import pytest

import sweep
from sweep.outputs import DIFFERENTIABLE
from tests.random_models import life_cycle
from tests.studies import assert_same_cube, document, flags, plant, solve, span


def test_teasel():
    cell = solve("teasel", ["elasticities", "pathways"])
    np.testing.assert_allclose(cell["pathways"], [0.081026, 0.015694, 0.802136, 0.101144], atol=1e-6)
    by_entry = cell["entry_elasticity_c_star"].to_series().nlargest(5)
    largest = {
        "F[medium,flowering]": 0.15582,
        "T[flowering,large]": 0.14724,
        "T[flowering,medium]": 0.09046,
        "F[large,flowering]": 0.07584,
        "T[large,medium]": 0.06627,
    }
    assert by_entry.to_dict() == pytest.approx(largest, abs=6e-6)
    assert cell["elasticity_c_star"].sel(parameter="alpha") == pytest.approx(1, abs=1e-8)
    assert cell["entry_elasticity_lambda_"].sum() == pytest.approx(1, abs=1e-12)


def random_study(seed):
    """A parameter for each entry, and for everything else that the model has."""
    rng = np.random.default_rng(seed)
    F, T = life_cycle(rng, int(rng.integers(1, 5)))
    F = F * 4 + (F > 0)
    values = {"a": rng.uniform(0.5, 2), "left": rng.uniform(0.2, 0.45), "b": rng.uniform(0.5, 2), "mean": 0.3}
    rules = [
        {"on": "fecundity", "kernel": "asymmetric_laplace", "scale": "a", "left": "left"},
        {"on": "transition", "kernel": "gaussian", "sd": "b", "mean": "mean"},
    ]
    model = {}
    if seed % 2:
        F[1:], F[0, -1] = 0, F[0, -1] + 5
        values |= {"h": 3.0, "p": -rng.uniform(0.3, 3), "w": 0.4, "r": 0.8, "male": rng.uniform(0.5, 2)}
        rules = [rules[0] | {"sex": "female"}, rules[0] | {"sex": "male", "scale": "male"}, rules[1]]
        model["mating"] = {"harem": "h", "power": "p", "weight": "w", "males_per_female": "r"}
    for key, matrix in (("fecundity", F), ("transition", T)):
        names = np.array([[f"{key[0]}{i}{j}" for j in range(len(F))] for i in range(len(F))], object)
        values |= dict(zip(names[matrix > 0], matrix[matrix > 0].tolist(), strict=True))
        model[key] = np.where(matrix > 0, names, 0).tolist()
    return {"parameters": values, "model": model | {"dispersal": rules}}


def by_differences(study, parameters, outputs):
    """Central differences of whole solves, by output and parameter."""
    cases = [
        {"name": f"{name} {step}", **parameters, name: value * (1 + step)}
        for name, value in parameters.items()
        for step in (1e-5, -1e-5)
    ]
    cube = sweep.run(study, grid={"case": {"cases": cases}}, outputs=outputs)
    return {name: np.log(cube[name].values[::2] / cube[name].values[1::2]) / 2e-5 for name in outputs}


@pytest.mark.parametrize("seed", range(30))
def test_elasticities_agree_with_central_differences(seed):
    study = random_study(seed)
    cell = solve(study, [*DIFFERENTIABLE, "elasticities", "sensitivities"])
    parameters = {name: study["parameters"][name] for name in cell["parameter"].values}
    entries = [name for name in parameters if name[-1].isdigit()]
    for name, expected in by_differences(study, parameters, DIFFERENTIABLE).items():
        found = cell[f"elasticity_{name}"]
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7, err_msg=name)
        np.testing.assert_allclose(cell[f"entry_elasticity_{name}"], found.sel(parameter=entries), atol=1e-8)
        slopes = found * cell[name] / list(parameters.values())
        np.testing.assert_allclose(cell[f"sensitivity_{name}"], slopes, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("thistle", {"wind": 3.0, "growth_slope": 0.6, "burial": 0.15, "turbulence": 0.5}),
        ("two_sex_otter", {"phi": 1, "theta": 0.55, "R0": 4, "h": 5, "p": -1, "psi": -0.5}),
        ("poplar", {"seeds": 10, "persistence": 0.9}),
    ],
)
def test_elasticities_of_meshes_ages_and_rescaled_models(name, parameters):
    cell = solve(name, ["elasticity_c_star", "elasticity_lambda_"], **parameters)
    for output, expected in by_differences(document(name), parameters, ["c_star", "lambda_"]).items():
        found = cell[f"elasticity_{output}"].sel(parameter=list(parameters))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7)


def test_elasticities_over_a_grid_are_those_of_its_cells():
    outputs = ["elasticities", "sensitivities", "pathways", "founder_share"]
    grid = {"phi": [0.9, 1.0, 1.15], "theta": [0.4, 0.7, 2]}
    with pytest.warns(sweep.StudyWarning):
        for thetas in (grid["theta"], grid["theta"][:2]):
            cube = sweep.run("otter", grid=grid | {"theta": thetas}, outputs=outputs)
            for phi in grid["phi"]:
                cell = solve("otter", outputs, phi=phi, theta=0.7)
                assert_same_cube(cube.sel(phi=phi, theta=0.7, drop=True), cell, 1e-6)


def test_kinks_are_flagged():
    corner = solve("two_sex", ["c_star", "elasticity_c_star"], p=-np.inf)
    twins = solve(plant(fecundity=[["f", 0], [0, 3]], transition=[[0, 0], [0, 0]]), ["elasticity_lambda_"])
    in_formula = solve(plant(fecundity=[[0, "min(f, 3)"], [0, 0]]), ["elasticity_c_star"])
    for cell in (corner, twins, in_formula):
        assert flags(cell) == ["kink"]
        assert cell[next(name for name in cell.data_vars if "elasticity" in name)].isnull().any()


def test_summaries_count_declining_scenarios():
    law = {"phi": {"distribution": "uniform", "low": 0.9, "high": 1.1}}
    grid = {"theta": [0.5, 0.65], "draw": {"sample": "lhs", "num": 401, "parameters": law}}
    cube = sweep.run(document("otter"), grid=grid)
    summary = sweep.summarize(cube, quantiles=[0.1, 0.5])
    declining = int((cube["phi"] < 0.93747244).sum())
    assert (summary["declining"] == declining).all()
    np.testing.assert_allclose(summary["probability_of_spread"], (cube["c_star"] > 0).mean("draw"))
    assert summary["c_star"].sel(quantile=0.1).isnull().all()
    median = solve("otter", phi=float(cube["phi"].median()))["c_star"]
    assert summary["c_star"].sel(quantile=0.5, theta=0.5) == pytest.approx(median)


def test_sobol_indices_match_a_closed_form():
    laws = {
        "drift": {"distribution": "uniform", "low": -150, "high": 0},
        "f": {"distribution": "uniform", "low": 0.5, "high": 1.2},
        "sd": {"distribution": "uniform", "low": 100, "high": 300},
    }
    study = document("green_crab")
    study["parameters"]["sd"], study["model"]["dispersal"][0]["sd"] = 234, "sd"
    found = sweep.sobol(study, parameters=laws, outputs=["c*_G", "R0"], num=4096, out="indices.nc")
    # c*_G = drift + sd g, with g = √(2 ln R0).
    g = np.sqrt(2 * np.log(4.125 * np.linspace(0.5, 1.2, 100_001)))
    alone = np.array([150**2 / 12, 200**2 * g.var(), g.mean() ** 2 * 200**2 / 12])
    joint = g.var() * 200**2 / 12
    speed = found.sel(output="c_star_G")
    for kind, parts in (("first_order", alone), ("total", alone + joint * np.array([0, 1, 1]))):
        exact = parts / (alone.sum() + joint)
        assert ((speed[f"{kind}_low"] < exact) & (exact < speed[f"{kind}_high"])).all()
        np.testing.assert_allclose(speed[kind], exact, atol=0.005)
    np.testing.assert_allclose(found["total"].sel(output="R0"), [0, 1, 0], atol=0.005)
    assert_same_cube(sweep.open("indices.nc"), found)
    assert sweep.verify("indices.nc")["cells"] == 200


def test_sobol_indices_need_a_speed_in_every_scenario(cli, tmp_path):
    refusal = cli("sensitivity otter --sobol --num 64", 2).err
    assert "decline" in refusal and "spread_margin" in refusal and "--count-as-zero" in refusal
    counted = cli("sensitivity otter --sobol --num 64 --count-as-zero --json")
    assert "count as 0" in counted.err
    assert len(json.loads(counted.out)) == 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["otter_sobol.nc", "otter_sobol.png"]
    assert "--overwrite" in cli("sensitivity otter --sobol --num 64 --of margin", 2).err


def test_the_command_ranks_elasticities(cli, tmp_path):
    lines = cli("sensitivity teasel --of c*").out.splitlines()
    assert lines[1].split() == ["alpha", "1.000000"]
    assert (tmp_path / "teasel_sensitivity.png").stat().st_size > 10_000
    cli("run otter_uncertainty --grid theta=0.5,0.9 --no-plot")
    rows = json.loads(cli("summarize otter_uncertainty.nc --json").out)
    assert [round(row["probability_of_spread"]) for row in rows] == [1, 0]


def test_outputs_by_entry_need_the_same_stages_everywhere():
    with pytest.raises(sweep.InputError, match="fix mesh"):
        sweep.run(document("thistle"), grid={"mesh": span(20, 30, 2)}, outputs=["pathways"])


def test_a_sharp_bend_is_no_kink():
    ages = {"lifespan": 110, "maturity": 100, "fecundity": 1, "survival": "sv"}
    study = {
        "parameters": {"sv": 0.97},
        "model": {"R0": 1.5, "ages": ages, "dispersal": plant()["model"]["dispersal"]},
    }
    study["parameters"]["sd"] = 1
    expected = by_differences(study, {"sv": 0.97}, ["c_star"])["c_star"]
    np.testing.assert_allclose(
        solve(study, ["elasticity_c_star"])["elasticity_c_star"][0], expected, rtol=1e-5
    )
    optimum = solve(plant(fecundity_scale="exp(-(f - 3)**2 * 1e4)"), ["c*", "elasticity_c_star"], f=3)
    steady = solve(plant(), ["elasticity_c_star"])
    np.testing.assert_allclose(optimum["elasticity_c_star"], steady["elasticity_c_star"], rtol=1e-6)
    flat = solve(plant(fecundity=[[0, "3 * exp(-(f - 293)**2 / 50)"], [0, 0]]), ["elasticity_c_star"], f=293)
    assert flat["elasticity_c_star"][0] == pytest.approx(0, abs=1e-8)


def test_a_parameter_at_zero_shows_its_sensitivity(cli):
    assert "(at 0; sensitivity -" in cli("sensitivity thistle --set mesh=12 --of lambda").out
