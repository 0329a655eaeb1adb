"""Let whoever solves a block save it, where the workers share the caller's disk."""

import contextlib
import os
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.errors import InputError, RunError
from sweep.jobs.job import Job, Result, Store

if TYPE_CHECKING:
    from distributed import Client


@contextlib.contextmanager
def marked(folder: Path) -> Iterator[Path]:
    """A file that is there for the moment. A folder of the same name on a worker's own disk lacks it."""
    mark = folder.absolute() / f".sweep-{secrets.token_hex(8)}"
    try:
        mark.touch()
    except OSError as error:
        raise RunError(f"{folder}: writing failed ({error.strerror}); run this again") from None
    try:
        yield mark
    finally:
        with contextlib.suppress(OSError):
            mark.unlink()


def can_write_beside(mark: Path) -> bool:
    return os.path.exists(mark) and os.access(mark.parent, os.W_OK)


def require_shared(client: "Client", folder: Path) -> None:
    """Ask the workers that are there. One that joins later finds out before its first block."""
    with marked(folder) as mark:
        if not all(client.run(can_write_beside, mark, on_error="ignore").values()):
            raise _not_shared(mark.parent)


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
            raise _not_shared(self.store.folder)
        return self.job(number)

    def narrowed(self, numbers: Sequence[int]) -> "Saving[Result]":
        piece = self.job.narrowed(numbers)
        return self if piece is self.job else replace(self, job=piece)
