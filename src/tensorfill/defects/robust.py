"""Statistics that a few wild values cannot move. NaN marks a value that is not known."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

# Along a line, more would add time and little certainty.
POSITIONS = 128
_WINDOW = 33  # entries of a longer window that are looked at


def quantile(values: np.ndarray, share: float, axis: int = -1) -> np.ndarray:
    """Return the order statistic at `share` of the known values, or NaN where there are none.

    `numpy.nanquantile` loops in Python over the other axes, and warns.
    """
    return Sorted(np.moveaxis(values, axis, -1), 1).at(share)


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    return quantile(values, 0.5, axis)


def running_quantile(values: np.ndarray, share: float, reach: int) -> np.ndarray:
    """Return the quantile of each entry and the `reach` on either side, along the last axis."""
    return Sorted(values[..., _windows(values.shape[-1], reach)], 1).at(share)


@lru_cache(64)
def _windows(size: int, reach: int) -> np.ndarray:
    padded = np.pad(np.arange(size), reach, mode="reflect")
    return thinned(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1), _WINDOW)


def thinned(values: np.ndarray, count: int = POSITIONS) -> np.ndarray:
    """Return at most `count` entries, evenly spread along the last axis."""
    if values.shape[-1] <= count:
        return values
    return values[..., np.linspace(0, values.shape[-1] - 1, count).round().astype(np.intp)]


def bends(lines: np.ndarray, count: int = POSITIONS) -> np.ndarray:
    """Return the size of the second differences along the last axis, at `count` places at most."""
    before, at, after = (thinned(lines[..., n : lines.shape[-1] - 2 + n], count) for n in range(3))
    return np.abs((after - at) - (at - before))


def share_of(hits: np.ndarray, among: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return the share of `among` that are `hits`; 0 where `among` is empty."""
    return (hits & among).sum(axis) / np.maximum(among.sum(axis), 1)


def runs(marks: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and stop of each run of True."""
    ends = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(zip(ends[::2], ends[1::2], strict=True))


def largest_runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the start, the stop and the sum of the run with the largest sum in each row."""
    sums = np.cumsum(np.pad(values, [(0, 0), (1, 0)]), axis=1)
    gains = sums - np.minimum.accumulate(sums, axis=1)
    stop = gains.argmax(1)
    before = np.where(np.arange(sums.shape[1]) <= stop[:, None], sums, np.inf)
    return sums.shape[1] - 1 - before[:, ::-1].argmin(1), stop, gains.max(1)


def window_sum(plane: np.ndarray, width: int) -> np.ndarray:
    """Sum over a square window. Unlike a running sum, this forgets a huge value at once."""
    height, row = plane.shape[0], plane.shape[1] + width - 1
    padded = np.zeros((height + width, row), plane.dtype)
    padded[width // 2 :, width // 2 :][:height, : plane.shape[1]] = plane
    sums = _sliding_sum(_sliding_sum(padded.ravel(), width, 1), width, row)
    return sums[: height * row].reshape(height, row)[:, : plane.shape[1]]


def _sliding_sum(flat: np.ndarray, count: int, stride: int) -> np.ndarray:
    """Sum `count` entries that lie `stride` apart, by doubling."""
    if count == 1:
        return flat
    half = _sliding_sum(flat, count // 2, stride)
    both = half[: -(count // 2) * stride] + half[count // 2 * stride :]
    return both[:-stride] + flat[(count - 1) * stride :] if count % 2 else both


class Windows:
    """What a mean over the known pixels around each is weighted by."""

    def __init__(self, known: np.ndarray) -> None:
        self.weight = known.astype(np.float32)
        count = window_sum(self.weight, 7) - self.weight
        self.near, self.too_few = 1 / np.maximum(count, 1), np.nonzero(count < 8)
        self.wide = 1 / np.maximum(window_sum(self.weight, 15), 1)


def local_spread(residual: np.ndarray, windows: Windows, floor: float) -> np.ndarray:
    """Return the root mean square of the residuals around each pixel, outliers clipped."""
    size = np.abs(residual) * windows.weight

    def around(values: np.ndarray) -> np.ndarray:
        return np.abs(window_sum(values, 7) - values) * windows.near

    # The mean square root hardly notices outliers; 1.48 makes it a Gaussian's deviation.
    rough = 1.48 * around(np.sqrt(size)) ** 2 + floor
    variance = around(np.minimum(size, 4 * rough) ** 2) + floor**2
    # Under even noise a wider window is the steadier measure: use it as far as chance explains.
    wide = window_sum(windows.weight * variance, 15) * windows.wide
    spread = np.sqrt(np.minimum(np.maximum(wide, variance / 1.15**2), variance * 1.15**2))
    spread[windows.too_few] = np.inf
    return spread


class Sorted:
    """Values sorted once along the last axis, for several statistics.

    Each is NaN where fewer than `fewest` values are known.
    """

    def __init__(self, values: np.ndarray, fewest: float | np.ndarray) -> None:
        self._values = np.array(values, order="C")
        self._values.sort()
        self._count = np.full(values.shape[:-1], values.shape[-1])
        partly = np.isnan(self._values[..., -1])  # NaN is sorted last.
        self._count[partly] -= np.isnan(self._values[partly]).sum(-1)
        self._enough = self._count >= fewest

    def _rank(self, share: float | np.ndarray) -> np.ndarray:
        return np.rint(share * np.maximum(self._count - 1, 0)).astype(np.intp)[..., None]

    def at(self, share: float | np.ndarray) -> np.ndarray:
        starts = np.arange(self._count.size).reshape(self._count.shape) * self._values.shape[-1]
        found = self._values.take(starts + self._rank(share)[..., 0])
        return np.where(self._enough, found, np.nan)

    def mean_between(self, low: float, high: float) -> np.ndarray:
        first, last, ranks = self._rank(low), self._rank(high), np.arange(self._values.shape[-1])
        # Most rows are known alike, and a plain sum is several times as quick as a masked one.
        start, stop = first.max(initial=0), last.max(initial=0)
        total = np.asarray(self._values[..., start : stop + 1].sum(-1))
        rest = ((first != start) | (last != stop))[..., 0]
        within = (ranks >= first[rest]) & (ranks <= last[rest])
        total[rest] = self._values[rest].sum(-1, where=within)
        return np.where(self._enough, total / (last - first + 1)[..., 0], np.nan)

    def middle_mean(self) -> np.ndarray:
        """Unlike a median, this moves smoothly in data of few levels."""
        return self.mean_between(0.2, 0.8)
