"""Sixteen float32 values as one numba value, which LLVM maps onto the processor's vectors.

The loops over patches are too short for the compiler to vectorise well by itself, and it will not
keep their sums in registers.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, register_model

from tensorfill.solvers.local.patches.kernels.layout import WIDTH

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that runs without the GIL, and keep its code on disk where possible."""
    settings: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    settings["_nrt"] = False  # No kernel allocates, so none needs numba's runtime.
    try:
        return njit(cache=True, **settings)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return njit(**settings)(function)


def _instruction(function: Callable[..., Any]) -> Any:
    """Define an operation for kernels, which call it without its first argument."""
    return intrinsic(function)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, arguments, fastmath=("reassoc",))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(first, [arguments[1]]), _VECTOR.as_pointer())


@_instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read from a flat index of a C-contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES(array, types.intp), emit


@_instruction
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    """Write to a flat index of a C-contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), emit


@_instruction
def splat(typing: Any, value: Any) -> Any:
    """Repeat one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))

    return _LANES(types.float32), emit


@_instruction
def multiply_add(typing: Any, left: Any, right: Any, total: Any) -> Any:
    """Return ``left * right + total``, fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES), emit


@_instruction
def multiply_subtract(typing: Any, left: Any, right: Any, total: Any) -> Any:
    """Return ``total - left * right``, fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=["contract"])
        return builder.fsub(arguments[2], product, flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES), emit


@_instruction
def multiply(typing: Any, left: Any, right: Any) -> Any:
    """Return ``left * right``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return _LANES(_LANES, _LANES), emit


@_instruction
def inverse_root(typing: Any, values: Any, least: Any) -> Any:
    """Return ``1 / sqrt(max(values, least))``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        larger = builder.select(builder.fcmp_ordered(">", *arguments), *arguments)
        return builder.fdiv(_VECTOR([1.0] * WIDTH), _call(builder, "sqrt", _VECTOR, larger))

    return _LANES(_LANES, _LANES), emit


@_instruction
def lane_sum(typing: Any, values: Any) -> Any:
    """Add up the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = ir.FloatType()
        return _call(builder, "vector.reduce.fadd", number, number(0.0), arguments[0])

    return types.float32(_LANES), emit
