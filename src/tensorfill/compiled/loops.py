"""The decorators that mark a function for compiling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import wraps
from typing import ParamSpec, TypeVar

from tensorfill.compiled import loading
from tensorfill.compiled.arguments import Kind, Signature
from tensorfill.compiled.declared import HELPERS, LOOPS, FastMath, Loop

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")


def loop(
    *kinds: Kind, also: Sequence[Signature] = (), fastmath: FastMath = False, allocates: bool = True
) -> Callable[[Callable[Arguments, Output]], Callable[Arguments, Output]]:
    """Compile a module-level function that Python calls. It runs without the GIL.

    Division by zero gives inf or NaN, as in NumPy, and indices are not checked.

    Parameters
    ----------
    kinds
        The type of each argument. Arrays of any other type or layout raise a TypeError.
    also
        Further signatures to compile, such as one for float64.
    fastmath
        True lets the compiler reorder sums, and assume that no value is NaN or infinite.
        "keep_nan" lets it reorder only, for a loop that tests for such values.
    allocates
        False for a loop that makes no arrays: it then counts no references to its views.
    """

    def declare(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
        declared = Loop(function, (kinds, *also), fastmath, allocates)
        LOOPS.setdefault(function.__module__, []).append(declared)

        @wraps(function)
        def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Output:
            if not declared.loaded:
                loading.ready(function.__module__, timeout=None)
            return declared.run(*arguments, **named)

        return call

    return declare


def helper(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Let loops and other helpers call this function. For Python, it stays what it is.

    It is compiled into each loop that calls it, with that loop's settings. A loop cannot call
    another loop: move what they share into a helper.
    """
    HELPERS.append(function)
    return function
