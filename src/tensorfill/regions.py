"""Boxes within an array, as tuples of slices with explicit bounds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from tensorfill.aliases import Region, Shape

Index = tuple[int, ...]  # of a tile, or of a block


def whole(shape: Shape) -> Region:
    return tuple(slice(0, size) for size in shape)


def shape_of(region: Region) -> Shape:
    return tuple(max(span.stop - span.start, 0) for span in region)


def volume(region: Region) -> int:
    return math.prod(shape_of(region))


def common(first: Region, second: Region) -> Region:
    """Return the intersection, whose volume is 0 if the regions do not meet."""
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )


def inside(region: Region, outer: Region) -> Region:
    """Return where `region` lies in an array that holds just `outer`."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, outer, strict=True)
    )


def moved(region: Region, by: Sequence[int]) -> Region:
    return tuple(slice(s.start + n, s.stop + n) for s, n in zip(region, by, strict=True))


def corner(region: Region) -> Index:
    return tuple(span.start for span in region)


def around(regions: Iterable[Region]) -> Region:
    """Return the smallest region that holds all of them."""
    return tuple(
        slice(min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*regions, strict=True)
    )


def padded(region: Region, margins: int | Sequence[int], shape: Shape) -> Region:
    """Widen a region by one margin, or one for each axis, as far as the array allows."""
    each = margins if isinstance(margins, Iterable) else [margins] * len(region)
    return tuple(
        slice(max(span.start - margin, 0), min(span.stop + margin, size))
        for span, margin, size in zip(region, map(int, each), shape, strict=True)
    )


def centred(centre: Sequence[int], sides: Sequence[int], shape: Shape) -> Region:
    """Return a region with these sides, as near to the centre as fits in the array."""
    spans = zip(centre, sides, shape, strict=True)
    starts = [int(min(max(at - side // 2, 0), size - side)) for at, side, size in spans]
    return moved(whole(tuple(sides)), starts)


def block_at(point: Sequence[int], step: Sequence[int], shape: Shape) -> Region:
    """Return the block that holds a point, of an array that is cut at the multiples of `step`."""
    return tuple(
        slice(at // n * n, min(at // n * n + n, size))
        for at, n, size in zip(point, step, shape, strict=True)
    )


def split(region: Region, step: Sequence[int]) -> Iterator[Region]:
    """Cut a region, in C order, wherever a coordinate is a multiple of its axis's step."""
    spans = [
        [
            slice(max(start, span.start), min(start + size, span.stop))
            for start in range(span.start // size * size, span.stop, size)
        ]
        for span, size in zip(region, step, strict=True)
    ]
    return product(*spans)


def describe(region: Region) -> str:
    return "[" + ", ".join(f"{span.start}:{span.stop}" for span in region) + "]"


def multiple_near(grain: Shape, wanted: Shape, shape: Shape) -> Shape:
    """Return a block of whole grains, like `wanted` in shape, and no larger unless a grain is."""
    counts = [max(1, round(w / g)) for w, g in zip(wanted, grain, strict=True)]
    held = [min(g, size) for g, size in zip(grain, shape, strict=True)]
    while max(counts) > 1 and math.prod(counts) * math.prod(held) > 1.25 * math.prod(wanted):
        counts[counts.index(max(counts))] -= 1
    return tuple(count * g for count, g in zip(counts, grain, strict=True))


def grown(grain: Sequence[int], shape: Shape, entries: int) -> Shape:
    """Return the largest block of whole grains within so many entries, last axes first."""
    block = [min(side, size) for side, size in zip(grain, shape, strict=True)]
    for axis in reversed(range(len(shape))):
        block[axis] = min(shape[axis], block[axis] * max(1, entries // math.prod(block)))
        if block[axis] < shape[axis]:
            break
    return tuple(block)
