"""Cycles and random years, against block matrices, closed forms and sums over all histories."""

from dataclasses import replace

import numpy as np
import pytest

from solvers import Dispersal, Status, kernel, solve
from solvers.entries import Entries
from solvers.environments import Cycle, RandomYears
from solvers.growth.environments import matrices
from solvers.model import Model, Rule, varying
from solvers.quantities import QUANTITIES
from solvers.solution import Solution
from tests import reference
from tests.random_models import assert_same, life_cycle
from tests.solvers.test_dense import mesh_model

T = np.array([[0.14, 0], [0.56, 0.7]])
F = np.array([0.5, 4.5])[:, None, None] * np.array([[0, 1], [0, 0]])
LAPLACE = kernel("laplace", scale=1)
PLAIN = ["lambda_", "c_star", "s_star", "spread_margin"]
ERRORS = ["lambda_error", "c_star_error", "spread_margin_error"]


def in_order(F, T, on_births, order, outputs=PLAIN, on_survival=None, by_parent=False):
    F, T = np.broadcast_arrays(np.asarray(F, float), np.asarray(T, float))
    entries = Entries.where(*((one != 0).reshape(-1, *F.shape[-2:]).any(axis=0) for one in (F, T)))
    rules = [Rule(on_births, entries.birth, by_parent=by_parent)]
    rules += [Rule(on_survival, ~entries.birth)] if on_survival else []
    with np.errstate(all="ignore"):
        solution = Solution(varying(Model(entries, entries.gather(F, T), rules), order))
        return {name: QUANTITIES[name].formula(solution) for name in outputs} | {"status": solution.status}


def cycle(*sequence):
    return Cycle(max(sequence) + 1, np.array(sequence))


def independent(*chances, **keys):
    return RandomYears(len(chances), np.array([chances], float), **keys)


def chain(stay, **keys):
    stay = np.asarray(stay)[..., None, None]
    return RandomYears(2, np.eye(2) * stay + (1 - np.eye(2)) * (1 - stay), **keys)


@pytest.mark.parametrize(
    ("order", "growth", "speed"),
    [
        (cycle(0, 1), np.log(1.78060948), 1.23183987),
        (independent(0.5, 0.5), 0.4389865, 0.9600867),
        (chain(0.1), 0.5406259, 1.1536854),
        (chain(0.9), 0.37605, 0.85362),
    ],
)
def test_reference_values(order, growth, speed):
    found = in_order(F, T, LAPLACE, order, PLAIN + ERRORS)
    assert abs(np.log(found["lambda_"]) - growth) < 3 * found["lambda_error"] / found["lambda_"] + 1e-8
    assert abs(found["c_star"] - speed) < 3 * found["c_star_error"] + 1e-8
    assert found["c_star_error"] < 1e-3 * speed and found["status"] == 0


@pytest.mark.parametrize("order", [cycle(0, 1, 2), independent(1 / 3, 1 / 3, 1 / 3, steps=64)])
def test_one_stage_needs_no_luck(order):
    moves = kernel("gaussian", sd=[1, 3, 2], mean=[0, -1, 0.4])
    found = in_order(np.reshape([4, 0.5, 1.5], (3, 1, 1)), [[0]], moves, order, ["c_star", "c_star_error"])
    assert_same(found, {"c_star": 1.64875766, "c_star_error": 0})


@pytest.mark.parametrize(("rare", "speed"), [(1e-6, 7.032112), (1e-2, 7.491287), (0, 1.90249)])
def test_a_year_that_is_never_drawn_still_ends_the_range(rare, speed):
    found = in_order([[2]], [[0]], kernel("laplace", scale=[1, 10]), independent(1 - rare, rare, steps=64))
    speed = speed if rare else solve([[2]], [[0]], LAPLACE)["c_star"]
    assert found["c_star"] == pytest.approx(speed, abs=1e-6)


def random_years(seed, count, stages=3):
    rng = np.random.default_rng(seed)
    F, T = life_cycle(rng, stages)
    F, T = (
        F * rng.lognormal(0.7, 0.8, (count, stages, stages)),
        T * rng.uniform(0.5, 1, (count, stages, stages)),
    )
    return F, T, rng.uniform(0.5, 2, count), rng.normal(0, 0.4, count)


@pytest.mark.parametrize("seed", range(12))
def test_a_cycle_is_a_block_cyclic_matrix(seed):
    """The last seeds have bounded kernels and many offspring, whose speed is reached only as s → ∞."""
    period, stages = 2 + seed % 3, 1 + seed % 4
    F, T, sizes, means = random_years(seed, period, stages)
    F = F * (1 if seed < 8 else 300)

    def moves(k):
        return (
            kernel("gaussian", sd=sizes[k], mean=means[k])
            if seed < 8
            else kernel("jump", distance=sizes[k], geometry="line")
        )

    step = [np.roll(np.diag(one), 1, axis=0) for one in np.eye(period)]
    rules = [Dispersal(moves(k), np.kron(step[k], np.ones((stages, stages))), False) for k in range(period)]
    expected = solve(*(sum(map(np.kron, step, part)) for part in (F, T)), rules, outputs=PLAIN)
    assert_same(in_order(F, T, moves(slice(None)), cycle(*range(period))), expected)


def over_all_histories(H, chances, shares, steps):
    """The mean log growth in the last step, over every sequence of members."""
    x, weights, last = H.sum(axis=2), shares, np.arange(len(H))
    for _ in range(steps):
        x = np.einsum("lij,hj->hli", H, x / x.sum(axis=1, keepdims=True)).reshape(-1, H.shape[1])
        weights, last = (weights[:, None] * chances[last]).ravel(), np.tile(np.arange(len(H)), last.size)
    return weights @ np.log(x.sum(axis=1))


@pytest.mark.parametrize("seed", range(8))
def test_random_years_agree_with_a_sum_over_all_histories(seed):
    F, T, sds, means = random_years(seed, 2, 2)
    F = F + F.max() / 8 + 1  # so that the structure forgets its past within the histories' length
    chances = np.random.default_rng(seed).dirichlet([3, 3], 1 + seed % 2)
    order = RandomYears(2, chances)
    found = in_order(F, T, kernel("gaussian", sd=sds, mean=means), order, PLAIN + ERRORS)

    def u(s, steps=16):
        H = F * np.exp(means * s + (sds * s) ** 2 / 2)[:, None, None] + T
        return over_all_histories(H, np.broadcast_to(chances, (2, 2)), order.shares, steps)

    s, growth = found["s_star"].item(), found["lambda_"]
    for at, value, error in (
        (0, np.log(growth), found["lambda_error"] / growth),
        (s, s * found["c_star"], s * found["c_star_error"]),
    ):
        unsettled = abs(u(at) - u(at, 15))  # the reference's own error
        assert unsettled < 1e-4 and abs(u(at) - value) < 4 * error + unsettled + 1e-12
    assert min(u(k * s) / k for k in (0.97, 1.03)) > u(s)


@pytest.mark.parametrize("order", [independent(0.3, 0.7), chain(0.8), independent(*[1 / 40] * 40)])
def test_standard_errors_cover_as_often_as_they_claim(order):
    F, T, *_ = random_years(1, order.members)
    runs = [
        in_order(F, T, LAPLACE, replace(order, steps=2000, seed=k), ["lambda_", "lambda_error"])
        for k in range(100)
    ]
    truth = in_order(F, T, LAPLACE, replace(order, steps=10**6, seed=1000), ["lambda_"])["lambda_"]
    scores = np.abs([(run["lambda_"] - truth) / run["lambda_error"] for run in runs])
    assert 0.55 < (scores < 1).mean() < 0.8 and (scores < 2).mean() > 0.88


@pytest.mark.parametrize("order", [independent(*[1 / 40] * 40), chain(0.9)])
def test_growth_and_its_variance_match_many_plain_runs(order):
    F, T, *_ = random_years(2, order.members)
    found = in_order(F, T, LAPLACE, order, ["c_star", "s_star", "front_sd"])
    s, rng = found["s_star"].item(), np.random.default_rng(0)
    H, bounds = F / (1 - s * s) + T, np.broadcast_to(order.chances, (order.members,) * 2).cumsum(axis=1)
    x, member, logs = np.ones((2000, 3)), np.zeros(2000, int), np.zeros(2000)
    for step in range(-50, 400):
        member = (rng.random((2000, 1)) > bounds[member, :-1]).sum(axis=1)
        x = np.einsum("rij,rj->ri", H[member], x)
        logs, x = logs + np.log(x.sum(axis=1)) * (step >= 0), x / x.sum(axis=1, keepdims=True)
    assert logs.mean() / 400 / s == pytest.approx(found["c_star"], abs=4 * found["front_sd"] / np.sqrt(8e5))
    assert logs.std() / 20 / s == pytest.approx(found["front_sd"], rel=0.06)


def test_cells_with_their_own_chances_are_solved_as_if_alone_and_repeat_exactly():
    stay = np.linspace(0.05, 0.95, 15)
    together = in_order(F, T, LAPLACE, chain(stay, steps=500))
    for k in (0, 7, 14):
        assert_same(
            {name: v[k] for name, v in together.items()}, in_order(F, T, LAPLACE, chain(stay[k], steps=500))
        )
    np.testing.assert_equal(together, in_order(F, T, LAPLACE, chain(stay, steps=500)))
    assert (in_order(F, T, LAPLACE, chain(stay, steps=500, seed=1))["c_star"] != together["c_star"]).all()


@pytest.mark.parametrize("order", [cycle(0, 1, 1), chain(0.7, steps=200), independent(0.4, 0.6, steps=200)])
def test_logarithms_and_compressed_meshes_give_the_same(order, monkeypatch):
    years = [mesh_model(64, growth, 0.15, seeds=seeds) for growth, seeds in ((0.5, 1), (0.7, 9))]
    x, F, T = np.array([one[0] for one in years]), *(np.array([one[k] for one in years]) for k in (1, 2))
    arguments = F, T, kernel("gaussian", sd=0.5 + x), order, PLAIN[:3], kernel("laplace", scale=0.1), True
    compressed = in_order(*arguments)
    monkeypatch.setattr(matrices, "_FEWEST_FOR_FULL", 10**9)
    assert_same(compressed, in_order(*arguments), rtol=1e-6)
    plain = in_order(*random_years(0, 2)[:2], LAPLACE, order)
    monkeypatch.setattr(matrices, "_WIDEST_SPREAD", -1)
    assert_same(in_order(*random_years(0, 2)[:2], LAPLACE, order), plain)


@pytest.mark.parametrize(
    "order", [cycle(0, 1, 0), independent(1 - 1e-9, 1e-9, steps=64), chain(0.5, steps=64)]
)
def test_a_year_in_which_nothing_survives(order):
    alive = np.array([1, 0])[:, None, None]
    found = in_order(F * alive, T * alive, LAPLACE, order, PLAIN + ERRORS)
    assert (found["lambda_"], found["spread_margin"], found["status"]) == (0, -np.inf, Status.declining)


@pytest.mark.parametrize("order", [cycle(0, 1), independent(0.5, 0.5, steps=200)])
def test_classes_keep_their_own_s(order):
    sterile = np.pad(T, (0, 1)) + [[0, 0, 0], [0, 0, 0], [0, 0.1, 0.9]]
    entries_of = Entries.where(np.pad(F[0], (0, 1)) > 0, sterile > 0)
    rules = [Rule(LAPLACE, entries_of.birth), Rule(kernel("laplace", scale=9), entries_of.source == 2)]
    rates = entries_of.gather(np.pad(F, ((0, 0), (0, 1), (0, 1))), sterile)
    with np.errstate(all="ignore"):
        speed = Solution(varying(Model(entries_of, rates, rules), order)).wave(False).speed
    assert speed == pytest.approx(in_order(F, T, LAPLACE, order)["c_star"].item(), rel=1e-12)


def test_cohorts_that_never_meet_are_flagged():
    found = in_order(F * 4, [[0, 0], [0.9, 0]], LAPLACE, cycle(0, 1))
    assert found["status"] == Status.unproven
    assert found["lambda_"] == pytest.approx(np.sqrt(reference.radius(np.array([[18 * 0.9]]))))


@pytest.mark.parametrize("ages", [2, 10])
def test_the_luckiest_of_several_cohorts_does_not_raise_the_estimate(ages):
    """All breed once, at the last age, so λ is the geometric mean of the offspring, per year of age."""
    births = np.array([2, 18])[:, None, None] * np.eye(ages, k=ages - 1)
    orders = [independent(0.5, 0.5, steps=1000, seed=seed) for seed in range(30)]
    runs = [in_order(births, np.eye(ages, k=-1), LAPLACE, one, ["lambda_", "lambda_error"]) for one in orders]
    scores = np.array([(run["lambda_"] - 6 ** (1 / ages)) / run["lambda_error"] for run in runs])
    assert abs(scores.mean()) < 0.6 and scores.std() < 1.5


def test_a_chain_that_alternates_is_a_cycle_for_cohorts_too():
    found, expected = (in_order(F * 4, [[0, 0], [0.9, 0]], LAPLACE, one) for one in (chain(0), cycle(0, 1)))
    assert_same(found, expected, rtol=1e-6)


@pytest.mark.parametrize("order", [cycle(0, 1), independent(0.5, 0.5, steps=64)])
def test_a_speed_where_the_curves_of_two_classes_cross(order):
    """Each class is one stage, so it grows by the geometric mean: 10, and 1.1 with longer moves."""
    years = np.array([[[5, 0.01], [0, 2.2]], [[20, 0.03], [0, 0.55]]])
    entries = Entries.where(years[0] > 0, np.zeros((2, 2), bool))
    rules = [Rule(kernel("gaussian", sd=sd), entries.target == k) for k, sd in enumerate((1, 5))]
    with np.errstate(all="ignore"):
        solution = Solution(varying(Model(entries, entries.gather(years, 0 * years), rules), order))
        found = {name: QUANTITIES[name].formula(solution) for name in ("c_star", "c_star_error", "front_sd")}
    assert_same(found, {"c_star": 5.58325167, "c_star_error": 0, "front_sd": np.nan})
    assert solution.status == 0
