"""The checksums of a variable, made while it is written.

`sha256` covers all its values. `crc32` has eight hexadecimal digits for each chunk of the shape
`crc32_chunk`, in C order, so that a slice can be checked without the rest.
"""

import hashlib
import itertools
import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Shape
from sweep.files.cubes import dates

WHOLE, PER_CHUNK, CHUNK_SHAPE = "sha256", "crc32", "crc32_chunk"
DIGITS = 8  # of one CRC-32


def checksum_bytes(values: NDArray[Any]) -> memoryview:
    """What checksums are taken over: little-endian values in C order, or each label and a newline."""
    if values.dtype.kind in "OU":
        return memoryview("".join(f"{label}\n" for label in values.flat).encode())
    values = dates.as_numbers(values)
    return np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data


def crc32(data: bytes | memoryview) -> str:
    return f"{zlib.crc32(data):08x}"


def chunks_of(shape: Shape, chunk: Shape) -> Iterator[tuple[slice, ...]]:
    """The chunks of an array, in C order."""
    cuts = [
        [slice(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in zip(shape, chunk, strict=True)
    ]
    return itertools.product(*cuts)


class Checksums:
    """Takes a variable's values in C order, in pieces of any size.

    A `chunk` must be a run of consecutive values. Without one there is only the checksum of the whole.
    """

    def __init__(self, shape: Shape, chunk: Shape | None) -> None:
        self._whole, self._chunk = hashlib.sha256(), chunk
        chunks = chunks_of(shape, chunk) if chunk else iter(())
        self._sizes = (math.prod(part.stop - part.start for part in slices) for slices in chunks)
        self._crcs: list[int] = []
        self._bytes_left = 0  # in the last chunk that was begun

    def update(self, values: NDArray[Any]) -> None:
        data = checksum_bytes(values)
        self._whole.update(data)
        while self._chunk and len(data):
            if not self._bytes_left:
                self._bytes_left = next(self._sizes) * values.itemsize
                self._crcs.append(0)
            piece, data = data[: self._bytes_left], data[self._bytes_left :]
            self._crcs[-1] = zlib.crc32(piece, self._crcs[-1])
            self._bytes_left -= len(piece)

    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {WHOLE: self._whole.hexdigest()}
        if self._chunk:
            attributes[PER_CHUNK] = "".join(f"{crc:08x}" for crc in self._crcs)
            attributes[CHUNK_SHAPE] = np.array(self._chunk, np.int32)
        return attributes
