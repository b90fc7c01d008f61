"""What each compiled loop takes: whole numbers, C-contiguous arrays, and named tuples of arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tensorfill.solvers.local.patches.kernels.layout import Patches, Workspace


class Array(NamedTuple):
    dtype: type
    ndim: int = 1


_FLOATS, _MATRIX, _STACK, _STACKS = (Array(np.float32, ndim) for ndim in (1, 2, 3, 4))
_MARKS, _INTEGERS, _PLACES = Array(np.uint8), Array(np.int64), Array(np.uint16, 2)
_WHERE = Array(np.uint64), Array(np.uint64, 2)  # corners and offsets
_PATCHES = Patches._make((_MATRIX, _FLOATS, _PLACES, _INTEGERS, _FLOATS, _MATRIX))
_WORKSPACE = Workspace._make((_PLACES, _INTEGERS, *[_FLOATS] * 4, _MATRIX, Array(np.uint16)))

KERNELS: dict[str, tuple[Any, ...]] = {
    "distances": (_FLOATS, *_WHERE, _MATRIX, _STACKS, _STACK, _MATRIX, _MATRIX, _MATRIX),
    "likeliest": (_MATRIX, _MATRIX, _MATRIX, _MATRIX, int, Array(np.uint16)),
    "patch_sums": (_FLOATS, *_WHERE, _FLOATS),
    "holding": (_MARKS, int, *_WHERE, _MARKS),
    "gather": (_FLOATS, _MARKS, *_WHERE, _FLOATS, _PATCHES),
    "by_precision": (_PATCHES, _INTEGERS, _MATRIX, _MATRIX, _FLOATS, _WORKSPACE),
    "by_covariance": (_PATCHES, _INTEGERS, _MATRIX, _STACK, _FLOATS, _WORKSPACE),
    "standardise": (_PATCHES, _FLOATS),
    "accumulate": (*_WHERE, _FLOATS, _PATCHES, _MATRIX),
    "resolve": (_MATRIX, _MARKS, _FLOATS, Array(np.float64)),
    "misfits": (_STACK, _STACK, Array(np.int64, 3), int, _MATRIX, _STACKS),
}


def words(kind: Any, value: Any) -> list[int]:
    """Flatten an argument into machine words, as numba's compiled functions take it."""
    if kind is int:
        return [int(value)]
    if not isinstance(kind, Array):
        flat: list[int] = []
        for part, given in zip(kind, value, strict=True):
            flat += words(part, given)
        return flat
    if value.dtype != kind.dtype or value.ndim != kind.ndim or not value.flags.c_contiguous:
        raise TypeError(
            f"A compiled loop takes a contiguous {kind}, not {value.dtype}{value.shape}."
        )
    owner = [0, 0]  # none that numba would have to keep alive
    return [*owner, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]


def example(kind: Any) -> Any:
    """Return an argument of this kind."""
    if kind is int:
        return 0
    if isinstance(kind, Array):
        return np.zeros((2,) * kind.ndim, kind.dtype)
    return type(kind)(*map(example, kind))
