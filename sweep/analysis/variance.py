"""Share out the variance of an output over a Saltelli design, with bootstrap replicates of the shares."""

import numpy as np

from solvers.arrays import Floats

_RESAMPLES = 999
# Larger designs are resampled in this many random groups of points. A mean over random groups varies as one
# over random points does, so the intervals are as wide, and their cost does not grow with the design.
_MOST_GROUPS = 1024


def indices_and_replicates(values: Floats, seed: int) -> tuple[Floats, Floats]:
    """First-order and total indices by factor, and their replicates along a further first axis.

    `values` has the rows A, B, and then A with each factor in turn from B. With f centred, the estimators
    are those of Saltelli et al. (2010), as in `scipy.stats.sobol_indices`:

        first order = mean(f(B) (f(AB) - f(A))) / V        total = mean((f(AB) - f(A))²) / 2V

    Each is a ratio of means over points, so all the resamples are one product of matrices.
    """
    centred = values - values[:2].mean()
    centred /= np.abs(centred).max()  # so that no square overflows
    a, b, change = centred[0], centred[1], centred[2:] - centred[0]
    terms = np.vstack([(a + b) / 2, (a**2 + b**2) / 2, change, b * change, change**2 / 2])

    rng = np.random.default_rng(seed)
    if a.size > _MOST_GROUPS:  # both are powers of 2
        terms = terms[:, rng.permutation(a.size)].reshape(len(terms), -1, _MOST_GROUPS).mean(axis=1)
    groups = terms.shape[1]
    drawn = rng.integers(groups, size=(_RESAMPLES, groups))
    counts = np.array([np.bincount(resample, minlength=groups) for resample in drawn], float)
    means = np.vstack([np.ones(groups), counts]) @ terms.T / groups

    mean, mean_square = means[:, :1], means[:, 1:2]
    mean_change, mean_product, half_square = np.split(means[:, 2:], 3, axis=1)
    variance = mean_square - mean**2
    variance[variance <= 1e-12 * mean_square] = np.nan  # a resample whose values are all alike has no indices
    first_order = (mean_product - mean * mean_change) / variance  # centred on the resample's own mean
    indices = np.stack([first_order, half_square / variance], axis=1)
    return indices[0], indices[1:]
