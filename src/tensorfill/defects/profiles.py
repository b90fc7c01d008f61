"""Sum up each line of a series in a few numbers, from which wide bands are found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tensorfill.defects.blanks import SHORTEST
from tensorfill.defects.robust import Sorted

_POSITIONS = 256  # along a line: more would add time and little certainty


class Profiles(NamedTuple):
    """Each has the axes plane, line, and is NaN where too little of the line is known.

    A jump is the difference from the line before, so the first line has none.
    """

    level: np.ndarray  # the mean of the line's middle values
    jump: np.ndarray  # the same of its jumps
    least_jump: np.ndarray  # what nine in ten of the jumps reach, in the direction of `jump`
    agreement: np.ndarray  # the share of the jumps that have that direction
    seam: np.ndarray  # the typical size of the jumps, whatever their direction
    calm: np.ndarray  # the roughness along the line where it is smooth
    busy: np.ndarray  # and where it is not. Under Gaussian noise the two are equal.
    change: np.ndarray  # the typical difference from the nearer of the two adjacent planes

    @classmethod
    def of(cls, series: np.ndarray, background: float) -> Profiles:
        stride = -(-series.shape[2] // _POSITIONS)
        found = np.array([_of_plane(series, at, stride, background) for at in range(len(series))])
        return cls(*found.swapaxes(0, 1))


def _of_plane(series: np.ndarray, at: int, stride: int, background: float) -> np.ndarray:
    plane = series[at]
    values = np.ascontiguousarray(plane[:, ::stride])
    fewest = max(SHORTEST, values.shape[1] / 5)
    steps = np.diff(values, axis=0, prepend=np.float32(np.nan))
    # Two lines that are both clipped say nothing of an offset.
    mute = (values == np.fmin.reduce(values, None)) | (values == np.fmax.reduce(values, None))
    known = np.count_nonzero(steps == steps, axis=1)
    steps[(steps == 0) & mute] = np.nan
    # Nor does an object's outline, where both lines have background. An offset would leave none.
    empty = values == background
    masked = empty.mean(1) > 0.1
    steps[1:][(empty[1:] | empty[:-1]) & (masked[1:] & masked[:-1])[:, None]] = np.nan
    jumps = Sorted(steps, np.maximum(fewest, 0.3 * known))
    jump, up, down = jumps.middle_mean(), (steps > 0).sum(1), (steps < 0).sum(1)
    bends = Sorted(np.abs(np.diff(plane, 2)[:, ::stride]), fewest - 2)
    others = [series[other, :, ::stride] for other in (at - 1, at + 1) if 0 <= other < len(series)]
    changes = [Sorted(np.abs(values - other), fewest).middle_mean() for other in others]
    return np.array(
        [
            Sorted(values, fewest).middle_mean(),
            jump,
            np.where(jump > 0, jumps.at(0.1), -jumps.at(0.9)),
            np.where(jump > 0, up, down) / np.maximum(up + down, 1),
            Sorted(np.abs(steps), fewest).middle_mean(),
            1.75 * bends.at(0.3),
            0.65 * bends.at(0.7),
            np.fmin.reduce([np.full_like(jump, np.nan), *changes]),
        ],
        np.float32,
    )
