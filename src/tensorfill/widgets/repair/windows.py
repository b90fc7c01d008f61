"""Choose the parts of a lazy image to read, to fill a few strokes without going through it all."""

from __future__ import annotations

import math

import numpy as np

from tensorfill.aliases import Array, Region, Shape
from tensorfill.inputs.arrays import is_lazy
from tensorfill.widgets.layers.voxels import Voxels

MOST_GAPS = 1 << 22
_PIXELS_AROUND, _PLANES_AROUND = 96, 5
_BANDS_AROUND = 32  # a spectrum tells more of a pixel than the planes of a series do
_LEAST_VOXELS = 600_000  # to learn from, in an image that has few planes
_MOST_WINDOWS, _MOST_VOXELS = 32, 1 << 25


def margins_for(data: Array, axes: str | None) -> Shape:
    """Return how far around a stroke its fill reads, along each axis."""
    shape, plane = tuple(data.shape), plane_of(data.ndim, axes)
    margins = list(even_margins(data.ndim, axes))
    if not is_lazy(data):
        if "C" in (axes or ""):
            margins[(axes or "").index("C")] = _BANDS_AROUND
        others = (min(n, 2 * margins[a] + 1) for a, n in enumerate(shape) if a not in plane)
        reach = round(math.sqrt(_LEAST_VOXELS / math.prod(others)) / 2)
        margins[plane[0]] = margins[plane[1]] = max(reach, _PIXELS_AROUND)
    return tuple(margins)


def even_margins(
    ndim: int, axes: str | None, pixels: int = _PIXELS_AROUND, planes: int = _PLANES_AROUND
) -> Shape:
    """The defaults serve lazy images, and scripts rely on them."""
    return tuple(pixels if axis in plane_of(ndim, axes) else planes for axis in range(ndim))


def windows_around(gaps: Voxels, reach: Shape) -> list[tuple[Region, np.ndarray]] | None:
    """Return a window for each cluster of gaps, with the positions of those gaps in the set.

    None if there is so much to read that the image is better filled whole, or by tiles.
    """
    places, shape, margins = np.stack(gaps.coordinates), np.array(gaps.shape), np.array(reach)
    clusters, windows = [np.arange(len(gaps))], []
    while clusters:
        cluster = clusters.pop()
        if (first := _split(places[:, cluster], margins)) is not None:
            clusters += [cluster[first], cluster[~first]]
        else:
            low = (places[:, cluster].min(axis=1) - margins).clip(0)
            high = np.minimum(places[:, cluster].max(axis=1) + 1 + margins, shape)
            windows.append((tuple(map(slice, low.tolist(), high.tolist())), cluster))
        if len(clusters) + len(windows) > _MOST_WINDOWS:
            return None
    sizes = [math.prod(part.stop - part.start for part in window) for window, _ in windows]
    return windows if sum(sizes) <= _MOST_VOXELS else None


def plane_of(ndim: int, axes: str | None) -> Shape:
    """Without a hint, the plane is the one that napari shows: the last two axes but for RGB."""
    axes = axes or ""
    if "Y" in axes and "X" in axes:
        return axes.index("Y"), axes.index("X")
    last = ndim - 1 - axes.endswith("S")
    return last - 1, last


def _split(places: np.ndarray, margins: np.ndarray) -> np.ndarray | None:
    """Mark the voxels on one side of an empty stretch that is too wide for one window."""
    for along, margin in zip(places, margins, strict=True):
        taken = np.unique(along)
        wide = np.flatnonzero(np.diff(taken) > 2 * margin)
        if wide.size:
            return along <= taken[wide[len(wide) // 2]]
    return None
