"""A drawing on one slice as a depth field, and which pieces of two slices belong together."""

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
_REACH = 2.75  # pieces that do not overlap are one object within so many times their summed radii


def depth_of(mask: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return each voxel's distance to the mask's boundary: positive inside, negative outside."""
    depth, mask = np.empty(mask.shape, np.float32), np.ascontiguousarray(mask)
    kernels.signed_depth(mask, ~mask, steps, depth)
    return depth


def sampled(field: np.ndarray, points: np.ndarray, falls: bool = True) -> np.ndarray:
    """Interpolate a slice at points, whose coordinates are on the last axis."""
    out = np.empty(points.shape[:-1], np.float32)
    kernels.sample(
        field, np.ascontiguousarray(points, np.float32).reshape(-1, 3), falls, out.ravel()
    )
    return out


class Outline:
    """One or more pieces of a label on the slice `index`, as a mask in its tight box."""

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
    def joined(cls, pieces: Sequence[Outline]) -> Outline:
        if len(pieces) == 1:
            return pieces[0]
        box = Box.around(piece.box for piece in pieces)
        mask = np.zeros(box.shape, bool)
        for piece in pieces:
            mask[piece.box.within(box)] |= piece.mask
        return cls(pieces[0].stack, pieces[0].index, box, mask)

    def mask_in(self, box: Box) -> np.ndarray:
        mask, shared = np.zeros(box.shape, bool), box.shared(self.box)
        if shared.size:
            mask[shared.within(box)] = self.mask[shared.within(self.box)]
        return mask

    @cached_property
    def depth(self) -> np.ndarray:
        """The signed distance to the boundary, within `frame`."""
        return depth_of(self.mask_in(self.frame), self.stack.steps)

    @cached_property
    def deepest(self) -> float:
        return float(self.depth.max())

    @property
    def roundness(self) -> float:
        """The largest disc within the outline, as a share of its area."""
        return min((self.deepest + 0.5) / self.radius, 1.0) ** 2

    def misfit(self, other: Outline, move: np.ndarray) -> float:
        """Return how far this boundary, once moved, lies from another on average."""
        offset = move + self.frame.start - other.frame.start
        return kernels.misfit(self.depth, other.depth, offset, self.stack.coarsest - 0.4)

    def depth_at(self, points: np.ndarray) -> np.ndarray:
        return sampled(self.depth, points - np.array(self.frame.start, np.float32))

    def depth_in(self, box: Box, moves: np.ndarray) -> np.ndarray:
        """Return the depth within a box, once for each move of the outline."""
        return windows(self.depth, self.frame, box, moves)


def windows(field: np.ndarray, frame: Box, box: Box, moves: np.ndarray) -> np.ndarray:
    """Move a depth field that covers `frame`, and return what `box` holds after each move."""
    out = np.empty((len(moves), *box.shape), np.float32)
    kernels.shifted(field, np.subtract(box.start, frame.start) - moves, out)
    return out


class Pieces:
    """The connected pieces of one label on one slice."""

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
            box = Box.of(region).moved(self.box.start)
            self.outlines.append(Outline(stack, index, box, self.numbers[region] == number))

    def links(self, other: Pieces) -> list[tuple[int, int]]:
        """Pair the pieces that overlap, and then those left over that lie nearest each other."""
        counts = len(self.outlines), len(other.outlines)
        if max(counts) == 1 or min(counts) == 0:
            return [(0, 0)] * min(counts)
        pairs: list[tuple[int, int]] = []
        if (shared := self.box.shared(other.box)).size:
            mine, theirs = (side.numbers[shared.within(side.box)] for side in (self, other))
            both = (mine > 0) & (theirs > 0)
            codes = np.unique((mine[both] - 1).astype(np.int64) * counts[1] + theirs[both] - 1)
            pairs = [divmod(code, counts[1]) for code in codes.tolist()]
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
