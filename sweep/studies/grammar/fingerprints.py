"""A hash of what a Python function computes: its code, and the values and helpers that it reads.

Where the function stands in its file, and comments, do not count. Installed libraries count by name only.
"""

import dis
import functools
import hashlib
import logging
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np

_DEEPEST = 60  # levels of objects within objects; far more than a fitted model has


@functools.cache
def is_installed(module_name: str | None) -> bool:
    """Whether a module is part of Python or of an installed package, and so not the user's own code."""
    if (module_name or "").partition(".")[0] in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module_name or ""), "__file__", None)
    if file is None or module_name == "__main__":
        return False
    path = Path(file)
    in_packages = bool({"site-packages", "dist-packages"} & set(path.parts))
    return in_packages or path.is_relative_to(sysconfig.get_path("stdlib"))


class Fingerprint:
    """`digest` is the hash, and `own_modules` are the user's modules that the function draws on."""

    def __init__(self, function: object) -> None:
        self._hash = hashlib.sha256()
        self._open: list[object] = []  # the objects being hashed, to stop at circles
        self._names: list[str] = []  # the names in the code being hashed, which may be a module's attributes
        self.own_modules: set[str] = set()
        self._add(function)
        self.digest = self._hash.hexdigest()

    def _write(self, *parts: object) -> None:
        self._hash.update(repr(parts).encode())

    def _add(self, value: object) -> None:
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic | np.dtype):
            self._write(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._write(value.dtype.str, value.shape)
            self._hash.update(value.tobytes())
        elif len(self._open) < _DEEPEST and not any(value is other for other in self._open):
            self._open.append(value)
            self._write(type(value).__qualname__)
            for part in self._parts(value):
                self._add(part)
            self._write("end")
            self._open.pop()

    def _parts(self, value: object) -> Iterator[object]:
        if isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(Fingerprint(item).digest for item in value)
        elif isinstance(value, dict):
            yield from (item for pair in value.items() for item in pair)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, staticmethod | classmethod):
            yield value.__func__
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, ModuleType):
            yield value.__name__
            if self._is_own(value.__name__):
                yield {name: vars(value)[name] for name in self._names if name in vars(value)}
        elif isinstance(value, type):
            yield value.__qualname__
            if self._is_own(value.__module__):
                yield value.__bases__
                yield {name: item for name, item in vars(value).items() if _is_behaviour(name, item)}
        elif hasattr(value, "__wrapped__"):  # such as a cached or a compiled function
            yield value.__wrapped__
        elif isinstance(value, np.vectorize):
            yield value.pyfunc
        else:
            yield from _state(value)

    def _is_own(self, module_name: str) -> bool:
        if is_installed(module_name):
            return False
        self.own_modules.add(module_name)
        return True

    def _function_parts(self, function: FunctionType) -> Iterator[object]:
        outer_names, codes = self._names, list(_nested(function.__code__))
        self._names = [name for code in codes for name in code.co_names]
        if self._is_own(function.__globals__.get("__name__", "")):
            yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
            read = (step.argval for code in codes for step in dis.get_instructions(code) if _is_global(step))
            yield {name: function.__globals__[name] for name in read if name in function.__globals__}
        else:
            yield function.__qualname__
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # a variable that is not assigned yet
                yield None
        self._names = outer_names


def _is_global(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_GLOBAL", "LOAD_NAME")


def _is_behaviour(name: str, item: object) -> bool:
    """A class's methods and constants, without what Python notes about it, such as its first line."""
    return isinstance(item, FunctionType) or not (name.startswith("__") or name == "_abc_impl")


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _state(value: object) -> Iterator[object]:
    """What any other object, such as a fitted spline, is made of."""
    if isinstance(value, np.random.RandomState | logging.Logger):
        return  # SciPy's distributions carry the global generator, which differs in every session
    if hasattr(value, "to_numpy") and hasattr(value, "axes"):  # pandas, whose pickles hold its caches
        yield from (value.to_numpy().tolist(), [axis.tolist() for axis in value.axes])
        return
    if isinstance(variables := getattr(value, "variables", None), Mapping) or hasattr(value, "coords"):
        variables = variables or {"": value, **value.coords}  # type: ignore[attr-defined]
        yield {name: (one.dims, np.asarray(one)) for name, one in variables.items()}  # xarray
        return
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # it cannot be copied, like a file or a ufunc, so all that it has is a name
        yield getattr(value, "__name__", None)
        return
    yield type(value)
    for part in [reduced] if isinstance(reduced, str) else reduced[1:]:
        yield list(part) if isinstance(part, Iterator) else part
