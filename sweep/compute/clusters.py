"""Connect to a dask scheduler, or start a cluster through a batch system."""

import contextlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweep.errors import InputError, RunError, unknown
from sweep.files.text import read_toml

SYSTEMS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address, timeout=15, set_as_default=False)
    except OSError:
        raise RunError(
            f"no scheduler answers at {address}; check the address, and that it is running"
        ) from None
    except (ValueError, RuntimeError) as error:
        raise InputError(f"--scheduler {address}: {error}; write it as tcp://HOST:PORT") from None
    with client:
        yield client


def read_cluster_file(path: Path) -> tuple[Any, int, dict[str, Any]]:
    """The cluster's class, its number of jobs and its arguments."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            "--cluster needs dask-jobqueue; install it with: pip install dask-jobqueue"
        ) from None
    options = read_toml(path)
    system, jobs = str(options.pop("type", "")).lower(), options.pop("jobs", 1)
    if system not in SYSTEMS:
        raise unknown(f"{path}: type", "batch system", system, SYSTEMS)
    if type(jobs) is not int or not 1 <= jobs <= 100_000:
        raise InputError(f"{path}: `jobs` must be a whole number from 1 to 100000")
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
        raise unknown(str(path), "key", strange[0], sorted({*known, "host", "type", "jobs"}))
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
    return kind, jobs, {"processes": 1, **options, "scheduler_options": scheduler}


@contextlib.contextmanager
def started(path: Path) -> Iterator[Any]:
    from distributed import Client

    kind, jobs, options = read_cluster_file(path)
    try:
        cluster = kind(**options)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: {error}") from None
    with cluster, Client(cluster, set_as_default=False) as client:
        try:
            cluster.sync(_submit, cluster, jobs)
        except (RuntimeError, OSError) as error:
            raise RunError(f"the batch system did not take the jobs of {path}: {error}") from None
        yield client


async def _submit(cluster: Any, jobs: int) -> None:
    cluster.scale(jobs=jobs)
    await cluster  # or a refusal would only be logged, and the run would wait for ever
