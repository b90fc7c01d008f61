"""Sixteen float32 values as one numba value, which LLVM maps onto the processor's vectors.

For inner loops too short for the compiler to vectorise well by itself, or whose sums it will not
keep in registers. Only compiled code can call these operations. Importing this module loads numba,
so import a module that uses it where it is first needed, after `ready`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import get_or_insert_function
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, register_model

from tensorfill.compiled.arguments import WIDTH

_Context: TypeAlias = BaseContext
_Type: TypeAlias = types.Type
_Value: TypeAlias = ir.Value
_Values: TypeAlias = Sequence[ir.Value]
# What numba asks of an operation: its types, and a function that emits its LLVM instructions.
_Definition: TypeAlias = tuple[Signature, Callable[..., ir.Value]]

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: _Type) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _instruction(function: Callable[..., _Definition]) -> Callable[..., Any]:
    """Define an operation for compiled loops, which call it without its first argument."""
    return intrinsic(function)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *given: ir.Value) -> _Value:
    signature = ir.FunctionType(result, [value.type for value in given])
    function = get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, given, fastmath=("reassoc",))


def _address(context: _Context, builder: ir.IRBuilder, call: Signature, given: _Values) -> _Value:
    first = context.make_array(call.args[0])(context, builder, given[0]).data
    return builder.bitcast(builder.gep(first, [given[1]]), _VECTOR.as_pointer())


@_instruction
def load(typing: Context, array: _Type, index: _Type) -> _Definition:
    """Read from a flat index of a C-contiguous float32 array."""

    def emit(context: _Context, builder: ir.IRBuilder, call: Signature, given: _Values) -> _Value:
        return builder.load(_address(context, builder, call, given), align=4)

    return _LANES(array, types.intp), emit


@_instruction
def store(typing: Context, array: _Type, index: _Type, values: _Type) -> _Definition:
    """Write to a flat index of a C-contiguous float32 array."""

    def emit(context: _Context, builder: ir.IRBuilder, call: Signature, given: _Values) -> _Value:
        builder.store(given[2], _address(context, builder, call, given), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), emit


@_instruction
def splat(typing: Context, value: _Type) -> _Definition:
    """Repeat one number in every lane."""

    def emit(context: _Context, builder: ir.IRBuilder, call: Signature, given: _Values) -> _Value:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), given[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))

    return _LANES(types.float32), emit


@_instruction
def multiply_add(typing: Context, left: _Type, right: _Type, total: _Type) -> _Definition:
    """Return ``left * right + total``, fused where the processor can."""

    def emit(context: _Context, builder: ir.IRBuilder, call: Signature, given: _Values) -> _Value:
        product = builder.fmul(given[0], given[1], flags=["contract"])
        return builder.fadd(product, given[2], flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES), emit


@_instruction
def multiply_subtract(typing: Context, left: _Type, right: _Type, total: _Type) -> _Definition:
    """Return ``total - left * right``, fused where the processor can."""

    def emit(context: _Context, builder: ir.IRBuilder, call: Signature, given: _Values) -> _Value:
        product = builder.fmul(given[0], given[1], flags=["contract"])
        return builder.fsub(given[2], product, flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES), emit


@_instruction
def multiply(typing: Context, left: _Type, right: _Type) -> _Definition:
    """Return ``left * right``."""

    def emit(context: _Context, builder: ir.IRBuilder, call: Signature, given: _Values) -> _Value:
        return builder.fmul(*given)

    return _LANES(_LANES, _LANES), emit


@_instruction
def inverse_root(typing: Context, values: _Type, least: _Type) -> _Definition:
    """Return ``1 / sqrt(max(values, least))``."""

    def emit(context: _Context, builder: ir.IRBuilder, call: Signature, given: _Values) -> _Value:
        larger = builder.select(builder.fcmp_ordered(">", *given), *given)
        return builder.fdiv(_VECTOR([1.0] * WIDTH), _call(builder, "sqrt", _VECTOR, larger))

    return _LANES(_LANES, _LANES), emit


@_instruction
def lane_sum(typing: Context, values: _Type) -> _Definition:
    """Add up the lanes."""

    def emit(context: _Context, builder: ir.IRBuilder, call: Signature, given: _Values) -> _Value:
        number = ir.FloatType()
        return _call(builder, "vector.reduce.fadd", number, number(0.0), given[0])

    return types.float32(_LANES), emit
