"""How the compiled loops lay out their data."""

from __future__ import annotations

import math
from typing import NamedTuple, TypedDict

import numpy as np

from tensorfill.compiled import WIDTH, reads, writes

ROWS = 4  # rows of a Cholesky factor that are handled together
BLOCK = 2 * WIDTH  # patches that are classified together, one to a lane
TOGETHER = 4  # directions handled together: their sums fill the registers
PROBES = 4 * WIDTH  # eigenvectors used to estimate a patch's scale, and to draw at random
FORM_BITS = 48  # a corner's low bits are its index; the rest pick its row of `Grid.offsets`
CELL = 4  # pixels on a side that share a velocity


def padded(size: int) -> int:
    """Round up to whole vectors."""
    return -(-size // WIDTH) * WIDTH


def aligned(*shape: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line, so that no load straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + WIDTH, np.float32)
    skip = -spare.ctypes.data // 4 % WIDTH
    return spare[skip : skip + size].reshape(shape)


class Patches(NamedTuple):
    """Patches under one Gaussian, a row each."""

    residuals: np.ndarray  # the entries, less `levels` and the Gaussian's mean
    levels: np.ndarray  # the mean of each patch as it was found
    places: np.ndarray  # first the gaps' places in the patch, then the observed entries'
    counts: np.ndarray  # how many gaps each has
    scales: np.ndarray  # how much larger the patch's variance is than the Gaussian's
    variances: np.ndarray  # the Gaussian's conditional variance in each gap

    @classmethod
    def empty(cls, count: int, size: int) -> Patches:
        width = padded(size)
        levels, scales = np.empty((2, count), np.float32)
        places, counts = np.empty((count, size), np.uint16), np.empty(count, np.int64)
        variances = np.empty((count, width), np.float32)
        return cls(aligned(count, width), levels, places, counts, scales, variances)


class Workspace(NamedTuple):
    """Room for the systems of sixteen patches."""

    picks: np.ndarray  # for each patch, the rows of the matrix that its system takes
    counts: np.ndarray  # how many those are
    factor: np.ndarray  # the Cholesky factors, laid out as `cholesky` says
    scales: np.ndarray  # 1 / their diagonals
    factors: np.ndarray  # the weights in a weighted sum of rows
    diagonal: np.ndarray  # the diagonals of the systems' inverses
    rows: np.ndarray  # scratch rows, as wide as a padded patch
    counting: np.ndarray  # 0, 1, 2 and so on: picks that take every row

    @classmethod
    def empty(cls, largest: int, width: int) -> Workspace:
        size = largest + ROWS
        return cls(
            np.empty((WIDTH, size), np.uint16),
            np.empty(WIDTH, np.int64),
            aligned((size + 2 * ROWS) ** 2 * WIDTH // 2),
            aligned(size * WIDTH),
            aligned(max(size, PROBES)),
            aligned(size * WIDTH),
            aligned(max(size, WIDTH), width),
            np.arange(max(size, PROBES), dtype=np.uint16),
        )


class _Settings(TypedDict):
    fastmath: bool
    allocates: bool


FAST = _Settings(fastmath=True, allocates=False)

# The types of the arguments that several loops take.
FLOATS, MATRIX, OUT_MATRIX = reads(np.float32), reads(np.float32, 2), writes(np.float32, 2)
MARKS, CORNERS, OFFSETS = reads(np.uint8), reads(np.uint64), reads(np.uint64, 2)
_ROW, _PLACES, _COUNTS = writes(np.float32), writes(np.uint16, 2), writes(np.int64)
PATCHES = Patches._make((OUT_MATRIX, _ROW, _PLACES, _COUNTS, _ROW, OUT_MATRIX))
WORKSPACE = Workspace._make((_PLACES, _COUNTS, *[_ROW] * 4, OUT_MATRIX, writes(np.uint16)))
