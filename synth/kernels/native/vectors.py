"""Teaches numba the operations of `lanes.py`, as LLVM vectors.

LLVM does not find these by itself: the loops are short, and their branches depend on the data. It
splits the vectors to suit any processor, and fuses a product with its sum where that can.
"""

import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from empc.synth.kernels import lanes
from empc.synth.kernels.lanes import LANES

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_DOUBLES, _INDICES = ir.VectorType(_DOUBLE, LANES), ir.VectorType(_INDEX, LANES)
_ZEROS = ir.Constant(_DOUBLES, None)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, element_bits: int) -> None:
        super().__init__(name)
        self.element_bits = element_bits


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = _DOUBLE if kind.element_bits == 64 else ir.IntType(1)
        super().__init__(manager, kind, ir.VectorType(element, LANES))


_NUMBERS, _MASK = VectorType("lanes", 64), VectorType("lane_mask", 1)
_TABLE, _MATRIX = types.float64[:, :, ::1], types.float64[:, ::1]


def _define(function: Any, given: tuple[Any, ...], result: Any, emit: Callable[..., Any]) -> None:
    """`emit(builder, *values)` writes the code. A number passes for lanes that all hold it."""

    def fits(kind: Any, wanted: Any) -> bool:
        if wanted == types.intp:
            return isinstance(kind, types.Integer)
        return bool(kind == wanted or (wanted == _NUMBERS and isinstance(kind, types.Number)))

    def typer(*kinds: Any) -> Any:
        is_ours = function.__module__ == lanes.__name__ or {*kinds} & {_NUMBERS, _MASK}
        return result if is_ours and all(map(fits, kinds, given)) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def converted(value: Any, kind: Any, wanted: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value)
            if wanted == _NUMBERS and kind != wanted:
                return _spread(builder, context.cast(builder, value, kind, types.float64))
            return context.cast(builder, value, kind, wanted)

        made = emit(builder, *map(converted, values, signature.args, given))
        return context.get_dummy_value() if result == types.none else made

    # numba binds the arguments to the typer's parameters, so it must have just as many.
    typers = (
        lambda a: typer(a),
        lambda a, b: typer(a, b),
        lambda a, b, c: typer(a, b, c),
        lambda a, b, c, d: typer(a, b, c, d),
    )
    type_callable(function)(lambda _: typers[len(given) - 1])
    if function.__module__ == lanes.__name__:
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return
    lower_builtin(function, *[VectorType] * len(given))(lower)
    if given == (_NUMBERS, _NUMBERS):
        lower_builtin(function, VectorType, types.Number)(lower)
        lower_builtin(function, types.Number, VectorType)(lower)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_ZEROS, value, _INDEX(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(first, first, everywhere)


def _place(builder: Any, table: Any, i: Any, k: Any) -> Any:
    cell = builder.add(builder.mul(i, builder.extract_value(table.shape, 1)), k)
    first = builder.gep(table.data, [builder.mul(cell, _INDEX(LANES))])
    return builder.bitcast(first, _DOUBLES.as_pointer())


def _gather(builder: Any, matrix: Any, rows: Any, column: Any) -> Any:
    # Lanes with a negative row read row 0, or in a matrix without rows, a spare number.
    height, width = cgutils.unpack_tuple(builder, matrix.shape)
    has_rows = builder.icmp_signed(">", height, _INDEX(0))
    spare = cgutils.alloca_once_value(builder, _DOUBLE(0))
    top = builder.select(has_rows, builder.gep(matrix.data, [column]), spare)
    is_row = builder.fcmp_ordered(">=", rows, _ZEROS)
    numbers, found = builder.fptosi(builder.select(is_row, rows, _ZEROS), _INDICES), _ZEROS
    for lane in map(_INDEX, range(LANES)):
        entry = builder.gep(top, [builder.mul(builder.extract_element(numbers, lane), width)])
        found = builder.insert_element(found, builder.load(entry), lane)
    return builder.select(is_row, found, _ZEROS)


def _magnitude(builder: Any, numbers: Any) -> Any:
    unsigned = builder.and_(builder.bitcast(numbers, _INDICES), _INDICES([2**63 - 1] * LANES))
    return builder.bitcast(unsigned, _DOUBLES)


def _any_of(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


@cache
def define_lanes() -> None:
    """Registers all the operations with numba."""
    pair, cell, build = (_NUMBERS, _NUMBERS), (_TABLE, types.intp, types.intp), ir.IRBuilder
    for name, emit in {"add": build.fadd, "sub": build.fsub, "mul": build.fmul}.items():
        _define(getattr(operator, name), pair, _NUMBERS, partial(emit, flags=["contract"]))
    _define(operator.truediv, pair, _NUMBERS, build.fdiv)
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "eq": "=="}.items():
        _define(getattr(operator, name), pair, _MASK, _comparison(sign))
    _define(operator.and_, (_MASK, _MASK), _MASK, build.and_)
    _define(operator.or_, (_MASK, _MASK), _MASK, build.or_)
    _define(operator.invert, (_MASK,), _MASK, build.not_)
    _define(lanes.spread, (_NUMBERS,), _NUMBERS, lambda _, value: value)
    _define(lanes.load, cell, _NUMBERS, lambda b, *at: b.load(_place(b, *at), align=8))
    _define(
        lanes.store,
        (*cell, _NUMBERS),
        types.none,
        lambda b, table, i, k, value: b.store(value, _place(b, table, i, k), align=8),
    )
    _define(lanes.gather, (_MATRIX, _NUMBERS, types.intp), _NUMBERS, _gather)
    _define(lanes.where, (_MASK, *pair), _NUMBERS, build.select)
    _define(lanes.magnitude, (_NUMBERS,), _NUMBERS, _magnitude)
    _define(lanes.any_of, (_MASK,), types.boolean, _any_of)
