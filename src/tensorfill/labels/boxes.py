"""Boxes within an array, with the arithmetic that following an object needs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product, repeat
from operator import add, sub
from typing import NamedTuple

from tensorfill.aliases import Region, Shape


class Box(NamedTuple):
    start: Shape
    stop: Shape

    @classmethod
    def whole(cls, shape: Shape) -> Box:
        return cls((0,) * len(shape), tuple(shape))

    @classmethod
    def of(cls, region: Region) -> Box:
        return cls(tuple(side.start for side in region), tuple(side.stop for side in region))

    @classmethod
    def around(cls, boxes: Iterable[Box]) -> Box:
        starts, stops = zip(*boxes, strict=True)
        return cls(
            tuple(map(min, zip(*starts, strict=True))), tuple(map(max, zip(*stops, strict=True)))
        )

    @property
    def shape(self) -> Shape:
        return tuple(map(max, map(sub, self.stop, self.start), repeat(0)))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def region(self) -> Region:
        return tuple(map(slice, *self))

    def within(self, outer: Box) -> Region:
        """Return where this box lies in an array that holds just `outer`."""
        return tuple(
            map(slice, map(sub, self.start, outer.start), map(sub, self.stop, outer.start))
        )

    def shared(self, other: Box) -> Box:
        """Return the intersection, whose size is 0 if the boxes do not meet."""
        return Box(tuple(map(max, self.start, other.start)), tuple(map(min, self.stop, other.stop)))

    def moved(self, by: Sequence[int]) -> Box:
        return Box(tuple(map(add, self.start, by)), tuple(map(add, self.stop, by)))

    def widened(self, margin: int, shape: Shape) -> Box:
        """Add a margin on every side, as far as an array of this shape allows."""
        stop = tuple(min(b + margin, size) for b, size in zip(self.stop, shape, strict=True))
        return Box(tuple(max(a - margin, 0) for a in self.start), stop)

    def blocks(self, step: Shape) -> Iterator[Box]:
        """Cut the box wherever a coordinate is a multiple of its axis's step."""
        firsts = (range(a // n * n, b, n) for a, b, n in zip(*self, step, strict=True))
        for start in product(*firsts):
            yield Box((0,) * len(step), step).moved(start).shared(self)


def block_shape(shape: Shape, voxels: int, grain: Shape | None = None) -> Shape:
    """Return a block of about so many voxels, in whole grains, longest on the last axes."""
    block = list(grain or (1,) * len(shape))
    for axis in reversed(range(len(shape))):
        block[axis] = min(block[axis] * max(voxels // math.prod(block), 1), shape[axis])
    return tuple(block)
