import numpy as np
import pytest
from scipy import special

from solvers import Dispersal, Mating, Status, kernel, solve
from tests import reference
from tests.random_models import assert_same, couple_growth, random_couple, solve_couple

F, T = np.array([[0, 3.0], [0, 0]]), np.array([[0.2, 0], [0.5, 0.7]])


def by_sex(male, female):
    return [Dispersal(male, sex="male"), Dispersal(female, sex="female")]


@pytest.mark.parametrize("seed", range(30))
def test_agrees_with_a_global_scan(seed):
    couple = random_couple(seed)
    found = solve_couple(*couple)
    step, generation = couple_growth(*couple, False), couple_growth(*couple, True)
    expected = {"lambda_": np.exp(step(0.0)), "R0": np.exp(generation(0.0))}
    expected["spread_margin"] = min(step(0.0), reference.minimise(step, 1e-3, 12, 40)[0])
    if expected["lambda_"] > 1:
        expected["c_star"] = reference.minimise(lambda s: step(s) / s, 1e-2, 12, 120)[0]
        if expected["R0"] < np.inf:
            expected["c_star_G"] = reference.minimise(lambda s: generation(s) / s, 1e-3, 12, 400)[0]
    assert_same(found, expected, rtol=1e-7)


def test_one_stage_agrees_with_a_fine_scan_where_minima_compete():
    rng = np.random.default_rng(0)
    harem, psi = 10 ** rng.uniform(0, 2.5, 400), rng.uniform(-0.6, 0.3, 400)
    power = rng.choice([-30, -5, -1, -0.3], 400)
    reaches = 10**psi, np.ones(400)
    rules = by_sex(*(kernel("two_sided_power", reach=reach, shape=2) for reach in reaches))
    found = solve([[10]], [[0]], rules, mating=Mating(harem, power), outputs=["c_star"])["c_star"]

    s = np.geomspace(1, 1e5, 12_000)[:, None]
    # For shape 2, m = (2 sinh(x/2) / x)².
    male, female = (s * b + 2 * np.log(-np.expm1(-s * b) / (s * b)) for b in reaches)
    speeds = (
        np.log(10) + special.logsumexp(power * [male + np.log(harem), female], axis=0, b=0.5) / power
    ) / s
    dips = ((speeds[1:-1] < speeds[:-2]) & (speeds[1:-1] < speeds[2:])).sum(axis=0)
    assert (dips > 1).sum() > 30
    assert (found <= speeds.min(axis=0) * (1 + 1e-10)).all()
    np.testing.assert_allclose(found, speeds.min(axis=0), rtol=1e-6)


@pytest.mark.parametrize("power", [0, -1e-12, -1, -50, -np.inf])
def test_equal_sexes_are_one_sex(power):
    moves = kernel("asymmetric_laplace", scale=2, left=0.6)
    assert_same(solve(F, T, moves, mating=Mating(power=power)), solve(F, T, moves), rtol=1e-10)


def test_large_harems_tend_to_female_dominance():
    rules = by_sex(kernel("laplace", scale=0.8), kernel("laplace", scale=1))
    # The harmonic mean tends to twice the females, so fecundity is compared at the same R0.
    dominant = solve(F, T, rules, mating=Mating(weight=0), R0=4)["c_star"]
    assert dominant == pytest.approx(solve(F, T, kernel("laplace", scale=1), R0=4)["c_star"], rel=1e-11)
    gaps = np.abs(solve(F, T, rules, mating=Mating(harem=[1, 1e2, 1e4, 1e8]), R0=4)["c_star"] / dominant - 1)
    assert (np.diff(gaps) < 0).all() and gaps[-1] < 1e-6


def test_fat_tailed_males_run_ahead_of_a_finite_breeding_front():
    rules = by_sex(kernel("cauchy", scale=1, geometry="line"), kernel("gaussian", sd=1))
    found = solve([[3]], [[0]], rules, mating=Mating(power=[-1, -np.inf, 0]))
    np.testing.assert_allclose(found["c_star"], [np.sqrt(2 * np.log(6)), np.sqrt(2 * np.log(3)), np.inf])
    assert list(found["status"]) == [0, 0, Status.accelerating]


def test_a_sex_that_stays_holds_the_front():
    found = solve(F, T, Dispersal(kernel("gaussian", sd=1), sex="male"), mating=Mating())
    assert (found["c_star"], found["status"]) == (0, Status.edge_limited)


def test_several_kinds_of_newborn_are_refused():
    with pytest.raises(ValueError, match="single kind of newborn"):
        solve([[1, 2], [3, 1]], T, mating=Mating())
    with pytest.raises(ValueError, match="parent's stage"):
        solve([[1, 2], [0, 0]], T, Dispersal(kernel("gaussian", sd=1), [[1, 0], [0, 0]]), mating=Mating())


def test_mating_parameters_out_of_range():
    found = solve(F, T, mating=Mating([0, 1, 1, 1], [-1, 0.5, -1, -1], [0.5, 0.5, 2, 0.5]), outputs=[])
    assert list(found["status"]) == [16, 16, 16, 0]


@pytest.mark.parametrize("power", [0, -1e-12, -1e-9, -1e-6])
def test_matings_cannot_outrun_either_sex(power):
    reaches = np.array([10, 1, 1.02]), np.array([1, 10, 1])
    rules = by_sex(*(kernel("two_sided_power", reach=reach, shape=2) for reach in reaches))
    found = solve([[10]], [[0]], rules, mating=Mating(power=power))
    np.testing.assert_allclose(found["c_star"][:2], 1, rtol=1e-4 if power == -1e-6 else 1e-7)
    assert found["c_star"][2] < 0.8 and found["status"][2] == 0


def test_top_speeds_per_step_and_per_generation():
    females = Dispersal(kernel("jump", distance=3, geometry="line"), transition=False, sex="female")
    males = Dispersal(kernel("cauchy", scale=1, geometry="line"), sex="male")
    found = solve(F, T, [females, males], mating=Mating(power=0))
    assert_same(found, {"c_star": 1.5, "c_star_G": 3, "s_star": np.inf, "status": Status.edge_limited})


def test_a_sex_that_does_not_count_does_not_hold_the_front():
    moves = kernel("gaussian", sd=1)
    found = solve(F, T, Dispersal(moves, sex="female"), mating=Mating(power=0, weight=[0, 0.5]))
    np.testing.assert_allclose(found["c_star"], [solve(F, T, moves)["c_star"], 0])


def test_a_sex_that_only_goes_backwards_leaves_no_margin():
    rules = by_sex(kernel("gaussian", sd=5), kernel("empirical", distances=[-3, -1], geometry="signed"))
    found = solve([[10]], [[0]], rules, mating=Mating(power=0))
    assert found["c_star"] == pytest.approx(-1) and found["spread_margin"] == -np.inf


@pytest.mark.parametrize("outputs", [["c_star"], ["c_star_G"], ["spread_margin"]])
def test_collapsing_is_where_the_two_speeds_add_up_to_less_than_nothing(outputs):
    rng = np.random.default_rng(0)
    scales, means = rng.uniform(0.1, 1, (2, 300)), rng.normal(0, 2, (2, 300))
    rules = by_sex(*(kernel("laplace", scale=a, mean=b) for a, b in zip(scales, means, strict=True)))
    mating = Mating(rng.choice([1, 5], 300), rng.choice([0, -0.2, -1, -np.inf], 300))
    right, left = (solve(F, T, rules, mating=mating, direction=way)["c_star"] for way in ("right", "left"))
    flagged = solve(F, T, rules, mating=mating, outputs=outputs)["status"] & Status.collapsing > 0
    assert 30 < flagged.sum() < 270
    np.testing.assert_array_equal(flagged, right + left < 0)
