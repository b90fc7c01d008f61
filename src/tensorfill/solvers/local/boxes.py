"""Find the parts of an array that hold its gaps, so that the work can follow the damage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensorfill.aliases import Region
from tensorfill.regions import padded, shape_of


def occupied_lines(marks: np.ndarray) -> list[np.ndarray]:
    """For each axis, the indices that hold a mark. It reads the whole array only once."""
    lines = np.flatnonzero(marks.any(axis=tuple(range(1, marks.ndim))))
    if marks.ndim == 1 or not len(lines):
        return [lines] * marks.ndim
    return [lines, *occupied_lines(np.asarray(marks[lines[0] : lines[-1] + 1].any(axis=0)))]


def clusters(marks: np.ndarray, margin: int) -> list[Region]:
    """Return disjoint boxes around the marks, each with the margin or half its own width."""
    occupied = occupied_lines(marks)
    for axis, lines in enumerate(occupied):
        breaks = np.flatnonzero(np.diff(lines) > 2 * margin)
        if len(breaks):
            cuts = [0, *((lines[breaks] + lines[breaks + 1] + 1) // 2), marks.shape[axis]]
            found = []
            for start, stop in zip(map(int, cuts), map(int, cuts[1:]), strict=False):
                for box in clusters(marks[(slice(None),) * axis + (slice(start, stop),)], margin):
                    moved = slice(box[axis].start + start, box[axis].stop + start)
                    found.append((*box[:axis], moved, *box[axis + 1 :]))
            return found
    tight = tuple(slice(int(lines[0]), int(lines[-1]) + 1) for lines in occupied)
    return [padded(tight, max(margin, min(shape_of(tight)) // 2), marks.shape)]


def dilated(marks: np.ndarray, radii: int | Sequence[int]) -> np.ndarray:
    """Return where a mark is within so many steps along every axis, or along each."""
    near = marks.copy()
    for axis, radius in enumerate(np.broadcast_to(radii, marks.ndim).tolist()):
        line, reached = np.moveaxis(near, axis, 0), 0
        while reached < min(radius, len(line) - 1):
            step = min(reached + 1, radius - reached)
            line[step:] |= line[:-step]
            line[:-step] |= line[step:]
            reached += step
    return near
