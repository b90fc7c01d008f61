"""The compiled loop that judges straight tracks through a few planes."""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import helper, loop, reads, writes
from tensorfill.solvers.local.patches.kernels.layout import (
    CELL,
    FAST,
    OUT_MATRIX,
)


@helper
def _add_row(
    frames: np.ndarray,
    trust: np.ndarray,
    track: np.ndarray,
    row: int,
    margin: int,
    sums: np.ndarray,
) -> None:
    width = sums.shape[1]
    for i in range(width):
        sums[0, i] = sums[1, i] = sums[2, i] = sums[3, i] = 0
    for frame in range(len(frames)):
        y, x = margin + row + track[frame, 0], margin + track[frame, 1]
        values, weights = frames[frame, y, x : x + width], trust[frame, y, x : x + width]
        for i in range(width):
            sums[0, i] += weights[i]
            sums[1, i] += weights[i] * weights[i]
            sums[2, i] += weights[i] * values[i]
            sums[3, i] += weights[i] * values[i] * values[i]
    for i in range(width):
        sums[4, i] += sums[3, i] * sums[0, i] - sums[2, i] * sums[2, i]
        sums[5, i] += sums[0, i] * sums[0, i] - sums[1, i]


@loop(
    *[reads(np.float32, 3)] * 2, reads(np.int64, 3), int, OUT_MATRIX, writes(np.float32, 4), **FAST
)
def misfits(
    frames: np.ndarray,
    trust: np.ndarray,
    tracks: np.ndarray,
    margin: int,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each track and cell, sum the weighted squares of differences along it, and the weights.

    `sums` is a workspace of six rows, as wide as a frame without its margins.
    """
    for track in range(len(tracks)):
        for line in range(out.shape[2]):
            for i in range(sums.shape[1]):
                sums[4, i] = sums[5, i] = 0
            for row in range(line * CELL, line * CELL + CELL, 2):
                _add_row(frames, trust, tracks[track], row, margin, sums)
            for cell in range(out.shape[3]):
                misfit = weight = np.float32(0)
                for i in range(cell * CELL, cell * CELL + CELL):
                    misfit, weight = misfit + sums[4, i], weight + sums[5, i]
                out[0, track, line, cell], out[1, track, line, cell] = misfit, weight
