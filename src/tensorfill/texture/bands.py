"""Split planes into octave bands, and measure local means. NaN marks what is not known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tensorfill.compiled import loop, reads, writes
from tensorfill.motion import blurred
from tensorfill.motion.planes import enlarge

BANDS = 4
REACH = 16  # pixels, beyond which one hardly counts in another's bands
_CELL = 4  # pixels on a side


class Donor(NamedTuple):
    """Measured detail, moved onto a box: (band, channel, row, column), and NaN where there is none.

    `squares` hold the power that the bands had before moving and blending weakened them.
    """

    bands: np.ndarray
    squares: np.ndarray


def octaves(planes: np.ndarray, count: int = BANDS) -> np.ndarray:
    """Return the bands of an à trous wavelet transform, finest first, on a new first axis."""
    planes = np.ascontiguousarray(planes)
    bands = np.empty((count, *planes.shape), np.float32)
    for level in range(count):
        coarser = blurred(planes, 2**level)
        np.subtract(planes, coarser, out=bands[level])
        planes = coarser
    return bands


def smoothed(planes: np.ndarray, levels: int) -> np.ndarray:
    """Average the known pixels within about ``2 ** levels`` of each."""
    planes = np.ascontiguousarray(planes, np.float32)
    for level in range(levels):
        planes = blurred(planes, 2**level)
    return planes


def local_mean(first: np.ndarray, second: np.ndarray, levels: int) -> np.ndarray:
    """Return the mean of a product around each cell of a coarse grid, or 0 if none is known.

    The arrays end in rows and columns, and `second` may lack leading axes.
    """
    plane = first.shape[-2:]
    cells = tuple(-(-length // _CELL) for length in plane)
    left, right = (np.ascontiguousarray(x, np.float32).reshape(-1, *plane) for x in (first, second))
    sums = np.zeros((2, first.size // (plane[0] * plane[1]), *cells), np.float32)
    _add_cells(left, right, sums)
    total, count = smoothed(sums, levels)
    return (total / np.maximum(count, 1e-20)).reshape(*first.shape[:-2], *cells)


def at_pixels(cells: np.ndarray, plane: tuple[int, ...]) -> np.ndarray:
    """Interpolate from the coarse grid of `local_mean`."""
    coarse = np.ascontiguousarray(cells, np.float32).reshape(-1, *cells.shape[-2:])
    fine = np.empty((len(coarse), *plane), np.float32)
    enlarge(coarse, _CELL, 0, 0, 1.0, fine)
    return fine.reshape(*cells.shape[:-2], *plane)


def only(mask: np.ndarray) -> np.ndarray:
    """Return the factor that leaves all but the marked pixels out of a `local_mean`."""
    return np.where(mask, np.float32(1), np.float32(np.nan))


def share(part: np.ndarray, whole: np.ndarray | float, most: float = 1.0) -> np.ndarray:
    """Return the ratio, kept between 0 and `most`. It is 0 where it is not defined."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.fmin(np.fmax(part / whole, 0), most)


@loop(reads(np.float32, 3), reads(np.float32, 3), writes(np.float32, 4))
def _add_cells(first: np.ndarray, second: np.ndarray, sums: np.ndarray) -> None:
    height, width = first.shape[1:]
    total, count = np.empty(width, np.float32), np.empty(width, np.float32)
    zero, one = np.float32(0), np.float32(1)
    for layer in range(len(first)):
        for cell in range(sums.shape[2]):
            total[:], count[:] = 0, 0
            for row in range(cell * _CELL, min(cell * _CELL + _CELL, height)):
                left, right = first[layer, row], second[layer % len(second), row]
                for column in range(width):
                    product = left[column] * right[column]
                    total[column] += product if product == product else zero
                    count[column] += one if product == product else zero
            for column in range(width):
                sums[0, layer, cell, column // _CELL] += total[column]
                sums[1, layer, cell, column // _CELL] += count[column]
