"""Find an image's border: what is missing in every plane, and connects to the plane's edge."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.marked import Marked

_SIDE = 1024  # of the squares in which the plane is read
_READ_AT_ONCE = 1 << 23  # voxels


def with_border(marked: Marked, read: Callable[[Region], Damaged]) -> Marked:
    """Return the array with its border among the ignored voxels. `read` loads a region of it."""
    plane = image_plane(marked.shape, marked.axes)
    border = touching_the_edge(_never_measured(read, marked.shape, plane), plane)
    return replace(marked, ignores_border=False).with_ignored(border)


def image_plane(shape: Shape, axes: str | None) -> tuple[int, int]:
    """Return the axes Y and X, or without a hint the two that look most like them."""
    from tensorfill.defects.layout import find_plane

    return find_plane(shape, axes or UNKNOWN * len(shape))


def touching_the_edge(marks: np.ndarray, plane: tuple[int, int]) -> np.ndarray:
    """Keep the connected parts that reach an edge. The other axes of `marks` have length 1."""
    import scipy.ndimage

    parts, count = scipy.ndimage.label(marks.reshape([marks.shape[axis] for axis in plane]))
    touching = np.zeros(count + 1, bool)
    touching[parts[[0, -1]]] = touching[parts[:, [0, -1]]] = True
    touching[0] = False
    return touching[parts].reshape(marks.shape)


def _never_measured(
    read: Callable[[Region], Damaged], shape: Shape, plane: tuple[int, int]
) -> np.ndarray:
    """A square is read only until each of its pixels has shown a value, mostly in one plane."""
    others = tuple(axis for axis in range(len(shape)) if axis not in plane)
    never = np.ones([1 if axis in others else size for axis, size in enumerate(shape)], bool)
    for region in _pieces(shape, plane):
        square = never[tuple(slice(None) if n in others else s for n, s in enumerate(region))]
        if square.any():
            square &= read(region).unusable.all(axis=others, keepdims=True)
    return never


def _pieces(shape: Shape, plane: tuple[int, int]) -> Iterator[Region]:
    steps = [min(size, _SIDE) if axis in plane else 1 for axis, size in enumerate(shape)]
    for axis in (axis for axis in reversed(range(len(shape))) if axis not in plane):
        steps[axis] = min(shape[axis], max(1, _READ_AT_ONCE // math.prod(steps)))
    spans = zip(shape, steps, strict=True)
    return product(*([slice(a, min(a + n, size)) for a in range(0, size, n)] for size, n in spans))
