"""Plain references that share no method with the solvers: dense eigenvalues, scans and QUADPACK."""

import numpy as np
from scipy import integrate, optimize, special
from scipy.sparse.csgraph import connected_components


def radius(matrix):
    if not np.isfinite(matrix).all():
        return np.inf
    # Component by component, because a repeated eigenvalue of a reducible matrix loses half its digits.
    label = connected_components(matrix > 0, connection="strong")[1]
    return max(np.abs(np.linalg.eigvals(matrix[np.ix_(label == k, label == k)])).max() for k in set(label))


def lifetime(births, moves):
    """ρ(F (I + T + T² + …)), among stages that lie on a loop with a birth."""
    label = connected_components(births + moves > 0, connection="strong")[1]
    best = 0.0
    for k in set(label):
        block = np.ix_(label == k, label == k)
        if births[block].any():
            if radius(moves[block]) >= 1 - 1e-13 or not np.isfinite(births[block]).all():
                return np.inf
            generation = births[block] @ np.linalg.inv(np.eye(len(moves[block])) - moves[block])
            best = max(best, np.abs(np.linalg.eigvals(generation)).max())
    return best


def weighted(matrix, m):
    with np.errstate(invalid="ignore"):
        return np.where(matrix > 0, matrix * m, 0.0)


def minimise(function, low, high, points=60):
    """The least value and its place: a logarithmic scan, then golden sections round every dip."""
    grid = np.geomspace(low, high, points)
    values = np.array([function(s) for s in grid])
    padded = np.r_[np.inf, values, np.inf]
    best = (np.inf, np.nan)
    for i in np.flatnonzero((values <= padded[:-2]) & (values < padded[2:])):
        a, b = grid[max(i - 1, 0)], grid[min(i + 1, points - 1)]
        ratio = (np.sqrt(5) - 1) / 2
        x, y = b - ratio * (b - a), a + ratio * (b - a)
        fx, fy = function(x), function(y)
        while b - a > 1e-11 * b:
            if fx <= fy:
                b, y, fy = y, x, fx
                x = b - ratio * (b - a)
                fx = function(x)
            else:
                a, x, fx = x, y, fy
                y = a + ratio * (b - a)
                fy = function(y)
        best = min(best, (fx, x), (fy, y))
    return best


def one_sex(F, T, m_F, m_T, low, high):
    """The default outputs. `m_F` and `m_T` map s to the entries' m(s); minima must lie in (low, high)."""

    def log_z(s):
        return np.log(radius(weighted(F, m_F(s)) + weighted(T, m_T(s))))

    def log_R(s):
        return np.log(lifetime(weighted(F, m_F(s)), weighted(T, m_T(s))))

    out = dict.fromkeys(["c_star", "s_star", "c_star_G", "s_star_G"], np.nan)
    out |= {"lambda_": radius(F + T), "R0": lifetime(F, T), "spread_margin": -np.inf}
    if out["lambda_"] > 0:
        out["spread_margin"] = min(log_z(0.0), minimise(log_z, low, high, 20)[0])
    if out["lambda_"] > 1 + 1e-12:
        out["c_star"], out["s_star"] = minimise(lambda s: log_z(s) / s, low, high, 20)
        if 1 < out["R0"] < np.inf:
            out["c_star_G"], out["s_star_G"] = minimise(lambda s: log_R(s) / s, low, high, 20)
    return out


@np.errstate(over="ignore")
def by_classes(F, T, m_F, m_T, ends, output, high=40.0):
    """c_star, c_star_G or spread_margin with an s per class: the least level that ordered s can all meet.

    `ends` has the s at which each entry's m(s) ends, for F and for T. The level is found by bisection.
    """
    label = connected_components(F + T > 0, connection="strong")[1]
    leads = np.linalg.matrix_power(np.eye(len(F)) + (F + T > 0), len(F)) > 0  # to, from
    classes = [label == k for k in set(label)]
    growth = [radius((F + T)[np.ix_(one, one)]) for one in classes]
    per_generation, per_s = output == "c_star_G", output != "spread_margin"
    grows = [g > 1 + 1e-12 if max(growth) > 1 + 1e-12 else g > max(growth) - 1e-12 for g in growth]
    feeds = [[leads[np.ix_(fed, feeder)].any() for feeder in classes] for fed in classes]
    counted = [i for i in range(len(classes)) if any(grows[j] and feeds[j][i] for j in range(len(classes)))]

    def objective(one):
        block = np.ix_(one, one)

        def f(s):
            births, moves = weighted(F, m_F(s))[block], weighted(T, m_T(s))[block]
            if per_generation and not F[block].any():
                return -1e9 if radius(moves) < 1 else 1e9
            u = np.log(max(lifetime(births, moves) if per_generation else radius(births + moves), 1e-300))
            return min(u / s if per_s else u, 1e9)

        return f

    curves = {}
    for i in counted:
        upstream = leads[classes[i]].any(axis=0)
        end = min(
            np.where(matrix[upstream] > 0, e[upstream], high).min()
            for matrix, e in zip((F, T), ends, strict=True)
        )
        f, end = objective(classes[i]), min(end, high) * (1 - 1e-13)
        curves[i] = f, end, *min(minimise(f, 1e-9, end, 30), (f(1e-9), 1e-9), (f(end), end))

    def feasible(level):
        spans = {}
        for i, (f, end, _, best) in curves.items():
            spans[i] = [
                s if f(s) <= level else optimize.brentq(lambda s, f=f: f(s) - level, s, best, xtol=1e-13)
                for s in (1e-9, end)
            ]
        return all(spans[j][0] <= spans[i][1] for i in counted for j in counted if feeds[j][i])

    low = max(least for _, _, least, _ in curves.values())
    if feasible(low):
        return low
    step = 1.0
    while not feasible(low + step):
        low, step = low + step, 2 * step
    while step > 1e-10:
        step /= 2
        low += 0 if feasible(low + step) else step
    return low


def power_mean(male, female, power, weight):
    if weight == 0:
        return female
    if power == -np.inf:
        return min(male, female)
    if power == 0:
        return male**weight * female ** (1 - weight)
    least = min(male, female)
    if least == np.inf:
        return least
    return least * (weight * (male / least) ** power + (1 - weight) * (female / least) ** power) ** (
        1 / power
    )


def two_sex_growth(F, T, kernels, advantage, power, weight, per_generation):
    """ln z(s) or ln R_c(s), for an irreducible model. `kernels` is (m_F, m_T) for males, then for females."""

    def couple(s, z):
        sums = []
        for m_F, m_T in kernels:
            births, moves = weighted(F, m_F(s)) / z, weighted(T, m_T(s)) / z
            converges = np.isfinite(births + moves).all() and np.abs(np.linalg.eigvals(moves)).max() < 1
            sums.append(np.trace(births @ np.linalg.inv(np.eye(len(T)) - moves)) if converges else np.inf)
        return power_mean(advantage * sums[0], sums[1], power, weight)

    def growth(s):
        if per_generation:
            return np.log(couple(s, 1.0))
        if couple(s, np.exp(60)) > 1:
            return np.inf
        return optimize.brentq(lambda u: np.clip(np.log(couple(s, np.exp(u))), -50, 50), -60, 60, xtol=1e-14)

    return growth


def laplace_m(scale, left):
    def m(s):
        ahead = 1 - 2 * scale * (1 - left) * s
        return 1 / (ahead * (1 + 2 * scale * left * s)) if ahead > 0 else np.inf

    return m


def mgf_by_quadrature(density, s, geometry, points):
    """E[K(s x)] for a density that need not be normalised, integrated between consecutive `points`."""
    transform = {"signed": np.exp, "line": np.cosh, "radial": special.i0}[geometry]

    def total(function):
        pairs = zip(points, points[1:], strict=False)
        return sum(integrate.quad(function, a, b, epsabs=0, epsrel=1e-12, limit=400)[0] for a, b in pairs)

    return total(lambda x: density(x) * transform(s * x)) / total(density)
