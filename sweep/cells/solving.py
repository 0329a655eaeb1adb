"""Solve any set of a study's cells."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Mask, Shape
from solvers.quantities import QUANTITIES, c_star_error, flag_gaps
from solvers.solution import Solution
from solvers.status import Status
from sweep.cells.blocks import cells_per_block
from sweep.cells.derivatives import derivatives
from sweep.cells.invalid_cells import explained, invalid_notes, missing_values
from sweep.cells.precision import precision_notes
from sweep.errors import InputError
from sweep.outputs import OUTPUTS
from sweep.studies.grammar.parameters import Values
from sweep.studies.life_cycles.models import Built
from sweep.studies.study import Study


@dataclass
class Results:
    """An array per output and `status`, each with length 1 along axes that it does not depend on."""

    arrays: dict[str, NDArray[Any]]
    notes: Counter[str] = field(default_factory=Counter)  # how many cells each note is about


def blank(study: Study, outputs: Sequence[str], shape: Shape, flag: Status) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {
        name: np.full(shape + study.item_shape(name), math.nan) for name in outputs
    }
    return arrays | {"status": np.full(shape, flag, np.int16)}


def count(mask: Mask, cells: int) -> int:
    """How many of `cells` cells a mask that broadcasts to them is true for."""
    return int(np.count_nonzero(mask)) * (cells // mask.size)


@np.errstate(all="ignore")
def solve_cells(study: Study, given: Values, shape: Shape, outputs: Sequence[str]) -> Results:
    """`given` holds the parameters that differ from the study's own values; they broadcast to `shape`."""
    study.offer.require(outputs, "outputs")
    results = Results({})
    for part, values, built in study.pieces(given, shape):
        cells = math.prod(index.size for index in part) if part else math.prod(shape)
        notes: dict[str, Mask]
        if isinstance(built, str):
            arrays, notes = blank(study, outputs, (1,) * len(shape), Status.invalid), {}
            reasons = {built: np.ones((), bool)}
        else:
            arrays, notes, reasons = _solve(study, values, built, outputs)
        # A missing value counts whatever the model makes of it, such as in a branch that is not taken.
        for lacking in missing_values(study, values).values():
            arrays = {name: _invalid_where(lacking, name, array) for name, array in arrays.items()}
            notes = {text: mask & ~lacking for text, mask in notes.items()}
        notes |= invalid_notes(study, values, reasons)
        results.notes += Counter({text: count(mask, cells) for text, mask in notes.items()})
        if not part:
            for name, array in arrays.items():
                axes = len(shape) + (name != "status" and bool(OUTPUTS[name].items))
                results.arrays[name] = array.reshape((1,) * (axes - array.ndim) + array.shape)
        else:
            results.arrays = results.arrays or blank(study, outputs, shape, Status.pending)
            for name, array in arrays.items():
                results.arrays[name][part] = array
    return results


def _invalid_where(cells: Mask, name: str, array: NDArray[Any]) -> NDArray[Any]:
    if name == "status":
        return np.where(cells, np.int16(Status.invalid), array)
    return np.where(cells[..., None] if OUTPUTS[name].items else cells, math.nan, array)


def _solve(
    study: Study, given: Values, built: Built, outputs: Sequence[str]
) -> tuple[dict[str, NDArray[Any]], dict[str, Mask], dict[str, Mask]]:
    """The arrays, the warnings, and the requirements that some cells break."""
    try:
        solution = Solution(built.model)
    except ValueError as error:
        raise InputError(f"model: {error}") from None
    arrays: dict[str, NDArray[Any]] = {
        name: QUANTITIES[name].formula(solution) for name in outputs if name in QUANTITIES
    }
    arrays |= derivatives(study, given, solution, [name for name in outputs if OUTPUTS[name].of])
    notes = built.warnings()
    if (in_time := study.recipe.environments) and in_time.is_random and "c_star" in arrays:
        unsure = arrays["c_star_error"] if "c_star_error" in arrays else c_star_error(solution)
        notes |= precision_notes(arrays["c_star"], unsure, in_time.steps)
    if "c_simulated" in outputs:
        from sweep.cells.simulation import simulated_speed

        arrays["c_simulated"], remarks = simulated_speed(study, given, built, solution)
        notes |= dict.fromkeys(remarks, np.ones((), bool))
    for name, values in arrays.items():
        flag_gaps(solution, values, bool(OUTPUTS[name].items))
    arrays = {name: np.asarray(arrays[name]) for name in outputs} | {"status": solution.status}
    return arrays, notes, solution.reasons()


def solve_points(study: Study, given: Values, size: int, outputs: Sequence[str]) -> Results:
    """Like `solve_cells` for a list of `size` cells of any length. The arrays have that length."""
    results, step = Results(blank(study, outputs, (size,), Status.pending)), cells_per_block(study, outputs)
    for start in range(0, size, step):
        part = slice(start, min(start + step, size))
        values = {name: value[part] if value.ndim else value for name, value in given.items()}
        solved = solve_cells(study, values, (part.stop - start,), outputs)
        results.notes += solved.notes
        for name, array in solved.arrays.items():
            results.arrays[name][part] = array
    return results


def only_solution(study: Study, given: Values) -> tuple[Built, Solution]:
    """The model of one valid scenario."""
    built = next(study.pieces(given, ()))[2]
    if isinstance(built, str):
        raise InputError(explained(study, given, built, np.ones((), bool)))
    solution = Solution(built.model)
    for reason, mask in solution.reasons().items():
        raise InputError(f"this scenario is invalid: {explained(study, given, reason, mask)}")
    return built, solution
