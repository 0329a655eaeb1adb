"""Processes for `benchmarks.kills`, which may be doomed to die at their nth change to the disk.

They are forked from this program, which has imported and compiled everything, so each costs milliseconds.
It takes an order per line of JSON and answers with a number. Linux only.
"""

import asyncio
import contextlib
import errno
import importlib
import json
import os
import signal
import subprocess
import sys
import threading
import tomllib
import traceback
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from unittest import mock

import numpy as np

import sweep
from sweep.cells import blocks, shard_job
from sweep.cells.cube_job import CubeJob
from sweep.cli import execute
from sweep.studies.inputs import sampling
from sweep.versions import code_version
from tests.broken_locks import answer_flock_with

STUDY = """
outputs = ["lambda_", "c_star"]

[parameters]
seeds = 3.0
sd = 2.0

[model]
fecundity = [[0, "seeds"], [0, 0]]
transition = [[0.1, 0], [0.4, 0.6]]
dispersal = [{ on = "fecundity", kernel = "gaussian", sd = "sd" }]

[grid]
seeds = { start = 0.5, stop = 9, num = 36 }
"""
LISTED = "sd = { start = 1, stop = 3, num = 30 }"
DRAWN = """
[grid.draw]
sample = "random"
num = 30
parameters.sd = { distribution = "uniform", low = 1, high = 3 }
"""
LOCKS = {"working": None, "missing": errno.ENOSYS, "broken": errno.ENOLCK, "local": 0}
_CHANGES = {"os.rename", "os.mkdir", "os.remove", "os.rmdir", "os.utime"}
_USED_LATE = "distributed dask.array zarr xarray.backends.zarr sweep.cubes.run sweep.jobs.on_dask"


@dataclass
class Order:
    folder: str
    log: str  # gets its output, and then the number of changes that it made
    words: list[str]  # of a `sweep` command, or "worker" and a scheduler's address
    locks: str = "working"
    fatal_change: int | None = None
    delay: float = 0  # from then to its death, so that it may die in the middle of a write
    last_digits: int = 0  # by which its draws differ, as on another processor


@contextlib.contextmanager
def small_blocks() -> Iterator[None]:
    """A dozen blocks in four shards, for `STUDY`."""
    with mock.patch.object(blocks, "MOST_CELLS", 100), mock.patch.object(shard_job, "_FEWEST_SHARDS", 4):
        yield


class Forks:
    def __init__(self) -> None:
        self._server = subprocess.Popen(
            [sys.executable, "-m", "benchmarks.doomed"],
            cwd=Path(__file__).parents[1],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "SWEEP_TRACEBACK": ""},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def _ask(self, request: object) -> int | None:
        assert self._server.stdin and self._server.stdout
        print(json.dumps(request), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def start(self, order: Order) -> int:
        process = self._ask(asdict(order))
        assert process
        return process

    def status(self, process: int) -> int | None:
        """None while it runs."""
        return self._ask(process)

    def close(self) -> None:
        """Also ends what is still running."""
        self._server.communicate()


def _carry_out(order: Order) -> int:
    os.chdir(order.folder)
    log = os.open(order.log, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.dup2(log, 1)
    os.dup2(log, 2)
    if (answer := LOCKS[order.locks]) is not None:
        answer_flock_with(answer)
    is_worker = order.words[0] == "worker"
    draw, changes = sampling.draw, 0
    factor = 1 + order.last_digits * np.finfo(float).eps
    sampling.draw = lambda *arguments: [column * factor for column in draw(*arguments)]

    def count(event: str, arguments: tuple[object, ...]) -> None:
        nonlocal changes
        writes = (
            event == "open" and isinstance(arguments[2], int) and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        )
        # A worker also makes scratch files of its own as it starts.
        if (writes or event in _CHANGES) and (not is_worker or "cube." in str(arguments[0])):
            changes += 1
            if changes == order.fatal_change:
                death = threading.Timer(order.delay, os.kill, (os.getpid(), signal.SIGKILL))
                death.start() if order.delay else death.run()

    sys.addaudithook(count)
    status = asyncio.run(_work(order.words[1])) if is_worker else execute(order.words)
    print(changes, flush=True)
    return status


async def _work(scheduler: str) -> int:
    from distributed import Worker

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False, "memory_limit": 0}
    async with Worker(scheduler, nthreads=1, local_directory=os.getcwd(), **options) as worker:
        await worker.finished()
    return 0


def _serve() -> None:
    for name in _USED_LATE.split():
        importlib.import_module(name)
    CubeJob(sweep.load(tomllib.loads(STUDY + DRAWN)))(0)
    code_version()
    running: set[int] = set()
    for line in sys.stdin:
        request = json.loads(line)
        if isinstance(request, int):
            ended, status = os.waitpid(request, os.WNOHANG)
            running.discard(ended)
            print(json.dumps(os.waitstatus_to_exitcode(status) if ended else None), flush=True)
        elif process := os.fork():
            running.add(process)
            print(process, flush=True)
        else:
            try:
                os._exit(_carry_out(Order(**request)))
            except BaseException:
                traceback.print_exc()
                os._exit(70)
    for process in running:
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)


if __name__ == "__main__":
    with small_blocks():
        _serve()
