"""Statistics that a few wild values cannot move. NaN marks a value that is not known."""

from __future__ import annotations

import numpy as np
from scipy import ndimage


def quantile(values: np.ndarray, share: float, axis: int = -1) -> np.ndarray:
    """Return the order statistic at `share` of the known values, or NaN where there are none.

    `numpy.nanquantile` loops in Python over the other axes, and warns.
    """
    ordered = np.sort(values, axis=axis)
    count = np.count_nonzero(ordered == ordered, axis=axis, keepdims=True)
    rank = np.rint(share * np.maximum(count - 1, 0)).astype(np.intp)
    return np.take_along_axis(ordered, rank, axis).squeeze(axis)


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    return quantile(values, 0.5, axis)


def running_quantile(values: np.ndarray, share: float, reach: int) -> np.ndarray:
    """Return the quantile of each entry and the `reach` on either side, along the last axis."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], mode="reflect")
    return quantile(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, -1), share)


def share_of(hits: np.ndarray, among: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return the share of `among` that are `hits`; 0 where `among` is empty."""
    return (hits & among).sum(axis) / np.maximum(among.sum(axis), 1)


def runs(marks: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and stop of each run of True."""
    ends = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(zip(ends[::2], ends[1::2], strict=True))


def window_sum(plane: np.ndarray, width: int) -> np.ndarray:
    """Sum over a square window. Unlike a running sum, this forgets a huge value at once."""
    ones = np.ones(width)
    rows = ndimage.correlate1d(plane, ones, 0, mode="constant")
    return ndimage.correlate1d(rows, ones, 1, mode="constant")


def local_spread(residual: np.ndarray, known: np.ndarray, floor: float) -> np.ndarray:
    """Return the root mean square of the residuals around each pixel, outliers clipped."""
    weight = known.astype(np.float32)
    count = window_sum(weight, 7) - weight
    size = np.abs(residual) * weight

    def around(values: np.ndarray) -> np.ndarray:
        return np.maximum(window_sum(values, 7) - values, 0) / np.maximum(count, 1)

    # The mean square root hardly notices outliers; 1.48 makes it a Gaussian's deviation.
    rough = 1.48 * around(np.sqrt(size)) ** 2 + floor
    spread = np.sqrt(around(np.minimum(size, 4 * rough) ** 2) + floor**2)
    # Under even noise a wider window is the steadier measure: use it as far as chance explains.
    wide = np.sqrt(window_sum(weight * spread**2, 15) / np.maximum(window_sum(weight, 15), 1))
    return np.where(count >= 8, np.clip(wide, spread / 1.15, spread * 1.15), np.inf)


class Sorted:
    """Values sorted once along the last axis, for several statistics.

    Each is NaN where fewer than `fewest` values are known.
    """

    def __init__(self, values: np.ndarray, fewest: float | np.ndarray) -> None:
        self._values = np.sort(values, axis=-1)
        self._count = np.count_nonzero(self._values == self._values, axis=-1)
        self._enough = self._count >= fewest

    def _rank(self, share: float) -> np.ndarray:
        return np.rint(share * np.maximum(self._count - 1, 0)).astype(np.intp)[..., None]

    def at(self, share: float) -> np.ndarray:
        found = np.take_along_axis(self._values, self._rank(share), -1)[..., 0]
        return np.where(self._enough, found, np.nan)

    def mean_between(self, low: float, high: float) -> np.ndarray:
        first, last, ranks = self._rank(low), self._rank(high), np.arange(self._values.shape[-1])
        total = self._values.sum(-1, where=(ranks >= first) & (ranks <= last))
        return np.where(self._enough, total / (last - first + 1)[..., 0], np.nan)

    def middle_mean(self) -> np.ndarray:
        """Unlike a median, this moves smoothly in data of few levels."""
        return self.mean_between(0.2, 0.8)
