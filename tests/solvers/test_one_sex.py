import numpy as np
import pytest

import solvers
from solvers import Dispersal, Status, kernel, solve
from solvers.growth import methods
from tests import reference
from tests.random_models import Case, assert_same, life_cycle, random_case

GAUSSIAN = kernel("gaussian", sd=1.5, mean=0.2)


def gaussian_speed(growth, sd=1.5, mean=0.2):
    return mean + sd * np.sqrt(2 * np.log(growth))


@pytest.mark.parametrize("seed", range(60))
def test_agrees_with_dense_eigenvalues(seed):
    case = random_case(seed)
    assert_same(case.solve(), case.expected())


@pytest.mark.parametrize("seed", range(25))
def test_the_dense_method_agrees_with_elimination(seed, monkeypatch):
    case = random_case(seed)
    if seed % 2:
        case.F, case.T = life_cycle(np.random.default_rng(seed), len(case.F), irreducible=False)
        case.choice[:] = np.minimum(case.choice, len(case.kernels) - 1)
    # Similar cells, so that each starts from the last one, also as survival passes 1.
    case.T = case.T * np.linspace(0.7, 1.35, 6)[:, None, None]
    eliminated = case.solve()
    monkeypatch.setattr(methods, "LONGEST_PROGRAM", 0)
    assert_same(case.solve(), eliminated)


@pytest.mark.parametrize("seed", range(60))
def test_signs_agree_and_a_generation_goes_farther(seed):
    found = random_case(seed).solve()
    assert np.sign(found["lambda_"] - 1) == np.sign(found["R0"] - 1)
    if found["lambda_"] > 1:
        assert np.sign(found["c_star"]) == np.sign(found["c_star_G"]) == np.sign(found["spread_margin"])
        assert abs(found["c_star_G"]) >= abs(found["c_star"]) * (1 - 1e-12)
    else:
        assert found["status"] == Status.declining and found["spread_margin"] <= 0


@pytest.mark.parametrize("seed", range(20))
def test_renumbering_the_stages_changes_nothing(seed):
    case = random_case(seed)
    order = np.random.default_rng(seed).permutation(len(case.F))
    shuffled = Case(
        *(array[..., order, :][..., order] for array in (case.F, case.T, case.choice)), case.kernels
    )
    assert_same(shuffled.solve(), case.solve(), rtol=1e-11)


@pytest.mark.parametrize("seed", range(10))
def test_speeds_scale_with_the_unit_of_distance(seed):
    F, T = life_cycle(np.random.default_rng(seed))
    unit = np.array([1, 1e-9, 1e-3, 1e6, 1e12])
    rules = [
        Dispersal(kernel("laplace", scale=unit, mean=-0.3 * unit), transition=False),
        Dispersal(kernel("gaussian", sd=0.4 * unit), fecundity=False),
    ]
    found = solve(F, T, rules, R0=3)
    for name, power in {"c_star": 1, "c_star_G": 1, "s_star": -1, "spread_margin": 0}.items():
        np.testing.assert_allclose(found[name] / unit**power, found[name][0], rtol=1e-9)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("copies", [1, 2])  # two equal kernels take the general route, not the factored one
def test_gaussian_closed_forms(seed, copies):
    F, T = life_cycle(np.random.default_rng(seed), 4)
    parts = [np.arange(4) % copies == k for k in range(copies)]
    found = solve(F, T, [Dispersal(GAUSSIAN, part, False) for part in parts], R0=2.5)
    assert found["c_star_G"] == pytest.approx(gaussian_speed(2.5), rel=1e-11)
    found = solve(F, T, [Dispersal(GAUSSIAN, part, part) for part in parts], R0=2.5)
    assert found["c_star"] == pytest.approx(gaussian_speed(found["lambda_"]), rel=1e-11)


def test_a_periodic_life_cycle():
    found = solve(
        [[0, 0, 32], [0, 0, 0], [0, 0, 0]], np.eye(3, k=-1) / 2, Dispersal(GAUSSIAN, transition=False)
    )
    assert_same(
        found, {"lambda_": 2, "R0": 8, "c_star_G": gaussian_speed(8), "c_star": gaussian_speed(8) / 3}
    )


def test_a_stage_that_never_dies():
    found = solve([[0, 4, 0], [0, 0, 0], [0, 0, 0]], [[0, 0, 0], [0.5, 0, 0], [0, 0.5, 1]], GAUSSIAN)
    assert found["R0"] == pytest.approx(2) and found["status"] == 0
    for survival in (1.0, 1.1):
        found = solve([[0, 2], [0, 0]], [[0, 0], [0.5, survival]], GAUSSIAN)
        assert found["R0"] == np.inf and np.isnan(found["c_star_G"]) and found["status"] == Status.immortal
        assert found["c_star"] == pytest.approx(gaussian_speed(found["lambda_"]))


def test_zeros_that_differ_between_cells():
    link = np.array([0.0, 0.5, 0.0, 0.2])
    T = np.array([[0, 0], [0, 1.2]]) + link[:, None, None] * np.array([[0, 0], [1, 0]])
    found = solve([[1.5, 1], [0, 0]], T, GAUSSIAN)
    np.testing.assert_allclose(found["R0"], [1.5, np.inf, 1.5, np.inf])
    np.testing.assert_allclose(found["lambda_"], [reference.radius([[1.5, 1], [0, 0]] + t) for t in T])


def test_growth_of_exactly_one_is_declining_and_a_little_more_is_not():
    T = np.array([[0.1, 0.0], [0.6, 0.7]])
    found = solve([[0, 1], [0, 0]], T, GAUSSIAN, R0=[1, 1 + 1e-8])
    assert list(found["status"]) == [Status.declining, 0]
    assert found["c_star"][1] == pytest.approx(gaussian_speed(found["lambda_"][1]), rel=1e-9)


def test_no_loop_at_all():
    found = solve(np.zeros((2, 2)), [[0, 0], [0.5, 0]], GAUSSIAN)
    assert (found["lambda_"], found["R0"], found["status"]) == (0, 0, Status.declining)
    assert solve([[0]], [[0]])["spread_margin"] == -np.inf


def test_a_population_that_does_not_move():
    for dispersal in ((), kernel("laplace", scale=0), kernel("cauchy", scale=1, geometry="line", stay=1)):
        found = solve([[2]], [[0.5]], dispersal)
        assert (found["c_star"], found["s_star"], found["status"]) == (0, np.inf, Status.edge_limited)


def test_all_moving_against_the_front():
    found = solve([[2]], [[0]], kernel("asymmetric_laplace", scale=1, left=1))
    expected = reference.minimise(lambda s: np.log(2 / (1 + 2 * s)) / s, 1e-3, 1e3)[0]
    assert found["c_star"] == pytest.approx(expected, rel=1e-10) and found["spread_margin"] == -np.inf


@pytest.mark.parametrize("longest", [30_000, 0])
def test_bounded_reach_is_the_limit(longest, monkeypatch):
    monkeypatch.setattr(methods, "LONGEST_PROGRAM", longest)
    jump = Dispersal(kernel("jump", distance=6, geometry="line"), transition=False)
    found = solve([[0, 50], [0, 0]], [[0.3, 0], [0.5, 0.4]], jump)
    assert_same(found, {"c_star": 3, "c_star_G": 6, "s_star": np.inf}, rtol=1e-10)
    assert found["status"] == Status.edge_limited


def test_a_tail_that_ends_while_m_is_finite():
    wald = kernel("wald", mean=1, shape=0.02, geometry="radial")
    found = solve([[50]], [[0]], wald)
    # Just inside the end, so that the reference's tail is summable; m changes by less than 1e-9 from there.
    assert found["status"] == Status.edge_limited and found["s_star"] == pytest.approx(0.01)
    assert found["c_star"] == pytest.approx((np.log(50) + wald.log_mgf(0.01 * (1 - 1e-9))) / 0.01, rel=1e-8)


def test_a_fat_tail_accelerates_unless_it_is_cut_or_leads_nowhere():
    fat = kernel("lognormal", meanlog=0, sdlog=1, geometry="radial", truncate=[np.inf, 50])
    found = solve([[2]], [[0.5]], Dispersal(fat, transition=False))
    assert found["c_star"][0] == found["c_star_G"][0] == np.inf and np.isfinite(found["c_star"][1])
    assert list(found["status"]) == [Status.accelerating, 0]
    rules = [Dispersal(GAUSSIAN, transition=False), Dispersal(fat, fecundity=False)]
    dead_end = solve([[2, 0], [0, 0]], [[0, 0], [0.5, 0]], rules)
    np.testing.assert_allclose(dead_end["c_star"], gaussian_speed(2))
    seeds_another = solve([[2, 0], [0, 1.5]], [[0, 0], [0.5, 0]], rules)
    assert seeds_another["c_star"][0] == np.inf


def test_spreading_left_mirrors_the_kernel():
    F, T = life_cycle(np.random.default_rng(1), 3)
    left = solve(F, T, kernel("asymmetric_laplace", scale=2, left=0.8), R0=2, direction="left")
    assert_same(left, solve(F, T, kernel("asymmetric_laplace", scale=2, left=0.2), R0=2), rtol=1e-11)


def test_invalid_cells_do_not_touch_their_neighbours():
    F = np.array([2, -1, np.nan, 2, 2.0])[:, None, None]
    found = solve(F, [[0]], kernel("gaussian", sd=[1, 1, 1, -1, 1]))
    assert list(found["status"]) == [0, 16, 16, 16, 0]
    assert np.isnan(found["lambda_"][1:4]).all()
    np.testing.assert_allclose(found["c_star"][[0, 4]], gaussian_speed(2, 1, 0))


def test_leading_dimensions_broadcast_and_a_cell_does_not_depend_on_the_others():
    F, T = life_cycle(np.random.default_rng(2), 3)
    scale, left = np.linspace(1, 9, 7)[:, None], np.linspace(0.1, 0.9, 11)

    def run(scale, left):
        moves = Dispersal(kernel("weighted_laplace", scale=1, left=left), False, np.tri(3))
        return solve(F * np.asarray(scale)[..., None, None], T, moves)

    whole, one = run(scale, left), run(scale[4, 0], left[9])
    assert whole["c_star"].shape == (7, 11)
    for name, value in one.items():
        np.testing.assert_array_equal(whole[name][4, 9], value)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([[1, 2]], [[1, 2]]), {}, "square"),
        (([[1]], [[0]], [Dispersal(GAUSSIAN), Dispersal(GAUSSIAN)]), {}, "same entry"),
        (([[1]], [[0]], Dispersal(GAUSSIAN, sex="male")), {}, "mating"),
        (([[1]], [[0]]), {"outputs": ["speed"]}, "no output"),
        (([[1]], [[0]]), {"direction": "up"}, "direction"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        solvers.solve(*arguments, **options)
