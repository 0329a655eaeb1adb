"""Moved to `sweep.cells.solving`."""

from sweep.cells.solving import only_solution as only_solution
