"""How a job's processor time divides between a cluster's workers and the process that drives them."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import dask
from distributed import Client, LocalCluster

from benchmarks.timing import duration

_IDLE_SECONDS = 5
# Idling is subtracted, but on two workers it would be most of what is measured, and its noise the rest.
_LESS_IDLING = {
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "5s",
}
COLUMNS = ["workers", "caller and scheduler", "of that, idling", "ratio", "ratio with the idling"]


class Shares(NamedTuple):
    """Seconds of processor time."""

    workers: float  # less their idling
    driver: float  # the caller and the scheduler
    driver_idling: float

    def cells(self) -> list[str]:
        """For a table with `COLUMNS`."""
        busy = self.driver - self.driver_idling
        ratio = f"{self.workers / busy:,.0f}" if busy > 0 else "lost in the noise"
        return [*map(duration, self), ratio, f"{self.workers / self.driver:,.0f}"]


@contextlib.contextmanager
def local_cluster(workers: int = 2) -> Iterator[Client]:
    """Worker processes of one thread each. The scheduler runs in this process."""
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(_LESS_IDLING),
        LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def shares(client: Client, work: Callable[[], object], warm_up: Callable[[], object]) -> Shares:
    """`warm_up` is a small job of the same kind, which pays for imports and for loading compiled code."""

    def measured(task: Callable[[], object]) -> tuple[float, float, float]:
        workers = sum(client.run(time.process_time).values())
        wall, driver = time.perf_counter(), time.process_time()
        task()
        wall, driver = time.perf_counter() - wall, time.process_time() - driver
        return wall, sum(client.run(time.process_time).values()) - workers, driver

    warm_up()
    idle_wall, idle_workers, idle_driver = measured(lambda: time.sleep(_IDLE_SECONDS))
    wall, workers, driver = measured(work)
    return Shares(workers - idle_workers * wall / idle_wall, driver, idle_driver * wall / idle_wall)
