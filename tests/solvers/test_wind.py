"""Wind kernels, `farthest_of` and sequences, against sums over every wind and SciPy's own laws."""

import re

import numpy as np
import pytest
from scipy import optimize, special, stats

from solvers import Dispersal, Status, kernel, mixture, solve
from solvers.kernels.distances import Distances

CIRSIUM = {"release_height": 0.1, "falling_speed": 0.39, "vegetation_height": 0.05, "wind_height": 10}
WEIBULL = {"distribution": "weibull", "scale": 5.05, "shape": 1.75}
RECORDS = 5 * np.random.default_rng(0).weibull(1.75, 600)


def wind(geometry="radial", **changes):
    return kernel("wind", geometry=geometry, **CIRSIUM | changes)


def cirsium(seeds):
    A = np.array(
        [
            [0.122, 0, 0, 9.008],
            [0.12, 0.338, 0.027, 1.228],
            [0, 0.401, 0.944, 0.784],
            [0, 0.017, 0.035, 0.169],
        ]
    )
    F = np.zeros((4, 4))
    F[:2, 3] = A[:2, 3]
    return solve(F, A - F, Dispersal(seeds, transition=False))


def cut_of(seeds):
    return float(next(seeds.pieces())[1].truncate)


def gauss(edges, order):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    radius = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + radius * (1 + nodes)).ravel(), (radius * weights).ravel()


def plain_log_mgf(s, ratios, weights, H, geometry, truncate=None, farthest_of=None):
    """Over every ratio of wind to falling speed, with each Wald density integrated in its own range."""
    d, z0 = 0.035, 0.005
    g = ((H - d) * (np.log((H - d) / z0) - 1) + z0) / H
    shape = (H / (2 * 1.3**2 * np.sqrt(0.4**2 * (H - d) / (3.125 * g)))) ** 2
    moving = ratios > 1e-7
    calm, weights = weights[~moving].sum(), weights[moving]
    means = H * ratios[moving] * g / np.log((10 - d) / z0)
    law = stats.invgauss(means / shape, scale=shape)

    def beyond(r):  # SciPy's own overflows for weak winds
        root = np.sqrt(shape / r)
        mirrored = np.exp(np.minimum(2 * shape / means + special.log_ndtr(-root * (r / means + 1)), 0))
        return weights @ (special.ndtr(-root * (r / means - 1)) - mirrored * (r / means < 1e6))

    cut = truncate or optimize.brentq(lambda r: beyond(r) - 1 / farthest_of, 1e-4, 1e3, xtol=1e-14)
    low = np.log(np.minimum(means, min(cut, shape))) - np.minimum(12 * np.sqrt(means / shape), 6)
    high = np.minimum(np.log(means + 12 * np.sqrt(means**3 / shape) + 3e3 * means**2 / shape), np.log(cut))
    t, dt = gauss(
        np.append(np.linspace(0, 0.96, 49), [0.98, 0.99, 0.998, 1]),
        10,
    )
    r = np.exp(low + (high - low) * t[:, None])
    log_mass = law.logpdf(r) + np.log(r * (high - low) * dt[:, None] * weights)
    log_k = np.log(special.i0e(s * r) if geometry == "radial" else (1 + np.exp(-2 * s * r)) / 2) + s * r
    still = np.log(calm) if calm else -np.inf
    return np.logaddexp(special.logsumexp(log_mass + log_k), still) - np.log(1 - beyond(cut))


def nodes_of(speed, panels):
    if isinstance(speed, dict):
        law = {
            "weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
            "lognormal": lambda meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog)),
            "uniform": lambda low, high: stats.uniform(low, high - low),
            "normal": lambda mean, sd, low: stats.truncnorm((low - mean) / sd, 9, mean, sd),
            "triangular": lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
        }[speed["distribution"]](**{key: value for key, value in speed.items() if key != "distribution"})
        x, dx = gauss(np.linspace(law.ppf(1e-15), law.isf(1e-30), panels + 1), 8)
        if speed["distribution"] == "weibull":  # its density has a branch point at 0
            root, dx = gauss(np.linspace(0, law.isf(1e-60) ** 0.25, panels + 1), 8)
            x, dx = root**4, dx * 4 * root**3
        return x, law.pdf(x) * dx
    values = np.atleast_1d(speed).astype(float)
    return values, np.full(values.size, 1 / values.size)


def test_reference_values():
    _, single = next(wind(wind_speed=4.5).pieces())
    np.testing.assert_allclose(single.values, [0.16208241, 0.28069589], atol=5e-9)
    assert cirsium(wind(wind_speed=4.5))["c_star"] == pytest.approx(0.01395007, abs=5e-9)
    for seeds, cut, speed in [(1e3, 2.16105, 0.0201937), (1e4, 3.94609, 0.0264338)]:
        law = wind(wind_speed=WEIBULL, farthest_of=seeds)
        assert cut_of(law) == pytest.approx(cut, abs=5e-6)
        assert cirsium(law)["c_star"] == pytest.approx(speed, abs=5e-8)


@pytest.mark.parametrize(
    ("blowing", "falling", "H", "cut"),
    [
        (WEIBULL, 0.39, 0.1, {"farthest_of": 1e6}),
        (WEIBULL, 8, 1.5, {"farthest_of": 1e4}),
        (WEIBULL, 0.39, 0.1, {"truncate": 300}),
        (WEIBULL, 0.39, 0.1, {"truncate": 0.2}),
        (RECORDS.tolist(), 0.39, 0.1, {"farthest_of": 1e4}),
        (RECORDS.tolist(), 0.39, 0.1, {"truncate": 100}),
        (RECORDS.tolist(), 8, 1.5, {"farthest_of": 300}),
        (np.floor(RECORDS[:40]).tolist(), (0.2 + RECORDS[:15] / 20).tolist(), 0.3, {"farthest_of": 1e3}),
        ([0, 0, 0, 2, 9], 0.39, 0.1, {"truncate": 0.3}),
        (3, {"distribution": "normal", "mean": 0.5, "sd": 0.2, "low": 0}, 0.5, {"farthest_of": 100}),
        (WEIBULL, {"distribution": "uniform", "low": 0.3, "high": 0.6}, 0.5, {"farthest_of": 1e4}),
        ({"distribution": "triangular", "low": 1, "mode": 3, "high": 9}, 0.39, 0.1, {"farthest_of": 1e4}),
        ([1, 4], {"distribution": "lognormal", "meanlog": -1, "sdlog": 0.2}, 0.5, {"farthest_of": 1e4}),
    ],
)
def test_varying_speeds_agree_with_a_sum_over_all_of_them(blowing, falling, H, cut):
    (u, of_u), (F, of_F) = nodes_of(blowing, 40), nodes_of(falling, 1 if blowing is WEIBULL else 60)
    ratios, weights = np.outer(u, 1 / F).ravel(), np.outer(of_u, of_F).ravel()
    for geometry, steepness in [("radial", 1), ("line", 0.01)]:
        law = wind(geometry, wind_speed=blowing, falling_speed=falling, release_height=H, **cut)
        s = steepness * float(solve([[30]], [[0]], law)["s_star"])
        expected = plain_log_mgf(s, ratios, weights / weights.sum(), H, geometry, **cut)
        assert law.log_mgf(s) == pytest.approx(expected, rel=0, abs=1e-10)


def test_every_trait_can_differ_between_cells():
    rng = np.random.default_rng(1)
    drawn = {name: value * rng.uniform(0.9, 1.5, 4) for name, value in CIRSIUM.items()}
    scale, shape, seeds = rng.uniform(3, 6, 4), rng.uniform(1.2, 3, 4), np.geomspace(10, 1e6, 4)
    found = wind(wind_speed=WEIBULL | {"scale": scale, "shape": shape}, farthest_of=seeds, **drawn)
    for k, speed in enumerate(cirsium(found)["c_star"]):
        own = {name: values[k] for name, values in drawn.items()}
        alone = wind(wind_speed=WEIBULL | {"scale": scale[k], "shape": shape[k]}, farthest_of=seeds[k], **own)
        assert speed == pytest.approx(cirsium(alone)["c_star"], rel=1e-9)


def test_a_calm_moves_nothing():
    s = np.array([0.5, 3])
    assert (wind(wind_speed=0).log_mgf(1e6) == 0) and (wind(wind_speed=[0, 0]).log_mgf(s) == 0).all()
    assert (wind(wind_speed=[0] * 99 + [5], farthest_of=50).log_mgf(s) == 0).all()
    half = wind(wind_speed=[0, 4.5], farthest_of=2000).log_mgf(s)
    moving = wind(wind_speed=4.5, farthest_of=1000).log_mgf(s)
    np.testing.assert_allclose(np.exp(half), (0.5 + 0.4995 * np.exp(moving)) / 0.9995, rtol=1e-10)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"release_height": np.array([0.1, 0.04, 0.01, np.nan])}, "`release_height`.*roughness"),
        ({"wind_height": np.array([10, 0.04])}, "`wind_height`.*roughness"),
        ({"vegetation_height": np.array([0.05, 0, -1])}, "`vegetation_height`"),
        ({"wind_speed": np.array([4, -1, np.inf])}, "`wind_speed` must be finite and not negative"),
        ({"falling_speed": np.array([1, 0, -1])}, "`falling_speed`"),
        ({"wind_speed": WEIBULL | {"shape": np.array([2, 0, np.nan])}}, "no weibull distribution"),
        ({"wind_speed": {"distribution": "uniform", "low": np.array([0, -1]), "high": 5}}, "negative"),
        ({"farthest_of": np.array([10, 1, -5, np.nan])}, "`farthest_of` must be above 1"),
        ({"farthest_of": np.array([10, np.inf])}, "finite `truncate` or `farthest_of`"),
    ],
)
def test_invalid_cells_say_why(changes, reason):
    law = wind(**{"wind_speed": WEIBULL, "farthest_of": 100} | changes)
    status = cirsium(law)["status"]
    assert status[0] == 0 and (status[1:] == Status.invalid).all()
    (found,) = [text for text, mask in law.problems() if mask.any()]
    assert re.search(reason, found)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wind_speed": WEIBULL}, "strongest gust"),
        ({"wind_speed": [1, 2]}, "needs `truncate` or `farthest_of`"),
        ({"wind_speed": 1, "falling_speed": [1, 2]}, "needs `truncate` or `farthest_of`"),
        ({"wind_speed": 1, "truncate": 1, "farthest_of": 9}, "give one of them"),
        ({"wind_speed": [1, -999], "truncate": 1}, "such as -999"),
        ({"wind_speed": [], "truncate": 1}, "non-empty"),
        ({"wind_speed": {"distribution": "weibull", "scale": 1}, "truncate": 1}, "takes shape, scale"),
        ({"wind_speed": {"scale": 1}, "truncate": 1}, "name of its `distribution`"),
        ({}, "needs `wind_speed`"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        wind(**changes)


@pytest.mark.parametrize(
    ("law", "parameters", "distance"),
    [
        ("lognormal", {"meanlog": 0.4, "sdlog": 2}, stats.lognorm(2, scale=np.exp(0.4)).isf),
        ("cauchy", {"scale": 2}, stats.halfcauchy(scale=2).isf),
        ("2dt", {"scale": 2, "shape": 0.7}, lambda p: 2 * np.sqrt(stats.lomax(0.7).isf(p))),
        ("weibull", {"scale": 2, "shape": 0.4}, stats.weibull_min(0.4, scale=2).isf),
        (
            "exponential_power",
            {"scale": 2, "shape": 0.5, "dimension": 2},
            stats.gengamma(4, 0.5, scale=2).isf,
        ),
        ("exponential", {"scale": 2}, stats.expon(scale=2).isf),
        ("gamma", {"scale": 2, "shape": 3}, stats.gamma(3, scale=2).isf),
        ("wald", {"mean": 2, "shape": 7}, stats.invgauss(2 / 7, scale=7).isf),
        ("gaussian", {"sd": 2}, stats.halfnorm(scale=2).isf),
        ("weighted_laplace", {"scale": 2, "left": 0.8}, stats.expon(scale=2).isf),
        (stats.pareto(3), {"scale": 2}, stats.pareto(3, scale=2).isf),
        (stats.uniform(1, 3), {}, stats.uniform(1, 3).isf),
        (np.arange(1.0, 101), {"scale": 2}, lambda p: 2 * np.ceil(100 - 100 * p - 1e-9)),
    ],
)
def test_farthest_of_cuts_at_a_quantile(law, parameters, distance):
    seeds = np.array([1.5, 10, 100, 1e6])
    if str(law) not in ("gaussian", "weighted_laplace"):
        parameters = parameters | {"geometry": "radial"}
    np.testing.assert_allclose(
        kernel(law, farthest_of=seeds, **parameters).truncate, distance(1 / seeds), rtol=1e-9
    )


def test_a_sequence_multiplies_m():
    steps = [kernel("gaussian", sd=3, mean=1), kernel("gaussian", sd=np.array([4, 0]))]
    found = solve([[2]], [[0]], kernel("sequence", parts=steps))["c_star"]
    np.testing.assert_allclose(found, 1 + np.array([5, 3]) * np.sqrt(2 * np.log(2)))
    ants = kernel("laplace", scale=2, stay=0.5)
    nested = mixture([kernel("sequence", parts=[ants, ants], stay=0.2), ants], [0.5, 0.5])
    m = 0.5 + 0.5 / 0.64
    np.testing.assert_allclose(nested.log_mgf([0.3, 0.6]), [np.log(0.1 + 0.4 * m * m + 0.5 * m), np.inf])
    fat = kernel("sequence", parts=[ants, kernel("cauchy", scale=1, geometry="line")])
    assert solve([[2]], [[0]], fat)["status"] & Status.accelerating


@pytest.mark.parametrize(
    ("law", "mean", "median", "percentile"),
    [
        (kernel("laplace", scale=2), 2, 2 * np.log(2), 2 * np.log(100)),
        (kernel("laplace", scale=2, stay=0.6), 0.8, 0, 2 * np.log(40)),
        (kernel("gaussian", sd=0, mean=-3), 3, 3, 3),
        (kernel("exponential", scale=0, geometry="line"), 0, 0, 0),
        (kernel("lattice", distance=3, angle=20), 3, 3, 3),
        (kernel("cauchy", scale=1, geometry="line"), np.inf, 1, np.tan(0.495 * np.pi)),
        (kernel("cauchy", scale=1, truncate=1, geometry="line"), np.log(4) / np.pi, 2**0.5 - 1, 0.98441413),
        (kernel(np.arange(-100.0, 0), geometry="signed"), 50.5, 50, 99),
        (kernel(stats.uniform(1, 2), geometry="radial"), 2, 2, 2.98),
    ],
)
def test_mean_median_and_percentile(law, mean, median, percentile):
    found = Distances(law)
    np.testing.assert_allclose(
        [found.mean(), found.quantile(0.5), found.quantile(0.99)], [mean, median, percentile], 1e-6
    )


def test_distances_of_a_sequence_add_up_in_the_plane():
    step = kernel("weibull", scale=3, shape=2, geometry="radial")  # a Gaussian in the plane
    found = Distances(kernel("sequence", parts=[step, mixture([step, step], [0.3, 0.7])]))
    both = stats.weibull_min(2, scale=3 * np.sqrt(2))
    np.testing.assert_allclose([found.mean(), found.quantile(0.99)], [both.mean(), both.ppf(0.99)], 0.01)
