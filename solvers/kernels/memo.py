"""Keep a row of numbers for each set of parameter values, so that a search over s works it out once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints

_MOST_VALUES = 2**23  # 64 MB; a fuller memo starts afresh
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which spreads a product's bits well


class _Contents(NamedTuple):
    hashes: NDArray[np.uint64]  # rising
    row_of_hash: Ints
    keys: Floats  # a column per row of `table`
    table: Floats


class Memo:
    """`compute` takes keys as columns, and gives a row for each. Short rows are padded with zeros."""

    def __init__(self, compute: Callable[[Floats], Floats]) -> None:
        self._compute = compute
        self._contents: _Contents | None = None  # replaced whole, so threads need no lock

    def look_up(self, keys: Floats) -> tuple[Floats, Ints]:
        """A table, and the row in it of each column of `keys`."""
        if keys.shape[1] > 1 and (keys == keys[:, :1]).all():
            table, row = self.look_up(keys[:, :1])
            return table, np.full(keys.shape[1], row[0])
        hashes, contents = _hashes(keys), self._contents
        if contents is None:
            contents = self._extended(None, hashes, keys)
        rows, known = _find(contents, hashes)
        if not known.all():
            if contents.table.size > _MOST_VALUES:
                contents = self._extended(None, hashes, keys)
            else:
                contents = self._extended(contents, hashes[~known], keys[:, ~known])
            rows, _ = _find(contents, hashes)
        self._contents = contents
        if not np.array_equal(contents.keys.take(rows, axis=1), keys):  # two keys share a hash
            return self._compute(keys), np.arange(keys.shape[1])
        return contents.table, rows

    def _extended(self, old: _Contents | None, hashes: NDArray[np.uint64], keys: Floats) -> _Contents:
        """The old contents with keys that are not among them."""
        first = np.sort(np.unique(hashes, return_index=True)[1])  # rows are then read in their order
        hashes, keys, rows = hashes[first], keys[:, first], np.arange(first.size)
        table = self._compute(keys)
        if old is not None:
            hashes = np.concatenate([old.hashes, hashes])
            rows = np.concatenate([old.row_of_hash, len(old.table) + rows])
            keys = np.hstack([old.keys, keys])
            table = stack_padded([old.table, table])
        order = np.argsort(hashes)
        return _Contents(hashes[order], rows[order], keys, table)


def stack_padded(tables: list[Floats]) -> Floats:
    """The rows of all tables, with zeros after the short ones."""
    out = np.zeros((sum(map(len, tables)), max(table.shape[1] for table in tables)))
    start = 0
    for table in tables:
        out[start : start + len(table), : table.shape[1]] = table
        start += len(table)
    return out


def _hashes(keys: Floats) -> NDArray[np.uint64]:
    hashes = np.zeros(keys.shape[1], np.uint64)
    for bits in np.ascontiguousarray(keys).view(np.uint64):
        hashes ^= bits
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(32)
    return hashes


def _find(contents: _Contents, hashes: NDArray[np.uint64]) -> tuple[Ints, NDArray[np.bool_]]:
    place = np.minimum(np.searchsorted(contents.hashes, hashes), contents.hashes.size - 1)
    return contents.row_of_hash[place], contents.hashes[place] == hashes
