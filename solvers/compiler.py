"""numba, with a disk cache that cannot give the wrong code and never stops a run.

numba's own cache keeps an index beside numbered files, and never checks that a file belongs to its entry,
so a full disk or two processes can pair a signature with another's code. Here there is no index: each file
begins with a hash of what it was compiled for and of its contents, and is used only if that hash is right.

All of numba's private names that we use are in this file. Without those of the cache, every process compiles
for itself; without the one that vectors need, a message says what to do.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba import extending

try:
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.cpu import CPUTargetOptions
    from numba.core.serialize import dumps

    _HAS_INTERNALS = True
except ImportError:
    NullCache, _HAS_INTERNALS = object, False  # type: ignore[assignment, misc]

if TYPE_CHECKING:  # for annotations here and in `vectors.machine_code`
    from numba.core.base import BaseContext as BaseContext
    from numba.core.datamodel import DataModelManager as DataModelManager
    from numba.core.typing import Signature as Signature

Function = TypeVar("Function", bound=Callable[..., Any])
COMPILING = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of some undocumented options that this numba has. They only save time."""
    return {name: on for name, on in options.items() if _HAS_INTERNALS and hasattr(CPUTargetOptions, name)}


# Full fastmath would assume away NaN and infinity, which are results here. Compiled code allocates
# nothing, so it needs no reference counts, which would slow every view of an array.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS |= _if_known(_nrt=False, no_cfunc_wrapper=True)
_INTERNAL: dict[str, Any] = _OPTIONS | _if_known(no_cpython_wrapper=True)
_CODE_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")  # of numba.config
_SEAL_BYTES = hashlib.sha256().digest_size
_announced = threading.Event()


@functools.cache
def source_hash() -> str:
    """Identifies this version of the solvers."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _cache_folder() -> Path:
    """The user's cache, or the package's own where that cannot be made, as on a node without a home."""
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = Path(os.path.expanduser(root), "spreadsweep", source_hash())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        folder = Path(__file__).with_name("__pycache__") / source_hash()
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def _seal(identity: str, contents: bytes) -> bytes:
    return hashlib.sha256(identity.encode() + b"\0" + contents).digest()


class _SealedCache(NullCache):
    """The compiled forms of one function, a file for each. numba calls the two public methods."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def _identity(self, signature: Any, codegen: Any) -> str:
        """Everything that the machine code depends on."""
        function = self._function
        options = {name: sorted(v) if isinstance(v, set) else v for name, v in self._options.items()}
        facts = {
            "function": (function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            "sources": (source_hash(), function.__code__.co_code.hex()),
            "signature": str(signature),
            "options": (options, [repr(getattr(numba.config, name, None)) for name in _CODE_SETTINGS]),
            "processor": codegen.magic_tuple(),  # the system, the model and its instruction sets
            "python": (sys.version, getattr(sys, "abiflags", "")),
            "libraries": (numba.__version__, llvmlite.__version__, np.__version__),
        }
        return repr(facts)

    def _path(self, identity: str) -> Path:
        name = hashlib.sha256(identity.encode()).hexdigest()[:32]
        return _cache_folder() / f"{self._function.__name__}-{name}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):  # whatever goes wrong, compiling is the remedy
            target_context.refresh()
            identity = self._identity(sig, target_context.codegen())
            stored = self._path(identity).read_bytes()
            seal, contents = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
            if seal == _seal(identity, contents):
                signature, code = pickle.loads(contents)
                if signature == sig:  # two types can print alike
                    return CompileResult._rebuild(target_context, *code)
        if not _announced.is_set():
            _announced.set()
            logging.getLogger("solvers").info(
                "Compiling what this model needs of the solver; later runs reuse it."
            )
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk only costs another compilation
            if data.library.has_dynamic_globals:  # addresses that hold only in this process
                return
            identity, contents = self._identity(sig, data.codegen), dumps((sig, data._reduce()))
            path = self._path(identity)
            partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
            try:
                partial.write_bytes(_seal(identity, contents) + contents)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)


def summing(function: Function) -> Function:
    """Like `compiled`, for loops whose sums may be taken in any order, and so side by side."""
    return _cached(function, _OPTIONS | {"fastmath": {"contract", "reassoc"}})


def compiled(function: Function) -> Function:
    """Compile an entry point on its first call, and keep the result on disk."""
    return _cached(function, _OPTIONS)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    dispatcher = numba.njit(**options)(function)
    if (
        COMPILING and _HAS_INTERNALS and function.__closure__ is None
    ):  # captured values are no part of the identity
        dispatcher._cache = _SealedCache(function, options)
    return cast(Function, dispatcher)


def internal(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inlined(function: Function) -> Function:
    """Like `internal`, and merged into its caller."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def define_attributes(owner: type, type_of: Callable[[Any, str], Any]) -> None:
    """Tell numba the type of any attribute of the numba type `owner`."""
    try:
        from numba.core.typing.templates import AttributeTemplate
    except ImportError as error:
        raise ImportError(
            f"numba {numba.__version__} cannot compile this version of spreadsweep; update spreadsweep,"
            " install numba 0.68, or set NUMBA_DISABLE_JIT=1 to run slowly without compiling"
        ) from error

    class Attributes(AttributeTemplate):
        key = owner

        def generic_resolve(self, kind: object, name: str) -> Any:  # type: ignore[override]
            return type_of(kind, name)

    extending.infer_getattr(Attributes)
