"""Put a question to a view block by block, as a job, and keep only the answers.

Thresholds, contours and summaries are such questions. A worker never opens a cube's file, which it may not
see, or may see another of the same name: the caller reads each block's values and sends them along.
"""

import contextlib
import functools
import hashlib
import pickle
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sweep.analysis.views import Arrays, View
from sweep.cells.blocks import Blocks, Slices
from sweep.cells.cube_job import travels_in_pieces
from sweep.cells.notes import warn_of_notes
from sweep.cells.solving import Results
from sweep.errors import RunError, warn
from sweep.jobs.executor import ClientLike, Executor
from sweep.jobs.job import Job
from sweep.store.checkpoints import Checkpoints, folder_of
from sweep.versions import code_version

_FOLDER_PREFIX = "answers-"
_HASHED_CELLS = 2**20  # at a time


class Question(ABC):
    """What to find in each block. It travels with every task, so it holds settings and no data."""

    outputs: Sequence[str]  # which it needs on the grid; `status` may be one
    exact = False  # whether values that a cube stores as float32 must be solved again
    blocks: Blocks

    @abstractmethod
    def cells(self, block: Slices) -> Slices:
        """The part of the grid that one of `blocks` needs."""

    @abstractmethod
    def answer(self, block: Slices, part: View, values: Arrays) -> Arrays:
        """`part` is the view of those cells, and `values` has the outputs on it."""


class _QuestionJob(Job[Results]):
    def __init__(self, question: Question, view: View) -> None:
        self._question, self._view = question, view

    def __len__(self) -> int:
        return len(self._question.blocks)

    def __call__(self, number: int) -> Results:
        return _answered(self._question, number, self._part(number))

    def _part(self, number: int) -> View:
        return self._view.part(self._question.cells(self._question.blocks[number]))

    def narrowed(self, numbers: Sequence[int]) -> Job[Results]:
        if self._view.cube is None and not self._travels_in_pieces:
            return self
        question = self._question
        parts = {number: self._part(number).detached(question.outputs, question.exact) for number in numbers}
        return _Parts(question, parts)

    @functools.cached_property
    def _travels_in_pieces(self) -> bool:
        return travels_in_pieces(self._view.study, self._part(0).spans())

    @property
    def key(self) -> str:
        """Equal only for the same question to the same study, grid and stored values."""
        view, grid = self._view, self._view.grid
        digest = hashlib.sha256(f"{view.study.digest} {code_version()} {grid.dims}".encode())
        digest.update(pickle.dumps(self._question))
        for columns in (grid.fixed, *(axis.columns for axis in grid.axes.values())):
            for name, column in columns.items():
                digest.update(name.encode() + np.asarray(column).tobytes())
        if view.file is not None:
            file = view.file.stat()
            digest.update(f"{file.st_size} {file.st_mtime_ns}".encode())
        elif held := view.held(self._question.outputs, self._question.exact):  # it may have been edited
            for block in Blocks(grid.shape, _HASHED_CELLS):
                for values in view.read_together(held, block).values():
                    digest.update(values.tobytes())
        return digest.hexdigest()[:20]


class _Parts(Job[Results]):
    """Some blocks of a question, each with only its own inputs and stored values."""

    def __init__(self, question: Question, parts: dict[int, View]) -> None:
        self._question, self._parts = question, parts

    def __len__(self) -> int:
        return len(self._question.blocks)

    def __call__(self, number: int) -> Results:
        return _answered(self._question, number, self._parts[number])


def _answered(question: Question, number: int, part: View) -> Results:
    values = part.results(question.outputs, question.exact)
    return Results(question.answer(question.blocks[number], part, values.arrays), values.notes)


class Asker(Executor):
    """An executor of questions. With `out`, it keeps their blocks beside that file until it exits cleanly."""

    def __init__(
        self,
        workers: int | None = None,
        client: "ClientLike | None" = None,
        progress: bool = False,
        out: Path | None = None,
    ) -> None:
        super().__init__(workers, client, progress)
        self._out = out
        self._stores: list[Checkpoints] = []

    def ask(
        self, question: Question, view: View, take: Callable[[Slices, Arrays], None], text: str
    ) -> Counter[str]:
        """Give `take` each block and its answer, in order. Returns all notes, the view's included."""
        job, notes = _QuestionJob(question, view), Counter[str]()

        def put(number: int, results: Results) -> None:
            notes.update(results.notes)
            take(question.blocks[number], results.arrays)

        if self._out is None or len(job) == 1:
            self.run_in_order(job, put, text)
        else:
            store = Checkpoints(folder_of(self._out) / f"{_FOLDER_PREFIX}{job.key}")
            self._stores.append(store)
            store.create()
            self.fill(store, job, text)
            for number in range(len(job)):
                if (results := store.load(number)) is None:
                    raise RunError(f"block {number} was damaged on disk; run this again to compute it anew")
                put(number, results)
        warn_of_notes(notes, None)
        return notes | view.notes

    def __exit__(self, *error: object) -> None:
        try:
            super().__exit__(*error)
        finally:
            self._tidy(finished=error[0] is None)

    def _tidy(self, finished: bool) -> None:
        for store in self._stores:
            if finished or not store.size():
                with contextlib.suppress(OSError):
                    store.remove()
        if finished and self._out is not None:
            for other in folder_of(self._out).glob(f"{_FOLDER_PREFIX}*"):
                warn(f"{other} holds another, unfinished analysis; delete it if you no longer need it")
