"""Every name of xarray and dask that we use and that they may rename. Each is looked up only when needed."""

import os
import pkgutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from sweep.errors import RunError

_LOCK = "xarray.backends.netCDF4_:NETCDF4_PYTHON_LOCK"
_INDEXING = "xarray.core.indexing"
_CORES = "dask.system:CPU_COUNT"


def _of_xarray(name: str) -> Any:
    """Without these, a file could be read unchecked or by two threads at once. So there is no other way."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        raise RunError(
            f"spreadsweep reads and writes files with {name.replace(':', '.')}, which this version of xarray"
            " lacks; upgrade spreadsweep, or install an earlier xarray"
        ) from None


def netcdf_lock() -> AbstractContextManager[object]:
    """The lock under which xarray calls the netCDF library, which crashes on two threads at once."""
    return _of_xarray(_LOCK)


def lazily_indexed(array: object) -> Any:
    """An `xarray.backends.BackendArray` as the data of a variable, read only when its values are used."""
    lazy = _of_xarray(f"{_INDEXING}:LazilyIndexedArray")(array)
    return _of_xarray(f"{_INDEXING}:CopyOnWriteArray")(lazy)


def read_indexed(key: object, shape: tuple[int, ...], read: Callable[[Any], object]) -> Any:
    """Answer xarray's `key` with `read`, which takes a number, a slice or an array for each dimension."""
    outer = _of_xarray(f"{_INDEXING}:IndexingSupport.OUTER")
    return _of_xarray(f"{_INDEXING}:explicit_indexing_adapter")(key, shape, outer, read)


def usable_cores() -> int:
    """dask's count heeds the limits of a container. Without it, there may be more threads than can run."""
    try:
        return int(pkgutil.resolve_name(_CORES))
    except (ImportError, AttributeError):
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
