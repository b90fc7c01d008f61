"""What one pass over the input finds out: how much damage there is, where, and a digest of it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.auto import kinds
from tensorfill.auto.kinds import Census, Plane
from tensorfill.inputs.damaged import Damaged
from tensorfill.regions import Index, moved, padded
from tensorfill.tiled.tiles import Tiling


@dataclass(frozen=True)
class Look:
    """What one block holds.

    Attributes
    ----------
    boxes
        For each kind, regions of the array that hold all of the block's gaps of that kind.
    digests
        The SHA-256 of its values, and of its gaps.
    """

    census: Census
    observed: bool
    varied: bool
    boxes: Mapping[str, list[Region]]
    digests: tuple[bytes, bytes]

    @classmethod
    def at(cls, block: Damaged, shape: Shape, plane: Plane) -> Look:
        """A gap on a block's edge may look wider than it is, but never narrower."""
        found = kinds.by_kind(block, plane)
        axis = series_axis(shape, plane)
        # A hole's fringe may lie in the next block, which takes it for a thin gap.
        fringe = kinds.in_plane(kinds.REACH, plane, len(shape))
        boxes = {
            kind: [
                padded(moved(box, block.corner), fringe if kind != kinds.THIN else 0, shape)
                for box in _runs(marks, axis)
            ]
            for kind, marks in found.items()
        }
        data = hashlib.sha256(np.ascontiguousarray(block.data).view(np.uint8).data)
        marks = hashlib.sha256(np.packbits(block.gaps).data)
        if block.ignored is not None:
            marks.update(np.packbits(block.ignored).data)
        census, observed = Census.of(block, plane, found), not block.unusable.all()
        return cls(census, observed, is_varied(block), boxes, (data.digest(), marks.digest()))


def is_varied(damaged: Damaged) -> bool:
    """A blank background says nothing about the data's scale or structure."""
    data, unusable = damaged.data, damaged.unusable
    first = data.flat[np.argmin(unusable)]
    sample = (slice(None, None, 7),) * data.ndim
    return any(np.any(data[at] != first, where=~unusable[at]) for at in (sample, ...))


def series_axis(shape: Shape, plane: Plane) -> int:
    """Return the longest axis across the planes, or the first if there is none."""
    others = (axis for axis in range(len(shape)) if axis not in plane)
    return max(others, key=shape.__getitem__, default=0)


def _runs(marks: np.ndarray, axis: int) -> Iterable[Region]:
    """Yield a box around the marks of each run of marked slices along an axis."""
    lines = np.moveaxis(marks, axis, 0)
    marked = lines.any(axis=tuple(range(1, lines.ndim)))
    for start, stop in np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2):
        rest, box = np.asarray(lines[start:stop].any(axis=0)), []
        while rest.ndim:
            taken = np.flatnonzero(rest.reshape(len(rest), -1).any(axis=1))
            box.append(slice(int(taken[0]), int(taken[-1]) + 1))
            rest = np.asarray(rest.any(axis=0))
        yield (*box[:axis], slice(int(start), int(stop)), *box[axis:])


@dataclass(frozen=True)
class Scan:
    """The array's blocks, in C order, and what each holds."""

    blocks: Sequence[Region]
    looks: Sequence[Look]
    axis: int  # along which runs of lost planes are counted

    @cached_property
    def census(self) -> Census:
        runs = {(box[self.axis].start, box[self.axis].stop) for box in self._boxes([kinds.PLANES])}
        longest, first, last = 0, 0, -1
        for start, stop in sorted(runs):  # A run may cross blocks.
            first, last = first if start <= last else start, max(last, stop)
            longest = max(longest, last - first)
        return replace(Census.total(look.census for look in self.looks), longest_run=longest)

    @property
    def gaps(self) -> int:
        return int(self.census.count())

    @property
    def digests(self) -> dict[str, str]:
        """The SHA-256 of all the data, and of their gaps."""
        both = zip(*(look.digests for look in self.looks), strict=True)
        joined = (hashlib.sha256(b"".join(digests)).hexdigest() for digests in both)
        return dict(zip(("input", "mask"), joined, strict=True))

    def tiles(self, tiling: Tiling, of_kinds: Iterable[str]) -> set[Index]:
        """Return the tiles that may have gaps of these kinds."""
        return {index for box in self._boxes(of_kinds) for index in tiling.covering(box)}

    def _boxes(self, of_kinds: Iterable[str]) -> Iterable[Region]:
        return (box for kind in of_kinds for look in self.looks for box in look.boxes.get(kind, ()))
