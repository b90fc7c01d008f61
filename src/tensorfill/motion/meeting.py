"""Restate the motion between two planes on the grid of a plane that lies between them."""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import loop, reads, writes
from tensorfill.motion.planes import blurred, warp
from tensorfill.motion.refinement import refine
from tensorfill.motion.spreading import spread


def halfway(
    first: np.ndarray, second: np.ndarray, flow: np.ndarray, share: float, rounds: int = 1
) -> np.ndarray:
    """Return, for each pixel of the plane at this share of the way, the motion that passes it.

    That pixel is then found in `first` at ``-share`` times the result, and in `second` at
    ``1 - share`` times it. Where several motions pass, the one that fits best wins.
    """
    misfit = blurred(np.square(warp(second, flow, cubic=False) - first))
    sums = np.zeros((3, *first.shape), np.float32)
    _project(flow, misfit, share, sums)
    passing = spread(sums[:2] / (sums[2] + 1e-30), (sums[2] > 0).astype(np.float32))
    for _ in range(rounds if min(first.shape) > 2 else 0):
        before, after = passing * np.float32(-share), passing * np.float32(1 - share)
        refine(warp(first, before, cubic=False), warp(second, after, cubic=False), passing)
    return passing


@loop(reads(np.float32, 3), reads(np.float32, 2), float, writes(np.float32, 3), allocates=False)
def _project(flow: np.ndarray, misfit: np.ndarray, share: float, sums: np.ndarray) -> None:
    height, width = misfit.shape
    for row in range(height):
        for column in range(width):
            dy, dx = flow[0, row, column], flow[1, row, column]
            y, x = row + share * dy, column + share * dx
            if 0 <= y <= height - 1 and 0 <= x <= width - 1 and misfit[row, column] >= 0:
                fit = 1 / (misfit[row, column] + 2e-3)
                for top in range(int(y), min(int(y) + 2, height)):
                    for left in range(int(x), min(int(x) + 2, width)):
                        weight = fit * (1 - abs(top - y)) * (1 - abs(left - x))
                        sums[0, top, left] += weight * dy
                        sums[1, top, left] += weight * dx
                        sums[2, top, left] += weight
