from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from solvers import kernel, mixture, solve
from solvers.kernels import memo, quadrature, quantiles
from solvers.kernels.families import FAMILIES
from tests.reference import mgf_by_quadrature

WHOLE, HALF = [-300, -20, -1, 0, 0.3, 1, 20, 300], [0, 0.1, 1, 5, 30, 300]
SHIFT = 1.2 * np.log(2 * 0.3)
# Parameters, the density written out, and where to integrate it.
DENSITIES = {
    "gaussian": ({"sd": 1.2, "mean": 0.3}, stats.norm(0.3, 1.2).pdf, WHOLE),
    "laplace": ({"scale": 1.2, "mean": 0.3}, stats.laplace(0.3, 1.2).pdf, WHOLE),
    "asymmetric_laplace": (
        {"scale": 1, "left": 0.7},
        lambda x: np.exp(-x / 0.6 if x > 0 else x / 1.4),
        WHOLE,
    ),
    "weighted_laplace": (
        {"scale": 1.2, "left": 0.7},
        lambda x: np.exp(-abs(x) / 1.2) * (3 if x > 0 else 7),
        WHOLE,
    ),
    "shifted_laplace": (
        {"scale": 1.2, "left": 0.7},
        stats.laplace(SHIFT, 1.2).pdf,
        [-300, -9, SHIFT, 9, 300],
    ),
    "two_sided_power": ({"reach": 9, "shape": 2.5}, lambda x: (1 - abs(x) / 9) ** 1.5, [-9, 0, 9]),
    "exponential": ({"scale": 1.2}, lambda r: np.exp(-r / 1.2), HALF),
    "gamma": ({"scale": 1.2, "shape": 0.7}, lambda r: r**-0.3 * np.exp(-r / 1.2), HALF),
    "weibull": ({"scale": 3, "shape": 1.6}, stats.weibull_min(1.6, scale=3).pdf, HALF),
    "wald": ({"mean": 2, "shape": 7}, stats.invgauss(2 / 7, scale=7).pdf, HALF),
    "exponential_power": (
        {"scale": 2, "shape": 1.5, "dimension": 2},
        lambda r: r * np.exp(-((r / 2) ** 1.5)),
        HALF,
    ),
    "lognormal": ({"meanlog": 0.4, "sdlog": 0.9}, stats.lognorm(0.9, scale=np.exp(0.4)).pdf, None),
    "2dt": ({"scale": 2, "shape": 1.3}, lambda r: r / (1 + r * r / 4) ** 2.3, None),
    "cauchy": ({"scale": 2}, stats.halfcauchy(scale=2).pdf, None),
}
CASES = [(name, geometry) for name in DENSITIES for geometry in FAMILIES[name].geometries or [None]]
S = np.array([-0.4, 1e-3, 0.1, 0.6])


def test_every_family_is_covered():
    assert set(DENSITIES) | {"jump", "lattice"} == set(FAMILIES)


@pytest.mark.parametrize(("name", "geometry"), CASES)
def test_m_agrees_with_quadrature_of_the_density(name, geometry):
    parameters, density, points = DENSITIES[name]
    found = kernel(name, geometry=geometry, **parameters).log_mgf(S)
    if points is None:
        assert (found == np.inf).all()
    else:
        expected = [mgf_by_quadrature(density, s, geometry or "signed", points) for s in S]
        np.testing.assert_allclose(found, np.log(expected), rtol=1e-10, atol=2e-12)


@pytest.mark.parametrize(("name", "geometry"), [case for case in CASES if FAMILIES[case[0]].truncatable])
def test_truncation(name, geometry):
    parameters, density, _ = DENSITIES[name]
    points = [0, 1, 7] if geometry else [-7, SHIFT, 0, 0.3, 7]
    found = kernel(name, geometry=geometry, truncate=7, **parameters).log_mgf([0.2, 30])
    expected = [mgf_by_quadrature(density, s, geometry or "signed", points) for s in (0.2, 30)]
    np.testing.assert_allclose(found, np.log(expected), rtol=1e-10)


@pytest.mark.parametrize(("name", "geometry"), CASES)
@pytest.mark.parametrize("s", [-0.3, 0.45])
def test_derivatives_agree_with_differences(name, geometry, s):
    parameters, _, points = DENSITIES[name]
    made = kernel(name, geometry=geometry, stay=0.3, truncate=None if points else 20, **parameters)
    value, slope, bend = made.map(lambda array: np.full(3, array)).log_moments(s + np.array([-1e-5, 0, 1e-5]))
    assert slope[1] == pytest.approx((value[2] - value[0]) / 2e-5, rel=1e-6)
    assert bend[1] == pytest.approx((slope[2] - slope[0]) / 2e-5, rel=1e-5)


@pytest.mark.parametrize("name", ["asymmetric_laplace", "weighted_laplace", "shifted_laplace"])
def test_left_is_the_share_below_zero(name):
    family, values = FAMILIES[name], (np.array(1.2), np.array(0.7))
    below, above = (
        integrate.quad(lambda x: np.exp(family.log_density(np.array(x), *values)), *ends, points=[SHIFT])[0]
        for ends in [(-60, 0), (0, 60)]
    )
    assert below / (below + above) == pytest.approx(0.7)


@pytest.mark.parametrize("name", DENSITIES)
def test_a_formula_for_the_tail_agrees_with_the_density(name):
    law = kernel(
        name,
        geometry=FAMILIES[name].geometries[0] if FAMILIES[name].geometries else None,
        **DENSITIES[name][0],
    )
    r, values = np.array([0.1, 0.5, 2, 8]), tuple(np.full(4, value) for value in law.values)
    expected = quantiles.survival(replace(law.family, survival=None), r, values)
    np.testing.assert_allclose(quantiles.survival(law.family, r, values), expected, rtol=1e-10)


def test_kernels_made_of_points():
    s, x = 0.7, np.array([0.0, 1, 1, 4])
    assert kernel("jump", distance=3, geometry="line").log_mgf(s) == pytest.approx(np.log(np.cosh(3 * s)))
    assert kernel("jump", distance=3, geometry="radial").log_mgf(s) == pytest.approx(
        np.log(special.i0(3 * s))
    )
    lattice = (np.cosh(3 * s * np.cos(np.pi / 6)) + np.cosh(3 * s / 2)) / 2
    assert kernel("lattice", distance=3, angle=30).log_mgf(s) == pytest.approx(np.log(lattice))
    for geometry, transform in {"line": np.cosh, "radial": special.i0, "signed": np.exp}.items():
        found = kernel(x, weights=[[1, 2, 3, 4], [1, 0, 0, 1]], geometry=geometry).log_mgf(s)
        expected = [np.average(transform(s * x), weights=w) for w in ([1, 2, 3, 4], [1, 0, 0, 1])]
        np.testing.assert_allclose(found, np.log(expected), rtol=1e-13)
    assert kernel(x, geometry="line", truncate=2).log_mgf(s) == pytest.approx(
        np.log(np.cosh(s * x[:3]).mean())
    )


def test_the_table_of_a_large_sample_is_exact_over_all_s():
    x = np.random.default_rng(0).standard_t(3, 3000)
    s = np.geomspace(1e-14, 1e9, 400) * [[1], [-1]]
    expected = special.logsumexp(s[..., None] * x, axis=-1) - np.log(x.size)
    np.testing.assert_allclose(kernel(x, geometry="signed").log_mgf(s), expected, rtol=1e-12, atol=1e-13)


# Ranges for a shape in every cell, from gentle to those that the quick methods must pass on.
SHAPES = [
    ("weibull", {"scale": (0.1, 9), "shape": (1.02, 30)}),
    ("weibull", {"scale": (0.1, 9), "shape": (0.05, 3), "truncate": (0.1, 1e4)}),
    ("lognormal", {"meanlog": (0.1, 3), "sdlog": (0.01, 5), "truncate": (1, 1e5)}),
    ("2dt", {"scale": (0.1, 9), "shape": (0.1, 30), "truncate": (1, 1e7)}),
    ("exponential_power", {"scale": (0.1, 9), "shape": (0.2, 9), "truncate": (1, 1e3)}),
    ("wald", {"mean": (0.1, 9), "shape": (0.01, 1e3), "truncate": (1, 1e3)}),
    ("gaussian", {"sd": (0.1, 9), "mean": (0.01, 9), "truncate": (1, 1e3)}),
    ("asymmetric_laplace", {"scale": (0.1, 9), "left": (0.01, 0.99), "truncate": (1, 1e3)}),
    ("laplace", {"scale": (0.1, 9), "mean": (0.01, 9), "truncate": (1, 1e3)}),
]


@pytest.mark.parametrize(("name", "ranges"), SHAPES)
def test_quick_methods_agree_with_adaptive_quadrature(name, ranges, cells=150):
    rng = np.random.default_rng(0)
    for geometry in FAMILIES[name].geometries or [None]:
        drawn = {key: np.exp(rng.uniform(*np.log(ends), cells)) for key, ends in ranges.items()}
        law = kernel(name, geometry=geometry, **drawn).map(lambda value: np.broadcast_to(value, cells))
        steepest = 10 if "truncate" in ranges else 0.2
        exponent = np.where(np.arange(cells) % 3, rng.uniform(-4, min(steepest, 2), cells), steepest)
        s = rng.choice([-1, 1], cells) * 10 ** (exponent - rng.uniform(0, steepest, cells) * (exponent > 2))
        s /= law.size()
        expected = quadrature.log_moments(law.family, law.geometry, s, np.stack([law.cutoff, *law.values]))
        found = law.log_moments(s)
        np.testing.assert_allclose(found[0], expected[0], rtol=1e-13, atol=1e-11)
        np.testing.assert_allclose(found[1] / law.size(), expected[1] / law.size(), rtol=1e-8, atol=1e-10)


def test_waves_of_everyday_kernels_need_no_adaptive_quadrature(monkeypatch):
    monkeypatch.delattr(quadrature, "log_moments")
    shapes = np.linspace(1.2, 3, 50)
    for law in (
        kernel("weibull", scale=2, shape=shapes, geometry="radial"),
        kernel("lognormal", meanlog=0, sdlog=shapes / 3, truncate=1000, geometry="radial"),
    ):
        assert (solve([[30]], [[0.4]], law)["status"] == 0).all()


def test_a_memo_computes_each_key_once_and_survives_equal_hashes(monkeypatch):
    asked = []

    def doubled(keys):
        asked.extend(keys[0])
        return 2 * keys.T

    for expected in ([1, 2, 3], None):
        store = memo.Memo(doubled)
        for keys in (np.array([[1.0, 2, 1]]), np.array([[3.0, 2, 1]])):
            table, rows = store.look_up(keys)
            np.testing.assert_array_equal(table[rows], 2 * keys.T)
        assert expected in (asked, None)
        monkeypatch.setattr(memo, "_hashes", lambda keys: np.zeros(keys.shape[1], np.uint64))


def test_a_shape_in_every_cell_agrees_with_each_shape_alone():
    shapes = np.array([1.1, 1.5, 2, 7])
    together = kernel("weibull", scale=2, shape=shapes, geometry="radial").log_mgf(0.9)
    apart = [kernel("weibull", scale=2, shape=shape, geometry="radial").log_mgf(0.9) for shape in shapes]
    np.testing.assert_allclose(together, apart, rtol=1e-12)


def test_nothing_overflows_at_large_s():
    s = np.array([1e3, 1e6])
    found = kernel("two_sided_power", reach=1, shape=2).log_mgf(s)
    np.testing.assert_allclose(found, s - 2 * np.log(s), rtol=1e-14)
    found = kernel(stats.uniform(0, 1), geometry="line").log_mgf(s)
    np.testing.assert_allclose(found, s - np.log(2 * s), rtol=1e-12)
    found = kernel("exponential_power", scale=np.sqrt(2), shape=2, geometry="line").log_mgf(s)
    np.testing.assert_allclose(found, s * s / 2, rtol=1e-12)


def test_close_to_a_pole():
    s = 1 - np.geomspace(1e-9, 0.5, 30)
    found = kernel("exponential", scale=1, geometry="radial").log_mgf(s)
    np.testing.assert_allclose(found, -np.log((1 - s) * (1 + s)) / 2, rtol=1e-7)


def test_mixtures_and_staying():
    near, far = kernel("gaussian", sd=1), kernel("laplace", scale=2)
    found = mixture([near, far], [[0.9, 1], [0.1, 0]], stay=0.25).log_mgf([[0.3], [0.8]])
    expected = [0.9 * np.exp(0.045) + 0.1 / 0.64, np.exp(0.045)], [np.inf, np.exp(0.32)]
    np.testing.assert_allclose(found, np.log(0.25 + 0.75 * np.array(expected)))
    assert np.isnan(mixture([near, far], [0.5, 0.6]).log_mgf(0.1))


@pytest.mark.parametrize(
    ("frozen", "geometry", "twin"),
    [
        (stats.norm(-0.5, 2), "signed", {"kernel": "gaussian", "sd": 2, "mean": -0.5}),
        (stats.laplace(0.5, 2), "signed", {"kernel": "laplace", "scale": 2, "mean": 0.5}),
        (
            stats.gamma(2.5, scale=3),
            "line",
            {"kernel": "gamma", "scale": 3, "shape": 2.5, "geometry": "line"},
        ),
        (stats.invgauss(0.5, scale=4), "line", {"kernel": "wald", "mean": 2, "shape": 4, "geometry": "line"}),
        (stats.triang(0.5, -2, 4), "signed", {"kernel": "two_sided_power", "reach": 2, "shape": 2}),
        (stats.rayleigh(scale=2), "radial", {"kernel": "gaussian", "sd": 2}),
    ],
)
def test_a_scipy_distribution_gives_the_speed_of_its_twin(frozen, geometry, twin):
    named = kernel(twin["kernel"], **{key: value for key, value in twin.items() if key != "kernel"})
    found, expected = (solve([[3]], [[0.4]], one) for one in (kernel(frozen, geometry=geometry), named))
    for name in ("c_star", "c_star_G", "spread_margin"):
        assert found[name] == pytest.approx(expected[name], rel=1e-9)


@pytest.mark.parametrize(
    "frozen",
    [stats.lognorm(0.2), stats.weibull_min(0.98), stats.halfcauchy(), stats.pareto(30), stats.fisk(4)],
)
def test_fat_scipy_tails_accelerate(frozen):
    assert solve([[3]], [[0]], kernel(frozen, geometry="line"))["c_star"] == np.inf


@pytest.mark.parametrize(
    ("law", "parameters", "message"),
    [
        ("gauss", {}, "no kernel"),
        ("gaussian", {"scale": 1}, "takes sd, mean"),
        ("gaussian", {}, "needs `sd`"),
        ("gamma", {"scale": 1, "shape": 1}, "geometry"),
        ("gamma", {"scale": 1, "shape": 1, "geometry": "signed"}, "geometry"),
        ([1, -2], {"geometry": "line"}, "negative"),
        ([1, np.nan], {"geometry": "line"}, "finite"),
        (stats.norm(), {"geometry": "radial"}, "signed"),
        (stats.poisson(3), {"geometry": "line"}, "continuous"),
    ],
)
def test_refusals(law, parameters, message):
    with pytest.raises(ValueError, match=message):
        kernel(law, **parameters)


@pytest.mark.parametrize("shape", [0.05, 0.5, 3, 50, 2000])
@pytest.mark.parametrize("name", ["gamma", "wald"])
def test_directions_in_a_plane_agree_with_quadrature_over_distances(name, shape):
    law = kernel(name, shape=shape, geometry="radial", **{"scale" if name == "gamma" else "mean": 1.0})
    s = law.limit(1) * np.array([-0.5, 1e-6, 0.01, 0.3, 0.9, 0.999, 1 - 1e-6])
    flat = law.map(lambda value: np.full(s.size, value))
    expected = quadrature.log_moments(law.family, "radial", s, np.stack([flat.cutoff, *flat.values]))
    np.testing.assert_allclose(flat.log_moments(s)[0], expected[0], rtol=1e-9, atol=1e-13)
    np.testing.assert_allclose(flat.log_moments(s)[1], expected[1], rtol=1e-6)
