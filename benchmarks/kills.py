"""python -m benchmarks.kills [KILLS [SEED]]: kill parts, workers and callers, and see what the run ends in.

The victim gets SIGKILL at one of its changes to the disk, or a moment later. What it leaves must show only
right values and `pending` cells. The same commands, given again, must then end in the cube of an undisturbed
run, at once or after a clear error. Locks work, are missing, are broken, or are local to each process.
Some trials replace an older cube, and in some each process draws other last digits. Linux only.
"""

import contextlib
import itertools
import logging
import os
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import LocalCluster

import sweep
from benchmarks.doomed import DRAWN, LISTED, LOCKS, STUDY, Forks, Order, small_blocks
from benchmarks.timing import header, row
from solvers import Status

VICTIMS = ("part", "caller", "caller of a cluster", "worker")
STORES = (".nc", ".zarr")
GOOD = ("clean", "clean after a clear error")
HANG_SECONDS = 120
PARTS = 3
_LAST_DELAY = 0.003
_WORKER_CHANGES = 30  # about as many as saving every block takes


class Failure(Exception):
    """An outcome that must never be."""


class Campaign:
    def __init__(self, folder: Path, forks: Forks, scheduler: str) -> None:
        self.folder, self.forks, self.scheduler = folder, forks, scheduler
        self.changes: dict[tuple[str, str], int] = {}  # that a victim of each kind makes if it is spared
        self.logs = (str(folder / f"{number}.log") for number in itertools.count())

    def trial(self, victim: str, store: str, locks: str, seed: list[int]) -> str:
        """The outcome of one kill. A victim that ends before its fatal change is followed by another."""
        for attempt in itertools.count():
            with tempfile.TemporaryDirectory(dir=self.folder, ignore_cleanup_errors=True) as folder:
                trial = _Trial(
                    self, Path(folder), victim, store, locks, np.random.default_rng([*seed, attempt])
                )
                try:
                    killed = trial.carry_out()
                except Failure as failure:
                    return f"{failure} (attempt {attempt})"
                finally:
                    trial.end_workers()
            if killed:
                return GOOD[bool(trial.errors)]
        raise AssertionError


class _Trial:
    def __init__(
        self, campaign: Campaign, folder: Path, victim: str, store: str, locks: str, rng: np.random.Generator
    ) -> None:
        self.campaign, self.folder, self.victim, self.locks, self.rng = campaign, folder, victim, locks, rng
        self.kind, self.cube = (victim, store), folder / f"cube{store}"
        self.has_draws, self.replaces = rng.random(2) < 0.25
        self.errors: list[str] = []
        self.workers: list[int] = []
        self.orders: dict[int, Order] = {}
        (folder / "study.toml").write_text(STUDY + (DRAWN if self.has_draws else LISTED))

    def start(self, words: str, doomed: bool = False) -> int:
        order = Order(str(self.folder), next(self.campaign.logs), words.split(), self.locks)
        order.last_digits = int(self.rng.integers(4))
        if doomed:
            most = self.campaign.changes.get(self.kind, _WORKER_CHANGES if self.victim == "worker" else 0)
            order.fatal_change = int(self.rng.integers(most)) + 1 if most else None
            order.delay = float(self.rng.choice([0, self.rng.uniform(0, _LAST_DELAY)]))
        process = self.campaign.forks.start(order)
        self.orders[process] = order
        return process

    def run(self, more: str = "", doomed: bool = False) -> int:
        overwrite = "--overwrite" * bool(self.replaces)
        return self.start(f"run study.toml -o {self.cube.name} --no-plot {overwrite} {more}", doomed)

    def wait(self, process: int) -> int:
        deadline = time.monotonic() + HANG_SECONDS
        while (status := self.campaign.forks.status(process)) is None:
            if time.monotonic() > deadline:
                raise Failure(f"hang: {self.orders[process]}")
            time.sleep(0.005)
        said = Path(self.orders[process].log).read_text() if status != -signal.SIGKILL else ""
        if status not in (0, 1, 2, -signal.SIGKILL) or "error: unexpected" in said:
            raise Failure(f"traceback: {said}")
        if status > 0 and "another run is writing it" not in said:
            self.errors.append(said)
        return status

    def carry_out(self) -> bool:
        """Returns whether the victim was killed."""
        if self.replaces:
            sweep.run(self.folder / "study.toml", grid={"seeds": [1, 2]}, out=self.cube).close()
        on_cluster = f"--scheduler {self.campaign.scheduler}" * (self.victim in VICTIMS[2:])
        if on_cluster:
            self.workers.append(self.start(f"worker {self.campaign.scheduler}", self.victim == "worker"))
        killed = self._kill_worker(on_cluster) if self.victim == "worker" else self._kill(on_cluster)
        self.check(finished=False)
        # Now and then two at once, as when an impatient user gives the command twice.
        for process in [self.run() for _ in range(self.rng.choice([1, 1, 2]))]:
            self.wait(process)
        if self.errors and self.wait(self.run()):
            raise Failure(f"cannot be finished: {self.errors[-1]}")
        self.check(finished=True)
        return killed

    def _kill(self, on_cluster: str) -> bool:
        others = []
        if self.victim == "part":  # all at once, and one of them twice
            numbers = [*self.rng.permutation(PARTS) + 1, self.rng.integers(PARTS) + 1]
            victim, *others = [self.run(f"--part {k}/{PARTS}", not i) for i, k in enumerate(numbers)]
        else:
            victim = self.run(on_cluster, doomed=True)
        status = self.wait(victim)
        for process in others:
            self.wait(process)
        if not status:
            changes = int(Path(self.orders[victim].log).read_text().split()[-1])
            self.campaign.changes[self.kind] = max(changes, self.campaign.changes.get(self.kind, 0))
        return status == -signal.SIGKILL

    def _kill_worker(self, on_cluster: str) -> bool:
        """Its successor comes only when it is dead, so that it gets to its fatal change."""
        forks, caller, deadline = self.campaign.forks, self.run(on_cluster), time.monotonic() + HANG_SECONDS
        while forks.status(self.workers[0]) is None:
            if forks.status(caller) is not None:
                return False
            if time.monotonic() > deadline:
                raise Failure("hang: neither the worker nor its caller ends")
            time.sleep(0.005)
        self.workers = [self.start(f"worker {self.campaign.scheduler}")]
        self.wait(caller)
        return True

    def end_workers(self) -> None:
        for process in self.workers:
            os.kill(process, signal.SIGKILL)
            self.wait(process)

    def check(self, finished: bool) -> None:
        """Compare with a run in memory, on the draws that were stored."""
        try:
            with sweep.open(self.cube) as cube:
                if self.replaces and cube.sizes["seeds"] == 2 and not finished:
                    return
                expected, views = sweep.run(cube, workers=1), [cube.compute(scheduler="sync")]
        except sweep.InputError as error:
            if finished:
                raise Failure(f"unreadable: {error}") from None
            return
        if self.cube.is_dir():  # `status` first, since the workers of a killed caller may still be writing
            plain = xr.open_zarr(self.cube, chunks=None)
            views.append(xr.Dataset({name: plain[name].load() for name in ("status", "lambda_", "c_star")}))
        for view in views:
            solved = view["status"] != Status.pending
            if (finished and not solved.all()) or not view.where(solved).equals(expected.where(solved)):
                raise Failure("wrong values")
        if finished and "unfinished" in cube.attrs:
            raise Failure("not finished")


@contextlib.contextmanager
def campaign() -> Iterator[Campaign]:
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        tempfile.TemporaryDirectory(prefix="benchmark-", dir=Path.cwd()) as folder,
        contextlib.closing(Forks()) as forks,
        LocalCluster(n_workers=0, **local) as cluster,
        small_blocks(),
    ):
        yield Campaign(Path(folder), forks, cluster.scheduler_address)


def main(kills: int = 200, seed: int = 0) -> None:
    warnings.simplefilter("ignore", sweep.StudyWarning)
    kinds = itertools.cycle(itertools.product(LOCKS, STORES, VICTIMS))
    counts, began = Counter[tuple[str, str, str]](), time.monotonic()
    with campaign() as running:
        for number, (locks, store, victim) in zip(range(kills), kinds, strict=False):
            outcome = running.trial(victim, store, locks, [seed, number])
            if outcome not in GOOD:
                print(f"kill {number}: {victim}, {store}, {locks} locks: {outcome}", flush=True)
            counts[victim, store, outcome if outcome in GOOD else "failed"] += 1
    header(["killed", "cube", *GOOD, "failed"])
    for victim, store in itertools.product(VICTIMS, STORES):
        row(victim, store, *(counts[victim, store, outcome] for outcome in (*GOOD, "failed")))
    print(f"\n{kills} kills in {time.monotonic() - began:.0f} s")
    sys.exit(any(outcome == "failed" for _, _, outcome in counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
