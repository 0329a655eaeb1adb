"""Feed a job to a dask cluster, in tasks of some seconds, with only a few in its graph at a time.

dask decides where each task runs, and runs it again if its worker is lost. How blocks are grouped into tasks
follows the clock; the blocks themselves, and so the values, do not.
"""

import contextlib
import math
import pickle
import queue
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Generic

import cloudpickle
from distributed import Client, Future, KilledWorker

from sweep.errors import RunError, warn
from sweep.jobs import worker
from sweep.jobs.clusters import reporting_no_workers
from sweep.jobs.job import Job, Result
from sweep.versions import code_version

# dask takes about 6 ms per task, so a second's work keeps only 150 cores busy. As a job goes on, its tasks
# grow to a length that is still short against a wall time.
_FIRST_TASK_SECONDS, _LONGEST_TASK_SECONDS = 1.0, 10.0
_TASK_SHARE = 1 / 3  # of the time that the job has been running
_TASKS_PER_SECOND = 100  # that the scheduler is given at most, so with more threads tasks are longer
_TASK_BYTES = 2**24  # of inputs and results, which pass through the scheduler and the caller
_GROWTH = 4  # from one task to the next, in case the blocks so far were unusually cheap
_TASKS_PER_THREAD = 2  # one runs while the next arrives
_SPARE_TASKS = 4  # for workers that are about to join
_COUNTING_SECONDS = 5  # between counts of the workers, which come and go
_DEATHS = 25  # times that one block may be lost with its worker; wall times make some of that normal


def on_dask(
    job: Job[Result], numbers: Sequence[int], put: Callable[[int, Result], None], client: Client
) -> None:
    feeder = _Feeder(job, numbers, client)
    try:
        with reporting_no_workers(client):
            while feeder.submit_more():
                for number, result in feeder.collect():
                    put(number, result)
    except (ImportError, AttributeError, TypeError, pickle.PickleError):
        worker.check_versions(client)  # one that joined late may lack this package
        raise
    except (CancelledError, OSError) as error:
        raise RunError(f"the cluster was lost ({error}); run this again to carry on") from None
    finally:
        feeder.cancel()


class _Feeder(Generic[Result]):
    def __init__(self, job: Job[Result], numbers: Sequence[int], client: Client) -> None:
        self._job, self._numbers, self._client = job, numbers, client
        self._submitted = 0  # of `numbers`
        self._running: dict[Future, tuple[Sequence[int], int]] = {}  # each task's blocks, and the bytes sent
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._whole_job: Future | None = None
        self._blocks_per_task = 1
        self._began: float | None = None  # at the first result, since workers may be long in coming
        self._deaths: Counter[int] = Counter()
        self._threads, self._counted = 0, -math.inf

    def submit_more(self) -> bool:
        """Returns whether any task is left."""
        if self._client.status in ("closing", "closed"):
            raise CancelledError("its client is closed")
        if not self._threads or time.monotonic() > self._counted + _COUNTING_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        window = _TASKS_PER_THREAD * self._threads + _SPARE_TASKS
        while len(self._running) < window and (left := len(self._numbers) - self._submitted):
            # Tasks shrink towards the end, so that the workers finish together.
            count = min(self._blocks_per_task, math.ceil(left / max(self._threads, 1)))
            self._submit(self._numbers[self._submitted : self._submitted + count])
            self._submitted += count
        return bool(self._running)

    def _submit(self, numbers: Sequence[int]) -> None:
        piece = self._job.narrowed(numbers)
        packed = self._shared() if piece is self._job else cloudpickle.dumps(piece)
        task = self._client.submit(
            worker.run_task, packed, code_version(), numbers, key=f"blocks-{uuid.uuid4().hex}"
        )
        self._running[task] = numbers, len(packed) if isinstance(packed, bytes) else 0
        task.add_done_callback(self._finished.put)

    def _shared(self) -> Future:
        """A task and not scattered data, so that the scheduler can make it again when all its holders die."""
        if self._whole_job is None or self._whole_job.status == "error":
            packed = cloudpickle.dumps(self._job)
            self._whole_job = self._client.submit(bytes, packed, key=f"job-{uuid.uuid4().hex}")
        return self._whole_job

    def collect(self) -> list[tuple[int, Result]]:
        """The blocks of the next task to finish; none if that takes over a second."""
        try:
            task = self._finished.get(timeout=1)
        except queue.Empty:
            return []
        try:
            report: worker.Report = task.result()
        except KilledWorker:
            self._retry(self._running.pop(task)[0])
            return []
        numbers, bytes_sent = self._running.pop(task)
        task.release()
        for message, topic in report.warnings:
            warn(message, topic)
        moved = bytes_sent + sum(map(len, report.results))
        long_enough = math.ceil(len(numbers) * self._task_seconds() / max(report.seconds, 1e-6))
        small_enough = len(numbers) * _TASK_BYTES // moved
        self._blocks_per_task = max(min(long_enough, small_enough, len(numbers) * _GROWTH), 1)
        return list(zip(numbers, map(pickle.loads, report.results), strict=True))

    def _task_seconds(self) -> float:
        self._began = self._began or time.monotonic()
        grown = min(_TASK_SHARE * (time.monotonic() - self._began), _LONGEST_TASK_SECONDS)
        return max(_FIRST_TASK_SECONDS, grown, self._threads / _TASKS_PER_SECOND)

    def _retry(self, numbers: Sequence[int]) -> None:
        """One by one, in case a single block is what kills them."""
        for number in numbers:
            self._deaths[number] += 1
            if self._deaths[number] > _DEATHS:
                raise RunError(
                    f"workers keep dying on block {number}; give them more memory or time, and run this again"
                )
            self._submit([number])

    def cancel(self) -> None:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.cancel([*self._running, *filter(None, [self._whole_job])])
