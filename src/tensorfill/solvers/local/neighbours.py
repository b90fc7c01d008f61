"""What neighbouring entries tell about an array: how rough it is, and a first guess at its gaps."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from tensorfill.linalg.blocks import blockwise, energy
from tensorfill.solvers.method import Problem
from tensorfill.solvers.windows import around_gap, shrunk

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


def measured_spread(problems: Sequence[Problem]) -> float:
    """Return the standard deviation of the observed entries."""
    count = sum(problem.missing.size - np.count_nonzero(problem.missing) for problem in problems)
    mean = (
        sum(problem.data.sum(dtype=np.result_type(problem.data, float)) for problem in problems)
        / count
    )
    square = sum(sum(blockwise(energy, problem.data)) for problem in problems) / count
    return float(np.sqrt(max(square - abs(mean) ** 2, 0)))


def measured_noise(problem: Problem) -> float:
    """Estimate the deviation of the data's noise, from differences that cancel smooth signals.

    Detail only adds to them, so the quietest pair of axes is taken.
    """
    shape = problem.data.shape
    part = problem.cropped(
        around_gap(problem, shrunk(shape, (), _MOST_PAIRS), np.random.default_rng(0))
    )
    data, found = np.where(part.missing, np.nan, part.data), []
    for axes in combinations([axis for axis, length in enumerate(data.shape) if length > 4], 2):
        steps = np.abs(np.diff(np.diff(data, 2, axes[0]), 2, axes[1])) / 6
        # Blank regions, such as the corners of a scan, were not measured at all.
        if (steps := steps[steps > 0]).size >= 20:
            found.append(np.median(steps) / (0.8326 if data.dtype.kind == "c" else 0.6745))
    return float(min(found, default=0))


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


def as_real(array: np.ndarray) -> np.ndarray:
    """View complex numbers as pairs along one more axis. Real ones stay as they are."""
    return (
        array.view(array.real.dtype).reshape(*array.shape, 2) if array.dtype.kind == "c" else array
    )
