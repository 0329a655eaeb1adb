"""Teach numba the `operations`. A `Vector` is an LLVM vector, which becomes any processor's widest registers.

Each operation has two parts: a rule that gives the type of its result, and a function that emits its code.
"""

import inspect
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import extending, types

from solvers.compiler import define_attributes
from solvers.vectors import operations
from solvers.vectors.operations import WIDTH, State, Truths, Vector

if TYPE_CHECKING:
    from solvers.compiler import BaseContext, DataModelManager, Signature

Emit = Callable[..., ir.Value]  # takes a builder and values, and writes their code
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_ALIGNMENT = 8  # bytes; no more than that of a single float is assumed


class _VectorType(types.Type):
    def __init__(self, name: str, element: types.Type) -> None:
        self.element = element
        super().__init__(name)


_FLOATS, _TRUTHS = _VectorType("Vector", types.float64), _VectorType("Truths", types.boolean)
_FLOATS_IN_LLVM = ir.VectorType(ir.DoubleType(), WIDTH)


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: "DataModelManager", kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.element].get_value_type(), WIDTH))


def _repeated(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, WIDTH)(None))


@extending.lower_cast(types.Number, _VectorType)
@extending.lower_cast(types.Boolean, _VectorType)
def _for_every_cell(
    context: "BaseContext", builder: ir.IRBuilder, kind: types.Type, wanted: _VectorType, value: ir.Value
) -> ir.Value:
    return _repeated(builder, context.cast(builder, value, kind, wanted.element))


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), values)


def _has_vector(*kinds: types.Type | None) -> bool:
    return any(isinstance(kind, _VectorType) for kind in kinds)


# Operations that work cell by cell.


def _define(function: Callable[..., object], takes: _VectorType, gives: types.Type, emit: Emit) -> None:
    """A function of one or two arguments. Ours take plain values too; Python's own already do."""
    ours = function.__module__ == operations.__name__

    def result(a: types.Type, b: types.Type | None = None) -> types.Type | None:
        if takes in (a, b):
            return gives
        plain = gives.element if isinstance(gives, _VectorType) else gives
        return plain if ours and not _has_vector(a, b) else None

    def lowering(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", values: Sequence[ir.Value]
    ) -> ir.Value:
        wanted = takes if takes in signature.args else takes.element
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(context.cast(builder, value, kind, wanted) for value, kind in pairs))

    extending.type_callable(function)(lambda _: result)
    plain = types.Number if takes is _FLOATS else types.Boolean
    forms = [(takes,), (takes, takes), (takes, plain), (plain, takes)]
    for form in [*forms, (plain,), (plain, plain)] if ours else forms:
        extending.lower_builtin(function, *form)(lowering)


def _llvm_function(name: str) -> Emit:
    def emit(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        suffix = f"v{WIDTH}f64" if isinstance(x.type, ir.VectorType) else "f64"
        return _call(builder, f"llvm.{name}.{suffix}", x.type, x)

    return emit


def _comparison(sign: str) -> Emit:
    compare = ir.IRBuilder.fcmp_unordered if sign == "!=" else ir.IRBuilder.fcmp_ordered  # NaN != NaN
    return lambda builder, a, b: compare(builder, sign, a, b)


def _second_if(sign: str) -> Emit:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


def _count(builder: ir.IRBuilder, truths: ir.Value) -> ir.Value:
    return builder.zext(builder.ctpop(builder.bitcast(truths, ir.IntType(WIDTH))), _INT64)


_ARITHMETIC: dict[Callable[..., object], Emit] = {
    operator.add: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    operator.truediv: ir.IRBuilder.fdiv,
    operator.neg: ir.IRBuilder.fneg,
    abs: _llvm_function("fabs"),
    operations.sqrt: _llvm_function("sqrt"),
    operations.minimum: _second_if("<"),
    operations.maximum: _second_if(">"),
}
for _function, _emit in _ARITHMETIC.items():
    _define(_function, _FLOATS, _FLOATS, _emit)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _FLOATS, _TRUTHS, _comparison(_sign))
_define(operations.isnan, _FLOATS, _TRUTHS, lambda builder, x: builder.fcmp_unordered("uno", x, x))
_define(operator.and_, _TRUTHS, _TRUTHS, ir.IRBuilder.and_)
_define(operator.or_, _TRUTHS, _TRUTHS, ir.IRBuilder.or_)
_define(operator.invert, _TRUTHS, _TRUTHS, ir.IRBuilder.not_)
_define(operations.count, _TRUTHS, types.int64, _count)


def _implements(
    function: Callable[..., object], result: Callable[..., types.Type | None]
) -> Callable[[Emit], Emit]:
    """Decorates the code of a function. `result` gives its type from those of the arguments."""
    extending.type_callable(function)(lambda _: result)
    arguments = [types.Any] * len(inspect.signature(result).parameters)
    return extending.lower_builtin(function, *arguments)  # type: ignore[no-any-return]


@_implements(operations.vector, lambda x: _FLOATS)
def _vector(
    context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", values: Sequence[ir.Value]
) -> ir.Value:
    return context.cast(builder, values[0], signature.args[0], _FLOATS)


def _type_of_choice(condition: types.Type, yes: types.Type, no: types.Type) -> types.Type | None:
    if _TRUTHS in (yes, no):
        return _TRUTHS
    return _FLOATS if _has_vector(condition, yes, no) else types.float64


@_implements(operations.where, _type_of_choice)
def _where(
    context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", values: Sequence[ir.Value]
) -> ir.Value:
    condition, *choices = values
    pairs = zip(choices, signature.args[1:], strict=True)
    yes, no = (context.cast(builder, value, kind, signature.return_type) for value, kind in pairs)
    return builder.select(condition, yes, no)


@_implements(operations.shifted_bits, lambda x, offset, left, right: x)
def _shifted_bits(
    context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", values: Sequence[ir.Value]
) -> ir.Value:
    x, *numbers = values
    whole = _VectorType("Integers", types.int64) if signature.return_type == _FLOATS else types.int64
    pairs = zip(numbers, signature.args[1:], strict=True)
    offset, left, right = (context.cast(builder, value, kind, whole) for value, kind in pairs)
    bits = builder.add(builder.bitcast(x, offset.type), offset)
    return builder.bitcast(builder.lshr(builder.shl(bits, left), right), x.type)


# Memory.


def _is_packed(array: types.Type) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _vector_at(builder: ir.IRBuilder, floats: ir.Value, index: ir.Value) -> ir.Value:
    return builder.bitcast(builder.gep(floats, [index]), _FLOATS_IN_LLVM.as_pointer())


def _array_and_start(
    context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", values: Sequence[ir.Value]
) -> tuple[ir.Value, ir.Value]:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return array, context.cast(builder, values[1], signature.args[1], types.intp)


def _first_cells(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    cells = ir.VectorType(_INT64, WIDTH)(list(map(_INT64, range(WIDTH))))
    return builder.icmp_signed("<", cells, _repeated(builder, number))


@_implements(operations.load, lambda array, start: _FLOATS if _is_packed(array) else None)
def _load(
    context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", values: Sequence[ir.Value]
) -> ir.Value:
    array, start = _array_and_start(context, builder, signature, values)
    place, left = _vector_at(builder, array.data, start), builder.sub(array.nitems, start)
    with builder.if_else(builder.icmp_signed(">=", left, _INT64(WIDTH)), likely=True) as (fits, ends):
        with fits:
            whole, whole_branch = builder.load(place, align=_ALIGNMENT), builder.block
        with ends:
            last = builder.load(builder.gep(array.data, [builder.sub(array.nitems, _INT64(1))]))
            arguments = place, _INT32(_ALIGNMENT), _first_cells(builder, left), _repeated(builder, last)
            part = _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", _FLOATS_IN_LLVM, *arguments)
            part_branch = builder.block
    result = builder.phi(_FLOATS_IN_LLVM)
    result.add_incoming(whole, whole_branch)
    result.add_incoming(part, part_branch)
    return result


@_implements(operations.store, lambda array, start, value: types.void if _is_packed(array) else None)
def _store(
    context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", values: Sequence[ir.Value]
) -> ir.Value:
    array, start = _array_and_start(context, builder, signature, values)
    place, left = _vector_at(builder, array.data, start), builder.sub(array.nitems, start)
    vector = context.cast(builder, values[2], signature.args[2], _FLOATS)
    with builder.if_else(builder.icmp_signed(">=", left, _INT64(WIDTH)), likely=True) as (fits, ends):
        with fits:
            builder.store(vector, place, align=_ALIGNMENT)
        with ends:
            arguments = vector, place, _INT32(_ALIGNMENT), _first_cells(builder, left)
            _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), *arguments)
    return context.get_dummy_value()


# A `State` is the address of its first row.


class _StateType(types.Type):
    def __init__(self, state: type[State]) -> None:
        self.state = state
        super().__init__(f"{state.__module__}.{state.__name__}")


@extending.register_model(_StateType)
class _StateModel(extending.models.PrimitiveModel):
    def __init__(self, manager: "DataModelManager", kind: _StateType) -> None:
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


def _define_constructor(state: type[State]) -> None:
    @_implements(state, lambda memory, group: _StateType(state) if _is_packed(memory) else None)
    def construct(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", values: Sequence[ir.Value]
    ) -> ir.Value:
        memory, group = _array_and_start(context, builder, signature, values)
        return builder.gep(memory.data, [builder.mul(group, _INT64(state.ROWS * WIDTH))])


def _type_of_field(owner: _StateType, name: str) -> types.Type | None:
    if name not in owner.state.FIELDS:
        return None
    _, kind = owner.state.FIELDS[name]
    if kind in (Vector, Truths):
        return _FLOATS if kind == Vector else _TRUTHS
    if issubclass(kind, State):
        return _StateType(kind)
    return types.NamedUniTuple(_FLOATS, len(kind._fields), kind)


@extending.lower_getattr_generic(_StateType)
def _read_field(
    context: "BaseContext", builder: ir.IRBuilder, owner: _StateType, address: ir.Value, name: str
) -> ir.Value:
    (first, _), kind = owner.state.FIELDS[name], _type_of_field(owner, name)

    def row(number: int) -> ir.Value:
        return builder.load(_vector_at(builder, address, _INT64(number * WIDTH)), align=_ALIGNMENT)

    if kind == _FLOATS:
        return row(first)
    if kind == _TRUTHS:
        return builder.fcmp_unordered("!=", row(first), _FLOATS_IN_LLVM(None))
    if isinstance(kind, _StateType):
        return builder.gep(address, [_INT64(first * WIDTH)])
    assert isinstance(kind, types.NamedUniTuple)
    return context.make_tuple(builder, kind, [row(first + k) for k in range(len(kind))])


@extending.lower_setattr_generic(_StateType)
def _write_field(
    context: "BaseContext",
    builder: ir.IRBuilder,
    signature: "Signature",
    values: Sequence[ir.Value],
    name: str,
) -> None:
    (owner, kind), (address, value) = signature.args, values
    first, _ = owner.state.FIELDS[name]
    if kind == _FLOATS:
        rows = [value]
    elif kind == _TRUTHS:
        rows = [builder.uitofp(value, _FLOATS_IN_LLVM)]
    else:
        rows = [builder.extract_value(value, k) for k in range(len(kind))]
    for number, row in enumerate(rows, first):
        builder.store(row, _vector_at(builder, address, _INT64(number * WIDTH)), align=_ALIGNMENT)


define_attributes(_StateType, _type_of_field)
State.WHEN_DEFINED.append(_define_constructor)
