"""Warn of what is wrong with a model. A note is a text with the number of cells that it was seen in."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from sweep.cells.blocks import cells_per_block
from sweep.cells.invalid_cells import INVALID, combined_notes, invalid_notes, reason_in
from sweep.cells.mesh_check.verdict import MESH, check_mesh, sums_over_lifetime
from sweep.cells.precision import ROUGH, precision_warning
from sweep.cells.solving import count
from sweep.errors import is_first, warn
from sweep.studies.inputs.grids import Grid
from sweep.studies.study import Study

_MOST_NOTES = 8
_CELLS_TRIED = 256


def warn_of_notes(notes: Mapping[str, int], cells: int | None, tried: bool = False) -> None:
    """The notes are about this many `cells`: all of a cube's, or those that were `tried`.

    Without a number they are about one part of the work, whose counts would mislead.
    """

    def share_of(count: int) -> str:
        return "some cells" if cells is None else f"{count:,} of {cells:,} cells{' tried' * tried}"

    rough = {text: count for text, count in notes.items() if text.startswith(ROUGH)}
    if rough:
        warn(precision_warning(rough, share_of(sum(rough.values()))), topic=ROUGH)
    notes = combined_notes({text: count for text, count in notes.items() if text not in rough})
    ranked = sorted(notes, key=lambda text: (not text.startswith((MESH, INVALID)), -notes[text]))
    for text in ranked[:_MOST_NOTES]:
        share = share_of(notes[text])
        if text.startswith(MESH):
            warn(text, topic=MESH)  # it names its scenario, and one such advice is enough
        elif text.startswith(INVALID):
            warn(f"{share} are {text}", topic=reason_in(text))
        else:
            warn(text if cells is None else f"{text} (in {share})", topic=text)
    if len(ranked) > _MOST_NOTES:
        message = f"there are {len(ranked) - _MOST_NOTES} more notes, which `sweep.info` lists for a cube"
        warn(message, topic="more notes")


def warn_of_mesh(study: Study, grid: Grid, further: Sequence[str] = ()) -> Counter[str]:
    """Check an integral model's mesh, unless this call by the user has done so already. Returns the verdict.

    It is judged for the study's own outputs and for the `further` ones.
    """
    outputs = (*study.asked, *further)
    if study.recipe.size_mesh is None or not is_first((MESH, study.digest, sums_over_lifetime(outputs))):
        return Counter()
    verdict = check_mesh(study, grid, outputs)
    warn_of_notes(verdict, None)
    return verdict


@np.errstate(all="ignore")
def warn_of_sample(study: Study, grid: Grid) -> None:
    """For work that solves nothing yet: the notes of some cells, which are only built."""
    sample = grid.scatter(min(_CELLS_TRIED, cells_per_block(study, ())))
    shape = sample[0].shape if sample else ()
    notes: Counter[str] = Counter()
    for part, values, built in study.pieces(grid.points(sample), shape):
        cells = part[0].size if part else math.prod(shape)
        if isinstance(built, str):
            masks = invalid_notes(study, values, {built: np.ones((), bool)})
        else:
            masks = built.warnings() | invalid_notes(study, values, dict(built.model.problems()))
        notes += Counter({text: count(mask, cells) for text, mask in masks.items()})
    warn_of_notes(notes, math.prod(shape), tried=math.prod(shape) < grid.size)
