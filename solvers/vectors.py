"""A numba type for LANES floats that are computed side by side, so that one instruction serves many cells.

Left to itself, the compiler vectorises a loop with many conditions only now and then, and it runs ten times
slower when it does not. A `Vector` is an LLVM vector, which becomes the widest registers of any processor.
It takes arithmetic, comparisons, `abs`, `min` and `max`, mixed freely with plain numbers. Comparisons give
a `Truths`, which takes `&`, `|` and `~`, and `where` stands in for `if`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32

Vector = Any  # in compiled code only; a plain float may stand in for one
Truths = Any


class _Lanes(types.Type):
    def __init__(self, name: str, element: Any) -> None:
        self.element = element
        super().__init__(name)


_FLOATS, _TRUTHS = _Lanes("Vector", types.float64), _Lanes("Truths", types.boolean)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.element].get_value_type(), LANES))


def _widened(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """A value as the type `wanted`. A plain one goes into every lane."""
    if isinstance(kind, _Lanes) or not isinstance(wanted, _Lanes):
        return context.cast(builder, value, kind, wanted)
    empty, zero = context.get_value_type(wanted)(ir.Undefined), ir.IntType(32)(0)
    first = builder.insert_element(empty, context.cast(builder, value, kind, wanted.element), zero)
    return builder.shuffle_vector(first, empty, ir.VectorType(zero.type, LANES)(None))


def _define(function: Any, takes: _Lanes, gives: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a function of one or two arguments, at least one of which has lanes."""

    @type_callable(function)
    def typing(_: Any) -> Any:
        return lambda a, b=None: gives if takes in (a, b) else None

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widened(context, builder, value, kind, takes) for value, kind in pairs))

    plain = types.Number if takes is _FLOATS else types.Boolean
    for kinds in ((takes,), (takes, takes), (takes, plain), (plain, takes)):
        lower_builtin(function, *kinds)(lowering)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(a.type, [a.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{LANES}f64"), [a])

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(
        sign, a, b
    )


def _count(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.ctpop(builder.bitcast(truths, ir.IntType(LANES))), ir.IntType(64))


def _define_operations() -> None:
    code = ir.IRBuilder
    arithmetic: dict[Any, Any] = {
        operator.add: code.fadd,
        operator.sub: code.fsub,
        operator.mul: code.fmul,
        operator.truediv: code.fdiv,
        operator.neg: code.fneg,
        abs: _llvm("llvm.fabs"),
        math.sqrt: _llvm("llvm.sqrt"),
        # As in Python, a NaN in second place is passed over.
        min: lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a),
        max: lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a),
    }
    for function, emit in arithmetic.items():
        _define(function, _FLOATS, _FLOATS, emit)
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
        _define(getattr(operator, name), _FLOATS, _TRUTHS, _comparison(sign))
    _define(math.isnan, _FLOATS, _TRUTHS, lambda builder, a: builder.fcmp_unordered("uno", a, a))
    _define(operator.and_, _TRUTHS, _TRUTHS, code.and_)
    _define(operator.or_, _TRUTHS, _TRUTHS, code.or_)
    _define(operator.invert, _TRUTHS, _TRUTHS, code.not_)
    _define(sum, _TRUTHS, types.int64, _count)


_define_operations()


def _intrinsic(typing: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(typing)  # type: ignore[no-any-return]


@_intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no`, lane by lane."""
    kinds = (condition, yes, no)
    result = _FLOATS if any(isinstance(kind, _Lanes) for kind in kinds) else types.float64
    result = _TRUTHS if _TRUTHS in (yes, no) else result

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        choices = (_widened(context, builder, values[k], kinds[k], result) for k in (1, 2))
        return builder.select(values[0], *choices)

    return result(*kinds), emit


@_intrinsic
def shifted_bits(_: Any, x: Any, offset: Any, left: Any, right: Any) -> Any:
    """The float whose bits are ((those of x) + offset) << left >> right."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = _Lanes("Integers", types.int64) if x is _FLOATS else types.int64
        added, up, down = (_widened(context, builder, values[k], signature.args[k], whole) for k in (1, 2, 3))
        bits = builder.add(builder.bitcast(values[0], added.type), added)
        return builder.bitcast(builder.lshr(builder.shl(bits, up), down), values[0].type)

    return x(x, offset, left, right), emit


def _lanes_at(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    return builder.bitcast(first, context.get_value_type(_FLOATS).as_pointer())


def _is_packed(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The LANES values from a flat position on. Nothing checks that they exist."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_lanes_at(context, builder, array, *values), align=8)

    return (_FLOATS(array, types.intp), emit) if _is_packed(array) else None


@_intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        place = _lanes_at(context, builder, array, *values[:2])
        builder.store(_widened(context, builder, values[2], value, _FLOATS), place, align=8)

    return (types.void(array, types.intp, value), emit) if _is_packed(array) else None
