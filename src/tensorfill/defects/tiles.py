"""Search tile by tile. The shape alone sets the tiles, so lazy and in-memory results are equal.

There are three steps. `learn` finds what belongs to the detector, from a few planes of a long
series. `search` marks one tile. `finish` makes lines and planes whole that several tiles share.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.defects.detection import HALO, Masks, Report
from tensorfill.defects.points import MOST_PLANES
from tensorfill.defects.scaling import Scaling, magnitudes
from tensorfill.defects.search import LABEL, MISSING, ON_A_LINE, Search, label_of
from tensorfill.inputs.image_plane import Plane, image_plane, is_colour
from tensorfill.inputs.masks import find_missing
from tensorfill.regions import Index, centred, inside, padded
from tensorfill.threads import one_blas_thread

TILE_VOXELS = 1 << 22
_TILE_PIXELS = 1 << 19  # of one plane, whose analysis takes 25 copies of it
_SAMPLE_VOXELS = 1 << 18
_WIDE_HALO = 48  # in the plane, for the detectors that need both ends of a band or a cluster
_STRETCH = 1000  # planes along a series, after which the detector is looked at anew: pixels die
_SHARE_OF_A_LINE, _SHARE_OF_A_PLANE = 0.25, 0.5  # of the tiles that must have found it
# A search is many short NumPy calls, so threads lose more in contending for the GIL than they gain.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Tiles:
    """The tiles of one search. It pickles."""

    shape: Shape
    wanted: Search

    @cached_property
    def _guess(self) -> Plane:
        """The image plane for which the tiles are cut, before any data are read."""
        return image_plane(self.shape, self.wanted.axes)

    @cached_property
    def cuts(self) -> list[list[slice]]:
        return _cuts(self.shape, self._guess)

    @cached_property
    def _series(self) -> list[int]:
        sides = enumerate(zip(self.shape, self.wanted.axes, strict=True))
        return [axis for axis, side in sides if axis not in self._guess and not is_colour(*side)]

    def __iter__(self) -> Iterator[Index]:
        return product(*(range(len(along)) for along in self.cuts))

    def core(self, index: Index) -> Region:
        return tuple(along[at] for along, at in zip(self.cuts, index, strict=True))

    def block(self, index: Index) -> Region:
        """Return the core with all that its search reads around it."""
        halos = [_WIDE_HALO if axis in self._guess else HALO for axis in range(len(self.shape))]
        return padded(self.core(index), halos, self.shape)

    def centre(self) -> Region | None:
        """Return the region that `plane` needs to see, if the axes' names do not say enough."""
        if {self.wanted.axes[axis] for axis in self._guess} == {"Y", "X"}:
            return None
        side = max(self.shape)
        while math.prod(min(size, side) for size in self.shape) > _SAMPLE_VOXELS:
            side = side * 9 // 10
        sides = [min(size, side) for size in self.shape]
        return centred([size // 2 for size in self.shape], sides, self.shape)

    def plane(self, centre: np.ndarray | None) -> Plane:
        if centre is None:
            return self._guess
        raw, missing = magnitudes(centre), find_missing(centre, None, self.wanted.missing_value)
        sample = Scaling.of(raw, missing).apply(raw, missing)
        return image_plane(self.shape, self.wanted.axes, sample)

    def leader(self, index: Index) -> Index:
        """Return the first of the tiles that share what is learnt of the detector."""
        return tuple(self._stretch(axis, at).start for axis, at in enumerate(index))

    def _stretch(self, axis: int, at: int) -> range:
        if axis not in self._series:
            return range(at, at + 1)
        count = len(self.cuts[axis])
        parts = min(-(-self.shape[axis] // _STRETCH), count)
        part = at * parts // count
        return range(-(-part * count // parts), -(-(part + 1) * count // parts))

    def sample(self, leader: Index) -> list[Region]:
        """Return the planes to learn from, in C order. A tile that stands alone needs none."""
        stretches = [self._stretch(axis, at) for axis, at in enumerate(leader)]
        if self.wanted.kinds == ("slices",) or math.prod(map(len, stretches)) == 1:
            return []
        spans, left = [[span] for span in self.block(leader)], float(MOST_PLANES)
        for number, axis in enumerate(sorted(self._series, key=self.shape.__getitem__)):
            first, last = (self.cuts[axis][stretches[axis][end]] for end in (0, -1))
            count = min(
                math.ceil(left ** (1 / (len(self._series) - number))), last.stop - first.start
            )
            places = first.start + (np.arange(count) + 0.5) / count * (last.stop - first.start)
            spans[axis], left = [slice(int(at), int(at) + 1) for at in places], left / count
        return list(product(*spans))

    def learn(self, planes: list[np.ndarray], leader: Index, plane: Plane) -> Masks:
        """Return what belongs to the detector, given the planes of `sample`."""
        if not planes or plane != self._guess:
            return {}
        # One series serves: the planes are too far apart for their order to say anything.
        axis = max(self._series, key=self.shape.__getitem__)
        sample = np.ma.concatenate(planes, axis)
        core = list(inside(self.core(leader), self.block(leader)))
        for along in self._series:
            core[along] = slice(0, sample.shape[along])
        seeks_points = set(self.wanted.kinds) - {"slices", "stripes"}
        search = replace(self.wanted, kinds=("dead",) if seeks_points else ("stripes",))
        # With gaps over most of the sample, the tiles' own planes say more.
        known = ~find_missing(sample, None, search.missing_value)
        if np.moveaxis(known, axis, 0).reshape(len(planes), -1).any(1).mean() < 0.5:
            return {}
        with _one_at_a_time, one_blas_thread():
            return search.run(sample, tuple(core), plane)[1]

    def search(
        self,
        block: np.ndarray,
        index: Index,
        plane: Plane,
        fixed: Masks,
        report: Report = lambda _: None,
    ) -> np.ndarray:
        """Return the marks of a tile's core, given its `block` and what its leader learnt."""
        core = inside(self.core(index), self.block(index))
        with _one_at_a_time, one_blas_thread():
            marks = self.wanted.run(block, core, plane, fixed, report)[0]
        return marks if plane == self._guess else marks & (LABEL | MISSING)

    def in_line_with(self, index: Index) -> list[list[Index]]:
        """Return the tiles in line with one, along each axis of the plane."""
        return [
            [(*index[:axis], at, *index[axis + 1 :]) for at in range(len(self.cuts[axis]))]
            for axis in self._guess
        ]

    def votes(self, marks: np.ndarray) -> list[np.ndarray]:
        """Return what a tile says of the lines along each axis of the plane, and of the planes."""
        is_slice = (marks & LABEL == label_of("slices")).all(self._guess, keepdims=True)
        lines = (
            np.bitwise_or.reduce(marks, axis, keepdims=True) & bit > 0
            for axis, bit in zip(self._guess, ON_A_LINE, strict=True)
        )
        return [np.array(np.broadcast_arrays(line, is_slice)) for line in lines]

    def finish(self, marks: np.ndarray, votes: list[list[list[np.ndarray]]]) -> np.ndarray:
        """Return a tile's mask or labels, given the `votes` of the tiles `in_line_with` it."""
        labels = marks & LABEL
        for number, voters in enumerate(votes):
            if len(voters) > 1:
                line, plane = np.mean([voter[number] for voter in voters], axis=0)
                is_stripe = (line >= _SHARE_OF_A_LINE) & (labels != label_of("slices"))
                np.copyto(labels, label_of("stripes"), where=is_stripe)
                np.copyto(labels, label_of("slices"), where=plane > _SHARE_OF_A_PLANE)
        labels *= marks & MISSING == 0
        return labels.astype(self.wanted.dtype, copy=False)


def _cuts(shape: Shape, plane: Plane) -> list[list[slice]]:
    """Cut each axis evenly, into tiles about eight times as wide in the plane as across it."""
    counts = [1] * len(shape)
    while math.prod(shape[axis] / counts[axis] for axis in plane) > _TILE_PIXELS:
        counts[max(plane, key=lambda axis: shape[axis] / counts[axis])] += 1
    while math.prod(shape) > TILE_VOXELS * math.prod(counts):
        lengths = {
            axis: size / counts[axis] * (1 if axis in plane else 8)
            for axis, size in enumerate(shape)
            if size // (counts[axis] + 1) >= 2 * HALO
        }
        if not lengths:
            break
        counts[max(lengths, key=lengths.__getitem__)] += 1
    return [
        [slice(*ends) for ends in pairwise(size * part // count for part in range(count + 1))]
        for size, count in zip(shape, counts, strict=True)
    ]
