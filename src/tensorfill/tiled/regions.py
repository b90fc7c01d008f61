"""Boxes within an array, as tuples of slices with explicit bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product

from tensorfill.aliases import Region, Shape

Index = tuple[int, ...]  # of a tile, or of a block


def whole(shape: Shape) -> Region:
    return tuple(slice(0, size) for size in shape)


def shape_of(region: Region) -> Shape:
    return tuple(span.stop - span.start for span in region)


def volume(region: Region) -> int:
    return math.prod(shape_of(region))


def common(first: Region, second: Region) -> Region:
    """Return the intersection of two regions that meet."""
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )


def inside(region: Region, outer: Region) -> Region:
    """Return where `region` lies in an array that holds just `outer`."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, outer, strict=True)
    )


def padded(region: Region, margin: int, shape: Shape) -> Region:
    """Widen a region on every side, as far as the array allows."""
    return tuple(
        slice(max(span.start - margin, 0), min(span.stop + margin, size))
        for span, size in zip(region, shape, strict=True)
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
