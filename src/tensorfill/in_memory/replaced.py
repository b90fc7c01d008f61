"""Name the planes that a fill has replaced whole, as those are the ones that can mislead most."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tensorfill.aliases import Array, Region
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.image_plane import image_plane
from tensorfill.regions import moved, split, whole

_MOST = 10_000
_LEAST_SHARE = 0.05  # of a plane: with fewer gaps, it is not read to see if the rest is ignored


def replaced_planes(
    gaps: Array, filled: int, axes: str | None, read: Callable[[Region], Damaged] | None
) -> list[dict[str, int]]:
    """Return `Report.planes`. `read` is needed where some voxels are ignored."""
    shape, axes = gaps.shape, axes or UNKNOWN * gaps.ndim
    plane = image_plane(shape, axes)
    pixels = math.prod(shape[axis] for axis in plane)
    if pixels == math.prod(shape) or filled < pixels * (_LEAST_SHARE if read else 1):
        return []
    counts = np.zeros([1 if axis in plane else size for axis, size in enumerate(shape)], int)
    for region in split(whole(shape), getattr(gaps, "chunksize", getattr(gaps, "chunks", shape))):
        marks = np.asarray(gaps[region])
        at = tuple(slice(None) if axis in plane else span for axis, span in enumerate(region))
        counts[at] += marks.sum(plane, keepdims=True) if read else ~marks.all(plane, keepdims=True)
    is_whole = counts >= _LEAST_SHARE * pixels if read else counts == 0
    first = whole(tuple(size if axis in plane else 1 for axis, size in enumerate(shape)))
    for index in np.argwhere(is_whole).tolist() if read else ():
        is_whole[tuple(index)] = read is not None and read(moved(first, index)).unusable.all()
    names = {
        a: str(a) if axes[a] == UNKNOWN else axes[a] for a, n in enumerate(counts.shape) if n > 1
    }
    return _named(is_whole, names)[:_MOST]


def _named(is_whole: np.ndarray, names: dict[int, str]) -> list[dict[str, int]]:
    """A whole volume, or all colours of a frame, is named by one axis alone."""
    found, left = [], is_whole.copy()
    for axis, name in names.items():
        planes, unnamed = np.moveaxis(is_whole, axis, 0), np.moveaxis(left, axis, 0)
        numbers = np.flatnonzero(planes.reshape(len(planes), -1).all(1))
        found += [{name: number} for number in numbers.tolist()]
        unnamed[numbers] = False
    rest = np.argwhere(left)[:_MOST].tolist()
    return found + [{name: index[axis] for axis, name in names.items()} for index in rest]
