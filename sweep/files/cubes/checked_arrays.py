"""Variables whose values are checked against their checksums as they are read, a chunk at a time."""

import hashlib
import itertools
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray

from sweep.errors import DamageError
from sweep.files.cubes.checksums import (
    CHUNK_SHAPE,
    DIGITS,
    PER_CHUNK,
    WHOLE,
    checksum_bytes,
    chunks_of,
    crc32,
)
from sweep.files.cubes.headers import unreadable
from sweep.private_names import lazily_indexed, read_indexed

Key = int | slice | NDArray[np.intp]  # along one dimension


def checked(dataset: xr.Dataset, place: str, has_checksums: bool) -> xr.Dataset:
    """The same lazy dataset, in which reading damaged values raises `DamageError`.

    Without `has_checksums`, as in a copy that xarray saved, only the library's own failures are reported.
    """
    variables = {}
    for name, variable in dataset.variables.items():
        kind = _StoredArray
        if has_checksums and PER_CHUNK in variable.attrs:
            kind = _ChunkChecksums
        elif has_checksums and WHOLE in variable.attrs:
            kind = _WholeChecksum
        lazy = lazily_indexed(kind(variable, str(name), place))
        attributes = {key: v for key, v in variable.attrs.items() if key not in (PER_CHUNK, CHUNK_SHAPE)}
        variables[name] = xr.Variable(variable.dims, lazy, attributes, variable.encoding)
    # Making an index reads its coordinate, and so checks it.
    coords = {name: variables.pop(name) for name in dataset.coords}
    result = xr.Dataset(variables, coords, dataset.attrs)
    result.encoding = dict(dataset.encoding)
    result.set_close(dataset.close)
    return result


class _StoredArray(BackendArray):
    def __init__(self, variable: xr.Variable, name: str, place: str) -> None:
        self.variable, self.name, self.place = variable, name, place
        self.shape, self.dtype = variable.shape, variable.dtype

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.variable, self.name, self.place)

    def __getitem__(self, key: object) -> Any:
        return read_indexed(key, self.shape, self.read)

    def read(self, keys: tuple[Key, ...]) -> NDArray[Any]:
        return self.unchecked(keys)

    def unchecked(self, keys: tuple[Key, ...]) -> NDArray[Any]:
        try:
            return np.asarray(self.variable[keys].values)
        except (RuntimeError, OSError, ValueError) as error:
            raise unreadable(self.place, f"{self.name}: {error}") from None

    def mismatch(self) -> DamageError:
        return DamageError(
            f"{self.place}: {self.name} does not match its checksum, so the file is damaged or was edited;"
            " restore it from a copy or run its study again"
        )


class _CheckedChunks(_StoredArray):
    """Reads whole chunks, checks each, and takes from them what was asked for."""

    def __init__(self, variable: xr.Variable, name: str, place: str, chunk: Any) -> None:
        super().__init__(variable, name, place)
        self.chunk = tuple(max(int(size), 1) for size in chunk)
        if len(self.chunk) != len(self.shape):
            raise self.mismatch()
        self.counts = tuple(math.ceil(n / size) for n, size in zip(self.shape, self.chunk, strict=True))
        self._latest: tuple[tuple[int, ...], NDArray[Any]] | None = None  # small reads come in runs

    def check(self, number: int, values: NDArray[Any]) -> None:
        raise NotImplementedError

    def read(self, keys: tuple[Key, ...]) -> NDArray[Any]:
        positions = [
            np.arange(*key.indices(length)) if isinstance(key, slice) else np.atleast_1d(key)
            for key, length in zip(keys, self.shape, strict=True)
        ]
        result = np.empty([len(along) for along in positions], self.dtype)
        for pieces in itertools.product(*map(_pieces, positions, self.chunk)):
            values = self._chunk_at(tuple(number for number, _, _ in pieces))
            for axis, (_, inside, _) in enumerate(pieces):
                values = values[(slice(None),) * axis + (inside,)]
            result[tuple(target for _, _, target in pieces)] = values
        kept = [isinstance(key, slice) or np.ndim(key) > 0 for key in keys]
        return result.reshape(tuple(itertools.compress(result.shape, kept)))

    def _chunk_at(self, place: tuple[int, ...]) -> NDArray[Any]:
        latest = self._latest
        if latest is None or latest[0] != place:
            slices = tuple(slice(k * size, (k + 1) * size) for k, size in zip(place, self.chunk, strict=True))
            values = self.unchecked(slices)
            self.check(int(np.ravel_multi_index(place, self.counts)) if place else 0, values)
            self._latest = latest = place, values
        return latest[1]


def _pieces(positions: NDArray[np.intp], size: int) -> Iterator[tuple[int, Key, slice]]:
    """For each chunk along one dimension: its number, the positions in it, and their place in the result."""
    numbers = positions // size
    starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
    for start, stop in itertools.pairwise([*starts, len(positions)]):
        inside = positions[start:stop] % size
        consecutive = (np.diff(inside) == 1).all()
        key = slice(inside[0], inside[-1] + 1) if consecutive else inside
        yield int(numbers[start]), key, slice(start, stop)


class _ChunkChecksums(_CheckedChunks):
    def __init__(self, variable: xr.Variable, name: str, place: str) -> None:
        super().__init__(variable, name, place, np.atleast_1d(variable.attrs.get(CHUNK_SHAPE, ())))
        self._crcs = str(variable.attrs[PER_CHUNK])

    def check(self, number: int, values: NDArray[Any]) -> None:
        if crc32(checksum_bytes(values)) != self._crcs[DIGITS * number : DIGITS * (number + 1)]:
            raise self.mismatch()


class _WholeChecksum(_CheckedChunks):
    """Labels, single values, and all variables of format 1, which have only a checksum of the whole.

    It is compared whenever all chunks have been read in order. Until then the library's Fletcher-32 guards
    each chunk. A chunk of zeros passes that, so only such a chunk makes us read the rest of its variable.
    """

    def __init__(self, variable: xr.Variable, name: str, place: str) -> None:
        guarded = variable.encoding.get("fletcher32") and variable.dtype.kind not in "OU"
        super().__init__(
            variable, name, place, variable.encoding["chunksizes"] if guarded else variable.shape
        )
        self._lock = threading.Lock()
        self._digest, self._hashed = hashlib.sha256(), 0  # of the first so many chunks

    def check(self, number: int, values: NDArray[Any]) -> None:
        data, count = checksum_bytes(values), math.prod(self.counts)
        with self._lock:
            if number == self._hashed:
                self._add(data)
            if self._hashed < count and not np.frombuffer(data, np.uint8).any():
                for slices in itertools.islice(chunks_of(self.shape, self.chunk), self._hashed, None):
                    self._add(checksum_bytes(self.unchecked(slices)))
            if self._hashed == count and self._digest.hexdigest() != self.variable.attrs[WHOLE]:
                raise self.mismatch()

    def _add(self, data: memoryview) -> None:
        self._digest.update(data)
        self._hashed += 1
