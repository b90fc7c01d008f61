"""Tell a plane that shows the same picture in another place, as after a knock to the stage."""

from __future__ import annotations

import numpy as np
from scipy import fft

from tensorfill.defects.robust import median
from tensorfill.regions import centred

_SIDE = 256
_LEAST_OVERLAP = 0.25


def is_displaced(plane: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether a shift of two pixels or more explains most of how two planes differ."""
    middle = [size // 2 for size in plane.shape]
    window = centred(middle, [min(size, _SIDE) for size in plane.shape], plane.shape)
    level = median(other[window].ravel())
    own, theirs = (one[window].astype(float) - level for one in (plane, other))
    shape = [fft.next_fast_len(2 * size, True) for size in own.shape]
    # The mean squared difference at every shift, over the pixels that both planes know.
    first, second = (
        fft.rfft2([one == one, np.nan_to_num(one), np.nan_to_num(one) ** 2], shape)
        for one in (own, theirs)
    )
    second = second.conj()
    overlap = fft.irfft2(first[0] * second[0], shape)
    squares = fft.irfft2(first[2] * second[0] + first[0] * second[2], shape)
    products = fft.irfft2(first[1] * second[1], shape)
    enough = overlap > max(_LEAST_OVERLAP * overlap[0, 0], 100)
    # Relative to what the two hold there, or any two empty corners would match.
    misfit = np.where(enough, 1 - 2 * products / np.maximum(squares, 1e-9 * squares.max()), np.inf)
    near = misfit[np.ix_([-1, 0, 1], [-1, 0, 1])].min()
    return bool(misfit.min() < min(0.25 * near, 0.15))
