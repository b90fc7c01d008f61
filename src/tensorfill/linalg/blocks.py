"""Split work on large arrays into blocks that stay in the cache and share out over the cores."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from tensorfill.threads import parallel_map

Output = TypeVar("Output")

BLOCK = 1 << 17  # entries


def spans(length: int, entries: int, block: int = BLOCK) -> list[slice]:
    """Cut an axis of an array of so many entries into even spans of about a block each."""
    count = -(-entries // block)
    if count > 1:
        count += count % 2
    edges = np.linspace(0, length, min(count, length) + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def blockwise(function: Callable[..., Output], *arrays: np.ndarray) -> list[Output]:
    """Call a function on matching flat blocks of C-contiguous arrays of one size."""
    flat = [array.reshape(-1) for array in arrays]
    size = flat[0].size
    return parallel_map(lambda span: function(*(a[span] for a in flat)), spans(size, size))


def inner(first: np.ndarray, second: np.ndarray) -> float:
    """Return the real inner product."""
    return float(np.vdot(first, second).real)


def energy(array: np.ndarray) -> float:
    """Return the sum of squared magnitudes."""
    return inner(array, array)
