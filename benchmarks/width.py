"""python -m benchmarks.width [SCALE]: how many cores one run can keep busy. SCALE shrinks or grows the grids.

It writes about 7 GB into the current folder, and deletes them.
"""

import functools
import gc
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from distributed import Client

import sweep
from benchmarks.cases import FOUR, otter_grid, span
from benchmarks.processor_time import COLUMNS, Shares, local_cluster, shares
from benchmarks.timing import duration, header, medians, row, scratch_folder
from sweep.cells.cube_job import CubeJob
from sweep.cells.preflight import in_units
from sweep.cells.shard_job import ShardJob
from sweep.store.reading import unfinished_cube
from sweep.store.unfinished_zarr import UnfinishedZarr

CELLS, CORES = 10**11, 1000  # of the estimate
DISK_BYTES_PER_SECOND = 5e9  # assumed for one user of a parallel file system
FILES_PER_SECOND = 2000  # assumed: creations and renames on its metadata server


def otter(cells: float) -> sweep.Study:
    grid = {"phi": span(0.95, 1.1, max(round(cells / 10_000), 2)), "theta": span(0.3, 0.9, 10_000)}
    return sweep.load(otter_grid(), grid=grid)


def remove(cube: Path) -> None:
    shutil.rmtree(cube) if cube.is_dir() else cube.unlink()


def run_shares(client: Client, study: sweep.Study, cube: Path) -> tuple[Shares, float]:
    """Less the driver's start-up, which is returned too: what it takes for a run of a single block."""
    start_ups = []

    def warm_up() -> None:
        for small in (otter(2e6), otter(0), otter(0)):
            start_ups.append(_processor_time(lambda small=small: sweep.run(small, out=cube, client=client)))
            remove(cube)
        gc.collect()  # or the run may pay for a search through all that the imports made

    found = shares(client, lambda: sweep.run(study, out=cube, client=client).close(), warm_up)
    remove(cube)
    return found._replace(driver=found.driver - min(start_ups)), min(start_ups)


def on_a_cluster(folder: Path, scale: float) -> tuple[sweep.Study, Shares]:
    """Returns the otter's run to Zarr."""
    header(["run", "start-up, left out", *COLUMNS])
    large, small = otter(2e8 * scale), otter(2e7 * scale)
    with local_cluster() as client:
        to_zarr, start_up = run_shares(client, large, folder / "otter.zarr")
        title = f"otter, {large.grid.size:.0e} cells, to Zarr"
        row(title, duration(start_up), *to_zarr.cells())
        to_netcdf, start_up = run_shares(client, small, folder / "otter.nc")
        row(f"otter, {small.grid.size:.0e} cells, to netCDF", duration(start_up), *to_netcdf.cells())
    return large, to_zarr


def threads(scale: float) -> None:
    study = otter(1e7 * scale)
    tasks = {
        "the otter's grid": lambda workers: sweep.run(study, workers=workers),
        "its threshold map": lambda workers: sweep.threshold(study, "theta", workers=workers),
    }
    for title, task in tasks.items():
        one, two = medians(functools.partial(task, 1), functools.partial(task, 2), rounds=11)
        row(f"one thread, two threads ({title})", duration(one), duration(two), f"{one / two:.2f}")


def on_two_cores(folder: Path, scale: float) -> None:
    header(["comparison", "first", "second", "ratio"])
    threads(scale)
    rows, cube = otter(1e8 * scale).grid.shape[0], folder / "parts.zarr"
    command = [sys.executable, "-m", "sweep", "run", "otter", "--workers", "1", "-o", str(cube)]
    command += f"--grid phi=0.95:1.1:{rows} --grid theta=0.3:0.9:10000 --outputs {','.join(FOUR)}".split()

    def in_parts(count: int) -> float:
        began, quiet = time.perf_counter(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        parts = [subprocess.Popen([*command, "--part", f"{k + 1}/{count}"], **quiet) for k in range(count)]
        statuses = [part.wait() for part in parts]
        if any(statuses):
            raise RuntimeError(f"a part failed: {' '.join(command)}")
        seconds = time.perf_counter() - began
        remove(cube)
        return seconds

    one, two = in_parts(1), in_parts(2)
    title = f"one part, two parts ({rows * 10_000:.0e} cells to Zarr, with start-up)"
    row(title, duration(one), duration(two), f"{one / two:.2f}")


class ShardCosts(NamedTuple):
    """Of one full shard of the otter. Times are seconds of processor time."""

    cells: float
    solving: float
    saving: float
    finishing: float  # looking for its receipt, and gathering it
    size: float  # in bytes
    files: int


def _processor_time(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def shard_costs(folder: Path, study: sweep.Study) -> ShardCosts:
    job, cube, count = ShardJob(CubeJob(study)), folder / "costs.zarr", 3
    sweep.run(study, out=cube, workers=1, part=(len(job), len(job)))
    run = unfinished_cube(cube)
    assert isinstance(run, UnfinishedZarr)
    numbers, solved = [k * len(job) // count for k in range(count)], {}
    solving = _processor_time(lambda: solved.update({number: job(number) for number in numbers}))
    saving = _processor_time(lambda: [run.store.save(*pair) for pair in solved.items()])
    finishing = _processor_time(lambda: [run.store.missing(numbers) for _ in range(2 * 100)]) / 100
    arrays = solved[0].arrays
    remove(cube)
    size = sum(array.nbytes for array in arrays.values())
    return ShardCosts(
        arrays["status"].size, solving / count, saving / count, finishing / count, size, len(arrays)
    )


def estimate(costs: ShardCosts, driver_per_shard: float) -> None:
    header(["per shard", "cells", "solving", "saving", "caller and scheduler", "finishing", "size"])
    times = (costs.solving, costs.saving, driver_per_shard, costs.finishing)
    row("otter, four outputs", f"{costs.cells:,.0f}", *map(duration, times), in_units(costs.size))

    shards = CELLS / costs.cells
    # A folder, a receipt and a file per variable are made, and all but the receipt renamed.
    operations = 2 * costs.files + 3
    disk = f"writing {in_units(shards * costs.size)}, at an assumed {in_units(DISK_BYTES_PER_SECOND)}/s"
    limits = {
        f"solving and saving on {CORES:,} cores": shards * (costs.solving + costs.saving) / CORES,
        disk: shards * costs.size / DISK_BYTES_PER_SECOND,
        f"making {shards * costs.files:,.0f} files, at an assumed {FILES_PER_SECOND:,} operations/s": (
            shards * operations / FILES_PER_SECOND
        ),
        "dask's scheduler and the caller, on one core; parts need neither": shards * driver_per_shard,
    }
    header([f"ESTIMATE for {CELLS:.0e} cells on {CORES:,} cores; these go on at once", "time"])
    for title, seconds in limits.items():
        row(title, f"{seconds:,.0f} s")
    print(f"\nFinishing follows: {shards * costs.finishing:,.0f} s, if the disk answers as fast as here.")
    print(f"The first bottleneck, as an estimate: {max(limits, key=limits.__getitem__)}.")


def measure(folder: Path, scale: float = 1) -> None:
    study, to_zarr = on_a_cluster(folder, scale)
    on_two_cores(folder, scale)
    shards = len(ShardJob(CubeJob(study)))
    estimate(shard_costs(folder, study), (to_zarr.driver - to_zarr.driver_idling) / shards)


if __name__ == "__main__":
    with scratch_folder() as scratch:
        measure(scratch, *map(float, sys.argv[1:2]))
