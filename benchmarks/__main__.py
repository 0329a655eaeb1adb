"""python -m benchmarks [speed [CASE ...] | overheads | scale | inputs]; without arguments, all of them."""

import os
import platform
import sys
import tempfile
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

import sweep
from benchmarks import inputs, overheads, scale, speed
from sweep.versions import versions


def main(part: str | None = None, *cases: str) -> None:
    if part not in (None, "speed", "overheads", "scale", "inputs"):
        raise SystemExit(__doc__)
    warnings.simplefilter("ignore", sweep.StudyWarning)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {versions()}")
    # In the current folder, because the system's temporary one may be held in memory.
    with threadpool_limits(1), tempfile.TemporaryDirectory(prefix="benchmark-", dir=Path.cwd()) as folder:
        if part in (None, "speed"):
            speed.measure(cases)
        if part in (None, "overheads"):
            overheads.measure(Path(folder))
        if part in (None, "scale"):
            scale.large_runs(Path(folder))
            scale.block_costs(Path(folder))
        if part in (None, "inputs"):
            inputs.measure(Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
