"""The job that solves every cell of a study. It holds the study's data, so a worker needs no files."""

import functools
import hashlib
import pickle
from collections.abc import Sequence

import numpy as np

from solvers.arrays import Mask
from solvers.status import Status
from sweep.cells.blocks import Blocks, Slices, cells_per_block, shape_of
from sweep.cells.solving import Results, blank, solve_cells, solve_points
from sweep.jobs.job import Job
from sweep.studies.study import Study
from sweep.versions import code_version

Box = Sequence[Mask]  # some cells of a grid, as a mask per axis

_SMALL_STUDY_BYTES = 2**20
_LEAST_SAVING = 8  # pieces travel with every task, and a whole study only once to each worker


class CubeJob(Job[Results]):
    """`known` lists boxes of cells that need no solving."""

    def __init__(self, study: Study, known: Sequence[Box] = ()) -> None:
        self.study, self.known = study, known
        self.blocks = Blocks(study.grid.shape, cells_per_block(study, study.outputs))

    @functools.cached_property
    def key(self) -> str:
        """Equal only for jobs whose blocks hold the same numbers, once they share their drawn samples."""
        digest = hashlib.sha256(f"{self.study.digest} {code_version()} {self.blocks.chunk}".encode())
        for array in (mask for box in self.known for mask in box):
            digest.update(array.tobytes())
        return digest.hexdigest()[:20]

    def __len__(self) -> int:
        return len(self.blocks)

    def __call__(self, number: int) -> Results:
        slices = self.blocks[number]
        return _solve_block(self.study, slices, self._known_in(slices))

    def _known_in(self, slices: Slices) -> list[Box]:
        return [[mask[part] for mask, part in zip(box, slices, strict=True)] for box in self.known]

    @functools.cached_property
    def _travels_in_pieces(self) -> bool:
        return travels_in_pieces(self.study, self.blocks[0])

    def narrowed(self, numbers: Sequence[int]) -> Job[Results]:
        if not self._travels_in_pieces:
            return self
        blocks = {number: self.blocks[number] for number in numbers}
        pieces = {number: (self.study.piece(s), self._known_in(s)) for number, s in blocks.items()}
        return _Pieces(pieces, len(self))


def travels_in_pieces(study: Study, block: Slices) -> bool:
    """Whether the study's inputs are large, and a block such as this needs only a small part of them."""
    whole = _pickled_size(study)
    return whole > _SMALL_STUDY_BYTES and whole > _LEAST_SAVING * _pickled_size(study.piece(block))


def _pickled_size(study: Study) -> int:
    arrays: list[pickle.PickleBuffer] = []  # which are counted without being copied
    rest = pickle.dumps(study, protocol=5, buffer_callback=arrays.append)
    return len(rest) + sum(array.raw().nbytes for array in arrays)


class _Pieces(Job[Results]):
    """Some blocks of a `CubeJob`, each as a study of its own."""

    def __init__(self, pieces: dict[int, tuple[Study, list[Box]]], count: int) -> None:
        self._pieces, self._count = pieces, count

    def __len__(self) -> int:
        return self._count

    def __call__(self, number: int) -> Results:
        piece, known = self._pieces[number]
        return _solve_block(piece, tuple(slice(0, length) for length in piece.grid.shape), known)


def _solve_block(study: Study, slices: Slices, known: Sequence[Box]) -> Results:
    """`known` has masks over this block."""
    shape = shape_of(slices)
    missing = np.ones(shape if known else (), bool)
    for box in known:
        missing[np.ix_(*box)] = False
    if missing.all():
        return solve_cells(study, study.grid.block(slices), shape, study.outputs)
    if not missing.any():
        return Results(blank(study, study.outputs, (1,) * len(shape), Status.pending))
    cells = [index + part.start for index, part in zip(np.nonzero(missing), slices, strict=True)]
    solved = solve_points(study, study.grid.points(cells), cells[0].size, study.outputs)
    arrays = blank(study, study.outputs, shape, Status.pending)
    for name, array in solved.arrays.items():
        arrays[name][missing] = array
    return Results(arrays, solved.notes)
