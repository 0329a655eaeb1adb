"""Studies on which the plain formulas fail: reducible life cycles, two sexes, and parameters near a bound."""

import numpy as np
import pytest

import sweep
from solvers import Status
from tests import reference
from tests.studies import flags, plant, solve, span


def model(F, T, *dispersal, parameters=None, **keys):
    matrices = {"fecundity": F, "transition": T, "dispersal": list(dispersal)}
    return {"parameters": parameters or {}, "model": matrices | keys}


def gaussian(sd, **keys):
    return {"kernel": "gaussian", "sd": sd, **keys}


def laplace(scale, **keys):
    return {"kernel": "laplace", "scale": scale, **keys}


STERILE_STAGE = model(
    [[0, 0.6, 0], [0, 0, 0], [0, 0, 0]],
    [[0.5, 0, 0], [0.3, 0.85, 0], [0, 0.05, 0.9]],
    laplace(1, on="fecundity", mean="mu"),
    laplace(5, **{"from": "3"}),
    parameters={"mu": 0},
)
TWO_MORPHS = model(
    [[10, "B_to_A"], ["A_to_B", 1.1]],
    [[0, 0], [0, 0]],
    gaussian(1, to="1"),
    gaussian(5, to="2"),
    parameters={"A_to_B": 0.01, "B_to_A": 0},
)
CLONES = model(
    [[0, 0.5], [0, 0]],
    [[0.2, 0], [0.4, "adult"]],
    laplace(1, on="fecundity"),
    gaussian(0.3, on="clonal"),
    parameters={"adult": 0.7, "runners": 0.28},
    clonal=[[0, 0], [0, "runners"]],
    clones="offspring",
    mating={"males_per_female": 0.25},
)


def test_a_sterile_stage_moves_neither_the_speed_nor_the_stall():
    assert solve(STERILE_STAGE)["c_star"] == pytest.approx(0.34908820, abs=1e-8)
    stall = sweep.threshold(STERILE_STAGE | {"grid": {"mu": [-5, -1, 0]}}, "mu")
    assert stall.item() == pytest.approx(-2.19123531, abs=1e-8)


def test_a_swept_zero_removes_a_link():
    speeds = sweep.run(TWO_MORPHS, grid={"A_to_B": [0, 0.01], "B_to_A": [0, 0.01]})["c_star"]
    np.testing.assert_allclose(speeds.values.flat[:3], [2.18300458, 5.58325167, 2.18300458], atol=1e-8)


def random_chain(seed):
    """Three stages that each loop, linked one way, with a parameter for every rate and kernel."""
    rng = np.random.default_rng(seed)
    values = {f"f{k}": rng.choice([0.3, 1.2, 3, 8]) * rng.uniform(0.8, 1.2) for k in range(3)}
    values |= {f"t{k}": rng.uniform(0.1, 0.6) for k in range(3)}
    values |= {f"d{k}": rng.choice([0.5, 1, 3]) * rng.uniform(0.8, 1.2) for k in range(4)}
    values["f2"] += 1
    F = [["f0" if rng.random() < 0.6 else 0, 0, 0], [0, "f1", 0], [0, 0, "f2"]]
    T = [["t0", 0, 0], [0.1, "t1", 0], [0, 0.1, "t2"]]
    rules = [gaussian(f"d{k}", **{"from": str(k + 1), "to": str(k + 1)}) for k in range(3)]
    rules.append(laplace("d3 / 2", **{"from": "2", "to": "3"}))
    return model(F, T, *rules, parameters=values)


def assert_sensitivities_match_solving_again(study, outputs):
    found = solve(study, [f"sensitivity_{name}" for name in outputs])
    for name in found["parameter"].values.tolist():
        value = study["parameters"][name]
        again = sweep.run(study, grid={name: [value - 1e-5, value + 1e-5]}, outputs=outputs)
        for output in outputs:
            slope = again[output].diff(name).item() / 2e-5
            assert found[f"sensitivity_{output}"].sel(parameter=name) == pytest.approx(
                slope, rel=1e-5, abs=1e-6
            )


@pytest.mark.parametrize("seed", range(10))
def test_sensitivities_of_reducible_models_match_solving_again(seed):
    assert_sensitivities_match_solving_again(random_chain(seed), ["c_star", "c_star_G", "lambda_", "R0"])


@pytest.mark.parametrize("seed", range(5))
def test_reducible_fronts_move_at_the_predicted_speed(seed):
    run = sweep.simulate(random_chain(seed))
    assert run["c_simulated"] == pytest.approx(run["c_star"].item(), rel=0.01)


def test_females_that_stay_hold_a_geometric_front():
    found = solve(model([[10]], [[0]], gaussian(5, sex="male"), mating={"power": 0}))
    assert (found["c_star"], flags(found)) == (0, ["edge_limited"])


def test_the_two_sex_example_is_continuous_at_geometric_mating():
    cube = sweep.run("two_sex", grid={"p": [-1e-6, -1e-9, 0], "psi": span(-2, 2, 41)})
    assert cube["c_star"].sel(h=1, p=0, psi=1) == pytest.approx(1 / 11)
    assert np.abs(cube["c_star"] / cube["c_star"].sel(p=-1e-6) - 1).max() < 1e-3


def test_the_sensitivity_of_a_top_speed_is_that_of_the_reach():
    females = {"kernel": "jump", "distance": "reach", "geometry": "line", "sex": "female"}
    study = model([["f"]], [[0]], females, gaussian("sd", sex="male"), mating={"power": 0})
    found = solve(study | {"parameters": {"f": 10, "reach": 1, "sd": 5}}, ["sensitivity_c_star"])
    np.testing.assert_allclose(
        found["sensitivity_c_star"].sel(parameter=["f", "reach", "sd"]), [0, 1, 0], atol=1e-8
    )


def test_clones_need_no_mate():
    as_offspring = solve(CLONES)
    as_survival = solve(CLONES | {"model": CLONES["model"] | {"clones": "survival"}})
    assert as_offspring["lambda_"] == pytest.approx(1.07176758, abs=1e-8)
    assert as_offspring["c_star"] == pytest.approx(as_survival["c_star"].item(), rel=1e-10)
    # The harmonic mean of 1 female and 0.25 males is 0.4, and the sexes move alike.
    births = np.array([[0, 0.5 * 0.4], [0, 0.28]])
    assert as_offspring["R0"] == pytest.approx(reference.lifetime(births, np.array([[0.2, 0], [0.4, 0.7]])))
    assert flags(solve(CLONES, adult=1)) == ["immortal"]
    assert_sensitivities_match_solving_again(CLONES, ["c_star", "c_star_G", "lambda_", "R0"])
    run = sweep.simulate(CLONES | {"simulation": {"steps": 1500}})
    assert run["c_simulated"] == pytest.approx(as_offspring["c_star"].item(), rel=0.01)


def test_seeds_of_two_sexes_move_by_their_mothers_size():
    integral = {"lower": 0, "upper": 3, "mesh": 12, "survival": 0.5, "fecundity": "2 * size"}
    integral |= {"growth": "dnorm(next_size, 1 + size / 2, 0.4)", "offspring": "dnorm(next_size, 1, 0.3)"}
    rules = [gaussian(sd, on="fecundity", sex=sex) for sex, sd in (("male", "2 * size"), ("female", "size"))]
    study = {"model": {"integral": integral, "dispersal": rules, "mating": {"harem": 2}}}
    run = sweep.simulate(study, steps=200)
    assert run["c_simulated"] == pytest.approx(run["c_star"].item(), rel=0.01)
    rules[0]["sd"], integral["survival"] = "far * size", "survival"
    study["parameters"] = {"far": 2.0, "survival": 0.5}
    assert_sensitivities_match_solving_again(study, ["c_star", "c_star_G", "lambda_", "R0"])


def test_sexes_that_drift_apart_collapse():
    rules = gaussian(1, sex="male"), gaussian(1, sex="female", mean="drift")
    study = model([[1.5]], [[0]], *rules, parameters={"drift": 4}, mating={"power": -1})
    cube = sweep.run(study, grid={"drift": [0, 1, 4]})
    assert cube["status"].values.tolist() == [0, 0, Status.collapsing]
    assert sweep.summarize(cube, over="drift")["probability_of_spread"] == pytest.approx(2 / 3)


def test_the_generation_time_has_its_limit_at_a_growth_rate_of_one():
    study = plant(transition=[[0, 0], [0.5, 0.5]])
    cube = sweep.run(study, grid={"f": [1 - 1e-7, 1 - 1e-11, 1, 1 + 1e-13, 1 + 1e-7]}, outputs=["T_G"])
    np.testing.assert_allclose(cube["T_G"], 3, rtol=1e-6)
    undying = solve(plant(fecundity=[[0.5, 0], [0, 0]], transition=[[0, 0], [0.5, 1]]), ["T_G"])
    assert np.isnan(undying["T_G"]) and "undefined" in flags(undying)


@pytest.mark.parametrize(
    ("formula", "x", "slope"),
    [
        ("2e6 * (1 - x)", 0.999999, -2e6),
        ("2e10 * (1 - x)", 1 - 1e-10, -2e10),
        ("2 + 1e3 * sqrt(1 - x)", 0.999999, -5e5),
        ("2e-6 / (1 - x)", 0.999999, 2e6),
        ("2 * (1 + x)", 1e-13, 2),
        ("4 * plogis(1e6 * (x - 1))", 1, 1e6),
        ("1 + 1e9 * x", 0, 1e9),
        ("3 - (x - 1)^2", 1, 0),
    ],
)
def test_sensitivities_near_a_bound(formula, x, slope):
    found = solve(model([[formula]], [[0.5]], parameters={"x": x}), ["sensitivity_lambda_"])
    assert found["sensitivity_lambda_"].item() == pytest.approx(slope, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("moving", [1e-3, 1e-6, 1e-9, 1 - 1e-12])
def test_the_sensitivity_to_the_share_that_stays(moving):
    study = model([[2]], [[0]], gaussian(1, stay="stay"), parameters={"stay": 1 - moving})
    found = solve(study, ["s_star", "sensitivity_c_star"])
    s, moving = found["s_star"].item(), 1 - (1 - moving)
    m = np.exp(s * s / 2)
    assert found["sensitivity_c_star"].item() == pytest.approx(
        (1 - m) / (1 - moving + moving * m) / s, rel=1e-6
    )


def test_the_sensitivity_to_a_weight_of_zero():
    mixture = {"kernel": "mixture", "parts": [gaussian(1, weight="1 - w"), gaussian(5, weight="w")]}
    found = solve(model([[2]], [[0]], mixture, parameters={"w": 0}), ["sensitivity_c_star"])
    s = np.sqrt(2 * np.log(2))
    assert found["sensitivity_c_star"].item() == pytest.approx(np.expm1(12 * s * s) / s, rel=1e-6)


def test_a_sterile_stage_that_lingers_does_not_mark_a_retreating_front():
    study = model([[2, 0], [0, 0]], [[0, 0], [0.3, 0.95]], gaussian(1, on="fecundity", mean=-3))
    run = sweep.simulate(study | {"simulation": {"crowding": "1"}})
    assert run["c_simulated"] == pytest.approx(np.sqrt(2 * np.log(2)) - 3, rel=0.01)


def test_a_sex_that_gets_ahead_without_matings_is_outside_the_theory():
    young, roaming = gaussian(0.3, on="fecundity"), gaussian(3, on="transition", **{"from": "1"})
    bank = [[0, 0], [0, 3]], [[0.8, 0], [0.1, 0.3]]
    assert "unproven" not in flags(solve(model(*bank, young, roaming, mating={})))
    assert "unproven" in flags(solve(model(*bank, young, roaming | {"sex": "male"}, mating={})))
    study = CLONES | {
        "model": CLONES["model"] | {"dispersal": [young, gaussian(1, on="clonal", sex="female")]}
    }
    assert flags(solve(study)) == [] and flags(solve(study, runners=0.8)) == ["unproven"]
