"""Find how the image moves from plane to plane, so that patches can move with it."""

from __future__ import annotations

from itertools import product

import numpy as np
import scipy.ndimage

from tensorfill.solvers.patches.lanes import kernel
from tensorfill.threads import parallel_map

CELL = 4  # pixels on a side that share a velocity
_SPEEDS = (0, -1, 1, -2, 2, -3, 3, -4, 4)  # pixels from one plane to the next
VELOCITIES = np.array(list(product(_SPEEDS, repeat=2)))  # the first is rest
_WINDOW = 3  # cells on a side over which a track is judged
_REACH = 1  # planes on either side that a track passes through
_TRUST_IN_FILL = 0.05
_RELUCTANCE = 1.6  # moving must explain the data better than rest by this factor


def displacements(steps: np.ndarray) -> np.ndarray:
    """Return the pixels moved after so many planes, as (velocity, step, 2)."""
    return VELOCITIES[:, None] * steps[:, None]


@kernel
def _misfits(
    frames: np.ndarray, trust: np.ndarray, tracks: np.ndarray, margin: int, out: np.ndarray
) -> None:
    """For each track and cell, sum the weighted variance along it, and its degrees of freedom."""
    height, width = frames.shape[1] - 2 * margin, frames.shape[2] - 2 * margin
    sums = np.empty((6, width), np.float32)
    for track in range(len(tracks)):
        for top in range(0, height, CELL):
            sums[4:] = 0
            for row in range(top, top + CELL, 2):
                sums[:4] = 0
                for frame in range(len(frames)):
                    y, x = margin + row + tracks[track, frame, 0], margin + tracks[track, frame, 1]
                    values, weights = (
                        frames[frame, y, x : x + width],
                        trust[frame, y, x : x + width],
                    )
                    for i in range(width):
                        sums[0, i] += weights[i]
                        sums[1, i] += weights[i] * weights[i]
                        sums[2, i] += weights[i] * values[i]
                        sums[3, i] += weights[i] * values[i] * values[i]
                for i in range(width):
                    sums[4, i] += sums[3, i] * sums[0, i] - sums[2, i] * sums[2, i]
                    sums[5, i] += sums[0, i] * sums[0, i] - sums[1, i]
            for cell in range(width // CELL):
                misfit = freedom = np.float32(0)
                for i in range(cell * CELL, cell * CELL + CELL):
                    misfit, freedom = misfit + sums[4, i], freedom + sums[5, i]
                out[0, track, top // CELL, cell], out[1, track, top // CELL, cell] = misfit, freedom


def find_motion(estimate: np.ndarray, missing: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Return an index into `VELOCITIES` for each cell of each plane.

    `axes` are the one along which things move, and the two of the plane. The result has the
    array's shape, but for those two, along which it counts cells.
    """
    films, gaps = (np.moveaxis(array, axes, (-3, -2, -1)) for array in (estimate, missing))
    steps = np.arange(-_REACH, _REACH + 1)
    tracks = displacements(steps)
    margin = int(tracks.max())
    cells = [-(-length // CELL) for length in films.shape[-2:]]
    padding = [(0, 0), *((margin, margin + -length % CELL) for length in films.shape[-2:])]
    handicaps = 1 + 0.02 * np.hypot(*VELOCITIES.T, dtype=np.float32)
    handicaps[1:] *= _RELUCTANCE

    def in_plane(index: tuple[int, ...]) -> np.ndarray:
        *film, time = index
        inside = (time + steps >= 0) & (time + steps < films.shape[-3])
        near = (*film, time + steps[inside])
        frames = np.pad(films[near] - films[index].mean(), padding, "edge")
        trust = np.pad(np.where(gaps[near], np.float32(_TRUST_IN_FILL), 1), padding, "edge")
        sums = np.empty((2, len(tracks), *cells), np.float32)
        _misfits(frames, trust, np.ascontiguousarray(tracks[:, inside]), margin, sums)
        misfit, freedom = scipy.ndimage.uniform_filter(sums, _WINDOW, axes=(2, 3))
        costs = np.maximum(misfit, 0) / (freedom + 1e-9) * handicaps[:, None, None]
        return costs.argmin(axis=0).astype(np.uint8)

    found = np.array(parallel_map(in_plane, np.ndindex(films.shape[:-2])))
    return np.moveaxis(found.reshape(*films.shape[:-2], *cells), (-3, -2, -1), axes)
