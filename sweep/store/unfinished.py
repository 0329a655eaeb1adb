"""A cube that is being made: what its parts share on disk, whichever its format.

Nothing here takes a lock. Everything is written under a name of its own and then renamed, and where two
processes could differ, as in their draws, the first to rename wins and the other adopts its result.
"""

import contextlib
import functools
import json
import math
import re
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from solvers.status import Status
from sweep.cells.blocks import Blocks, shape_of
from sweep.cells.cube_job import CubeJob
from sweep.cells.solving import Results, blank
from sweep.errors import InputError, RunError
from sweep.files.cubes.opening import text_checksum
from sweep.files.cubes.zarr_folders import UNFINISHED
from sweep.files.writing import replacing
from sweep.jobs.job import Job, Store
from sweep.store.tallies import Tally
from sweep.studies.study import Study

_FIRST_NOTES = "notes.json"
_PARTS = re.compile(r"parts-([0-9]{1,9})")
MOST_PARTS = 10**6


class Storage(NamedTuple):
    float32: bool = False
    compress: bool = False


class Part(NamedTuple):
    """The share `number` of so many `parts`, from 1."""

    number: int
    parts: int

    @classmethod
    def of(cls, given: object) -> "Part":
        pair = tuple(given) if isinstance(given, tuple | list) else ()
        if len(pair) != 2 or not all(hasattr(one, "__index__") and type(one) is not bool for one in pair):
            raise InputError("part: give two whole numbers, such as (3, 8) for the third of eight parts")
        number, parts = map(int, pair)
        if not 1 <= number <= parts <= MOST_PARTS:
            raise InputError(
                f"part: there is no part {number} of {parts}; count from 1, to at most {MOST_PARTS:,} parts"
            )
        return cls(number, parts)

    @classmethod
    def holding(cls, block: int, parts: int) -> "Part":
        return cls(block % parts + 1, parts)

    def among(self, blocks: int) -> range:
        """Every so many blocks, because neighbours cost alike."""
        return range(self.number - 1, blocks, self.parts)


class UnfinishedCube(ABC):
    folder: Path  # of the run's own files; it goes when the cube is finished
    study: Study  # with the draws that were stored, which are the ones that count
    attributes: dict[str, Any]
    blocks: Blocks  # as they are saved

    @property
    @abstractmethod
    def store(self) -> Store[Results]: ...

    @property
    @abstractmethod
    def load(self) -> Callable[[int], Results | None]:
        """Gives a block's values, unless it is missing or damaged. It can be pickled."""

    @abstractmethod
    def saved_bytes(self) -> int: ...

    @abstractmethod
    def remove_if_empty(self) -> None:
        """After a failure, so that a run that never saved a block leaves nothing behind."""

    def job_for(self, job: CubeJob) -> Job[Results]:
        """The job whose blocks are those that the store takes."""
        return job

    def tally_of(self, number: int) -> Tally | None:
        results = self.load(number)
        if results is None:
            return None
        tally = Tally()
        for name, values in results.arrays.items():
            tally.count(name, values, self._cells_in(number))
        return tally

    def _cells_in(self, number: int) -> int:
        return math.prod(shape_of(self.blocks[number]))

    def survey(self) -> tuple[Tally, list[int]]:
        """What the saved blocks hold, and which are missing."""
        whole, missing = Tally(), []
        for number in range(len(self.blocks)):
            tally = self.tally_of(number)
            if tally is None:
                missing.append(number)
            whole.add(tally or Tally({str(Status.pending.name): self._cells_in(number)}))
        return whole, missing

    def record_parts(self, parts: int) -> None:
        """So that `info` can say which of them to run again."""
        try:
            (self.folder / f"parts-{parts}").touch()
        except OSError as error:
            raise RunError(f"{self.folder}: writing failed ({error.strerror}); run this again") from None

    def parts(self) -> int | None:
        """Into how many parts the run was last divided."""
        with contextlib.suppress(OSError):
            marks = [path for path in self.folder.glob("parts-*") if _PARTS.fullmatch(path.name)]
            if marks:
                return int(max(marks, key=lambda path: path.stat().st_mtime).name.removeprefix("parts-"))
        return None

    def first_notes(self) -> dict[str, str] | None:
        """The attributes with the verdict on the mesh, if a process has recorded them."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            text, checksum = json.loads((self.folder / _FIRST_NOTES).read_bytes())
            if text_checksum(str(text)) == checksum:
                return dict(json.loads(text))
        return None

    def record_first_notes(self, attributes: dict[str, str]) -> None:
        text = json.dumps(attributes)
        with replacing(self.folder / _FIRST_NOTES) as partial:
            partial.write_text(json.dumps([text, text_checksum(text)]), encoding="utf-8")

    def view(self) -> xr.Dataset:
        """A lazy cube, in which cells that are not saved are `pending`. Its encoding holds this run."""
        from sweep.store.deferred import deferred_cube

        fetch = functools.partial(_saved_or_pending, self.load, self.study)
        attributes = self.attributes | (self.first_notes() or {}) | {UNFINISHED: "true"}
        cube = deferred_cube(self.study, self.blocks, fetch, uuid.uuid4().hex, attributes)
        cube.encoding[UNFINISHED] = self
        return cube


def _saved_or_pending(load: Callable[[int], Results | None], study: Study, number: int) -> Results:
    return load(number) or Results(blank(study, study.outputs, (1,) * len(study.grid.dims), Status.pending))


def with_draws_of(stored: Study, study: Study) -> Study:
    """This processor may draw other last digits than the one that began the run."""
    if not study.drawn:
        return study
    adopted = Study(study.document, study.name, study.files, stored.drawn)
    if not study.solvable:
        adopted.item_labels = study.item_labels
    return adopted
