"""Keep a number of batch jobs with dask workers in the queue, replacing those that end.

dask-jobqueue writes, submits and cancels each job. Its own scaling is not used: it has no limit, only logs a
refusal, and never notices a job that ends before its workers connect.
"""

import contextlib
import getpass
import logging
import re
import subprocess
import time
from dataclasses import dataclass

import dask.config
from dask.utils import parse_timedelta
from dask_jobqueue import JobQueueCluster, SLURMCluster
from dask_jobqueue.core import Job
from distributed import Scheduler, SchedulerPlugin

from sweep.errors import RunError

log = logging.getLogger("sweep")

_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "TIMEOUT",
}


@dataclass
class _Submitted:
    job: Job
    workers: int = 0  # that are connected
    deserted: float | None = None  # when its last worker left


class BatchJobs(SchedulerPlugin):
    """The jobs of one run. The scheduler tells it of each worker that comes or goes."""

    name = "spreadsweep-batch-jobs"

    def __init__(self, cluster: JobQueueCluster, replacements: int) -> None:
        self._cluster, self._replacements = cluster, replacements
        self._jobs: dict[str, _Submitted] = {}  # by name
        self._owners: dict[str, _Submitted] = {}  # by the address of a worker
        self._submitted = self._replaced = 0
        self._any_connected = False
        # The time that a job's nanny gets to start another worker.
        self._patience: float = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._queue_read = time.monotonic()
        cluster.scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._any_connected = True
        # A job with several processes numbers its workers: job-3-0, job-3-1.
        name = "-".join(str(scheduler.workers[worker].name).split("-")[:2])
        if owner := self._jobs.get(name):
            self._owners[worker] = owner
            owner.workers += 1
            owner.deserted = None

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: object) -> None:
        if owner := self._owners.pop(worker, None):
            owner.workers -= 1
            owner.deserted = None if owner.workers else time.monotonic()

    def submit(self) -> None:
        cluster, name = self._cluster, f"job-{self._submitted}"
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        job = cluster.new_spec["cls"](address, name=name, **cluster.new_spec["options"])
        self._jobs[name] = _Submitted(job)
        self._submitted += 1
        try:
            cluster.sync(job.start)
        except (RuntimeError, ValueError, OSError) as error:
            del self._jobs[name]
            raise RunError(_refusal(job.submit_command, error)) from None

    def replace_ended(self) -> None:
        """Raises `RunError` when the last job has ended and cannot be replaced."""
        for name, state in self._ended().items():
            news = f"batch job {self._jobs[name].job.job_id} ended{state}"
            self._cancel(name)
            try:
                self._replace()
            except RunError as error:
                if not self._jobs:
                    raise RunError(f"the last {news}, and {error}") from None
                log.warning("The %s, and is not replaced; %d remain. Why: %s.", news, len(self._jobs), error)
            else:
                log.info("The %s; replacement %d of %d is queued.", news, self._replaced, self._replacements)

    def cancel_all(self) -> None:
        for name in list(self._jobs):
            self._cancel(name)

    def _replace(self) -> None:
        if not self._any_connected:  # another would fail in the same way
            raise RunError(
                "no worker ever connected; read the job's own output, and check that the nodes have this"
                " Python and can reach the `interface` or `host`"
            )
        if self._replaced == self._replacements:
            raise RunError(
                f"the limit of {self._replacements} `replacements` is reached; raise it or `walltime`,"
                " and run this again to carry on"
            )
        self.submit()
        self._replaced += 1

    def _cancel(self, name: str) -> None:
        with contextlib.suppress(OSError):  # its workers also leave when the scheduler does
            self._cluster.sync(self._jobs.pop(name).job.close)

    def _ended(self) -> dict[str, str]:
        """The names of the jobs that have ended, each with a remark on how if that is known."""
        now = time.monotonic()
        idle = {name: one for name, one in self._jobs.items() if not one.workers}
        ended = {name: "" for name, one in idle.items() if now - (one.deserted or now) > self._patience}
        on_slurm = isinstance(self._cluster, SLURMCluster)
        if on_slurm and idle and (ended or now - self._queue_read > 2 * self._patience):
            states, self._queue_read = _slurm_states(), now
            for name, one in idle.items():
                if (state := states.get(one.job.job_id)) in _ENDED:
                    ended[name] = f" ({state})"
        return ended


def _slurm_states() -> dict[str, str]:
    """By job id. SLURM lists a job for some minutes after its end; one that is not listed proves nothing."""
    try:
        command = ["squeue", "--noheader", "--states=all", "--format=%i %T", f"--user={getpass.getuser()}"]
        listed = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True).stdout
    except (OSError, KeyError, subprocess.SubprocessError):
        return {}
    return dict(re.findall(r"^(\d+) (\w+)", listed, re.MULTILINE))


def _refusal(command: str, error: Exception) -> str:
    """The batch system's own words, without dask-jobqueue's report around them."""
    if isinstance(error, OSError):
        return f"{command} cannot be run ({error.strerror}); start this on a node that can submit jobs"
    said = re.split(r"stdout:\n|output is:\n", str(error), maxsplit=1)[-1].replace("stderr:\n", "")
    reason = "; ".join(line.strip() for line in said.splitlines() if line.strip())
    return f"{command} refused a job: {reason or 'it gave no reason'}"
