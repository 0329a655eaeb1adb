"""Names for the array types that the solvers pass around."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]


class Packed(NamedTuple):
    """A mask as bits, which make a quick key for a cache."""

    bits: bytes
    size: int

    @classmethod
    def of(cls, mask: Mask) -> "Packed":
        return cls(np.packbits(mask).tobytes(), mask.size)

    def mask(self) -> Mask:
        return np.unpackbits(np.frombuffer(self.bits, np.uint8), count=self.size).view(bool)


def flatten(array: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """One value per cell of `shape`, in C order. A constant stays a view and takes no memory."""
    if array.size == 1:
        return np.broadcast_to(array.reshape(()), int(np.prod(shape)))
    return np.broadcast_to(array, shape).reshape(-1)


def as_run(indices: Ints) -> Ints | slice:
    """Rising indices as a slice if they are consecutive, which is much faster."""
    if indices.size and indices[-1] - indices[0] + 1 == indices.size:
        return slice(indices[0], indices[-1] + 1)
    return indices


def as_floats(values: Any) -> Floats:
    """Masked values are missing ones."""
    masked = isinstance(values, np.ma.MaskedArray)
    return np.asarray(values.astype(float).filled(np.nan) if masked else values, np.float64)
