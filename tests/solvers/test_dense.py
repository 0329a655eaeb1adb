"""Full matrices: the reduction to a renewal equation, its fallback, and two sexes."""

from dataclasses import replace

import numpy as np
import pytest

from solvers import Dispersal, Mating, kernel, solve
from solvers.growth import methods
from solvers.growth.dense import newton
from tests import reference
from tests.random_models import assert_same, random_couple, solve_couple


def mesh_model(sizes=60, growth=0.7, spread=0.06, survival=0.9, kinds=1, seeds=3.0):
    x = (np.arange(sizes) + 0.5) / sizes

    def landing(mean, sd):
        return np.exp(-(((x[:, None] - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi) * sizes)

    T = survival * (0.5 + x / 2) * landing(0.2 + growth * x, spread)
    F = sum(seeds * x ** (2 + 3 * k) * landing(0.1 + 0.1 * k, 0.04) for k in range(kinds))
    return x, F, T


@pytest.fixture
def newton_calls(monkeypatch):
    calls, solve_one = [], newton.NewtonSolver.solve
    monkeypatch.setattr(newton.NewtonSolver, "solve", lambda *a: calls.append(1) or solve_one(*a))
    return calls


def gaussian_m(sd, mean=0.0):
    return lambda s: np.exp(mean * s + (sd * s) ** 2 / 2)


@pytest.mark.parametrize("kinds", [1, 2, 3])
@pytest.mark.parametrize("adults_move", [0, 0.4])
def test_the_reduction_agrees_with_dense_eigenvalues(kinds, adults_move, newton_calls):
    x, F, T = mesh_model(kinds=kinds)
    rules = [Dispersal(kernel("gaussian", sd=0.5 + x, mean=-0.3), transition=False, by_parent=True)]
    rules += [Dispersal(kernel("gaussian", sd=adults_move), fecundity=False)] * bool(adults_move)
    expected = reference.one_sex(F, T, gaussian_m(0.5 + x, -0.3), gaussian_m(adults_move), 1e-3, 5)
    assert_same(solve(F, T, rules), expected, rtol=1e-9)
    assert not newton_calls


def by_newton(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(methods.Lifetimes, "of", lambda *_: None)
        return solve(*arguments, **options)


@pytest.mark.parametrize("seed", range(12))
def test_the_reduction_agrees_with_newtons_method_on_awkward_meshes(seed, monkeypatch):
    """Slow growth that underflows, lives without end, declines, bounded kernels, and rows that share T."""
    rng = np.random.default_rng(seed)
    options = {"spread": rng.choice([0.012, 0.1]), "kinds": int(rng.integers(1, 3)), "sizes": 70}
    survival = rng.choice([0.5, 0.99, 1.3])
    models = [
        mesh_model(growth=growth, seeds=seeds, survival=survival, **options)[1:]
        for seeds in (1e-6, 0.3, 300)
        for growth in (0.72, 0.75)
    ]
    seeds = kernel("two_sided_power", reach=1, shape=1) if seed % 2 else kernel("laplace", scale=1)
    rules = [Dispersal(seeds, np.arange(70)[:, None] < (70 if seed % 3 else 7), seed % 4 == 0)]
    F, T = np.swapaxes(models, 0, 1)
    together = solve(F, T, rules)
    for k in range(len(F)):
        assert_same({name: v[k] for name, v in together.items()}, by_newton(monkeypatch, F[k], T[k], rules))


def test_a_tree_that_takes_sixty_steps_to_mature():
    x = np.arange(150) + 0.5
    T = 0.97 * np.exp(-((x[:, None] - np.minimum(x + 2, 140)) ** 2) / 2) / np.sqrt(2 * np.pi)
    F = np.outer(np.exp(-((x - 4) ** 2) / 2), 50.0 * (x > 125))
    found = solve(F, T, Dispersal(kernel("gaussian", sd=1), transition=False))
    assert_same(found, reference.one_sex(F, T, gaussian_m(1), gaussian_m(0), 0.3, 8), rtol=1e-7)


def test_offspring_that_take_after_their_parents_need_the_general_method(newton_calls):
    x, _, T = mesh_model()
    F = 3 * x * mesh_model(growth=0.6, spread=0.03)[2]
    found = solve(F, T, Dispersal(kernel("gaussian", sd=1), transition=False))
    assert_same(found, reference.one_sex(F, T, gaussian_m(1), gaussian_m(0), 1e-3, 5))
    assert newton_calls


@pytest.mark.parametrize("seed", range(12))
def test_two_sexes_agree_with_elimination(seed, monkeypatch):
    male, female, mating = random_couple(seed)
    if seed % 2:  # one kernel on all of T, which the reduction takes
        male, female = (
            replace(c, choice=np.stack([c.choice[0], 0 * c.choice[1] + 1])) for c in (male, female)
        )
    eliminated = solve_couple(male, female, mating)
    monkeypatch.setattr(methods, "LONGEST_PROGRAM", 0)
    assert_same(solve_couple(male, female, mating), eliminated)


def test_two_sexes_on_a_mesh_of_500_with_kernels_by_the_mothers_size():
    x, F, T = mesh_model(500)
    sds = {"male": 2 * (0.5 + x), "female": 0.5 + x}
    rules = [Dispersal(kernel("gaussian", sd=sd), True, False, sex, True) for sex, sd in sds.items()]
    found = solve(F, T, rules, mating=Mating(harem=2))
    s, z = found["s_star"], np.exp(found["s_star"] * found["c_star"])

    def matings(s, z):
        lives = np.linalg.solve(z * np.eye(500) - T, F[:, -1] / F[:, -1].sum())
        male, female = (F.sum(axis=0) * gaussian_m(sd)(s) @ lives for sd in sds.values())
        return reference.power_mean(2 * male, female, -1, 0.5)

    assert matings(s, z) == pytest.approx(1, abs=1e-10) and matings(0, 1) == pytest.approx(found["R0"])
    assert all(matings(k * s, z**k) > 1 for k in (0.5, 0.999, 1.001, 2))


def test_kernels_by_the_mothers_size_need_sexes_that_move_alike_later():
    x, F, T = mesh_model(10)
    rules = [Dispersal(kernel("gaussian", sd=x), transition=False, by_parent=True)]
    rules += [Dispersal(kernel("gaussian", sd=1), fecundity=False, sex="male")]
    with pytest.raises(ValueError, match="move alike after birth"):
        solve(F, T, rules, mating=Mating())
