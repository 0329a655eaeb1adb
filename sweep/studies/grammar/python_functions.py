"""Python functions in place of expressions. A cube records their names and hashes, never their code."""

import inspect
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from solvers.arrays import Floats
from sweep.errors import InputError, listing, shorten, unknown
from sweep.studies.grammar.expressions import Expression
from sweep.studies.grammar.fingerprints import Fingerprint

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_registering = threading.Lock()  # cloudpickle's list of modules is global
# A function may change what it reads, as a cache or a counter does, and is still the same function.
_after_own_calls: dict[str, str] = {}  # the hash that such a function has now, by the one that it had
_watching = threading.RLock()


@dataclass(frozen=True)
class Function:
    """A user's function, or a cube's record of one, which has no `code`."""

    name: str
    arguments: tuple[str, ...]
    optional: tuple[str, ...]  # the arguments with a default, which need not be parameters
    sha256: str
    python: str  # hashes from different versions of Python cannot be compared
    code: Callable[..., object] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, code: Callable[..., object], place: str) -> "Function":
        name = str(getattr(code, "__name__", type(code).__name__))
        try:
            written = list(inspect.signature(code).parameters.values())
        except (TypeError, ValueError):
            written = None
        named = [one for one in written or () if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
        unnamed = any(one.kind is one.POSITIONAL_ONLY for one in written or ()) or (written and not named)
        if written is None or unnamed:
            raise InputError(
                f"{place}: the arguments of {name} must be named after parameters;"
                f" wrap it, as in lambda a, b: {name}(a, b)"
            )
        optional = tuple(one.name for one in named if one.default is not one.empty)
        with _watching:
            now = Fingerprint(code).digest
            digest = next((first for first, later in _after_own_calls.items() if later == now), now)
        return cls(name, tuple(one.name for one in named), optional, digest, _PYTHON, code)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Function":
        arguments, optional = (tuple(map(str, record[key])) for key in ("arguments", "optional"))
        return cls(str(record["name"]), arguments, optional, str(record["sha256"]), str(record["python"]))

    def record(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "code"}

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)}) #{self.sha256[:12]}"

    def __deepcopy__(self, memo: dict[int, object]) -> "Function":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (self.record(), None if self.code is None else self._pickled_code())

    def _pickled_code(self) -> bytes:
        """With the user's own modules in full, because a worker may lack them or hold an older copy."""
        import cloudpickle

        names = Fingerprint(self.code).own_modules - {"__main__"}
        with _registering:
            added = names & set(sys.modules) - cloudpickle.list_registry_pickle_by_value()
            for name in added:
                cloudpickle.register_pickle_by_value(sys.modules[name])
            try:
                return bytes(cloudpickle.dumps(self.code))
            except Exception as error:  # whatever the function holds decides the kind of error
                raise InputError(
                    f"the function {self.name} cannot be sent to workers ({error});"
                    " let it use only numbers, arrays and other functions, or run it on threads"
                ) from None
            finally:
                for name in added:
                    cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _unpickled(record: dict[str, Any], code: bytes | None) -> Function:
    return replace(Function.from_record(record), code=None if code is None else pickle.loads(code))


class Call(Expression):
    """A function at its place in a study. `known` maps every spelling of a usable name to that name."""

    def __init__(self, function: Function, place: str, known: Mapping[str, str]) -> None:
        self.place, self._function = place, function
        self.source = repr(function)
        self._is_pure = False  # whether a call has been seen to leave what it reads as it was
        for argument in function.arguments:
            if argument not in known and argument not in function.optional:
                error = unknown(place, f"parameter among the arguments of {function.name}", argument, known)
                raise InputError(f"{error} (arguments are named after numeric parameters)")
        self._names = {argument: known[argument] for argument in function.arguments if argument in known}
        self.names = set(self._names.values())

    @property
    def constant(self) -> None:
        return None

    def __call__(self, values: Mapping[str, object]) -> Floats:
        given = {argument: np.asarray(values[name], float) for argument, name in self._names.items()}
        shape = np.broadcast_shapes(*(array.shape for array in given.values()))
        # Copies, so that `x *= 2` harms nothing; with equal numbers of axes, so that a lost axis shows.
        result = self._call({key: np.array(array, ndmin=len(shape)) for key, array in given.items()})
        if result.shape == shape:
            return result
        fits = result.ndim == len(shape) and all(
            n in (1, full) for n, full in zip(result.shape, shape, strict=True)
        )
        if result.ndim and not fits:
            raise self._refuse(f"returned the shape {result.shape} for arguments of the shape {shape}")
        # Fewer values than cells are right if it ignores an argument, and wrong after a sum or a mean.
        for end in (0, -1) if all(shape) else ():
            cell = {key: np.array(array.flat[end], ndmin=len(shape)) for key, array in given.items()}
            if not np.allclose(self._call(cell), result.flat[end], rtol=1e-9, atol=0, equal_nan=True):
                raise self._refuse(f"combined arguments of the shape {shape} into the shape {result.shape}")
        return result

    def _refuse(self, why: str) -> InputError:
        return InputError(
            f"{self.place}: the function {self._function.name} {why};"
            " it must give one number for each element of the arrays that it is called on"
        )

    def _watched(self, code: Callable[..., object], arguments: dict[str, Floats]) -> object:
        """Call the function, and note its hash if the call itself has changed that."""
        with _watching:
            before = Fingerprint(code).digest
            try:
                return code(**arguments)
            finally:
                after, first = Fingerprint(code).digest, self._function.sha256
                self._is_pure = after == before
                if after != before and before in (first, _after_own_calls.get(first)):
                    _after_own_calls[first] = after

    def _call(self, arguments: dict[str, Floats]) -> Floats:
        name, code = self._function.name, self._function.code
        if code is None:
            raise InputError(
                f"{self.place}: this is the Python function {name}, and a cube holds no code;"
                " to solve it again, give the study that made the cube, in Python, as `study=`"
            )
        try:
            with np.errstate(all="ignore"):
                returned = code(**arguments) if self._is_pure else self._watched(code, arguments)
        except Exception as error:
            frames = [one for one in traceback.extract_tb(error.__traceback__) if one.filename != __file__][
                :1
            ]
            where = "".join(f" at {frame.filename}, line {frame.lineno}" for frame in frames)
            raise InputError(
                f"{self.place}: the function {name} raised {type(error).__name__}{where}: {error};"
                f" mend it so that it works on NumPy arrays of {listing(arguments) or 'numbers'}"
                " (np.exp for math.exp, np.where for if)"
            ) from error
        try:
            result = np.asanyarray(returned)
        except ValueError:
            result = np.asarray(None)
        if result.dtype.kind not in "fiub":
            raise self._refuse(f"returned {shorten(returned)}")
        return np.asarray(np.ma.filled(result.astype(float), np.nan))
