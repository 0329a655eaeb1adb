import json

import numpy as np
import pytest

import sweep
from solvers.kernels.kernel import Single
from sweep.analysis import fronts
from tests.studies import assert_same_cube, document, flags, plant

pytestmark = pytest.mark.filterwarnings("error:simulation")


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("otter", {}),
        ("otter", {"theta": 0.8}),
        ("teasel", {}),
        ("green_crab", {}),
        ("herb", {}),
        ("poplar", {}),
        ("thistle", {"mesh": 20}),
        ("two_sex", {}),
        ("two_sex", {"psi": 1}),
        ("two_sex_otter", {"theta": 0.55, "R0": 4, "h": 5, "psi": -0.5}),
        ("two_sex_otter", {"phi": 0.95, "theta": 0.45, "R0": 5, "h": 2, "p": -np.inf, "psi": 1}),
    ],
)
def test_a_front_goes_at_the_predicted_speed(name, setting):
    front = sweep.simulate(name, set=setting)
    assert front["c_simulated"] == pytest.approx(front["c_star"].item(), rel=0.01)
    assert np.sign(front["front"][-1]) == np.sign(front["c_star"])


@pytest.mark.parametrize(
    "kernel",
    [
        {"kernel": "weighted_laplace", "scale": 1, "left": 0.3},
        {"kernel": "shifted_laplace", "scale": 1, "left": 0.6},
        {"kernel": "exponential", "scale": 1, "geometry": "radial", "stay": 0.5},
        {"kernel": "gamma", "scale": 1, "shape": 0.7, "geometry": "line"},
        {"kernel": "weibull", "scale": 1, "shape": 1.5, "geometry": "radial"},
        {"kernel": "exponential_power", "scale": 1, "shape": 3, "dimension": 2, "geometry": "radial"},
        {"kernel": "lognormal", "meanlog": 0, "sdlog": 1, "truncate": 10, "geometry": "line"},
        {"kernel": "2dt", "scale": 1, "shape": 1, "truncate": 8, "geometry": "radial"},
        {"kernel": "cauchy", "scale": 1, "truncate": 8, "geometry": "line"},
        {"kernel": "empirical", "distances": [-1.3, 0.2, 0.5, 2.1], "geometry": "signed"},
        {"kernel": "scipy", "distribution": "logistic", "geometry": "signed"},
        {"kernel": "jump", "distance": 2, "geometry": "line"},
    ],
    ids=lambda kernel: kernel["kernel"],
)
def test_every_kernel(kernel):
    front = sweep.simulate(plant(dispersal=[{"on": "fecundity", **kernel}], direction="left"))
    assert front["c_simulated"] == pytest.approx(front["c_star"].item(), rel=0.01)


def test_the_simulator_never_asks_for_m(monkeypatch):
    def forbidding(*arguments):
        with monkeypatch.context() as patch:
            patch.delattr(Single, "log_moments")
            return simulate_line(*arguments)

    simulate_line = fronts.simulate_line
    monkeypatch.setattr(fronts, "simulate_line", forbidding)
    assert sweep.simulate("teasel")["c_simulated"] == pytest.approx(0.56386118, rel=0.01)


def test_geometric_mating_cannot_outrun_a_sex_of_bounded_reach():
    front = sweep.simulate("two_sex", set={"psi": 1, "p": 0})
    assert front["c_star"] == pytest.approx(1 / 11)
    assert front["c_simulated"] == pytest.approx(1 / 11, rel=0.01)  # the females' reach


def test_the_otter_stands_still_at_its_stall():
    front = sweep.simulate("otter", set={"theta": 0.62502756})
    assert abs(front["c_simulated"]) < 1e-3 * 2.41360234


def test_the_poplar_on_the_lattice():
    speeds = sweep.simulate("poplar_lattice")["c_simulated"].sel(ray=["axis", "diagonal"])
    np.testing.assert_allclose(speeds, [178.213672, 137.097910], rtol=0.03)


def test_neutral_fractions():
    front = sweep.simulate("juvenile_adult", out="front.nc")
    assert front["c_simulated"] == pytest.approx(0.09921592, rel=0.01)
    np.testing.assert_allclose(front["wake"].squeeze(), [0.5900, 1.1013], atol=5e-5)
    np.testing.assert_allclose(front["share_predicted"], [0, 0.38485845, 0.61514155], atol=1e-8)
    np.testing.assert_allclose(front["share_simulated"], [0, 0.385, 0.615], atol=2e-3)
    assert (
        sweep.simulate("juvenile_adult", steps=1000)["share_simulated"][0] < front["share_simulated"][0] / 2
    )

    study = document("juvenile_adult")
    study["simulation"]["fractions"] = [{"name": "everyone"}]
    whole = sweep.simulate(study)["density"].sum("fraction")
    np.testing.assert_allclose(front["density"].sum("fraction"), whole, rtol=1e-9, atol=1e-150)
    assert sweep.open("front.nc")["density"].dims == ("time", "position", "stage", "sex", "fraction")


def test_a_prediction_outside_its_theorem_says_so():
    study = plant() | {"simulation": {"fractions": [{"name": "young", "stages": "young"}]}}
    with pytest.warns(sweep.StudyWarning, match="proven only"):
        front = sweep.simulate(study)
    assert front["fraction"].values.tolist() == ["young", "rest"]
    assert front["share_predicted"].attrs["proven"] == "false"


@pytest.mark.parametrize(
    ("override", "message"),
    [({"steps": 20}, "too few"), ({"spacing": 3.0}, "too coarse"), ({"ahead": 10.0}, "too small")],
)
def test_overrides_that_are_too_small(override, message):
    with pytest.warns(sweep.StudyWarning) as caught:
        sweep.simulate(plant(), **override)
    assert any(message in str(warning.message) for warning in caught)


def test_a_fat_tail_accelerates_the_simulated_front():
    rule = {"on": "fecundity", "kernel": "cauchy", "scale": 1, "geometry": "line"}
    with pytest.warns(sweep.StudyWarning, match="accelerates"):
        front = sweep.simulate(plant(dispersal=[rule]))
    steps = front["front"].dropna("step").diff("step")
    assert front["c_simulated"] == np.inf
    assert steps[-1] > 10 * steps[3]


def test_the_simulated_speed_as_an_output_of_a_sweep():
    study = sweep.load(plant(), grid={"f": [0.5, 3], "sd": [1, 2]}, outputs=["c_star", "c_simulated"])
    cube = sweep.run(study, out="both.nc")
    np.testing.assert_allclose(cube["c_simulated"], cube["c_star"], rtol=0.01)
    assert flags(cube.sel(f=0.5, sd=1)) == ["declining"]
    assert_same_cube(sweep.run(study, workers=1), cube)


def test_the_command(cli, tmp_path):
    (speeds,) = json.loads(cli("simulate juvenile_adult --json").out)["speeds"]
    assert speeds["c_simulated"] == pytest.approx(speeds["c_star"], rel=0.01)
    assert {path.suffix for path in tmp_path.glob("juvenile_adult_front.*")} == {".nc", ".png"}
    assert "declines" in cli("simulate otter --set phi=0.9", 2).err


def one_stage(fecundity, *rules, survival=0, **model):
    return {
        "model": {"fecundity": [[fecundity]], "transition": [[survival]], "dispersal": list(rules), **model}
    }


def measured(distances, **rule):
    return {"kernel": "empirical", "geometry": "signed", "distances": distances, "on": "fecundity", **rule}


def unequal_sexes(male_sd):
    male, female = ({"sex": sex, "kernel": "gaussian"} for sex in ("male", "female"))
    return one_stage(10, male | {"sd": male_sd}, female | {"sd": 1}, mating={"power": 0})


RIVER = [-850, -400, -120, -60, -30, -12, -5, -2, 0, 0, 1, 2, 4, 6, 10]


@pytest.mark.parametrize(
    ("study", "speed"),
    [
        (one_stage(20, measured(RIVER), survival=0.5), 10),
        (one_stage(20, measured([-x for x in RIVER]), survival=0.5, direction="left"), 10),
        (one_stage(20, measured([-400, -120, -30, -7.3])), -7.3),
        (one_stage(200, {"kernel": "jump", "distance": 3, "geometry": "radial"}), 3),
        (
            plant(
                fecundity=[[0, 90], [0, 0]],
                transition=[[0, 0], [0.9, 0]],
                dispersal=[measured([-300, 1, 7.3]), measured([-20, 0, 2.17], on="transition")],
            ),
            (7.3 + 2.17) / 2,
        ),
    ],
)
def test_a_front_at_top_speed_goes_as_far_as_the_farthest_move_that_way(study, speed):
    assert sweep.simulate(study)["c_simulated"] == pytest.approx(speed, rel=0.003)


def test_a_scarce_class_leads_the_front():
    rules = [{"to": stage, "kernel": "gaussian", "sd": sd} for stage, sd in (("young", 1), ("old", 5))]
    study = plant(fecundity=[[100, 0], [0.001, 1.5]], transition=[[0, 0], [0, 0]], dispersal=rules)
    assert sweep.simulate(study)["c_simulated"] == pytest.approx(5 * np.sqrt(2 * np.log(1.5)), rel=0.01)


def test_the_tail_of_the_slower_sex_keeps_up_with_the_front():
    cell = sweep.run(unequal_sexes(10), outputs=["c_simulated"])
    assert cell["c_simulated"] == pytest.approx(np.sqrt(101 * np.log(10)), rel=0.01)
    assert flags(cell) == []


def test_a_run_flags_speeds_that_disagree():
    # This front would need females that move 45 standard deviations, which is too rare for any float.
    with pytest.warns(sweep.StudyWarning, match="differs from the predicted"):
        cell = sweep.run(unequal_sexes(30), outputs=["c_star", "c_simulated"])
    assert cell["c_simulated"] < cell["c_star"] / 2
    assert flags(cell) == ["unproven"]
    assert "differs from the predicted" in cell.attrs["notes"]
