"""∂u/∂H_k along a sequence: the mean of v_{t+1} w_tᵀ / (v_{t+1} H_t w_t) over the steps with member k.

w is the population's structure, carried forwards, and v its reproductive value, carried backwards.
"""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled
from solvers.growth.environments.arithmetic import Layout


def round_a_cycle(layout: Layout, values: Floats, sequence: Ints) -> Floats:
    """By member and entry, summed over the cycle. w and v start as the eigenvectors of the product."""
    matrices = layout.to_matrices(values)
    product = np.eye(matrices.shape[-1])
    for member in sequence:
        product = matrices[member] @ product
        product /= np.abs(product).sum()
    return _sums(layout, values, sequence, _dominant(product), _dominant(product.T), 0)


def along_random_years(
    layout: Layout, values: Floats, sequence: Ints, first: Floats, last: Floats, shares: Floats
) -> Floats:
    """By member and entry. Each member counts by its true share, whatever its share of the sequence."""
    burn_in = sequence.size // 16  # at either end
    visits = np.bincount(sequence[burn_in : sequence.size - burn_in], minlength=len(values))
    weights = np.where(visits > 0, shares, 0.0)
    weights /= weights.sum() * np.maximum(visits, 1)
    return _sums(layout, values, sequence, first, last, burn_in) * weights[:, None]


def _dominant(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eig(matrix)
    return vectors[:, values.real.argmax()].real


def _sums(
    layout: Layout, values: Floats, sequence: Ints, first: Floats, last: Floats, skipped: int
) -> Floats:
    structures, out = np.zeros((sequence.size + 1, first.size)), np.zeros(values.shape)
    structures[0] = first
    worth = np.stack([last, np.zeros(last.size)])
    _there_and_back(
        layout.targets(), layout.source, values, sequence.astype(np.int32), skipped, structures, worth, out
    )
    return out


@compiled
def _there_and_back(
    target: Ints,
    source: Ints,
    values: Floats,
    sequence: Ints,
    skipped: int,
    structures: Floats,
    worth: Floats,
    out: Floats,
) -> None:
    for step in range(sequence.size):
        matrix, old, new = values[sequence[step]], structures[step], structures[step + 1]
        for entry in range(matrix.size):
            new[target[entry]] += matrix[entry] * old[source[entry]]
        _scale_to_one(new)
    later, earlier = worth[0], worth[1]
    for step in range(sequence.size - 1, skipped - 1, -1):
        matrix, structure, growth = values[sequence[step]], structures[step], 0.0
        for stage in range(earlier.size):
            earlier[stage] = 0.0
        for entry in range(matrix.size):
            earlier[source[entry]] += later[target[entry]] * matrix[entry]
        for stage in range(earlier.size):
            growth += earlier[stage] * structure[stage]
        for entry in range(matrix.size if step < sequence.size - skipped else 0):
            out[sequence[step], entry] += later[target[entry]] * structure[source[entry]] / growth
        _scale_to_one(earlier)
        later, earlier = earlier, later


@compiled
def _scale_to_one(x: Floats) -> None:
    total = 0.0
    for value in x:
        total += abs(value)
    for i in range(x.size):
        x[i] /= total
