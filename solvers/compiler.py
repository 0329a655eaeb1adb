"""numba, with a disk cache that cannot go stale and never stops a run."""

import contextlib
import functools
import hashlib
import logging
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume away NaN and infinity, which are results here. Compiled code allocates
# nothing, so it needs no reference counts, which would slow every view of an array.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_announced = threading.Event()


@functools.cache
def source_hash() -> str:
    """Identifies this version of the solvers."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


class _ForgivingCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None and not _announced.is_set():
            _announced.set()
            logging.getLogger("solvers").info("Compiling the solver for this machine; later runs skip this.")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk only costs another compilation
            super().save_overload(sig, data)


def summing(function: Function) -> Function:
    """Like `compiled`, for loops whose sums may be taken in any order, and so side by side."""
    return _cached(function, _OPTIONS | {"fastmath": {"contract", "reassoc"}})


def compiled(function: Function) -> Function:
    """Compile an entry point on its first call, and keep the result on disk."""
    return _cached(function, _OPTIONS)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    dispatcher = numba.njit(**options)(function)
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    root = chosen or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    # numba notices changes to the function's own file only, so the folder is named after all of them.
    numba.config.CACHE_DIR = os.path.join(root, "spreadsweep", source_hash())  # type: ignore[attr-defined]
    try:
        with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
            dispatcher._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = chosen  # type: ignore[attr-defined]
    return cast(Function, dispatcher)


def internal(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inlined(function: Function) -> Function:
    """Like `internal`, and merged into its caller."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))
