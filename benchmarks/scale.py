"""Time and memory of large runs, and what one block costs the process that drives a cluster."""

from pathlib import Path

from distributed import Client, LocalCluster

import sweep
from benchmarks.cases import otter_grid, span
from benchmarks.timing import Costs, command_costs, duration, header, medians, row
from sweep.cells.cube_job import CubeJob
from sweep.cells.solving import Results
from sweep.jobs.executor import Executor
from sweep.jobs.job import Job
from sweep.store import layout, netcdf
from sweep.store.checkpoints import Checkpoints


def large_runs(folder: Path) -> None:
    header(["command", "1e7 cells", "1e8 cells", "growth in time", "growth in memory"])
    found: dict[str, list[Costs]] = {}
    command_costs("run otter -o compiled.nc", folder)
    for rows in (1000, 10_000):
        grid = f"--grid phi=0.95:1.1:{rows} --grid theta=0.3:0.9:10000"
        for words in (
            f"run otter {grid} --outputs c_star --no-plot -o large.nc",
            "threshold large.nc --along theta -o stall.csv",
            "contour large.nc -o line.csv",
            "plot large.nc",
            "info large.nc",
        ):
            found.setdefault(words.split()[0], []).append(command_costs(words, folder))
        (folder / "large.nc").unlink()
    for name, (small, large) in found.items():
        sizes = (f"{one.seconds:.1f} s, {one.megabytes:.0f} MB" for one in (small, large))
        row(
            f"`{name}`",
            *sizes,
            f"{large.seconds / small.seconds:.1f} ×",
            f"{large.megabytes / small.megabytes:.2f} ×",
        )


class Replay(Job[Results]):
    """A job whose blocks are solved already, which leaves only the cost of getting them."""

    def __init__(self, results: Results) -> None:
        self._results = results

    def __len__(self) -> int:
        return 40

    def __call__(self, index: int) -> Results:
        return self._results


def block_costs(folder: Path) -> None:
    header(["block", "solving", "scheduling and fetching", "checkpoint", "assembly", "workers kept busy"])
    studies = {
        "otter, four outputs": sweep.load(otter_grid(10_000)),
        "two-sex otter, six axes": sweep.load("two_sex_otter"),
        "thistle, mesh of 100": sweep.load("thistle", grid={"control": span(0, 0.9, 200)}),
    }
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        for title, study in studies.items():
            row(title, *_costs(CubeJob(study), client, folder))


def _costs(job: CubeJob, client: Client, folder: Path) -> list[str]:
    results, count = job(0), 40
    checkpoints = Checkpoints(folder / job.key)
    checkpoints.create()
    outline = layout.outline(job.study, {})
    solving, fetching, saving, assembly = medians(
        lambda: [job(0) for _ in range(count)],
        lambda: Executor(client=client).run(Replay(results), lambda *_: None),
        lambda: [checkpoints.save(0, results) for _ in range(count)],
        lambda: netcdf.write(
            folder / "part.nc", outline, ((job.blocks[0], checkpoints.load(0).arrays) for _ in range(count))
        ),
    )
    checkpoints.remove()
    times = [duration(seconds / count) for seconds in (solving, fetching, saving, assembly)]
    return [*times, f"{solving / (fetching + saving):.0f}"]
