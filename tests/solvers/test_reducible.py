"""Life cycles whose classes each have an s of their own."""

from dataclasses import replace

import numpy as np
import pytest

from solvers import Dispersal, Mating, Status, kernel, solve
from solvers.growth import methods
from tests.random_models import assert_same, random_reducible

NOTHING = np.zeros((2, 2))
NARROW, WIDE, LAPLACE = kernel("gaussian", sd=1), kernel("gaussian", sd=5), kernel("laplace", scale=4)
FIRST, SECOND, LINK = np.diag([1, 0]), np.diag([0, 1]), np.eye(2, k=-1)
BY_TARGET = [(NARROW, [[1, 1], [0, 0]]), (WIDE, [[0, 0], [1, 1]])]


@pytest.mark.parametrize(
    ("F", "rules", "speed"),
    [
        ([[10, 0], [0, 1.1]], BY_TARGET, 2.18300458),
        ([[10, 0], [0.01, 1.1]], BY_TARGET, 2.18300458),
        ([[10, 0.01], [0, 1.1]], BY_TARGET, 5.58325167),
        ([[2, 0], [0.1, 3]], [(NARROW, np.eye(2)), (LAPLACE, LINK)], 4.51944916),
        ([[0.5, 0], [0.1, 3]], [(LAPLACE, FIRST), (NARROW, SECOND)], 4.91589173),
        ([[2, 0], [0.1, 0.5]], [(NARROW, FIRST), (LAPLACE, SECOND)], 1.17741002),
    ],
)
def test_reference_values(F, rules, speed):
    found = solve(F, NOTHING, [Dispersal(*rule) for rule in rules])
    assert found["c_star"] == pytest.approx(speed, abs=1e-8)


@pytest.mark.parametrize("seed", range(16))
def test_agrees_with_a_bisection_over_speeds(seed):
    case = random_reducible(seed)
    found = case.solve()
    outputs = ["spread_margin", "c_star", "c_star_G"] if found["lambda_"] > 1 else ["spread_margin"]
    for name in outputs:
        assert found[name] == pytest.approx(case.expected_by_classes(name), rel=1e-7, abs=1e-8), name
    assert_same(found, {name: case.expected()[name] for name in ("lambda_", "R0")})


@pytest.mark.parametrize("seed", range(12))
def test_cells_with_other_links_and_other_growing_classes_are_solved_as_if_alone(seed):
    case, rng = random_reducible(seed), np.random.default_rng(seed)
    F = case.F * rng.choice([0, 0.3, 1, 1, 4], (12, *case.F.shape))
    F[6:] = case.F * rng.uniform(0.05, 3, (6, 1, len(case.F)))
    together = replace(case, F=F).solve()
    for k, one in enumerate(F):
        assert_same({name: values[k] for name, values in together.items()}, replace(case, F=one).solve())


@pytest.mark.parametrize("seed", range(8))
def test_the_dense_method_agrees(seed, monkeypatch):
    eliminated = random_reducible(seed).solve()
    monkeypatch.setattr(methods, "LONGEST_PROGRAM", 0)
    assert_same(random_reducible(seed).solve(), eliminated)


def test_the_tail_of_a_dying_class_drags_one_that_does_not_move():
    found = solve([[0.5, 0], [0.1, 3]], NOTHING, Dispersal(NARROW, FIRST))
    s = np.sqrt(2 * np.log(3 / 0.5))
    assert_same(found, {"s_star": s, "c_star": np.log(3) / s, "status": 0})


def test_a_class_without_births_ends_the_range_of_the_generations_that_it_feeds():
    rules = [Dispersal(WIDE, False, FIRST), Dispersal(NARROW, SECOND, False)]
    s = np.sqrt(2 * np.log(2)) / 5
    found = solve(3 * SECOND, [[0.5, 0], [0.1, 0]], rules)
    assert_same(found, {"s_star_G": s, "c_star_G": np.log(3) / s + s / 2, "status": Status.edge_limited})
    found = solve(3 * SECOND, [[1.5, 0], [0.1, 0]], rules)
    assert np.isnan(found["c_star_G"]) and found["status"] == Status.immortal


def test_the_margin_passes_through_a_growth_rate_of_one_without_a_jump():
    F = np.array([1 - 1e-9, 1 + 1e-9])[:, None, None] * FIRST
    found = solve(F, [[0, 0], [0.1, 0.9]], Dispersal(kernel("gaussian", sd=1, mean=-2), transition=False))
    np.testing.assert_allclose(found["spread_margin"], -2, rtol=1e-8)


def test_a_sterile_stage_does_not_pull_a_two_sex_front():
    F, T = np.zeros((3, 3)), np.array([[0.5, 0, 0], [0.3, 0.85, 0], [0, 0.05, 0.9]])
    F[0, 1] = 0.6
    young = Dispersal(NARROW, transition=False)
    found = solve(F, T, [young, Dispersal(LAPLACE, False, np.diag([0, 0, 1]))], mating=Mating(harem=3))
    assert_same(found, solve(F[:2, :2], T[:2, :2], young, mating=Mating(harem=3)))
