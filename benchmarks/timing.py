"""Time things, and print what was found as a Markdown table."""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import sweep

# A child's `ru_maxrss` starts at its parent's, so the child reads its own peak from Linux.
_COMMAND = """
import atexit, time, sweep.cli
peak = lambda: open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
atexit.register(lambda: print(time.process_time(), peak()))
sweep.cli.main()
"""


class Costs(NamedTuple):
    seconds: float
    processor_seconds: float
    megabytes: float  # at the peak


def command_costs(words: str, folder: Path) -> Costs:
    """Of a `sweep` command, in a process of its own."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _COMMAND, *words.split()], cwd=folder, check=True, capture_output=True
    )
    processor_seconds, kibibytes = map(float, done.stdout.split()[-2:])
    return Costs(time.perf_counter() - start, processor_seconds, kibibytes * 1024 / 1e6)


def medians(*tasks: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The median time of each task. They take turns, so that a busy moment slows them all alike."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds):
        for task, taken in zip(tasks, times, strict=True):
            start = time.perf_counter()
            task()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken) for taken in times]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(titles: Sequence[str]) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def duration(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Under the current folder, since the system's may be held in memory. Warnings are off meanwhile."""
    with (
        warnings.catch_warnings(action="ignore", category=sweep.StudyWarning),
        tempfile.TemporaryDirectory(prefix="benchmark-", dir=Path.cwd()) as folder,
    ):
        yield Path(folder)
