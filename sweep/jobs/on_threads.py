"""Run blocks on the threads of this process."""

import contextvars
import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from threadpoolctl import ThreadpoolController

from sweep.errors import InputError
from sweep.private_names import usable_cores

_MOST_THREADS = 4096


@functools.cache
def library_threads() -> ThreadpoolController:
    """The blocks take all cores, so LAPACK must not start threads of its own."""
    return ThreadpoolController()


def thread_count(workers: int | None) -> int:
    """By default, the cores that a batch system or a container leaves this process."""
    if workers is not None and not 1 <= workers <= _MOST_THREADS:
        raise InputError(f"workers: {workers} is out of range; give a number from 1 to {_MOST_THREADS}")
    return workers or usable_cores()


def on_threads(task: Callable[[int], None], numbers: Sequence[int], workers: int | None = None) -> None:
    """Call `task` on each number. After an error or an interrupt, the running calls finish first."""
    waiting, lock, stopped = iter(numbers), threading.Lock(), threading.Event()

    def work() -> None:
        while not stopped.is_set():
            with lock:
                number = next(waiting, None)
            if number is None:
                return
            task(number)

    count = max(min(thread_count(workers), len(numbers)), 1)
    with library_threads().limit(limits=1), ThreadPoolExecutor(count) as pool:
        try:
            # In the caller's context, so that a task can warn at the user's line.
            threads = [pool.submit(contextvars.copy_context().run, work) for _ in range(count)]
            for thread in wait(threads, return_when=FIRST_EXCEPTION).done:
                thread.result()
        finally:
            stopped.set()
