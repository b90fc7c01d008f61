"""Spread known values smoothly into the pixels that have none."""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import helper, loop, reads, writes
from tensorfill.motion.planes import enlarge_into

_SWEEPS = 3


def spread(values: np.ndarray, trust: np.ndarray | None = None, fade: float = 0.0) -> np.ndarray:
    """Return (channel, height, width) values with their gaps filled nearly harmonically.

    `trust` is 1 where a pixel keeps its values, 0 where it takes its neighbours', and between for
    a mixture. By default it is 0 where the first channel is NaN. With `fade`, values decay to 0
    over about ``1 / fade`` pixels. With nothing to trust, the result is 0.
    """
    if trust is None:
        trust = np.isfinite(values[0]).astype(np.float32)
    out = np.empty_like(values)
    _spread(values, trust, fade, out)
    return out


@helper
def _coarsened(values: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    height, width = trust.shape
    means = np.zeros((len(values), (height + 1) // 2, (width + 1) // 2), np.float32)
    sums = np.zeros(means.shape[1:], np.float32)
    for row in range(height):
        for column in range(width):
            if trust[row, column] > 0:
                sums[row >> 1, column >> 1] += trust[row, column]
                for channel in range(len(values)):
                    value = trust[row, column] * values[channel, row, column]
                    means[channel, row >> 1, column >> 1] += value
    for row in range(len(sums)):
        for column in range(sums.shape[1]):
            for channel in range(len(values)):
                means[channel, row, column] /= sums[row, column] + np.float32(1e-20)
            sums[row, column] = min(sums[row, column], np.float32(1))
    return means, sums


@helper
def _relax(values: np.ndarray, trust: np.ndarray, decay: float, out: np.ndarray) -> None:
    """Draw each pixel towards its own value as far as that is trusted, or else its neighbours'."""
    height, width = trust.shape
    share, zero = np.float32(1 / (4 + decay)), np.float32(0)
    line = np.empty(width + 2, np.float32)
    right = line[2:]
    for sweep in range(_SWEEPS + 1):
        for row in range(height):
            own, kept, given = out[row], trust[row], values[row]
            above, below = out[max(row - 1, 0)], out[min(row + 1, height - 1)]
            for column in range(width):
                line[column + 1] = own[column]
            line[0], line[width + 1] = own[0], own[width - 1]
            for column in range(width):
                around = share * (above[column] + below[column] + line[column] + right[column])
                around = around if sweep else line[column + 1]
                pull = kept[column] * (given[column] - around) if kept[column] > 0 else zero
                own[column] = around + pull


@loop(reads(np.float32, 3), reads(np.float32, 2), float, writes(np.float32, 3))
def _spread(values: np.ndarray, trust: np.ndarray, fade: float, out: np.ndarray) -> None:
    levels = [_coarsened(values, trust)]
    while levels[-1][1].size > 1 and levels[-1][1].min() < 1:
        levels.append(_coarsened(*levels[-1]))
    coarse = levels.pop()[0]
    while levels:
        means, sums = levels.pop()
        finer = np.empty_like(means)
        for channel in range(len(values)):
            enlarge_into(coarse[channel], 2, 0, 0, 1.0, finer[channel])
            _relax(means[channel], sums, (fade * (2 << len(levels))) ** 2, finer[channel])
        coarse = finer
    for channel in range(len(values)):
        enlarge_into(coarse[channel], 2, 0, 0, 1.0, out[channel])
        _relax(values[channel], trust, fade**2, out[channel])
