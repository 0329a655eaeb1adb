"""Time things, and print what was found as a Markdown table."""

import time
from collections.abc import Callable, Sequence
from typing import Any


def fastest(*tasks: Callable[[], Any], rounds: int = 3) -> list[float]:
    """The best time of each task. They take turns, so that a busy moment slows them all alike."""
    best = [float("inf")] * len(tasks)
    for _ in range(rounds):
        for k, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[k] = min(best[k], time.perf_counter() - start)
    return best


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(titles: Sequence[str]) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def duration(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"
