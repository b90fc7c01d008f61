"""Where the tiles lie, and how their estimates are weighted where they overlap.

Along one axis::

    |context|<----------- core ----------->|blend|context|     a tile's window
                                   |context|<----------- next core ---------->|blend|context|

The cores partition the array. A tile's estimates are kept over its core and its blend zone, where
they fade out as the next tile's fade in. So a core needs only its own tile and earlier ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.regions import Index

LEAST_CONTEXT, MOST_CONTEXT = 4, 8
STACK_CONTEXT = 3  # planes before and after, in tiles that are wide within the plane
_GROWTH, _SAMPLE_DEPTH = 8, 14  # planes
LONGEST_RUN = 18  # lost planes in a row, both ends of which a window can be made to show


@dataclass(frozen=True)
class Axis:
    """One axis of a tiling. Without a `halo`, the context follows from the core's length."""

    size: int
    core: int
    halo: int | None = None

    @property
    def count(self) -> int:
        return -(-self.size // self.core)

    @property
    def context(self) -> int:
        return self.halo or min(max(self.core // 4, LEAST_CONTEXT), MOST_CONTEXT)

    @property
    def blend(self) -> int:
        return min(self.core // 2, max(2, self.halo // 3) if self.halo else self.context)

    @property
    def window(self) -> int:
        return min(self.size, self.core + self.blend + 2 * self.context)

    def span(self, start: int, length: int) -> slice:
        return slice(start, min(start + length, self.size))

    def shifted(self, start: int, length: int) -> slice:
        """A span that keeps its length at the array's ends, so that no tile is a sliver."""
        return self.span(max(0, min(start, self.size - length)), length)

    def weights(self, position: int) -> np.ndarray:
        rising = (np.arange(self.blend) + 0.5) / self.blend
        weights = np.concatenate([np.ones(self.core), 1 - rising])
        if position:
            weights[: self.blend] = rising
        return weights[: self.size - position * self.core]


@dataclass(frozen=True)
class Tiling:
    """An array's shape, cut into cores of the shape `tile`.

    For a method that follows motion, the context is `reach` pixels along the axes of the image
    `plane`, and a few planes along the others.
    """

    shape: Shape
    tile: Shape
    plane: tuple[int, int] | None = None
    reach: int = MOST_CONTEXT

    @cached_property
    def _axes(self) -> list[Axis]:
        halos = [
            self.plane and (self.reach if axis in self.plane else STACK_CONTEXT)
            for axis in range(len(self.shape))
        ]
        return [Axis(*sides) for sides in zip(self.shape, self.tile, halos, strict=True)]

    @cached_property
    def grid(self) -> Shape:
        return tuple(axis.count for axis in self._axes)

    @property
    def count(self) -> int:
        return math.prod(self.grid)

    @property
    def window_shape(self) -> Shape:
        return tuple(axis.window for axis in self._axes)

    @property
    def context(self) -> Shape:
        return tuple(axis.context for axis in self._axes)

    @property
    def whole_axes(self) -> tuple[int, ...]:
        """The axes that every window spans from end to end."""
        return tuple(n for n, axis in enumerate(self._axes) if axis.window == axis.size)

    @property
    def stack_axes(self) -> list[int]:
        """The axes across the planes along which a window may be moved, or lengthened."""
        across = (n for n in range(len(self.shape)) if self.plane and n not in self.plane)
        return [axis for axis in across if axis not in self.whole_axes]

    def longest_window(self, axis: int) -> int:
        """Return how long a window may grow along a stack axis, to span a run of lost planes."""
        own = self._axes[axis]
        grown = own.window + _GROWTH if own.blend else LONGEST_RUN + 2 * STACK_CONTEXT
        return min(self.shape[axis], grown)

    @property
    def margins(self) -> Shape:
        """How far beyond its kept region a tile's gaps are solved, for the sake of those within."""
        return tuple(MOST_CONTEXT * bool(axis.blend) for axis in self._axes)

    @property
    def most_voxels(self) -> int:
        """The size of the largest window. It grows along one axis at most."""
        voxels, lengths = math.prod(self.window_shape), self.window_shape
        grown = (voxels // lengths[axis] * self.longest_window(axis) for axis in self.stack_axes)
        return max(grown, default=voxels)

    @property
    def chunks(self) -> tuple[Shape, ...]:
        """The cores' lengths, as dask lists them."""
        return tuple(
            (a.core,) * (a.count - 1) + (a.size - a.core * (a.count - 1),) for a in self._axes
        )

    def indices(self) -> Iterator[Index]:
        return product(*map(range, self.grid))

    def _along(self, index: Index) -> Iterator[tuple[Axis, int]]:
        return ((axis, n * axis.core) for axis, n in zip(self._axes, index, strict=True))

    def core(self, index: Index) -> Region:
        return tuple(a.span(start, a.core) for a, start in self._along(index))

    def sample(self, index: Index) -> Region:
        """Return the core at its full size, and whole along the axes that windows span.

        A method that follows motion gets the window, with enough planes to hold some out.
        """
        if self.plane:
            window = self.window(index)
            for axis in self.stack_axes[:1]:
                own, span = self._axes[axis], window[axis]
                depth = max(min(_SAMPLE_DEPTH, own.size, self.longest_window(axis)), own.window)
                span = own.shifted(span.start - (depth - own.window) // 2, depth)
                window = (*window[:axis], span, *window[axis + 1 :])
            return window
        return tuple(
            a.shifted(start, a.size if a.window == a.size else a.core)
            for a, start in self._along(index)
        )

    def kept(self, index: Index) -> Region:
        """Return the core with its blend zone."""
        return tuple(a.span(start, a.core + a.blend) for a, start in self._along(index))

    def window(self, index: Index) -> Region:
        """Return all that the tile's solver sees."""
        return tuple(a.shifted(start - a.context, a.window) for a, start in self._along(index))

    def index_at(self, region: Region) -> Index:
        """Return the tile whose core holds the region's first entry."""
        return tuple(span.start // core for span, core in zip(region, self.tile, strict=True))

    def covering(self, region: Region) -> list[Index]:
        """Return the tiles whose estimates are kept somewhere in a region, in C order."""
        return list(product(*self.covering_ranges(region)))

    def covering_ranges(self, region: Region) -> list[range]:
        return [
            range(max(0, (span.start - a.blend) // a.core), (span.stop - 1) // a.core + 1)
            for a, span in zip(self._axes, region, strict=True)
        ]

    def weights(self, index: Index, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """Return a tile's weights at coordinates in its kept region. All tiles' add up to 1."""
        lines = (a.weights(n)[at] for a, n, at in zip(self._axes, index, coordinates, strict=True))
        return reduce(np.multiply, lines)
