"""What each operation on vectors means, in plain NumPy. Here, unlike in compiled code, bounds are checked."""

import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import numpy as np

from solvers.arrays import Floats

WIDTH = 32  # four of the widest registers: enough independent work to hide the delay of each instruction
_CACHE_LINE = 64  # bytes; vectors load fastest from the start of one

# One value per cell of a group. A plain number or truth value may stand in for either.
Vector = Annotated[Any, "floats"]
Truths = Annotated[Any, "truth values"]


def vector(x: float) -> Vector:
    """The same value for every cell. Only the fields of a named tuple need to be told so."""
    return np.full(WIDTH, x, float)


def where(condition: Truths, yes: Vector, no: Vector) -> Vector:
    """`yes if condition else no`, cell by cell. Both are computed."""
    chosen: Any = np.where(condition, yes, no)
    return chosen[()]  # a plain number stays one


def minimum(a: Vector, b: Vector) -> Vector:
    """As in Python's `min`, a NaN in second place is passed over."""
    return where(b < a, b, a)


def maximum(a: Vector, b: Vector) -> Vector:
    """As in Python's `max`, a NaN in second place is passed over."""
    return where(b > a, b, a)


def sqrt(x: Vector) -> Vector:
    return np.sqrt(x)


def isnan(x: Vector) -> Truths:
    return np.isnan(x)


def count(truths: Truths) -> int:
    return int(np.count_nonzero(truths))


def shifted_bits(x: Vector, offset: int, left: int, right: int) -> Vector:
    """The float whose bits are ((those of x) + offset) << left >> right."""
    bits = np.add(np.asarray(x, np.float64).view(np.uint64), np.uint64(offset % 2**64))
    return (bits << np.uint64(left) >> np.uint64(right)).view(np.float64)


def load(array: Floats, start: int) -> Vector:
    """The WIDTH values from a flat position on. Where the array ends first, its last value is repeated."""
    values = _from(array, start)
    return np.append(values, np.full(WIDTH - values.size, values[-1]))


def store(array: Floats, start: int, value: Vector) -> None:
    """The reverse of `load`. What does not fit is dropped."""
    values = _from(array, start)
    values[:] = np.broadcast_to(value, WIDTH)[: values.size]


def aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array whose rows each start a cache line. Its last axis is lengthened as that needs."""
    per_line = _CACHE_LINE // 8
    shape = *shape[:-1], per_line * math.ceil(shape[-1] / per_line)
    memory = np.empty(math.prod(shape) + per_line)
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE // 8
    return memory[start : start + math.prod(shape)].reshape(shape)


def _from(array: Floats, start: int) -> Floats:
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        raise TypeError("vectors need a contiguous array of 64-bit floats")
    if not 0 <= start < array.size:
        raise IndexError(f"there is no position {start} in an array of size {array.size}")
    return array.reshape(-1)[start : start + WIDTH]


class State:
    """Named vectors that lie side by side in an array, to be read and assigned as attributes.

    A field is a `Vector`, `Truths`, a named tuple of vectors, or another `State`:

        class Bracket(State):
            low: Vector
            high: Vector

        memory = Bracket.allocate(groups)  # in Python
        bracket = Bracket(memory, group)  # in compiled code
        bracket.low = where(too_low, x, bracket.low)
    """

    FIELDS: ClassVar[dict[str, tuple[int, Any]]]  # each one's first row of WIDTH values, and its type
    ROWS: ClassVar[int]
    WHEN_DEFINED: ClassVar[list[Callable[[type["State"]], None]]] = []  # where the compiler learns of each
    _rows: Floats

    def __init_subclass__(cls) -> None:
        cls.FIELDS, cls.ROWS = {}, 0
        for name, kind in inspect.get_annotations(cls, eval_str=True).items():
            cls.FIELDS[name] = cls.ROWS, kind
            cls.ROWS += _rows_of(kind)
        for teach in cls.WHEN_DEFINED:
            teach(cls)

    @classmethod
    def allocate(cls, groups: int = 1) -> Floats:
        """Memory for so many states, not yet filled. Its axes are group, row and cell."""
        return aligned((groups, cls.ROWS, WIDTH))

    @classmethod
    def row(cls, name: str) -> int:
        """Where a field is in that memory."""
        return cls.FIELDS[name][0]

    def __init__(self, memory: Floats, group: int) -> None:
        if group < 0 or memory.shape[1:] != (self.ROWS, WIDTH):
            raise IndexError(f"this is not the memory of {type(self).__name__} number {group}")
        vars(self)["_rows"] = memory[group]

    def _field(self, name: str) -> tuple[Floats, Any]:
        if name not in self.FIELDS:
            raise AttributeError(f"{type(self).__name__} has no field `{name}`")
        first, kind = self.FIELDS[name]
        return self._rows[first : first + _rows_of(kind)], kind

    def __getattr__(self, name: str) -> Any:
        rows, kind = self._field(name)
        if kind == Vector:
            return rows[0].copy()
        if kind == Truths:
            return rows[0] != 0
        return kind(rows[None], 0) if issubclass(kind, State) else kind(*rows.copy())

    def __setattr__(self, name: str, value: Any) -> None:
        rows, kind = self._field(name)
        for row, part in zip(rows, [value] if kind in (Vector, Truths) else value, strict=True):
            row[:] = part

    def __dir__(self) -> list[str]:
        """For debuggers."""
        return list(self.FIELDS)

    def __repr__(self) -> str:
        """The fields of the group's first cell."""
        firsts = (f"{name}={self._field(name)[0][:, 0].squeeze()}" for name in self.FIELDS)
        return f"{type(self).__name__}({', '.join(firsts)}; and {WIDTH - 1} more cells)"


def _rows_of(kind: Any) -> int:
    if kind in (Vector, Truths):
        return 1
    return kind.ROWS if issubclass(kind, State) else len(kind._fields)
