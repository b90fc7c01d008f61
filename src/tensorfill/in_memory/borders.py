"""Find an image's border: what is missing in every plane, and connects to the plane's edge.

The outside is the border less its narrow inlets, such as the scan gaps of a Landsat 7 scene.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.image_plane import image_plane
from tensorfill.inputs.marked import BORDER, OUTSIDE, Marked
from tensorfill.regions import grown, split, whole

_SIDE = 1024  # of the squares in which the plane is read
_READ_AT_ONCE = 1 << 23  # voxels
_SHORTEST_RUN = 6  # pixels along the edge
# Landsat 7's scan gaps are up to 14 pixels wide, and 28 in its panchromatic band.
_WIDEST_INLET = 32  # pixels, but at most a quarter of the image's side
_COMBED = 2  # Inlets that make an outline so many times longer are no coast's.


def with_border(marked: Marked, read: Callable[[Region], Damaged]) -> Marked:
    """Return the array with its border among the ignored voxels. `read` loads a region of it."""
    plane = image_plane(marked.shape, marked.axes)
    never = _never_measured(lambda region: read(region).unusable, marked.shape, plane)
    border = touching_the_edge(never, plane)
    if marked.ignores_border == OUTSIDE:
        flat = border.reshape([border.shape[axis] for axis in plane])
        border = _without_inlets(flat).reshape(border.shape)
    return replace(marked, ignores_border=None).with_ignored(border)


def _without_inlets(border: np.ndarray) -> np.ndarray:
    """Open the border with a square, which may reach beyond the image."""
    import scipy.ndimage

    half = max(1, min(_WIDEST_INLET // 2, min(border.shape) // 8))
    wide = np.pad(border, 2 * half, constant_values=True)
    opened = scipy.ndimage.grey_opening(wide.view(np.uint8), 2 * half + 1)
    return opened[2 * half : -2 * half, 2 * half : -2 * half].astype(bool)


def _outline_length(marks: np.ndarray) -> int:
    return sum(int(np.count_nonzero(np.diff(marks, axis=axis))) for axis in (0, 1))


def border_warnings(
    read: Callable[[Region], Damaged], shape: Shape, axes: str | None, gaps: int
) -> list[str]:
    """Warn if most of so many gaps are a border, of which the fill can only be invention."""
    plane = image_plane(shape, axes)
    planes = math.prod(shape) // math.prod(shape[axis] for axis in plane)
    if gaps < planes * min(shape[axis] for axis in plane) / 2:
        return []
    import scipy.ndimage

    outline = sum(shape[axis] for axis in plane) / 5
    never = _never_measured(lambda region: read(region).gaps, shape, plane, outline)
    never = never.reshape([shape[axis] for axis in plane])
    # Dead columns and scattered gaps reach the edge too, but do not run along it.
    along, contact = np.zeros_like(never), 0
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        run = np.ones(max(_SHORTEST_RUN, len(never[edge]) // 16), bool)
        touching = scipy.ndimage.binary_opening(never[edge], run)
        along[edge] |= touching
        contact += int(np.count_nonzero(touching))
    if contact < outline:
        return []
    parts = scipy.ndimage.label(never)[0]
    border = np.isin(parts, np.unique(parts[along]))
    outside = _without_inlets(border)
    has_inlets = _outline_length(border) > _COMBED * _outline_length(outside)
    border = outside if has_inlets else border
    inner = scipy.ndimage.binary_erosion(~border, border_value=1)
    share = np.count_nonzero(border) * planes / gaps
    if share <= 0.5 or np.count_nonzero(inner) < 0.75 * np.count_nonzero(~border):
        return []
    if not scipy.ndimage.binary_erosion(border, iterations=2, border_value=1).any():
        return []  # A row or two are continued well.
    word = OUTSIDE if has_inlets else BORDER
    inlets = ", and still fill the narrow gaps that open into it" * has_inlets
    return [
        f"{share:.0%} of the filled voxels are a border that no plane has measured, so their values"
        f' are invention. To leave it alone{inlets}, use ignore="{word}", or --ignore {word}.'
    ]


def touching_the_edge(marks: np.ndarray, plane: tuple[int, int]) -> np.ndarray:
    """Keep the connected parts that reach an edge. The other axes of `marks` have length 1."""
    import scipy.ndimage

    parts, count = scipy.ndimage.label(marks.reshape([marks.shape[axis] for axis in plane]))
    touching = np.zeros(count + 1, bool)
    touching[parts[[0, -1]]] = touching[parts[:, [0, -1]]] = True
    touching[0] = False
    return touching[parts].reshape(marks.shape)


def _never_measured(
    lacking: Callable[[Region], np.ndarray], shape: Shape, plane: tuple[int, int], least: float = 0
) -> np.ndarray:
    """A square is read only until each of its pixels has shown a value, mostly in one plane.

    It stops early once fewer than `least` pixels of the plane's edge are left.
    """
    others = tuple(axis for axis in range(len(shape)) if axis not in plane)
    never = np.ones([1 if axis in others else size for axis, size in enumerate(shape)], bool)
    grain = [min(size, _SIDE) if axis in plane else 1 for axis, size in enumerate(shape)]
    room = tuple(grain[axis] if axis in plane else size for axis, size in enumerate(shape))
    for region in split(whole(shape), grown(grain, room, _READ_AT_ONCE)):
        square = never[tuple(slice(None) if n in others else s for n, s in enumerate(region))]
        if square.any():
            square &= lacking(region).all(axis=others, keepdims=True)
            if sum(np.count_nonzero(never.take([0, -1], axis)) for axis in plane) < least:
                break
    return never
