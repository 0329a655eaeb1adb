"""Connect to a dask scheduler, or start a cluster through a batch system."""

import contextlib
import inspect
import logging
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sweep.errors import InputError, RunError, unknown
from sweep.files.text import read_toml

if TYPE_CHECKING:
    from dask_jobqueue import JobQueueCluster
    from distributed import Client

SYSTEMS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_REPLACEMENTS_PER_JOB = 10
_LOOK_SECONDS = 0.5
_SILENT_SECONDS = 5  # without workers, before that is first mentioned
_REMINDER_SECONDS = 600


class ClusterFile(NamedTuple):
    kind: "type[JobQueueCluster]"
    options: dict[str, Any]  # the arguments of `kind`
    jobs: int  # at a time
    replacements: int  # in all


@contextlib.contextmanager
def connected(address: str) -> Iterator["Client"]:
    from distributed import Client

    try:
        client = Client(address, timeout=15, set_as_default=False)
    except OSError:
        raise RunError(
            f"no scheduler answers at {address}; check the address, and that it is running"
        ) from None
    except (ValueError, RuntimeError) as error:
        raise InputError(f"scheduler {address}: {error}; write it as tcp://HOST:PORT") from None
    with client:
        yield client


def read_cluster_file(path: Path) -> ClusterFile:
    import dask

    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            "`cluster=` needs dask-jobqueue; install it with: pip install dask-jobqueue"
        ) from None
    options = read_toml(path)
    system, jobs = str(options.pop("type", "")).lower(), options.pop("jobs", 1)
    if system not in SYSTEMS:
        raise unknown(f"{path}: type", "batch system", system, SYSTEMS)
    if type(jobs) is not int or not 1 <= jobs <= 100_000:
        raise InputError(f"{path}: `jobs` must be a whole number from 1 to 100000")
    replacements = options.pop("replacements", _REPLACEMENTS_PER_JOB * jobs)
    if type(replacements) is not int or replacements < 0:
        raise InputError(f"{path}: `replacements` must be a whole number, 0 or more")
    kind = getattr(dask_jobqueue, SYSTEMS[system])
    takers = [*kind.__mro__[:2], *kind.job_cls.__mro__[:2]]
    known = {name for taker in takers for name in inspect.signature(taker.__init__).parameters}
    known -= {
        "self",
        "kwargs",
        "base_class_kwargs",
        "job_kwargs",
        "scheduler",
        "asynchronous",
        "loop",
        "n_workers",
    }
    if strange := [key for key in options if key not in {*known, "host"}]:
        raise unknown(str(path), "key", strange[0], sorted({*known, "host", "type", "jobs", "replacements"}))
    if not isinstance(options.get("scheduler_options", {}), dict):
        raise InputError(f"{path}: `scheduler_options` must be a table")
    # Whoever reaches a scheduler can run code on its workers, so it listens only where the file says.
    scheduler = {
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
        **options.get("scheduler_options", {}),
    }
    if "host" in options:
        scheduler["host"] = options.pop("host")
    if not ("interface" in options or {"host", "interface"} & set(scheduler)):
        raise InputError(
            f"{path}: say where the scheduler listens for its workers,"
            ' with interface = "ib0" or host = "ADDRESS"'
        )
    # dask-jobqueue finds this out only after it has half built a cluster, which then cannot be closed.
    for key in ("cores", "memory"):
        if not (
            options.get(key)
            or dask.config.get(f"jobqueue.{options.get('config_name') or system}.{key}", None)
        ):
            raise InputError(f"{path}: add `{key}`, which is what one job gets")
    return ClusterFile(kind, {"processes": 1, **options, "scheduler_options": scheduler}, jobs, replacements)


@contextlib.contextmanager
def started(path: Path) -> Iterator["Client"]:
    """A cluster whose jobs are replaced as they end, and cancelled when the work is over."""
    from distributed import Client

    from sweep.jobs.batch_jobs import BatchJobs

    wanted = read_cluster_file(path)
    try:
        cluster = wanted.kind(**wanted.options)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: {error}") from None
    failures: list[Exception] = []

    def replace_ended() -> None:
        try:
            if not failures:
                jobs.replace_ended()
        except RunError as error:
            failures.append(error)
            client.close()  # which ends the wait for blocks, with an error that does not know why

    with cluster, Client(cluster, set_as_default=False) as client:
        jobs = BatchJobs(cluster, wanted.replacements)
        try:
            try:
                for _ in range(wanted.jobs):
                    jobs.submit()
            except RunError as error:
                raise RunError(f"{path}: {error}") from None
            with _repeating(replace_ended):
                yield client
        except Exception:
            if failures:
                raise RunError(f"{path}: {failures[0]}") from None
            raise
        finally:
            jobs.cancel_all()


@contextlib.contextmanager
def reporting_no_workers(client: "Client") -> Iterator[None]:
    """Say so, now and then, for as long as a cluster has no workers."""
    since, due = time.monotonic(), _SILENT_SECONDS

    def look() -> None:
        nonlocal since, due
        with contextlib.suppress(Exception):  # a lost scheduler is for the work itself to report
            if client.nthreads():
                since, due = time.monotonic(), _SILENT_SECONDS
            elif (waited := time.monotonic() - since) > due:
                due += _REMINDER_SECONDS
                logging.getLogger("sweep").warning(
                    "The cluster has had no workers for %d s. Waiting for some; Ctrl-C stops.", waited
                )

    with _repeating(look, _SILENT_SECONDS / 2):
        yield


@contextlib.contextmanager
def _repeating(action: Callable[[], None], seconds: float = _LOOK_SECONDS) -> Iterator[None]:
    """Call `action` at intervals, on another thread."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
