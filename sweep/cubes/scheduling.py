"""Run a job's blocks on dask, with a bounded number in any graph."""

import contextlib
import contextvars
import functools
import itertools
import math
import pickle
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.system
import dask.threaded
from threadpoolctl import ThreadpoolController

from sweep.cells.cube_job import CubeJob
from sweep.cells.solving import Results
from sweep.errors import InputError, RunError, listing
from sweep.versions import code_version

Deliver = Callable[[int, Results], None]
_WAVE = 64  # tasks per thread in one graph
_COLLECTORS = 4  # threads that fetch and save blocks, so that they do not wait for the network in turn
_DEATHS = 25  # times that one block may be lost with its worker; wall times make some of that normal


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def thread_count(workers: int | None) -> int:
    if workers is not None and not 1 <= workers <= 4096:
        raise InputError(f"workers: {workers} is out of range; give a number from 1 to 4096")
    return workers or int(dask.system.CPU_COUNT)


def on_threads(task: Callable[[int], None], indices: Iterable[int], workers: int | None = None) -> None:
    """Call `task` on each index. After an error or an interrupt, the running calls finish first."""
    threads, indices = thread_count(workers), iter(indices)
    context = contextvars.copy_context()  # so that a task can warn at the user's line

    def take_next() -> None:
        context.copy().run(task, wave.popleft())

    # dask owns the cores, so LAPACK must not start threads of its own.
    with _thread_pools().limit(limits=1), ThreadPoolExecutor(threads) as pool:
        while wave := deque(itertools.islice(indices, _WAVE * threads)):
            # dask takes keys in an order of its own, so each task takes whichever index is next.
            graph: Any = {("block", k): (take_next,) for k in range(len(wave))}
            dask.threaded.get(graph, list(graph), pool=pool)


def run_job(job: CubeJob, indices: Iterable[int], deliver: Deliver, workers: int | None, client: Any) -> None:
    """`deliver` runs in this process, possibly in several threads at once."""
    if client is None:
        on_threads(lambda index: deliver(index, job(index)), indices, workers)
    else:
        _on_cluster(job, iter(indices), deliver, client)


def check_workers(client: Any) -> None:
    def installed() -> str:  # nested, so it is sent whole and also runs where this package is missing
        try:
            import sweep.versions

            return sweep.versions.code_version()
        except Exception:
            return "no usable spreadsweep"

    found = client.run(installed, on_error="ignore")
    if others := {address: version for address, version in found.items() if version != code_version()}:
        names = client.run(lambda dask_worker: str(dask_worker.name), workers=list(others), on_error="ignore")
        raise _mismatch(
            [f"{names.get(address, address)} has {version}" for address, version in others.items()],
            code_version(),
        )


def _mismatch(workers: list[str], version: str) -> InputError:
    return InputError(
        f"worker {listing(workers)}, but this run needs spreadsweep {version};"
        " install the same version everywhere"
    )


_unpacking = threading.Lock()


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes) -> CubeJob:
    _thread_pools().limit(limits=1)
    return pickle.loads(packed)  # type: ignore[no-any-return]


def _solve_on_worker(packed: bytes, version: str, index: int) -> Results:
    if code_version() != version:  # a worker may have joined after the check
        from distributed import get_worker

        raise _mismatch([f"{get_worker().name} has {code_version()}"], version)
    with _unpacking:
        job = _unpack(packed)
    return job(index)


def _on_cluster(job: CubeJob, indices: Any, deliver: Deliver, client: Any) -> None:
    from distributed import CancelledError, KilledWorker, as_completed

    # A task rather than scattered data, so that the scheduler can make it again when all its holders die.
    packed = client.submit(bytes, pickle.dumps(job), pure=False)
    running: dict[Any, int] = {}
    finished, deaths = as_completed(loop=client.loop), Counter[int]()

    def submit(index: int) -> None:
        future = client.submit(
            _solve_on_worker, packed, code_version(), index, key=f"block-{uuid.uuid4().hex}"
        )
        running[future] = index
        finished.add(future)

    def collect(future: Any) -> bool:
        try:
            results = future.result()
        except KilledWorker:
            return False
        future.release()
        deliver(running[future], results)
        return True

    collectors, counted = ThreadPoolExecutor(_COLLECTORS), -math.inf
    try:
        while True:
            if time.monotonic() > counted + 1:  # workers come and go
                window, counted = 3 * sum(client.nthreads().values()) + 16, time.monotonic()
            for index in itertools.islice(indices, max(window - len(running), 0)):
                submit(index)
            if not running:
                return
            ready = finished.next_batch()
            for future, delivered in zip(ready, list(collectors.map(collect, ready)), strict=True):
                index = running.pop(future)
                if not delivered:
                    deaths[index] += 1
                    if deaths[index] > _DEATHS:
                        raise RunError(
                            f"workers keep dying on block {index};"
                            " give them more memory or time, and run this again"
                        )
                    if packed.status == "error":
                        packed = client.submit(bytes, pickle.dumps(job), pure=False)
                    submit(index)
    except (ImportError, AttributeError, TypeError, pickle.PickleError):
        check_workers(client)  # one that joined late may lack this package
        raise
    except (CancelledError, OSError) as error:
        raise RunError(f"the cluster was lost ({error}); run this again to carry on") from None
    finally:
        collectors.shutdown(wait=False, cancel_futures=True)
        with contextlib.suppress(Exception):  # the scheduler may be gone
            client.cancel([*running, packed])
        collectors.shutdown()
