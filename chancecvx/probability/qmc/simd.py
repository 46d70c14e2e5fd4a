"""A numba type of 64 float32 lanes that lives in vector registers.

Loop vectorisation is at the compiler's mercy; arithmetic on ``Lanes`` always becomes vector
instructions, of whatever width the processor has. Scalars broadcast.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 64
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_FUSE = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _INTEGERS(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, arguments, **flags)


def _lanewise(emit: Callable[..., Any], *operands: Any, result: Any = _LANES) -> Any:
    """What ``intrinsic`` wants for ``emit(builder, *vectors)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value
            if kind == _LANES
            else _repeat(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return result(*operands), generate


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [builder.mul(row, row.type(WIDTH))]), vector.as_pointer()
    )


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda ops, x, y: getattr(ops, instruction)(x, y, flags=_FUSE), a, b)

    def choose(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if _LANES in (a, b) else None

    overload(symbol)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """One row of a C-ordered float32 array of ``WIDTH`` columns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, array, values[0], values[1], _FLOATS), align=4)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _row(context, builder, array, values[0], values[1], _FLOATS)
        builder.store(values[2], address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


@intrinsic
def load_shifted(_: Any, array: Any, row: Any, shift: Any) -> Any:
    """One row of a 32-bit integer array, XORed with ``shift`` and read as signed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.load(_row(context, builder, array, values[0], values[1], _INTEGERS), align=4)
        return builder.sitofp(builder.xor(bits, _repeat(builder, values[2])), _FLOATS)

    return _LANES(array, types.intp, types.uint32), generate


@intrinsic
def full(_: Any, value: Any) -> Any:
    return _lanewise(lambda builder, x: x, value)


@intrinsic
def where_above(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """``yes`` in the lanes where ``a > b``, and ``no`` in the rest."""
    return _lanewise(
        lambda builder, a, b, yes, no: builder.select(builder.fcmp_ordered(">", a, b), yes, no),
        *(a, b, yes, no),
    )


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "sqrt", _FLOATS, x), value)


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "fabs", _FLOATS, x), value)


@intrinsic
def floor(_: Any, value: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "floor", _FLOATS, x), value)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, x: Any) -> Any:
        zero = ir.FloatType()(0)
        return _call(builder, "vector.reduce.fadd", zero.type, zero, x, fastmath=("reassoc",))

    return _lanewise(emit, value, result=types.float32)


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    """``2 ** exponent`` for whole exponents from -126 to 127."""

    def emit(builder: Any, x: Any) -> Any:
        biased = builder.add(builder.fptosi(x, _INTEGERS), _INTEGERS([127] * WIDTH))
        return builder.bitcast(builder.shl(biased, _INTEGERS([23] * WIDTH)), _FLOATS)

    return _lanewise(emit, exponent)


@intrinsic
def exponent_of(_: Any, value: Any) -> Any:
    """``floor(log2(value))`` for positive values."""

    def emit(builder: Any, x: Any) -> Any:
        biased = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([23] * WIDTH))
        return builder.sitofp(builder.sub(biased, _INTEGERS([127] * WIDTH)), _FLOATS)

    return _lanewise(emit, value)
