"""Warn of input that was most likely not meant to be filled as it is."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.in_memory.borders import border_warnings
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.image_plane import image_plane
from tensorfill.inputs.resemblance import LOOKS_LIKE_LABELS, looks_like_labels

_WHOLE = 1 << 23  # voxels; of a larger array only the middle is looked at
_SIDE, _DEPTH = 512, 4
_TURNS = (360.0, 2 * math.pi)
_ANGLES = (
    "The values look like angles that wrap around, and estimates beside the wrap will point the"
    " wrong way. Fill np.exp(1j * radians), or the sine and the cosine, and take the angle of that."
)


def likely_mistakes(
    read: Callable[[Region], Damaged],
    shape: Shape,
    axes: str | None,
    gaps: int,
    ignores: bool,
    typical: Damaged | None = None,
) -> list[str]:
    """`read` loads a region of the array, which has so many `gaps`, and perhaps `ignores` some.

    The values are judged in a `typical` part, or else in the middle.
    """
    if not gaps:
        return []
    middle = typical or read(_middle(shape, axes))
    found = [LOOKS_LIKE_LABELS] * looks_like_labels(middle.data, middle.unusable)
    found += [_ANGLES] * _wraps_around(middle)
    return found if ignores else found + border_warnings(read, shape, axes, gaps)


def _wraps_around(damaged: Damaged) -> bool:
    """Tell whether values span one turn, and neighbours jump by all of it more than by half."""
    data, measured = damaged.data, ~damaged.unusable
    if data.dtype.kind not in "iuf" or not measured.any():
        return False
    first = data[np.unravel_index(measured.argmax(), data.shape)]
    low, high = (float(end(data, where=measured, initial=first)) for end in (np.min, np.max))
    turn = next((turn for turn in _TURNS if 0.95 * turn < high - low <= 1.001 * turn), None)
    if turn is None or min(abs(low), abs(low + turn / 2)) > 0.05 * turn:
        return False
    turns = np.where(measured, data, np.nan) / turn
    jumps = np.abs(np.diff(turns, axis=int(np.argmax(data.shape))))
    return bool(np.count_nonzero(jumps > 0.85) > np.count_nonzero(np.abs(jumps - 0.55) < 0.15) + 2)


def _middle(shape: Shape, axes: str | None) -> Region:
    sides, plane = list(shape), image_plane(shape, axes)
    if math.prod(shape) > _WHOLE:
        sides = [min(size, _SIDE if axis in plane else _DEPTH) for axis, size in enumerate(shape)]
    return tuple(
        slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides, strict=True)
    )
