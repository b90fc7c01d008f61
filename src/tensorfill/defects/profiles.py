"""Sum up each line of a series in a few numbers, from which wide bands are found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tensorfill.defects.blanks import SHORTEST
from tensorfill.defects.robust import POSITIONS, Sorted, bends, thinned

_BATCH = 1 << 17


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
        # A few planes at a time stay in the processor's cache.
        count = max(1, _BATCH // (series.shape[1] * min(series.shape[2], POSITIONS)))
        found = [
            _of_planes(series[start : start + count + 1], count, background)
            for start in range(0, len(series), count)
        ]
        *others, onwards = np.concatenate(found, axis=1)
        return cls._make([*others, np.fmin(onwards, np.roll(onwards, 1, 0))])


def _of_planes(planes: np.ndarray, count: int, background: float) -> np.ndarray:
    """Measure the first `count` planes. The last of the results is the change to the next."""
    values = np.ascontiguousarray(thinned(planes))
    fewest = max(SHORTEST, values.shape[2] / 5)
    changes = np.abs(np.diff(values, axis=0, append=np.float32(np.nan))[:count])
    planes, values = planes[:count], values[:count]
    steps = np.diff(values, axis=1, prepend=np.float32(np.nan))
    # Two lines that are both clipped say nothing of an offset.
    lowest, highest = (end.reduce(values, (1, 2), keepdims=True) for end in (np.fmin, np.fmax))
    known = np.count_nonzero(steps == steps, axis=2)
    steps[(steps == 0) & ((values == lowest) | (values == highest))] = np.nan
    # Nor does an object's outline, where both lines have background. An offset would leave none.
    if (empty := values == background).any():
        masked = empty.mean(2, keepdims=True) > 0.1
        steps[:, 1:][(empty[:, 1:] | empty[:, :-1]) & masked[:, 1:] & masked[:, :-1]] = np.nan
    jumps = Sorted(steps, np.maximum(fewest, 0.3 * known))
    jump, up, down = jumps.middle_mean(), (steps > 0).sum(2), (steps < 0).sum(2)
    roughness = Sorted(bends(planes), fewest - 2)
    return np.array(
        [
            Sorted(values, fewest).middle_mean(),
            jump,
            np.where(jump > 0, jumps.at(0.1), -jumps.at(0.9)),
            np.where(jump > 0, up, down) / np.maximum(up + down, 1),
            Sorted(np.abs(steps), fewest).middle_mean(),
            1.75 * roughness.at(0.3),
            0.65 * roughness.at(0.7),
            Sorted(changes, fewest).middle_mean(),
        ],
        np.float32,
    )
