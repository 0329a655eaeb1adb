"""What can be known of a run before it starts."""

import math
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

from solvers.arrays import Shape
from solvers.status import Status
from sweep.cells.blocks import Blocks, cells_per_block, shape_of
from sweep.cells.cube_job import CubeJob
from sweep.cells.invalid_cells import INVALID, combined_notes, invalid_notes
from sweep.cells.solving import count, solve_cells
from sweep.errors import InputError, listing, warn
from sweep.studies.grammar.parameters import Values
from sweep.studies.inputs.axes import Axis
from sweep.studies.study import Study

_SEARCHED_WHOLE = 10**8  # cells; looking at each of a larger grid could take hours
_SCATTERED_BLOCKS = 8  # how much of a larger grid is tried: a million cells of the smallest models


def check_study(study: Study) -> None:
    """Refuse a study that cannot give its outputs or has no valid cell."""
    for name in study.outputs:
        study.item_shape(name)
    if "c_simulated" in study.outputs:
        from sweep.cells.simulation import crowded_entries

        crowded_entries(study, study.typical.cycle)
    if idle := [name for name in study.varied if name not in study.recipe.used | study.strength.names]:
        warn(f"the grid varies {listing(idle)}, which the model does not use")
    if study.time is not None and not _differs_in_time(study, study.time):
        warn(f"model.environments: the model uses nothing that changes along {study.time.name}")
    reasons: Counter[str] = Counter()
    for given, shape in _parts(study):
        if _any_valid(study, given, shape, reasons):
            return
    reason = combined_notes(reasons).most_common(1)[0][0].removeprefix(INVALID)
    scope = (
        "" if study.grid.size <= _SEARCHED_WHOLE else ", at its corners or among those tried throughout it"
    )
    raise InputError(f"no cell of the grid is valid{scope}: {reason}")


def _differs_in_time(study: Study, time: Axis) -> bool:
    return time.kind in ("stack", "bootstrap") or bool(study.parameters.timed & study.recipe.used)


def _parts(study: Study) -> Iterator[tuple[Values, Shape]]:
    """A few scattered cells, which nearly always settle it, then the whole grid or a larger sample."""
    size = cells_per_block(study, ())
    sample = study.grid.scatter(min(size, 64))
    yield study.grid.points(sample), sample[0].shape if sample else ()
    if _same_everywhere(study):
        return
    if study.grid.size <= _SEARCHED_WHOLE:
        yield from ((study.grid.block(slices), shape_of(slices)) for slices in Blocks(study.grid.shape, size))
        return
    # A small valid region most often lies in a corner.
    rng = np.random.default_rng(0)
    yield study.grid.points([rng.choice([0, length - 1], size) for length in study.grid.shape]), (size,)
    for seed in range(_SCATTERED_BLOCKS):
        yield study.grid.points(study.grid.scatter(size, seed)), (size,)


def _same_everywhere(study: Study) -> bool:
    """Whether a requirement is broken by something that no axis changes."""
    if set(study.varied) & study.recipe.structural:
        return False
    two = [np.arange(min(length, 2)) for length in study.grid.shape]
    if math.prod(map(len, two)) > cells_per_block(study, ()):
        return False
    built = next(study.pieces(study.grid.block(two), tuple(map(len, two))))[2]
    return isinstance(built, str) or any(mask.size == 1 and mask.all() for _, mask in built.model.problems())


@np.errstate(all="ignore")
def _any_valid(study: Study, given: Values, shape: Shape, reasons: Counter[str]) -> bool:
    if study.spec.model.R0 is not None:  # whether fecundity can be rescaled takes a solve
        results = solve_cells(study, given, shape, ())
        reasons += Counter({text: cells for text, cells in results.notes.items() if text.startswith(INVALID)})
        return bool((results.arrays["status"] & Status.invalid.value == 0).any())
    for _, values, built in study.pieces(given, shape):
        if not isinstance(built, str) and not built.model.invalid.all():
            return True
        broken = {built: np.ones((), bool)} if isinstance(built, str) else dict(built.model.problems())
        notes = invalid_notes(study, values, broken)
        reasons += Counter({text: count(mask, math.prod(shape)) for text, mask in notes.items()})
    return False


def trial_run(study: Study) -> tuple[float, int, Counter[str]]:
    """Solve a few blocks. Returns the seconds that all would take, the cells tried and their notes."""
    job = CubeJob(study)
    chosen = sorted({0, len(job.blocks) // 2, len(job.blocks) - 1})
    for _ in range(2):  # the first time may compile
        start = time.perf_counter()
        notes = sum((job(index).notes for index in chosen), Counter[str]())
    cells = sum(math.prod(shape_of(job.blocks[index])) for index in chosen)
    return (time.perf_counter() - start) * study.grid.size / cells, cells, notes


def cube_bytes(study: Study, float_bytes: int = 8) -> int:
    per_cell = 2 + float_bytes * sum(math.prod(study.item_shape(name)) for name in study.outputs)
    inputs = sum(variable.nbytes for variable in study.stored.inputs.values())
    return study.grid.size * per_cell + inputs + len(study.text) + 50_000


def in_units(size: float) -> str:
    """Bytes as people read them."""
    power = min(max(int(math.log10(max(size, 1)) // 3), 1), 5)
    return f"{size / 1000**power:.3g} {' kMGTP'[power]}B"
