"""Solve a job's blocks as its options say, and show the progress."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.cells.blocks import Slices, shape_of
from sweep.cells.cube_job import CubeJob
from sweep.cells.solving import Results
from sweep.cubes.scheduling import Deliver, check_workers, run_job

log = logging.getLogger("sweep")


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    client: Any = None  # or a function that gives a context manager of one, called only if there is work
    overwrite: bool = False
    compress: bool = False
    float32: bool = False
    progress: bool = False


Patch = Callable[[Slices, dict[str, Any]], None]  # writes cells that the job left out into a block's arrays


def patched(job: CubeJob, index: int, results: Results, patch: Patch | None) -> dict[str, Any]:
    if patch is None:
        return results.arrays
    shape = shape_of(job.blocks[index])
    arrays = {
        name: np.broadcast_to(a, shape + a.shape[len(shape) :]).copy() for name, a in results.arrays.items()
    }
    patch(job.blocks[index], arrays)
    return arrays


def compute(job: CubeJob, indices: Iterable[int], done: int, deliver: Deliver, options: Options) -> None:
    if done == len(job.blocks):
        return
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(options.client()) if callable(options.client) else options.client
        if client is not None:
            check_workers(client)
        advance = stack.enter_context(progress("solving", len(job.blocks), done, options.progress))

        def counted(index: int, results: Results) -> None:
            deliver(index, results)
            advance()

        run_job(job, indices, counted, options.workers, client)


@contextlib.contextmanager
def progress(text: str, total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown or total == 1:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(text, total=total, completed=done)
        tenths = [10 * done // total]

        def advance() -> None:
            bar.advance(task)
            # A log file, such as a batch job's, gets a line per tenth instead of a bar.
            tenth = int(10 * bar.tasks[0].completed // total)
            if not console.is_terminal and total >= 50 and tenth > tenths[0]:
                tenths[0] = tenth
                log.info("%s: %d%%", text, 10 * tenth)

        yield advance
