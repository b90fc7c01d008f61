"""Find how the image moves from plane to plane, so that patches can move with it."""

from __future__ import annotations

from itertools import product

import numpy as np
import scipy.ndimage

from tensorfill.solvers.local.patches.kernels import tracking
from tensorfill.solvers.local.patches.kernels.layout import CELL
from tensorfill.threads import parallel_map

_SPEEDS = (0, -1, 1, -2, 2, -3, 3, -4, 4)  # pixels from one plane to the next
VELOCITIES = np.array(list(product(_SPEEDS, repeat=2)))  # the first is rest
_WINDOW = 3  # cells on a side over which a track is judged
_REACH = 1  # planes on either side that a track passes through
_TRUST_IN_FILL = 0.05  # the weight of a filled entry, where an observed one has 1
_RELUCTANCE = 1.6  # moving must explain the data better than rest by this factor


def displacements(steps: np.ndarray) -> np.ndarray:
    """Return the pixels moved after so many planes, as (velocity, step, 2)."""
    return VELOCITIES[:, None] * steps[:, None]


def find_motion(estimate: np.ndarray, missing: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Return an index into `VELOCITIES` for each cell of each plane.

    `axes` are the one along which things move, and the two of the plane. The result has the
    array's shape, but for those two, along which it counts cells.
    """
    stacks, gaps = (np.moveaxis(array, axes, (-3, -2, -1)) for array in (estimate, missing))
    steps = np.arange(-_REACH, _REACH + 1)
    tracks = displacements(steps)
    margin = int(tracks.max())
    cells = [-(-length // CELL) for length in stacks.shape[-2:]]
    padding = [(0, 0), *((margin, margin + -length % CELL) for length in stacks.shape[-2:])]
    handicaps = 1 + 0.02 * np.hypot(*VELOCITIES.T, dtype=np.float32)
    handicaps[1:] *= _RELUCTANCE

    def in_plane(index: tuple[int, ...]) -> np.ndarray:
        *outer, time = index
        inside = (time + steps >= 0) & (time + steps < stacks.shape[-3])
        near = (*outer, time + steps[inside])
        frames = np.pad(stacks[near] - stacks[index].mean(), padding, "edge")
        trust = np.pad(np.where(gaps[near], np.float32(_TRUST_IN_FILL), 1), padding, "edge")
        sums = np.empty((2, len(tracks), *cells), np.float32)
        rows = np.empty((6, cells[1] * CELL), np.float32)
        frames, trust, paths = map(np.ascontiguousarray, (frames, trust, tracks[:, inside]))
        tracking.misfits(frames, trust, paths, margin, rows, sums)
        misfit, freedom = scipy.ndimage.uniform_filter(sums, _WINDOW, axes=(2, 3))
        costs = np.maximum(misfit, 0) / (freedom + 1e-9) * handicaps[:, None, None]
        return costs.argmin(axis=0).astype(np.uint8)

    found = np.array(parallel_map(in_plane, np.ndindex(stacks.shape[:-2])))
    return np.moveaxis(found.reshape(*stacks.shape[:-2], *cells), (-3, -2, -1), axes)
