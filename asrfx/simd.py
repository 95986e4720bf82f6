"""Sixteen float32 lanes as one value inside kernels.

The compiler's own vectoriser does not keep several accumulators in registers, and leaves `exp`
and `log` scalar. These operations are portable LLVM vector instructions, which it maps to
whatever the processor has (two AVX2 registers, one of AVX-512, four of NEON).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 16

# Kernels call these without their first argument, and get the value that they describe.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _floats(value: float) -> ir.Constant:
    return ir.Constant(_FLOATS, [value] * LANES)


def _integers(value: int) -> ir.Constant:
    return ir.Constant(_INTEGERS, [value] * LANES)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _is_packed_float32(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
    return builder.call(function, [a, b, c])


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    value = _floats(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = _fma(builder, value, x, _floats(coefficient))
    return value


def _lanewise(emit: Callable[..., Any], arity: int) -> Any:
    signature = _lanes(*[_lanes] * arity)
    return signature, lambda context, builder, _, values: emit(builder, *values)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return `array.flat[index : index + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *values), align=4)

    return (_lanes(array, types.intp), emit) if _is_packed_float32(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write to `array.flat[index : index + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args[0], *values[:2])
        builder.store(values[2], address, align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _lanes), emit) if _is_packed_float32(array) else None


@intrinsic
def transpose(typing: Any, source: Any, start: Any, stride: Any, target: Any, index: Any) -> Any:
    """Set `target.flat[index + i * LANES + lane]` to `source.flat[start + lane * stride + i]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def address(at: int, step: Any, n: int, column: int = 0) -> Any:
            offset = builder.add(builder.mul(step, step.type(n)), step.type(column))
            offset = builder.add(values[at + 1], offset)
            return _address(context, builder, signature.args[at], values[at], offset)

        def shuffled(a: Any, b: Any, picks: Sequence[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), list(picks))
            return builder.shuffle_vector(a, b, mask)

        def fours(rows: range, column: int) -> Any:
            """Four values of each row, end to end."""
            if len(rows) == 1:
                four = ir.VectorType(ir.FloatType(), 4).as_pointer()
                at = builder.bitcast(address(0, values[2], rows[0], column), four)
                return builder.load(at, align=4)
            halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
            first, second = (fours(half, column) for half in halves)
            return shuffled(first, second, range(4 * len(rows)))

        # Shuffles that cross groups of four lanes are slow, so the loads do that part.
        low = [i // 4 * 4 + i % 4 // 2 + i % 2 * LANES for i in range(LANES)]
        masks = low, [i + 2 for i in low]
        for column in range(0, LANES, 4):
            rows = [fours(range(n, LANES, 4), column) for n in range(4)]
            for _ in range(2):  # two perfect shuffles transpose each 4 × 4 square
                rows = [shuffled(rows[n], rows[n + 2], mask) for n in (0, 1) for mask in masks]
            for n, row in enumerate(rows, column):
                builder.store(row, address(3, values[2].type(LANES), n), align=4)
        return context.get_dummy_value()

    signature = types.none(source, types.intp, types.intp, target, types.intp)
    return (signature, emit) if _is_packed_float32(source) and _is_packed_float32(target) else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Return `value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_floats(0.0), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _integers(0))

    return _lanes(types.float32), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c."""
    return _lanewise(_fma, 3)


@intrinsic
def add(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(ir.IRBuilder.fadd, 2)


@intrinsic
def subtract(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(ir.IRBuilder.fsub, 2)


@intrinsic
def multiply(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(ir.IRBuilder.fmul, 2)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(_maximum, 2)


@intrinsic
def exp(typing: Any, value: Any) -> Any:
    """Return exp(x) for x <= 0, to about 1e-6 relative. Results below 2**-100 stay there."""

    def emit(builder: Any, x: Any) -> Any:
        # exp(x) = 2**whole * 2**part, with |part| <= 1/2.
        power = _maximum(builder, builder.fmul(x, _floats(1 / math.log(2))), _floats(-100.0))
        whole = builder.fptosi(builder.fsub(power, _floats(0.5)), _INTEGERS)
        part = builder.fsub(power, builder.sitofp(whole, _FLOATS))
        series = _polynomial(
            builder, part, [math.log(2) ** k / math.factorial(k) for k in range(7)]
        )
        exponent = builder.shl(whole, _integers(_MANTISSA_BITS))
        return builder.bitcast(builder.add(builder.bitcast(series, _INTEGERS), exponent), _FLOATS)

    return _lanewise(emit, 1)


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """Return log(x) for normal positive x, to about 1e-7."""

    def emit(builder: Any, x: Any) -> Any:
        # x = 2**whole * m, with m within a factor √2 of 1, and log m = 2 artanh((m - 1) / (m + 1)).
        bits, root_half = builder.bitcast(x, _INTEGERS), _integers(0x3F3504F3)
        whole = builder.ashr(builder.sub(bits, root_half), _integers(_MANTISSA_BITS))
        exponent = builder.shl(whole, _integers(_MANTISSA_BITS))
        m = builder.bitcast(builder.sub(bits, exponent), _FLOATS)
        s = builder.fdiv(builder.fsub(m, _floats(1.0)), builder.fadd(m, _floats(1.0)))
        series = _polynomial(builder, builder.fmul(s, s), [2, 2 / 3, 2 / 5, 2 / 7])
        whole_part = builder.fmul(builder.sitofp(whole, _FLOATS), _floats(math.log(2)))
        return _fma(builder, s, series, whole_part)

    return _lanewise(emit, 1)
