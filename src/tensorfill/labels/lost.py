"""Split a mask of unknown voxels into whole slices, and the holes that remain."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from tensorfill.aliases import Array, Shape
from tensorfill.labels.boxes import Box
from tensorfill.labels.run_lengths import blocks_of
from tensorfill.labels.stack import series_axes, spatial_axes

_FEWEST_NEARBY = 4


@dataclass(frozen=True)
class LostSlices:
    """Which slices along an axis are wholly unknown, for each volume.

    `lost` has the array's axes, with length 1 on those that lie within a slice.
    """

    axis: int
    lost: np.ndarray

    def within(self, box: Box) -> np.ndarray:
        return cut(self.lost, box)

    def nearby(self) -> np.ndarray:
        """Flag the known slices that matter: in a dense segmentation, few do."""
        flags = np.moveaxis(self.lost, self.axis, -1)
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
        reach = max(_FEWEST_NEARBY, 3 * int((edges[1::2] - edges[::2]).max()) + 3)
        return maximum_filter1d(self.lost, 2 * reach + 1, self.axis, mode="constant") & ~self.lost


def cut(flags: np.ndarray, box: Box) -> np.ndarray:
    """View a box of an array that stands for a larger one by broadcasting."""
    sides = zip(flags.shape, box, strict=True)
    return flags[tuple(side if size > 1 else slice(None) for size, side in sides)]


def line(flags: np.ndarray, axis: int, anchor: Shape) -> np.ndarray:
    """View the flags of the slices along an axis, in the volume that holds the anchor."""
    return np.moveaxis(flags, axis, -1)[anchor[:axis] + anchor[axis + 1 :]]


def find_lost(
    missing: Array, axis: int | None, apart: Shape, advance: Callable[[float], None]
) -> tuple[list[LostSlices], int, int]:
    """Return the lost slices in the order to fill them, and count all unknown voxels and holes."""
    shape, space = missing.shape, spatial_axes(missing.shape)
    known = _count_known(missing, advance)
    size = math.prod(shape)
    unknown = holes = size - int(known[space[0]].sum())
    per_volume = known[space[0]].sum(axis=space[0], keepdims=True)
    found = []
    within = {k: (known[k] == 0) & (per_volume > 0) for k in space if axis in (None, k)}
    if within:
        along = max(within, key=lambda k: within[k].mean())
        found.append(LostSlices(along, within[along]))
    empty = per_volume == 0
    for along in series_axes(shape):
        if axis == along or (axis is None and along not in apart):
            found.append(LostSlices(along, empty & ~empty.all(axis=along, keepdims=True)))
            empty = empty & ~found[-1].lost
    holes -= sum(int(one.lost.sum()) * (size // one.lost.size) for one in found)
    return [one for one in found if one.lost.any()], unknown, holes


def _count_known(missing: Array, advance: Callable[[float], None]) -> dict[int, np.ndarray]:
    """For each spatial axis, count the known voxels on each slice of each volume."""
    space = spatial_axes(missing.shape)
    others = {axis: tuple(k for k in space if k != axis) for axis in space}
    counts = {
        axis: np.zeros([1 if k in summed else n for k, n in enumerate(missing.shape)], np.int64)
        for axis, summed in others.items()
    }
    blocks = blocks_of(missing)
    for number, box in enumerate(blocks):
        advance(number / len(blocks))
        block = np.asarray(missing[box])
        unknown = np.count_nonzero(block)
        if unknown == block.size:
            continue
        for axis, summed in others.items():
            count = cut(counts[axis], box)
            count += math.prod(block.shape[k] for k in summed)
            if unknown:
                count -= block.sum(axis=summed, keepdims=True)
    return counts
