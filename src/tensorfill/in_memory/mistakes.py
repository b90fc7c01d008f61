"""Warn of input that was most likely not meant to be filled as it is."""

from __future__ import annotations

import math
from collections.abc import Callable

from tensorfill.aliases import Region, Shape
from tensorfill.in_memory.borders import doubt_border, image_plane
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.resemblance import LOOKS_LIKE_LABELS, looks_like_labels

_WHOLE = 1 << 23  # voxels; of a larger array only the middle is looked at
_SIDE, _DEPTH = 512, 4


def likely_mistakes(
    read: Callable[[Region], Damaged], shape: Shape, axes: str | None, gaps: int, ignores: bool
) -> list[str]:
    """`read` loads a region of the array, which has so many `gaps`, and perhaps `ignores` some."""
    if not gaps:
        return []
    middle = read(_middle(shape, axes))
    found = [LOOKS_LIKE_LABELS] * looks_like_labels(middle.data, middle.unusable)
    return found if ignores else found + doubt_border(read, shape, axes, gaps)


def _middle(shape: Shape, axes: str | None) -> Region:
    sides, plane = list(shape), image_plane(shape, axes)
    if math.prod(shape) > _WHOLE:
        sides = [min(size, _SIDE if axis in plane else _DEPTH) for axis, size in enumerate(shape)]
    return tuple(
        slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides, strict=True)
    )
