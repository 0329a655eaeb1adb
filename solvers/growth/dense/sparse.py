"""Multiply by a matrix that is kept as a model's list of rates, without copying it or visiting its zeros."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, summing
from solvers.entries import Entries

# Columns of a table of runs. A run is a stretch of entries that lie side by side in one row of the matrix.
_FIRST_ENTRY, _ROW, _FIRST_COLUMN, _LENGTH = range(4)


def runs_of(entries: Entries, chosen: Ints) -> Ints:
    target, source = entries.target[chosen], entries.source[chosen]
    continues = (np.diff(chosen) == 1) & (np.diff(target) == 0) & (np.diff(source) == 1)
    starts = np.flatnonzero(np.append(True, ~continues)[: chosen.size])
    lengths = np.diff(np.append(starts, chosen.size))
    return np.column_stack([chosen[starts], target[starts], source[starts], lengths]).astype(np.intp)


@summing
def multiply(runs: Ints, rates: Floats, transposed: bool, vector: Floats, out: Floats) -> None:
    out[:] = 0.0
    for run in range(len(runs)):
        row, first, length = runs[run, _ROW], runs[run, _FIRST_COLUMN], runs[run, _LENGTH]
        values = rates[runs[run, _FIRST_ENTRY] :]
        if transposed:
            factor, sums = vector[row], out[first:]
            for k in range(length):
                sums[k] += factor * values[k]
        else:
            total, inputs = 0.0, vector[first:]
            for k in range(length):
                total += values[k] * inputs[k]
            out[row] += total


@compiled
def add_up_columns(runs: Ints, rates: Floats, sums: Floats) -> None:
    """For each row of `rates`."""
    for row in range(len(rates)):
        sums[row] = 0.0
        for run in range(len(runs)):
            values, part = rates[row, runs[run, _FIRST_ENTRY] :], sums[row, runs[run, _FIRST_COLUMN] :]
            for k in range(runs[run, _LENGTH]):
                part[k] += values[k]


@compiled
def to_matrix(runs: Ints, rates: Floats, out: Floats) -> None:
    out[:] = 0.0
    for run in range(len(runs)):
        values, row = rates[runs[run, _FIRST_ENTRY] :], out[runs[run, _ROW], runs[run, _FIRST_COLUMN] :]
        for k in range(runs[run, _LENGTH]):
            row[k] += values[k]


def first_equal_rows(runs: Ints, rates: Floats, rows: Ints) -> Ints:
    """For each of some `rows` of rates, the position of the first of them that holds the same matrix."""
    first = np.arange(rows.size)
    _find_equal_rows(runs, rates, rows, first)
    return first


@compiled
def _find_equal_rows(runs: Ints, rates: Floats, rows: Ints, first: Ints) -> None:
    for later in range(rows.size):
        for earlier in range(later):
            if first[earlier] == earlier and _are_equal(runs, rates[rows[earlier]], rates[rows[later]]):
                first[later] = earlier
                break


@compiled
def _are_equal(runs: Ints, one: Floats, other: Floats) -> bool:
    for run in range(len(runs)):
        these, those, differences = one[runs[run, _FIRST_ENTRY] :], other[runs[run, _FIRST_ENTRY] :], 0
        for k in range(runs[run, _LENGTH]):
            differences += these[k] != those[k]
        if differences:
            return False
    return True
