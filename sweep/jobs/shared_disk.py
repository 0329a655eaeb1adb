"""Let whoever solves a block save it, where the workers share the caller's disk."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.errors import InputError, RunError
from sweep.files.writing import temporary_name
from sweep.jobs.job import Job, Result, Store

if TYPE_CHECKING:
    from distributed import Client


@contextlib.contextmanager
def marked(beside: Path) -> Iterator[Path]:
    """A file that is there for the moment. A folder of the same name on a worker's own disk lacks it."""
    mark = temporary_name(beside.absolute())
    try:
        mark.touch()
    except OSError as error:
        raise RunError(f"{mark.parent}: writing failed ({error.strerror}); run this again") from None
    try:
        yield mark
    finally:
        with contextlib.suppress(OSError):
            mark.unlink()


def can_write_beside(mark: Path) -> bool:
    return os.path.exists(mark) and os.access(mark.parent, os.W_OK)


@dataclass
class SharedDiskCheck(Job[None]):
    """As a job, so that it waits for a first worker."""

    mark: Path

    def __len__(self) -> int:
        return 1

    def __call__(self, number: int = 0) -> None:
        if not can_write_beside(self.mark):
            raise _not_shared(self.mark.parent)

    def on_every_worker(self, client: "Client") -> None:
        """One that joins later finds out before its first block."""
        if not all(client.run(can_write_beside, self.mark, on_error="ignore").values()):
            raise _not_shared(self.mark.parent)


def _not_shared(folder: Path) -> InputError:
    return InputError(
        f"workers write a Zarr cube themselves, but not all of them can write in {folder};"
        " put the cube on a disk that they share, or give it a name that ends in .nc"
    )


@dataclass
class Saving(Job[Result | None]):
    """A job whose blocks are saved where they are solved. It returns only those that could not be."""

    job: Job[Result]
    store: Store[Result]
    mark: Path

    def __len__(self) -> int:
        return len(self.job)

    def __call__(self, number: int) -> Result | None:
        if can_write_beside(self.mark):
            self.store.save(number, self.job(number))
            return None
        if self.store.needs_shared_disk:
            raise _not_shared(self.store.folder.parent)
        return self.job(number)

    def narrowed(self, numbers: Sequence[int]) -> "Saving[Result]":
        piece = self.job.narrowed(numbers)
        return self if piece is self.job else replace(self, job=piece)
