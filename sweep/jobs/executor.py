"""Run jobs as `workers=`, `client=` and `progress=` say."""

import contextlib
import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeAlias

from sweep.errors import InputError
from sweep.jobs.job import Job, Result, Store
from sweep.jobs.on_threads import on_threads, thread_count
from sweep.jobs.progress import progress
from sweep.jobs.shared_disk import Saving, SharedDiskCheck, marked
from sweep.jobs.worker import check_versions

if TYPE_CHECKING:  # distributed is slow to import, and threads need none of it
    from distributed import Client

# The command line gives a function that connects, so that no cluster starts before there is work for it.
ClientLike: TypeAlias = "Client | Callable[[], AbstractContextManager[Client]]"

log = logging.getLogger("sweep")


class Executor:
    """Threads, or a cluster. As a context manager it keeps one connection for all of its jobs."""

    def __init__(
        self, workers: int | None = None, client: "ClientLike | None" = None, progress: bool = False
    ) -> None:
        self.threads, self.shows_progress = thread_count(workers), progress
        if not (client is None or callable(client) or hasattr(client, "submit")):
            raise InputError(f"client: give a distributed.Client, not {type(client).__name__}")
        self._given = client
        self._client: Client | None = None
        self._connection = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._client = None
        self._connection.__exit__(*error)  # type: ignore[arg-type]

    @property
    def on_cluster(self) -> bool:
        return self._given is not None

    def run(
        self,
        job: Job[Result],
        put: Callable[[int, Result], None],
        text: str = "solving",
        numbers: Sequence[int] | None = None,
        done: int = 0,
    ) -> None:
        """Give each block's number and result to `put`: in this process, in any order, on several threads.

        `numbers` limits the blocks, and `done` is how many others the progress starts from.
        """
        numbers = range(len(job)) if numbers is None else numbers
        if not numbers:
            return
        client = self.connect()
        with progress(text, done + len(numbers), done, self.shows_progress) as advance:

            def counted(number: int, result: Result) -> None:
                put(number, result)
                advance()

            if client is None:
                on_threads(lambda number: counted(number, job(number)), numbers, self.threads)
            else:
                from sweep.jobs.on_dask import on_dask

                on_dask(job, numbers, counted, client)

    def run_in_order(
        self, job: Job[Result], put: Callable[[int, Result], None], text: str = "solving"
    ) -> None:
        """Like `run`, but one result at a time and by number, so that sums do not depend on the workers."""
        early: dict[int, Result] = {}
        turn, lock = 0, threading.Lock()

        def in_turn(number: int, result: Result) -> None:
            nonlocal turn
            with lock:
                early[number] = result
                while turn in early:
                    put(turn, early.pop(turn))
                    turn += 1

        self.run(job, in_turn, text)

    def fill(
        self,
        store: Store[Result],
        job: Job[Result],
        text: str = "solving",
        numbers: Sequence[int] | None = None,
    ) -> None:
        """Solve and save the blocks that `store` lacks, among `numbers` if those are given."""
        numbers = range(len(job)) if numbers is None else numbers
        missing = store.missing(numbers)
        done = len(numbers) - len(missing)
        if done:
            log.info("Resuming: %d of %d blocks are done.", done, len(numbers))
        if not (missing and self.on_cluster):
            return self.run(job, store.save, text, missing, done)

        def save_returned(number: int, result: Result | None) -> None:
            if result is not None:
                store.save(number, result)

        with marked(store.folder / "mark") as mark:
            self.run(Saving(job, store, mark), save_returned, text, missing, done)

    def require_shared(self, output: Path) -> None:
        """Refuse workers that cannot write beside this output."""
        if client := self.connect():
            from sweep.jobs.on_dask import on_dask

            with marked(output) as mark:
                on_dask(SharedDiskCheck(mark), [0], lambda *_: None, client)
                SharedDiskCheck(mark).on_every_worker(client)

    def connect(self) -> "Client | None":
        """The first job does this by itself."""
        if self._client is None and self._given is not None:
            client = self._connection.enter_context(self._given()) if callable(self._given) else self._given
            check_versions(client)
            self._client = client
        return self._client
