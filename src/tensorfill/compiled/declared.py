"""What the decorators have recorded so far, for `dispatch` to hand to numba."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, TypeAlias, TypeVar

from tensorfill.compiled.arguments import Signature

Output = TypeVar("Output")
FastMath: TypeAlias = bool | Literal["keep_nan"]


@dataclass
class Loop(Generic[Output]):
    run: Callable[..., Output]  # the Python function, and once `loaded` its machine code
    signatures: tuple[Signature, ...]
    fastmath: FastMath
    allocates: bool
    loaded: bool = False


LOOPS: dict[str, list[Loop]] = {}  # by the name of their module
HELPERS: list[Callable[..., object]] = []  # those that numba has not been told of yet
