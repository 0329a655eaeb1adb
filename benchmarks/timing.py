"""Time things, and print what was found as a Markdown table."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any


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
