"""Seeded random life cycles, each with the solver's kernels and plain formulas for the same m(s)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

import solvers
from tests import reference


def random_kernel(rng, kind=None):
    """A kernel for the solver, its m(s) written out, and the s at which that ends."""
    kind = kind or rng.choice(
        ["gaussian", "laplace", "asymmetric_laplace", "weighted_laplace", "shifted_laplace"]
    )
    a, left, mean = rng.uniform(0.3, 2), rng.uniform(0.2, 0.8), rng.uniform(-0.7, 0.7)
    if kind == "gaussian":
        return solvers.kernel(kind, sd=a, mean=mean), lambda s: np.exp(mean * s + (a * s) ** 2 / 2), 12.0
    if kind == "asymmetric_laplace":
        return (
            solvers.kernel(kind, scale=a, left=left),
            reference.laplace_m(a, left),
            1 / (2 * a * (1 - left)),
        )
    if kind == "weighted_laplace":
        kernel = solvers.kernel(kind, scale=a, left=left)
        return kernel, lambda s: (1 - left) / (1 - a * s) + left / (1 + a * s) if a * s < 1 else np.inf, 1 / a
    if kind == "laplace":
        kernel = solvers.kernel(kind, scale=a, mean=mean)
    else:
        kernel = solvers.kernel(kind, scale=a, left=left)
        mean = -a * np.log(2 * left) if left < 0.5 else a * np.log(2 * (1 - left))
    return kernel, lambda s: np.exp(mean * s) / (1 - (a * s) ** 2) if a * s < 1 else np.inf, 1 / a


def life_cycle(rng, stages=None, irreducible=True):
    n = stages or int(rng.integers(1, 7))
    T = rng.random((n, n)) * (rng.random((n, n)) < 0.4)
    F = rng.exponential(1.5, (n, n)) * (rng.random((n, n)) < 0.25)
    if irreducible:
        T[np.arange(1, n), np.arange(n - 1)] += rng.uniform(0.2, 1, n - 1)
        F[0, -1] += rng.exponential(3)
    return F, T * rng.uniform(0.3, 0.97, n) / np.maximum(T.sum(axis=0), 1e-300)


@dataclass
class Case:
    F: np.ndarray
    T: np.ndarray
    choice: np.ndarray  # for F and T, each entry's kernel; the last index does not move
    kernels: list

    def rules(self, sex=None):
        return [
            solvers.Dispersal(kernel, *(self.choice == k), sex)
            for k, (kernel, _, _) in enumerate(self.kernels)
        ]

    def m(self, matrix):
        return lambda s: np.array([*(m(s) for _, m, _ in self.kernels), 1.0])[self.choice[matrix]]

    def solve(self, **options):
        return solvers.solve(self.F, self.T, self.rules(), **options)

    def expected(self):
        return reference.one_sex(self.F, self.T, self.m(0), self.m(1), 1e-6, 12.0)

    def expected_by_classes(self, output):
        ends = np.array([*(end for _, _, end in self.kernels), np.inf])[self.choice]
        return reference.by_classes(self.F, self.T, self.m(0), self.m(1), ends, output)


def random_case(seed, stages=None):
    """Irreducible, with up to three kernels over the entries. The birth that closes the cycle moves."""
    rng = np.random.default_rng(seed)
    F, T = life_cycle(rng, stages)
    kernels = [random_kernel(rng) for _ in range(rng.integers(1, 4))]
    choice = rng.integers(0, len(kernels) + 1, (2, *F.shape))
    choice[0, 0, -1] = 0
    return Case(F, T, choice, kernels)


def random_reducible(seed):
    """Two to four small life cycles, some without births or growth, joined one way by a few links."""
    rng = np.random.default_rng(seed)
    parts = [life_cycle(rng, int(rng.integers(1, 3))) for _ in range(rng.integers(2, 5))]
    F = block_diag(*(part[0] * rng.choice([0, 0.2, 1, 3]) for part in parts))
    T = block_diag(*(part[1] for part in parts))
    owner = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    for matrix in (F, T):
        matrix += 0.02 * (owner[:, None] > owner) * (rng.random(F.shape) < 0.25)
    kernels = [random_kernel(rng) for _ in range(4)]
    choice = np.where(owner[:, None] == owner, rng.permutation(4)[owner], rng.integers(0, 4, (2, *F.shape)))
    order = rng.permutation(len(F))
    return Case(*(array[..., order, :][..., order] for array in (F, T, choice)), kernels)


def random_couple(seed):
    """Males' and females' cases on one life cycle with one kind of newborn, and a mating function."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 5))
    T = life_cycle(rng, n)[1] * rng.choice([1, 1, 1, 1.3])
    mix, output = rng.random((2, n)) * (rng.random((2, n)) < 0.4)
    mix[0], output[-1] = 1, 1
    F = np.outer(mix, output) * rng.uniform(2, 15)
    cases = []
    for _ in range(2):
        choice = np.stack([np.repeat(rng.integers(0, 3, (n, 1)), n, axis=1), rng.integers(0, 3, (n, n))])
        choice[0, 0] = 0
        cases.append(Case(F, T, choice, [random_kernel(rng) for _ in range(2)]))
    power = rng.choice([-np.inf, -10, -2, -1, -0.3, -0.05, 0])
    return *cases, solvers.Mating(
        rng.choice([1, 3, 30, 300]), power, rng.uniform(0.2, 0.8), rng.uniform(0.3, 1.5)
    )


def solve_couple(male, female, mating, **options):
    return solvers.solve(
        male.F, male.T, male.rules("male") + female.rules("female"), mating=mating, **options
    )


def couple_growth(male, female, mating, per_generation):
    kernels = [(case.m(0), case.m(1)) for case in (male, female)]
    advantage = mating.harem * mating.males_per_female
    return reference.two_sex_growth(
        male.F, male.T, kernels, advantage, mating.power, mating.weight, per_generation
    )


def assert_same(found, expected, rtol=1e-8):
    for name, value in expected.items():
        tolerance = 1e-4 if name.startswith("s_") else rtol
        np.testing.assert_allclose(found[name], value, rtol=tolerance, atol=1e-10, err_msg=name)
