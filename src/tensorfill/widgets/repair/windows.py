"""Choose the parts of a lazy image to read, to fill a few strokes without going through it all."""

from __future__ import annotations

import math

import numpy as np

from tensorfill.aliases import Region
from tensorfill.widgets.layers.voxels import Voxels

MOST_GAPS = 1 << 22
_PIXELS_AROUND, _PLANES_AROUND = 96, 5
_MOST_WINDOWS, _MOST_VOXELS = 32, 1 << 25


def windows_around(gaps: Voxels, axes: str | None) -> list[tuple[Region, np.ndarray]] | None:
    """Return a window for each cluster of gaps, with the positions of those gaps in the set.

    None if there is so much to read that the image is better filled by tiles, as it is viewed.
    """
    places, shape = np.stack(gaps.coordinates), np.array(gaps.shape)
    margins = np.full(len(shape), _PLANES_AROUND)
    margins[_plane(gaps, axes or "")] = _PIXELS_AROUND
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


def _plane(gaps: Voxels, axes: str) -> list[int]:
    """Without a hint, the plane is the one that napari shows: the last two axes but for RGB."""
    if "Y" in axes and "X" in axes:
        return [axes.index("Y"), axes.index("X")]
    last = len(gaps.shape) - 1 - axes.endswith("S")
    return [last - 1, last]


def _split(places: np.ndarray, margins: np.ndarray) -> np.ndarray | None:
    """Mark the voxels on one side of an empty stretch that is too wide for one window."""
    for along, margin in zip(places, margins, strict=True):
        taken = np.unique(along)
        wide = np.flatnonzero(np.diff(taken) > 2 * margin)
        if wide.size:
            return along <= taken[wide[len(wide) // 2]]
    return None
