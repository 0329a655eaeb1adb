"""Time and memory of large runs, and what one block costs the process that drives a cluster."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from distributed import Client, LocalCluster

import sweep
from benchmarks.cases import FOUR, otter_grid
from benchmarks.timing import duration, fastest, header, row
from sweep.compute.cells import Results
from sweep.compute.jobs import Job
from sweep.compute.scheduling import run_job
from sweep.store import layout, netcdf
from sweep.store.checkpoints import Checkpoints

_RUN = "import json, sys, sweep; sweep.run(json.loads(sys.argv[1]), out=sys.argv[2])"


def _process(*arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a Python process."""
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def large_runs(folder: Path) -> None:
    header(["task (one output, all cores)", "1e7 cells", "1e8 cells", "growth in time", "growth in memory"])
    cube, found = folder / "large.nc", {}
    readers = {
        "threshold": ["--along", "theta", "-o", str(folder / "stall.csv")],
        "contour": ["-o", str(folder / "line.csv")],
        "plot": ["-o", str(folder / "map.png")],
        "info": [],
    }
    for rows in (1000, 10_000):
        study = json.dumps(otter_grid(rows, 10_000, ["c_star"]))
        found["run", rows] = _process("-c", _RUN, study, str(cube))
        for name, options in readers.items():
            found[name, rows] = _process("-m", "sweep", name, str(cube), *options)
        cube.unlink()
    for name in ("run", *readers):
        small, large = found[name, 1000], found[name, 10_000]
        sizes = (f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in (small, large))
        row(name, *sizes, f"{large[0] / small[0]:.1f} ×", f"{large[1] / small[1]:.2f} ×")


class Replay:
    """A job whose blocks are solved already, which leaves only the cost of getting them."""

    def __init__(self, results: Results) -> None:
        self._results = results

    def __call__(self, index: int) -> Results:
        return self._results


def block_costs(folder: Path) -> None:
    header(["block", "solving", "scheduling and fetching", "checkpoint", "assembly", "workers kept busy"])
    studies = {
        "otter, four outputs": sweep.load(otter_grid(10_000, outputs=FOUR)),
        "two-sex otter, six axes": sweep.load("two_sex_otter"),
        "thistle, mesh of 100": sweep.load(
            "thistle", grid={"control": {"start": 0, "stop": 0.9, "num": 200}}
        ),
    }
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        for title, study in studies.items():
            row(title, *_costs(Job(study), client, folder))


def _costs(job: Job, client: Client, folder: Path) -> list[str]:
    results, count = job(0), 20
    checkpoints = Checkpoints(folder / job.key, job.study, job.blocks)
    checkpoints.begin({})
    outline = layout.outline(job.study, {})
    solving, fetching, saving, assembly = fastest(
        lambda: [job(0) for _ in range(count)],
        lambda: run_job(Replay(results), range(count), lambda *_: None, None, client),
        lambda: [checkpoints.save(0, results) for _ in range(count)],
        lambda: netcdf.write(
            folder / "part.nc", outline, ((job.blocks[0], checkpoints.load(0).arrays) for _ in range(count))
        ),
    )
    checkpoints.remove()
    times = [duration(seconds / count) for seconds in (solving, fetching, saving, assembly)]
    return [*times, f"{solving / (fetching + saving):.0f}"]
