"""The types of a loop's arguments, stated without importing numba."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

WIDTH = 16  # float32 values in one vector of `lanes`


@dataclass(frozen=True)
class ArrayKind:
    dtype: np.dtype
    ndim: int
    writable: bool
    contiguous: bool


# An array; a number, such as `int`, `float`, `bool` or `np.float32`; or a (named) tuple of these.
Kind: TypeAlias = ArrayKind | type | tuple[object, ...]
Signature: TypeAlias = tuple[Kind, ...]


def reads(dtype: DTypeLike, ndim: int = 1, *, contiguous: bool = True) -> ArrayKind:
    """An array that the loop only reads, which may therefore be read-only."""
    return ArrayKind(np.dtype(dtype), ndim, False, contiguous)


def writes(dtype: DTypeLike, ndim: int = 1, *, contiguous: bool = True) -> ArrayKind:
    """An array that the loop writes to."""
    return ArrayKind(np.dtype(dtype), ndim, True, contiguous)
