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
_SHORTEST_RUN = 6  # pixels along the edge


def with_border(marked: Marked, read: Callable[[Region], Damaged]) -> Marked:
    """Return the array with its border among the ignored voxels. `read` loads a region of it."""
    plane = image_plane(marked.shape, marked.axes)
    never = _never_measured(lambda region: read(region).unusable, marked.shape, plane)
    border = touching_the_edge(never, plane)
    return replace(marked, ignores_border=False).with_ignored(border)


def doubt_border(
    read: Callable[[Region], Damaged], shape: Shape, axes: str | None, gaps: int
) -> list[str]:
    """Warn if most of so many gaps are a border, of which the fill can only be invention."""
    plane = image_plane(shape, axes)
    planes = math.prod(shape) // math.prod(shape[axis] for axis in plane)
    if gaps < planes * min(shape[axis] for axis in plane) / 2:
        return []
    import scipy.ndimage

    never = _never_measured(lambda region: read(region).gaps, shape, plane)
    never = never.reshape([shape[axis] for axis in plane])
    # Dead columns and scattered gaps reach the edge too, but do not run along it.
    along, contact = np.zeros_like(never), 0
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        run = np.ones(max(_SHORTEST_RUN, len(never[edge]) // 16), bool)
        touching = scipy.ndimage.binary_opening(never[edge], run)
        along[edge] |= touching
        contact += int(np.count_nonzero(touching))
    if contact < sum(never.shape) / 5:
        return []
    parts = scipy.ndimage.label(never)[0]
    border = np.isin(parts, np.unique(parts[along]))
    inner = scipy.ndimage.binary_erosion(~border, border_value=1)
    share = np.count_nonzero(border) * planes / gaps
    if share <= 0.5 or np.count_nonzero(inner) < 0.75 * np.count_nonzero(~border):
        return []
    if not scipy.ndimage.binary_erosion(border, iterations=2, border_value=1).any():
        return []  # A row or two are continued well.
    return [
        f"{share:.0%} of the filled voxels are a border that no plane has measured, so their values"
        ' are invention. To leave it alone, use ignore="border", or --ignore border.'
    ]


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
    lacking: Callable[[Region], np.ndarray], shape: Shape, plane: tuple[int, int]
) -> np.ndarray:
    """A square is read only until each of its pixels has shown a value, mostly in one plane."""
    others = tuple(axis for axis in range(len(shape)) if axis not in plane)
    never = np.ones([1 if axis in others else size for axis, size in enumerate(shape)], bool)
    for region in _pieces(shape, plane):
        square = never[tuple(slice(None) if n in others else s for n, s in enumerate(region))]
        if square.any():
            square &= lacking(region).all(axis=others, keepdims=True)
    return never


def _pieces(shape: Shape, plane: tuple[int, int]) -> Iterator[Region]:
    steps = [min(size, _SIDE) if axis in plane else 1 for axis, size in enumerate(shape)]
    for axis in (axis for axis in reversed(range(len(shape))) if axis not in plane):
        steps[axis] = min(shape[axis], max(1, _READ_AT_ONCE // math.prod(steps)))
    spans = zip(shape, steps, strict=True)
    return product(*([slice(a, min(a + n, size)) for a in range(0, size, n)] for size, n in spans))
