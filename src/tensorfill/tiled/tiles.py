"""Where the tiles lie, and how their estimates are weighted where they overlap.

Along one axis::

    |context|<----------- core ----------->|blend|context|     a tile's window
                                   |context|<----------- next core ---------->|blend|context|

The cores partition the array. A tile's estimates are kept over its core and its blend zone, where
they fade out as the next tile's fade in. So a core needs only its own tile and earlier ones.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np

from tensorfill.errors import InputError, InputTypeError
from tensorfill.inputs.axes import CHANNELS, SPATIAL
from tensorfill.tiled.regions import Index, Region, Shape

_LEAST_CONTEXT, _MOST_CONTEXT = 4, 8
# An axis is kept whole only if that leaves the window this long on the others.
_SIDE_BESIDE_CHANNELS, _SIDE_BESIDE_OTHERS = 40, 64


@dataclass(frozen=True)
class _Axis:
    size: int
    core: int

    @property
    def count(self) -> int:
        return -(-self.size // self.core)

    @property
    def context(self) -> int:
        return min(max(self.core // 4, _LEAST_CONTEXT), _MOST_CONTEXT)

    @property
    def blend(self) -> int:
        return min(self.core // 2, self.context)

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
    """An array's shape, cut into cores of the shape `tile`."""

    shape: Shape
    tile: Shape

    @cached_property
    def _axes(self) -> list[_Axis]:
        return [_Axis(size, core) for size, core in zip(self.shape, self.tile, strict=True)]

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
    def chunks(self) -> tuple[Shape, ...]:
        """The cores' lengths, as dask lists them."""
        return tuple(
            (a.core,) * (a.count - 1) + (a.size - a.core * (a.count - 1),) for a in self._axes
        )

    def indices(self) -> Iterator[Index]:
        return product(*map(range, self.grid))

    def _along(self, index: Index) -> Iterator[tuple[_Axis, int]]:
        return ((axis, n * axis.core) for axis, n in zip(self._axes, index, strict=True))

    def core(self, index: Index) -> Region:
        return tuple(a.span(start, a.core) for a, start in self._along(index))

    def sample(self, index: Index) -> Region:
        """Return the core at its full size, and whole along the axes that windows span."""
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

    def weights(self, index: Index, part: Region) -> np.ndarray:
        """Return a tile's weights over a part of its kept region. All tiles' add up to 1."""
        lines = (a.weights(n)[span] for a, n, span in zip(self._axes, index, part, strict=True))
        return reduce(np.multiply.outer, lines)


def check_tile(tile: Any, shape: Shape) -> Shape:
    """Return the user's tile, cut down to the array. -1 and None stand for a whole axis."""
    if isinstance(tile, numbers.Integral):
        tile = (tile,) * len(shape)
    if not isinstance(tile, list | tuple | np.ndarray) or not all(
        side is None or isinstance(side, numbers.Integral) for side in tile
    ):
        raise InputTypeError(f"tile must be whole numbers, such as (64, 64, 24), not {tile!r}.")
    if len(tile) != len(shape) or any(side not in (None, -1) and side < 1 for side in tile):
        raise InputError(
            f"tile={tuple(tile)} does not fit data of shape {shape}: give {len(shape)} lengths of"
            " 1 or more, or -1 for a whole axis."
        )
    return tuple(
        size if side in (None, -1) else min(int(side), size)
        for side, size in zip(tile, shape, strict=True)
    )


def choose_tile(shape: Shape, axes: str | None, voxels: int) -> Shape:
    """Return the largest even tile whose window has no more than so many voxels."""
    tile, room = dict[int, int](), float(voxels)
    for axis, side in _best_kept_whole(shape, axes):
        others = (min(size, side) for n, size in enumerate(shape) if n != axis and n not in tile)
        if shape[axis] * math.prod(others) <= room:
            tile[axis] = shape[axis]
            room /= shape[axis]
    for axis in sorted(set(range(len(shape))) - set(tile), key=lambda n: (shape[n], n)):
        side = int(room ** (1 / (len(shape) - len(tile))) + 1e-6)
        tile[axis] = _even_core(shape[axis], side)
        room /= _Axis(shape[axis], tile[axis]).window
    return tuple(tile[axis] for axis in range(len(shape)))


def _best_kept_whole(shape: Shape, axes: str | None) -> list[tuple[int, int]]:
    """List the likely spectral, colour or time axes, best first, with the side to leave."""
    by_length = sorted(range(len(shape)), key=shape.__getitem__)
    if axes is not None and set(axes) & set(SPATIAL + CHANNELS):
        return [(n, _SIDE_BESIDE_CHANNELS) for n in by_length if axes[n] in CHANNELS] + [
            (n, _SIDE_BESIDE_OTHERS) for n in by_length if axes[n] not in SPATIAL + CHANNELS
        ]
    # Without a hint, the image plane is two neighbours of one length, or else the two longest.
    squares = [(n - 1, n) for n in range(1, len(shape)) if shape[n - 1] == shape[n] > 4]
    plane = max(squares, key=lambda pair: shape[pair[0]]) if squares else by_length[-2:]
    longest = shape[by_length[-1]]
    return [
        (n, _SIDE_BESIDE_CHANNELS if 4 * shape[n] <= longest else _SIDE_BESIDE_OTHERS)
        for n in by_length
        if n not in plane
    ]


def _even_core(size: int, window: int) -> int:
    if size <= window:
        return size
    core = window
    while core > _LEAST_CONTEXT and _Axis(size, core).window > window:
        core -= 1
    return -(-size // _Axis(size, max(core, _LEAST_CONTEXT)).count)
