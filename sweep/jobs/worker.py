"""What a cluster's workers run, and the check that they have the same code as the caller."""

import ctypes
import functools
import os
import pickle
import platform
import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from sweep.errors import InputError, Remark, collected_warnings, listing
from sweep.jobs.job import Job
from sweep.jobs.on_threads import library_threads
from sweep.versions import code_version

if TYPE_CHECKING:
    from distributed import Client

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_unpacking = threading.Lock()


class Report(NamedTuple):
    """What a task sends back."""

    results: list[bytes]  # pickled, so that their size is known and dask does not look inside
    warnings: list[Remark]
    seconds: float


def run_task(packed: bytes, version: str, numbers: Sequence[int]) -> Report:
    if code_version() != version:  # a worker may have joined after the check
        from distributed import get_worker

        raise _mismatch([f"{get_worker().name} has {code_version()}"], version)
    with _unpacking:
        job = _unpack(packed)
    began = time.perf_counter()
    with collected_warnings() as warnings:
        results = [pickle.dumps(job(number), pickle.HIGHEST_PROTOCOL) for number in numbers]
    return Report(results, warnings, time.perf_counter() - began)


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Job[object]:
    library_threads().limit(limits=1)
    _reuse_freed_memory()
    job: Job[object] = pickle.loads(packed)
    return job


def _reuse_freed_memory() -> None:
    """Give glibc the limits that it would reach by itself, were it not for dask's nanny.

    The nanny sets MALLOC_TRIM_THRESHOLD_, after which every temporary array is fetched from the system anew.
    That takes twice as long as the solving.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**26)


def check_versions(client: "Client") -> None:
    def installed() -> str:  # nested, so it is sent whole and also runs where this package is missing
        try:
            import sweep.versions

            return sweep.versions.code_version()
        except Exception:
            return "no usable spreadsweep"

    found = client.run(installed, on_error="ignore")
    if others := {address: version for address, version in found.items() if version != code_version()}:
        names = client.run(lambda dask_worker: str(dask_worker.name), workers=list(others), on_error="ignore")
        raise _mismatch(
            [f"{names.get(address, address)} has {version}" for address, version in others.items()],
            code_version(),
        )


def _mismatch(workers: list[str], version: str) -> InputError:
    return InputError(
        f"worker {listing(workers)}, but this run needs spreadsweep {version};"
        " install the same version everywhere"
    )
