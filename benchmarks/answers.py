"""A threshold map straight from a study: who does the work on a cluster, and how much memory it takes.

`python -m benchmarks.answers --billion` does both with 1e9 cells, which takes some minutes. The ratio rises
with the size, because a job's first tasks are short.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import sweep
from benchmarks import processor_time
from benchmarks.cases import span
from benchmarks.timing import command_costs, header, row


def _grid(scales: int) -> dict[str, dict[str, float]]:
    """A million cells, and a thousand thresholds, for each dispersal scale."""
    return {"phi": span(0.95, 1.1, 1000), "theta": span(0.3, 0.9, 1000), "alpha": span(3, 8, scales)}


def width(scales: int = 200) -> None:
    header([f"otter, {scales * 1e6:.0e} cells", *processor_time.COLUMNS])
    with processor_time.local_cluster() as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", sweep.StudyWarning)
        found = processor_time.shares(
            client,
            lambda: sweep.threshold("otter", "theta", grid=_grid(scales), client=client),
            warm_up=lambda: sweep.threshold("otter", "theta", grid=_grid(4), client=client),
        )
    row("threshold map", *found.cells())


def memory(folder: Path, sizes: list[int]) -> None:
    header(["cells", "thresholds", "their file", "peak memory, two threads", "processor time"])
    for scales in sizes:
        axes = [f"--grid={name}={a['start']}:{a['stop']}:{a['num']}" for name, a in _grid(scales).items()]
        costs = command_costs(
            f"threshold otter --along theta {' '.join(axes)} --workers 2 -o stall.nc", folder
        )
        answer = f"{scales * 1000:,}", f"{(folder / 'stall.nc').stat().st_size / 1e6:.3g} MB"
        row(f"{scales * 1e6:.0e}", *answer, f"{costs.megabytes:.0f} MB", f"{costs.processor_seconds:.0f} s")


if __name__ == "__main__":
    billion = "--billion" in sys.argv
    width(1000 if billion else 200)
    with tempfile.TemporaryDirectory() as folder:
        memory(Path(folder), [10, 100, *[1000] * billion])
