"""What only saves time changes no result."""

import numba
import numpy as np
from scipy import special

from solvers import Dispersal, Mating, Status, kernel, solve
from solvers.growth import methods, patterns
from solvers.growth.elimination import mating
from solvers.search import bounds, neighbours
from solvers.vectors import WIDTH, load, store, where
from tests.random_models import assert_same

OTTER_F = np.array([[0, 0, 0.45], [0, 0, 0], [0, 0, 0]])
OTTER_T = np.array([[0, 0, 0], [0.6, 0.631, 0], [0, 0.269, 0.9]])
OLDER = np.array([[False, True, True]] * 3)


def unrelated_matrices(seed, members):
    rng = np.random.default_rng(seed)
    shape = members, 4, 4
    F = rng.exponential(3, shape) * (rng.random(shape) < [[0.5], [0.1], [0.03], [0]])
    T = rng.random(shape) * (rng.random(shape) < 0.2 + 0.5 * np.tri(4)) / 4
    rules = [
        Dispersal(kernel("laplace", scale=1), transition=False),
        Dispersal(kernel("gaussian", sd=0.7, mean=-0.3), False, np.tri(4, k=-1) * [1, 1, 0, 0]),
        Dispersal(kernel("laplace", scale=3), False, np.diag([0, 0, 0, 1])),
    ]
    return F, T, rules


def test_merged_patterns_never_reach_the_dense_methods(monkeypatch):
    monkeypatch.setattr(methods, "Lifetimes", None)
    monkeypatch.setattr(methods, "LONGEST_PROGRAM", methods.LONGEST_PROGRAM * 0.6)  # room for another order
    full = np.ones((patterns.MOST_STAGES, patterns.MOST_STAGES))
    found = solve(full, full / (2 * len(full)), Dispersal(kernel("laplace", scale=1), transition=False))
    np.testing.assert_allclose([found["lambda_"], found["R0"]], [len(full) + 0.5, 2 * len(full)])


def test_merged_patterns_are_solved_as_if_alone(monkeypatch):
    F, T, rules = unrelated_matrices(0, 250)
    outputs = ["lambda_", "R0", "c_star", "c_star_G", "spread_margin", "stage_mix", "founder_share"]
    alone = [solve(*member, rules, outputs=outputs) for member in zip(F, T, strict=True)]
    sizes = []

    def merge(*arguments):
        unions, union_of = patterns.merge(*arguments)
        sizes.append((len(union_of), len(unions)))
        return unions, union_of

    monkeypatch.setattr("solvers.rate_table.merge", merge)
    together = solve(F, T, rules, outputs=outputs)
    assert sizes[0][1] < 0.85 * sizes[0][0]
    assert_same(together, {name: np.array([one[name] for one in alone]) for name in together})


def test_a_fine_grid_gives_what_a_descent_in_every_cell_does(monkeypatch):
    survival, left = np.array([0.9, 1, 1.1])[:, None, None, None], np.linspace(0.3, 0.9, 1500)
    moves = Dispersal(kernel("asymmetric_laplace", scale=5.19, left=left), OLDER, OLDER)
    results, from_sample = [], neighbours.from_sample

    def recorded(*arguments):
        results.append(from_sample(*arguments))
        return results[-1]

    monkeypatch.setattr(neighbours, "from_sample", recorded)
    quick = solve(OTTER_F, OTTER_T * survival, moves)
    assert len(results) == 3 and all(results)
    monkeypatch.setattr(neighbours, "from_sample", lambda *_: None)
    for name, values in solve(OTTER_F, OTTER_T * survival, moves).items():
        np.testing.assert_allclose(quick[name], values, rtol=1e-9, atol=1e-12, err_msg=name)


@numba.njit
def cleared_by_parabolas(near, far, rows, distance, memory, mating_memory, out):
    system, first, second = (
        mating.Mating(mating_memory, 0),
        bounds.Tangents(memory, 0),
        bounds.Tangents(memory, 1),
    )
    for start in range(0, out.size, WIDTH):
        mating.load_mating(system, rows, start)
        bounds.load_tangents(first, near, system, start)
        bounds.load_tangents(second, far, system, start)
        clear = bounds.clear_by_parabolas(system, first, second, load(distance, start))
        store(out, start, where(clear, 1.0, 0.0))


def test_parabolas_never_clear_an_interval_in_which_the_gain_is_below_one():
    rng, cells = np.random.default_rng(0), 4000
    places, logs = rng.normal(0, 1, (2, 2, 3, cells)) * rng.choice([0.3, 1, 4], (2, 2, 3, cells))
    power, weight = -(10 ** rng.uniform(-1, 1, cells)), rng.uniform(0.1, 0.9, cells)
    distance = rng.choice([-1, 1], cells) * 10 ** rng.uniform(-2, 0.3, cells)

    def tangents(s):  # each sex's gain is a sum of three exponentials
        terms = logs + places * s
        slope = (special.softmax(terms, axis=1) * places).sum(axis=1)
        return np.stack([special.logsumexp(terms, axis=1), slope, 0 * slope], axis=1)

    def couple(s):
        return special.logsumexp(power * tangents(s)[:, 0], axis=0, b=[1 - weight, weight]) / power

    # Put the couple's least gain inside the interval, and a little below or above 1.
    places -= (couple(distance) - couple(0)) / distance
    gains = np.array([couple(part * distance) for part in np.linspace(0, 1, 41)])
    dip = gains[0] - gains.min(axis=0)
    logs -= gains.min(axis=0)
    for offset, shares in ((-1e-3, (0, 0)), (1, (0.4, 1))):
        logs += offset * dip - 1e-12
        memory, out = (bounds.Tangents.allocate(2), mating.Mating.allocate()), np.empty(cells)
        rows = np.stack([0 * power, power, weight])
        cleared_by_parabolas(tangents(0), tangents(distance), rows, distance, *memory, out)
        assert shares[0] <= out.mean() <= shares[1]


def test_two_sex_minima_next_to_a_divergence_are_global():
    """Per generation the otter's gains have a formula, so a fine scan is cheap."""
    rng, cells = np.random.default_rng(0), 600
    left, harem = rng.uniform(0.4, 0.8, cells), rng.choice([1, 2, 5, 10], cells)
    power, scales = rng.choice([-np.inf, -2, -1, -1, -0.5], cells), rng.uniform(1, 9, (2, cells))
    kernels = (kernel("asymmetric_laplace", scale=scale, left=left) for scale in scales)
    rules = [Dispersal(one, OLDER, OLDER, sex) for one, sex in zip(kernels, ("male", "female"), strict=True)]
    found = solve(OTTER_F, OTTER_T, rules, mating=Mating(harem, power), outputs=["c_star_G", "s_star_G"])
    assert not (found["status"] & Status.not_converged).any()

    @np.errstate(all="ignore")
    def speed(s):
        m = 1 / ((1 - 2 * scales[:, None] * (1 - left) * s) * (1 + 2 * scales[:, None] * left * s))
        gains = 0.6 * 0.269 * m / (1 - 0.631 * m) * 0.45 * m / (1 - 0.9 * m)
        male, female = np.where((m > 0) & (0.9 * m < 1), gains, np.inf)
        mean = (((harem * male) ** power + female**power) / 2) ** (1 / power)
        return np.log(np.where(power == -np.inf, np.minimum(harem * male, female), mean)) / s

    assert (found["c_star_G"] <= speed(np.geomspace(1e-3, 3, 3000)[:, None]).min(axis=0) + 1e-8).all()
    np.testing.assert_allclose(speed(found["s_star_G"][None])[0], found["c_star_G"], rtol=1e-7)
