"""A drawing on one slice as a signed distance field, and how two slices' components match."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from tensorfill.labels import kernels
from tensorfill.labels.boxes import Box
from tensorfill.labels.stack import Stack

_MARGIN = 8
_TOUCHING = np.ones((3, 3, 3), bool)
_REACH = 2.75  # components that do not overlap match within so many times their summed radii


def signed_distance(mask: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return each voxel's distance to the mask's boundary: positive inside, negative outside."""
    sdf, mask = np.empty(mask.shape, np.float32), np.ascontiguousarray(mask)
    kernels.signed_distance(mask, ~mask, steps, sdf)
    return sdf


def sampled(field: np.ndarray, points: np.ndarray, falls: bool = True) -> np.ndarray:
    """Interpolate a slice at points, whose coordinates are on the last axis."""
    out = np.empty(points.shape[:-1], np.float32)
    kernels.sample(
        field, np.ascontiguousarray(points, np.float32).reshape(-1, 3), falls, out.ravel()
    )
    return out


class Outline:
    """One or more components of a label on the slice `index`, as a mask in its tight box."""

    def __init__(self, stack: Stack, index: int, box: Box, mask: np.ndarray) -> None:
        self.stack, self.index, self.box, self.mask = stack, index, box, mask
        self.frame = box.widened(_MARGIN, stack.slice_shape)
        points = np.nonzero(mask)
        self.area = len(points[0])
        self.centre = np.array([along.sum() / self.area for along in points]) + box.start
        # The square of a length: across a round object, it is a parabola in the slice's index.
        self.size = self.area ** (2 / len(stack.plane))
        self.radius = math.sqrt(self.size / math.pi)

    @classmethod
    def joined(cls, components: Sequence[Outline]) -> Outline:
        if len(components) == 1:
            return components[0]
        box = Box.around(piece.box for piece in components)
        mask = np.zeros(box.shape, bool)
        for piece in components:
            mask[piece.box.within(box)] |= piece.mask
        return cls(components[0].stack, components[0].index, box, mask)

    def mask_in(self, box: Box) -> np.ndarray:
        mask, shared = np.zeros(box.shape, bool), box.shared(self.box)
        if shared.size:
            mask[shared.within(box)] = self.mask[shared.within(self.box)]
        return mask

    @cached_property
    def sdf(self) -> np.ndarray:
        """The signed distance to the boundary, within `frame`."""
        return signed_distance(self.mask_in(self.frame), self.stack.steps)

    @cached_property
    def inradius(self) -> float:
        return float(self.sdf.max())

    @property
    def roundness(self) -> float:
        """The largest disc within the outline, as a share of its area."""
        return min((self.inradius + 0.5) / self.radius, 1.0) ** 2

    def misfit(self, other: Outline, move: np.ndarray) -> float:
        """Return how far this boundary, once moved, lies from another on average."""
        offset = move + self.frame.start - other.frame.start
        return kernels.misfit(self.sdf, other.sdf, offset, self.stack.coarsest - 0.4)

    def sdf_at(self, points: np.ndarray) -> np.ndarray:
        return sampled(self.sdf, points - np.array(self.frame.start, np.float32))

    def sdf_in(self, box: Box, moves: np.ndarray) -> np.ndarray:
        """Return the sdf within a box, once for each move of the outline."""
        return windows(self.sdf, self.frame, box, moves)


def windows(field: np.ndarray, frame: Box, box: Box, moves: np.ndarray) -> np.ndarray:
    """Move an sdf that covers `frame`, and return what `box` holds after each move."""
    out = np.empty((len(moves), *box.shape), np.float32)
    kernels.shifted(field, np.subtract(box.start, frame.start) - moves, out)
    return out


class Components:
    """The connected components of one label on one slice."""

    def __init__(self, stack: Stack, index: int, drawn: tuple[Box, np.ndarray] | None) -> None:
        self.outlines: list[Outline] = []
        if drawn is None:
            return
        self.box, mask = drawn
        self.numbers, count = ndimage.label(mask, _TOUCHING)
        if count == 1:
            self.outlines.append(Outline(stack, index, self.box, mask))
            return
        for number, region in enumerate(ndimage.find_objects(self.numbers), 1):
            box = Box(region).moved(self.box.start)
            self.outlines.append(Outline(stack, index, box, self.numbers[region] == number))

    def overlaps(self, other: Components) -> list[tuple[int, int]]:
        if not (self.outlines and other.outlines and (shared := self.box.shared(other.box)).size):
            return []
        mine, theirs = (side.numbers[shared.within(side.box)] for side in (self, other))
        both, count = (mine > 0) & (theirs > 0), len(other.outlines)
        codes = np.unique((mine[both] - 1).astype(np.int64) * count + theirs[both] - 1)
        return [divmod(code, count) for code in codes.tolist()]

    def links(self, other: Components) -> list[tuple[int, int]]:
        """Match the components that overlap, and then those left that lie nearest each other."""
        counts = len(self.outlines), len(other.outlines)
        if max(counts) == 1 or min(counts) == 0:
            return [(0, 0)] * min(counts)
        pairs = self.overlaps(other)
        left = [
            sorted(set(range(count)) - {pair[side] for pair in pairs})
            for side, count in enumerate(counts)
        ]
        if not all(left):
            return pairs
        ours, others = [self.outlines[i] for i in left[0]], [other.outlines[j] for j in left[1]]
        near = _nearest_pairs(ours, others, any_distance=not pairs)
        return pairs + [(left[0][i], left[1][j]) for i, j in near]


def _nearest_pairs(
    ours: list[Outline], others: list[Outline], any_distance: bool
) -> list[tuple[int, int]]:
    """Pair outlines that are each other's nearest. With no overlap, all may have moved far."""
    steps = ours[0].stack.steps
    here, there = (np.array([one.centre for one in side]) * steps for side in (ours, others))
    if any_distance and len(ours) == len(others):
        there = there + here.mean(axis=0) - there.mean(axis=0)
    distances, forth = KDTree(there).query(here)
    back = KDTree(here).query(there)[1]
    return [
        (i, j)
        for i, j in enumerate(forth.tolist())
        if back[j] == i
        and (any_distance or distances[i] < _REACH * (ours[i].radius + others[j].radius))
    ]
