"""Filter an array in the cosine basis, which diagonalises differences that stop at the border."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from tensorfill.threads import parallel_map

_LONGEST_PRODUCT = 400  # up to this length, a matrix product beats the fast transform
_PIECE = 1 << 17  # entries in one thread's piece of work


def filtered(array: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Multiply each cosine coefficient of a real C-contiguous array by its gain."""
    buffers, source = [np.empty_like(array), np.empty_like(array)], array
    for inverse in (False, True):
        for axis in range(array.ndim):
            buffers.reverse()
            _transform(source, buffers[0], axis, inverse)
            source = buffers[0]
        if not inverse:
            source *= gain
    return source


@lru_cache(maxsize=64)
def _basis(length: int, dtype: np.dtype, inverse: bool) -> np.ndarray:
    return np.ascontiguousarray(
        scipy.fft.dct(np.eye(length), axis=int(inverse), norm="ortho"), dtype
    )


def _transform(source: np.ndarray, target: np.ndarray, axis: int, inverse: bool) -> None:
    length = source.shape[axis]
    shape = (math.prod(source.shape[:axis]), length, math.prod(source.shape[axis + 1 :]))
    source, target = source.reshape(shape), target.reshape(shape)

    def apply(piece: tuple[slice, ...]) -> None:
        if length > _LONGEST_PRODUCT:
            fast = scipy.fft.idct if inverse else scipy.fft.dct
            target[piece] = fast(source[piece], axis=1, norm="ortho")
        elif shape[2] == 1:
            transposed = _basis(length, source.dtype, not inverse)
            np.matmul(source[piece][..., 0], transposed, out=target[piece][..., 0])
        else:
            np.matmul(_basis(length, source.dtype, inverse), source[piece], out=target[piece])

    cut = 0 if shape[0] > 1 else 2
    step = max(1, _PIECE * shape[cut] // source.size)
    starts = range(0, shape[cut], step)
    parallel_map(apply, [(slice(None),) * cut + (slice(at, at + step),) for at in starts])
