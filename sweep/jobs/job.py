"""The one kind of work that is spread over threads and machines, and where its results are kept."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Generic, Protocol, TypeVar

Result = TypeVar("Result")
Saved = TypeVar("Saved", contravariant=True)


class Job(ABC, Generic[Result]):
    """Blocks that are numbered from 0 and depend on no other. It is pickled for a cluster's workers."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __call__(self, number: int) -> Result:
        """The same result wherever, whenever and however often it is called."""

    def narrowed(self, numbers: Sequence[int]) -> "Job[Result]":
        """What a worker gets for these blocks: a job with only their inputs, under the same numbers.

        A job that returns itself is sent to each worker once, and not with every task.
        """
        return self


class Store(Protocol[Saved]):
    """Blocks that outlast the run. It is pickled with every task, so it holds no data.

    Any number of processes may save at once, also the same block, and may be killed at any moment.
    """

    folder: Path  # absolute; a worker that sees it saves its own blocks
    needs_shared_disk: bool  # otherwise the other workers send theirs back

    def missing(self, numbers: Iterable[int]) -> list[int]:
        """Those blocks that are not saved, or not soundly."""

    def save(self, number: int, result: Saved) -> None: ...
