"""What neighbouring entries tell about an array: how rough it is, and a first guess at its gaps."""

from __future__ import annotations

import numpy as np

_MOST_PAIRS = 1 << 18  # roughness is measured on about this many pairs of neighbours


def roughness(data: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return the mean squared difference of observed neighbours along each axis. Never 0."""
    found = np.array([_roughness_along(data, missing, axis) for axis in range(data.ndim)])
    if not (found > 0).any():
        return np.ones(data.ndim)
    found[np.isnan(found)] = np.nanmean(found)
    return np.maximum(found, 1e-4 * found.max())


def _roughness_along(data: np.ndarray, missing: np.ndarray, axis: int) -> float:
    values, gaps = np.moveaxis(data, axis, 0), np.moveaxis(missing, axis, 0)
    # Where every other slice is lost, no direct neighbours are left: look further.
    for lag in range(1, min(len(values), 17)):
        for skip in (min(data.size // _MOST_PAIRS, len(values) // 16) | 1, 1):
            low, high = slice(0, -lag, skip), slice(lag, None, skip)
            both = ~(gaps[low] | gaps[high])
            if pairs := np.count_nonzero(both):
                steps = (values[high] - values[low]) * both
                return float(np.sum(np.abs(steps) ** 2, dtype=float)) / pairs / lag
    return np.nan


def rough_fill(
    data: np.ndarray, missing: np.ndarray, rough: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill each gap from the finest level of a pyramid that covers it, halving smooth axes first.

    The data must be 0 in the gaps. Also returns the widths of a cell that bridges most gaps.
    """
    sums, counts = data, (~missing).astype(np.float32)
    levels, widths = [], np.ones(data.ndim, int)
    bridging, gaps = widths.copy(), np.count_nonzero(missing)
    while (empty := counts.size - np.count_nonzero(counts)) and counts.size > 1:
        axis = int(np.argmin(np.where(np.array(counts.shape) > 1, rough * widths, np.inf)))
        levels.append((sums, counts, axis))
        sums, counts = _halved(sums, axis), _halved(counts, axis)
        widths[axis] *= 2
        if empty * widths.prod() > gaps / 2:
            bridging = widths.copy()
    fill = sums / np.maximum(counts, 1)
    for sums, counts, axis in reversed(levels):
        fill = np.take(fill, np.arange(counts.shape[axis]) // 2, axis)
        fill *= counts == 0
        fill += sums / np.maximum(counts, 1)
    return fill, bridging


def _halved(array: np.ndarray, axis: int) -> np.ndarray:
    before = (slice(None),) * axis
    even, odd = array[(*before, slice(0, None, 2))].copy(), array[(*before, slice(1, None, 2))]
    even[(*before, slice(0, odd.shape[axis]))] += odd
    return even


def busyness(estimate: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """Return the squared, weighted Laplacian: large where neighbours predict an entry badly."""
    total = np.zeros(estimate.shape, np.float32)
    for axis, weight in enumerate(rough.min() / rough):
        steps = np.moveaxis(np.diff(estimate, axis=axis), axis, 0)
        steps *= np.float32(weight)
        line = np.moveaxis(total, axis, 0)
        line[:-1] += steps
        line[1:] -= steps
    return np.square(total, out=total)
