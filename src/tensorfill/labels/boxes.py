"""The arithmetic of `tensorfill.regions` as methods, for the long chains that tracking needs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from tensorfill import regions
from tensorfill.aliases import Shape


class Box(tuple[slice, ...]):
    start = property(regions.corner)
    shape = property(regions.shape_of)
    size = property(regions.volume)
    within = regions.inside

    @classmethod
    def whole(cls, shape: Shape) -> Box:
        return cls(regions.whole(shape))

    @classmethod
    def spanning(cls, start: Iterable[int], stop: Iterable[int]) -> Box:
        return cls(map(slice, start, stop))

    @classmethod
    def around(cls, boxes: Iterable[Box]) -> Box:
        return cls(regions.around(boxes))

    def shared(self, other: Box) -> Box:
        return Box(regions.common(self, other))

    def moved(self, by: Sequence[int]) -> Box:
        return Box(regions.moved(self, by))

    def widened(self, margin: int, shape: Shape) -> Box:
        return Box(regions.padded(self, (margin,) * len(shape), shape))

    def blocks(self, step: Shape) -> Iterator[Box]:
        return map(Box, regions.split(self, step))
