"""Find the repairs that a stroke touches, which are solved again with it as one gap.

A repair is a connected part of a fill. Voxels touch along any axis, and at corners in the plane.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tensorfill.widgets.layers.voxels import Voxels


def touched(stroke: Voxels, filled: Sequence[Voxels], plane: Sequence[int]) -> list[Voxels]:
    """Return, of each set of filled voxels, the parts that are connected to a stroke."""
    found = [Voxels.none(stroke.shape) for _ in filled]
    reaching = [stroke] if stroke else []
    while reaching:
        front = reaching.pop()
        for number, voxels in enumerate(filled):
            if more := _parts_beside(voxels - found[number], front, plane):
                found[number] |= more
                reaching.append(more)
    return found


def _parts_beside(voxels: Voxels, other: Voxels, plane: Sequence[int]) -> Voxels:
    steps = _steps(len(voxels.shape), plane)
    around = np.vstack([steps, -steps, 0 * steps[:1]])
    if len(other) < len(voxels):
        near = [ends for _, ends in _neighbours(other, voxels, around)]
    else:
        near = [starts for starts, _ in _neighbours(voxels, other, around)]
    if not len(seeds := np.concatenate(near)):
        return Voxels.none(voxels.shape)
    starts, ends = np.hstack(list(_neighbours(voxels, voxels, steps)))
    graph = scipy.sparse.coo_array((np.ones(len(ends), bool), (starts, ends)), (len(voxels),) * 2)
    parts = connected_components(graph, directed=False)[1]
    return voxels.where(np.isin(parts, parts[seeds]))


def _steps(ndim: int, plane: Sequence[int]) -> np.ndarray:
    """Return one of each two opposite steps to a neighbour."""
    along = np.eye(ndim, dtype=int)
    down, across = along[list(plane)]
    return np.vstack([along, down + across, down - across])


def _neighbours(first: Voxels, second: Voxels, steps: np.ndarray) -> Iterator[np.ndarray]:
    """For each step, yield the positions in both sets of the voxels that it joins."""
    places = first.coordinates
    strides = np.cumprod([1, *first.shape[:0:-1]])[::-1]
    for step in steps:
        moved = first.flat + step @ strides
        ends = np.searchsorted(second.flat, moved).clip(max=len(second) - 1)
        joined = second.flat[ends] == moved
        for axis in np.flatnonzero(step):  # no step leads over the image's edge
            joined &= places[axis] != (first.shape[axis] - 1 if step[axis] > 0 else 0)
        yield np.stack([np.flatnonzero(joined), ends[joined]])
