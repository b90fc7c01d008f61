"""The one rule for which two axes are the image plane, from a hint, the shape and the data."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from math import inf, log

import numpy as np

from tensorfill.inputs.axes import CHANNELS, SPATIAL, UNKNOWN

Plane = tuple[int, int]

_SHORTEST_SIDE = 8
_MOST_COLOURS = 4


def is_colour(size: int, letter: str) -> bool:
    """Tell whether an axis holds a few channels, which need not resemble each other."""
    if letter == UNKNOWN:
        return size <= _MOST_COLOURS
    return letter in CHANNELS and size <= 2 * _MOST_COLOURS


def image_plane(
    shape: Sequence[int],
    axes: str | None,
    sample: np.ndarray | None = None,
    penalties: Sequence[float] = (),
) -> Plane:
    """Return Y and X of the hint, or else two long, neighbouring axes of like length.

    A `sample` of the data, with NaN in its gaps, is about equally rough along both. `penalties`
    count against each axis, in the units of the costs below: 1 is as bad as not being neighbours.
    """
    letters, against = axes or UNKNOWN * len(shape), penalties or [0.0] * len(shape)
    hinted = [axis for axis, letter in enumerate(letters) if letter in "YX"]
    if len(hinted) == 2 and all(shape[axis] > 1 and against[axis] < inf for axis in hinted):
        return hinted[0], hinted[1]
    if len(shape) == 2:
        return 0, 1
    texture = [None if sample is None else _texture(sample, axis) for axis in range(len(shape))]

    def cost(plane: Plane) -> float:
        first, second = plane
        short, long = sorted((shape[first], shape[second]))
        total = 0.5 * log(long / short) - 0.5 * log(short) + 3.0 * (short < _SHORTEST_SIDE)
        total += 1.0 * any(size > 1 for size in shape[first + 1 : second])
        total += sum(10.0 * (letters[a] not in SPATIAL + UNKNOWN) + against[a] for a in plane)
        total -= 0.1 * second  # of equals, NumPy's convention: the last two
        one, other = texture[first], texture[second]
        if one is not None and other is not None:
            total += min(float(np.abs(one - other).sum()), 2.0)
        return total

    return min(combinations(range(len(shape)), 2), key=cost)


def _texture(sample: np.ndarray, axis: int) -> np.ndarray | None:
    """The logarithms of the typical step along an axis, and of its growth over four steps."""
    lines = np.moveaxis(sample, axis, 0)
    sizes = []
    for lag in (1, 4):
        steps = np.abs(lines[lag:] - lines[:-lag])
        steps = steps[steps > 0]
        if not steps.size:
            return None
        sizes.append(log(np.minimum(steps, np.quantile(steps, 0.7)).mean(dtype=float)))
    return np.array([sizes[0], sizes[1] - sizes[0]])
