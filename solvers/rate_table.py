"""A model's rates as a table with a row per distinct life cycle, and what is derived from them once."""

import math
from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from solvers.arrays import Floats, Ints, Mask, Packed
from solvers.caching import cached_property
from solvers.compiler import compiled
from solvers.entries import Entries
from solvers.growth.classes import reachability
from solvers.growth.dense.sparse import add_up_columns, runs_of
from solvers.growth.patterns import merge

_UNDERFLOWING = 1e-280  # a density this small is about to become 0 in the next size
_SMALLEST = 5e-324
_LOG_ZERO = -1e200  # no kernel makes up for it, and a sum of many does not overflow
_RANK_ONE = 1e-9  # relative; it allows for the rounding of typed and computed matrices
_NO_DIGITS = 1e-250  # products of smaller rates have underflowed on the way


class RateTable:
    def __init__(self, entries: Entries, rates: Floats, kernel_ids: Ints) -> None:
        self._entries, self._kernel_ids = entries, kernel_ids
        self.rates = np.ascontiguousarray(rates).reshape(math.prod(rates.shape[:-1]), len(entries))
        self.derived: dict[Hashable, object] = {}  # what a method keeps for the next output

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest rate; NaN if one is missing."""
        return float(self.rates.min(initial=math.inf)), float(self.rates.max(initial=0))

    @cached_property
    def patterns(self) -> tuple[Mask, Ints]:
        """Each distinct pattern of nonzero entries, and the number of each row's pattern."""
        same = np.zeros(len(self.rates), np.intp)
        if self.extremes[0] > 0:
            return np.ones((1, len(self._entries)), bool), same
        nonzero = self.rates > 0
        anywhere, everywhere = np.logical_or.reduce(nonzero), np.logical_and.reduce(nonzero)
        if (anywhere == everywhere).all() or self._differ_by_underflow(anywhere, everywhere):
            return anywhere[None], same
        packed = np.ascontiguousarray(np.packbits(nonzero, axis=1))
        keys = packed.view(f"V{packed.shape[1]}")[:, 0]
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        return nonzero[first], pattern

    @cached_property
    def merged_patterns(self) -> tuple[Mask, Ints]:
        """Like `patterns`, with fewer of them: see `solvers.growth.patterns`."""
        patterns, of_row = self.patterns
        if len(patterns) == 1 or len(self._kernel_ids) == 2 or self._underflows:
            return patterns, of_row
        unions, union_of = merge(self._entries, self._kernel_ids[0], patterns)
        return unions, union_of[of_row]

    @cached_property
    def _underflows(self) -> bool:
        return bool(((self.rates[:1] > 0) & (self.rates[:1] < _UNDERFLOWING)).any())

    def _differ_by_underflow(self, anywhere: Mask, everywhere: Mask) -> bool:
        """On a mesh, each cell's growth underflows at other sizes. Classes and kernels stay the same."""
        if not self._underflows:
            return False
        entries, facts = self._entries, []
        for present in (anywhere, everywhere):
            upstream = reachability(entries.stages, entries.target[present], entries.source[present])
            label = np.argmax(upstream & upstream.T, axis=1)
            uses = (self._kernel_ids[:, present] * entries.stages + label[entries.target[present]]) * 2
            facts.append([upstream, *(np.bincount(row + entries.birth[present]) > 0 for row in uses)])
        return all(map(np.array_equal, *facts))

    def rows_with(self, present: Mask) -> Ints:
        """The rows of valid rates that have this pattern, or are merged into it."""
        chosen = np.zeros(len(self.rates), bool)
        for patterns, of_row in (self.patterns, self.merged_patterns):
            chosen |= (patterns == present).all(axis=1)[of_row]
        if not (self.extremes[0] >= 0 and self.extremes[1] < math.inf):
            chosen &= ((self.rates >= 0) & (self.rates < math.inf)).all(axis=1)
        return np.flatnonzero(chosen)

    @cached_property
    def log_rates(self) -> Floats:
        """Always finite, so that cells can share a pattern. An underflow counts as the smallest float."""
        logs = np.log(np.maximum(self.rates, _SMALLEST))
        if not (self.extremes[0] > 0 or self._underflows):
            logs[self.rates == 0] = _LOG_ZERO
        return logs

    def column_sums(self, chosen: Mask) -> Floats:
        """By row and stage, the sum of the `chosen` entries that lead from it."""
        sums = np.empty((len(self.rates), self._entries.stages))
        add_up_columns(_runs(self._entries, Packed.of(chosen)), self.rates, sums)
        return sums

    @cached_property
    def newborn_factors(self) -> tuple[Floats, Floats]:
        """By row: the newborns' stage mix, and each stage's offspring. An F of rank one is their product."""
        mix, offspring = np.zeros((2, len(self.rates), self._entries.stages))
        _add_up_births(self.rates, *self._sexual_births, mix, offspring)
        return np.divide(mix, mix.sum(axis=1, keepdims=True), out=mix, where=mix > 0), offspring

    @cached_property
    def several_newborns(self) -> Mask:
        """The rows whose F is not of rank one."""
        found = np.zeros(len(self.rates), bool)
        _compare_births(self.rates, *self._sexual_births, *self.newborn_factors, found)
        return found

    @cached_property
    def _sexual_births(self) -> tuple[Ints, Ints, Ints]:
        births = np.flatnonzero(self._entries.sexual)
        return births, self._entries.target[births], self._entries.source[births]


@lru_cache(maxsize=8)
def _runs(entries: Entries, chosen: Packed) -> Ints:
    return runs_of(entries, np.flatnonzero(chosen.mask()))


@compiled
def _add_up_births(
    rates: Floats, births: Ints, target: Ints, source: Ints, by_target: Floats, by_source: Floats
) -> None:
    for row in range(len(rates)):
        for k in range(births.size):
            by_target[row, target[k]] += rates[row, births[k]]
            by_source[row, source[k]] += rates[row, births[k]]


@compiled
def _compare_births(
    rates: Floats, births: Ints, target: Ints, source: Ints, mix: Floats, offspring: Floats, differs: Mask
) -> None:
    for row in range(len(rates)):
        for k in range(births.size):
            product = mix[row, target[k]] * offspring[row, source[k]]
            if abs(rates[row, births[k]] - product) > _RANK_ONE * product + _NO_DIGITS:
                differs[row] = True
