"""Choose the tiles' shape, from the number of voxels that one window may have."""

from __future__ import annotations

import math
import numbers

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.errors import InputError, InputTypeError
from tensorfill.in_memory.borders import image_plane
from tensorfill.inputs.axes import CHANNELS, SPATIAL, UNKNOWN
from tensorfill.tiled.tiles import (
    LEAST_CONTEXT,
    LONGEST_RUN,
    MOST_CONTEXT,
    STACK_CONTEXT,
    Axis,
    Tiling,
)

# An axis is kept whole only if that leaves the window this long on the others.
_SIDE_BESIDE_CHANNELS, _SIDE_BESIDE_OTHERS = 40, 64
_MOST_COLOURS = 4
_REACHES = (48, 32, 24, 16, MOST_CONTEXT)  # pixels of halo within the plane, where things move
_STACK_WINDOWS = (16, 24, 32, 48, 64, 128, 512)  # planes


def check_tile(tile: object, shape: Shape) -> Shape:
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
        room /= Axis(shape[axis], tile[axis]).window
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


def _even_core(size: int, window: int, halo: int | None = None) -> int:
    if size <= window:
        return size
    core = window
    while core > LEAST_CONTEXT and Axis(size, core, halo).window > window:
        core -= 1
    return -(-size // Axis(size, max(core, LEAST_CONTEXT)).count)


def moving_plane(shape: Shape, axes: str | None) -> tuple[int, int] | None:
    """Return the image plane if planes follow one another in time or depth, so that things move."""
    plane, letters = image_plane(shape, axes), axes or UNKNOWN * len(shape)
    moves = any(
        not _is_channel(n, shape, letters, plane) for n in range(len(shape)) if n not in plane
    )
    return plane if moves else None


def _is_channel(axis: int, shape: Shape, letters: str, plane: tuple[int, int]) -> bool:
    if letters[axis] == UNKNOWN:  # Bands and colours come last, as a rule.
        return axis > plane[1] or shape[axis] == 1
    return letters[axis] in CHANNELS or shape[axis] == 1


def with_wide_halo(shape: Shape, tile: Shape, plane: tuple[int, int], voxels: float) -> Tiling:
    """Give the user's tile the widest halo in the plane that suits it and the window's size."""
    suited = max(min(tile[axis] for axis in plane) * 3 // 4, 2 * MOST_CONTEXT)
    tilings = [Tiling(shape, tile, plane, reach) for reach in _REACHES if reach <= suited]
    return next((tiling for tiling in tilings if tiling.most_voxels <= voxels), tilings[-1])


def choose_wide_tiles(
    shape: Shape, axes: str | None, plane: tuple[int, int], voxels: int
) -> Tiling:
    """Return tiles that are wide in the plane and few planes deep, in which to follow motion.

    Of those with the widest halo that fits, it takes the ones that overlap least.
    """
    for reach in _REACHES:
        tried = (_wide_tiling(shape, axes, plane, reach, voxels, n) for n in _STACK_WINDOWS)
        if tilings := list(filter(None, tried)):
            return min(tilings, key=lambda tiling: tiling.count * math.prod(tiling.window_shape))
    return Tiling(shape, choose_tile(shape, axes, voxels))


def choose_flat_tiles(
    shape: Shape, axes: str | None, plane: tuple[int, int], voxels: int, run: int
) -> Tiling | None:
    """Return tiles of one plane each, for a series that has lost a few, up to so many in a row."""
    series = _series_axes(shape, axes, plane)
    if len(series) != 1 or shape[series[0]] <= 2 * STACK_CONTEXT + 1:
        return None
    tile = tuple(1 if axis in series else size for axis, size in enumerate(shape))
    planes = math.prod(tile) // math.prod(shape[axis] for axis in plane)
    pixels = voxels // (planes * (min(run, LONGEST_RUN) + 2 * STACK_CONTEXT))
    tilings = (_cut_in_plane(shape, tile, plane, reach, pixels) for reach in _REACHES)
    return next(filter(None, tilings), None)


def choose_deep_tiles(
    shape: Shape, axes: str | None, plane: tuple[int, int], voxels: int
) -> Tiling | None:
    """Return tiles of as many planes as fit, for a series in which each pixel has long gaps."""
    depths = (max(shape), *reversed(_STACK_WINDOWS))
    tilings = (
        _wide_tiling(shape, axes, plane, r, voxels, d) for d in depths for r in _REACHES[-2:]
    )
    return next(filter(None, tilings), None)


def _series_axes(shape: Shape, axes: str | None, plane: tuple[int, int]) -> list[int]:
    letters = axes or UNKNOWN * len(shape)
    return [
        axis
        for axis, size in enumerate(shape)
        if not (axis in plane or size <= _MOST_COLOURS or _is_channel(axis, shape, letters, plane))
    ]


def _wide_tiling(
    shape: Shape, axes: str | None, plane: tuple[int, int], reach: int, voxels: int, depth: int
) -> Tiling | None:
    series = _series_axes(shape, axes, plane)
    tile = tuple(
        _even_core(size, depth, STACK_CONTEXT) if axis in series else size
        for axis, size in enumerate(shape)
    )
    pixels = math.prod(shape[axis] for axis in plane)
    room = voxels * pixels // Tiling(shape, tile, plane, reach).most_voxels
    return _cut_in_plane(shape, tile, plane, reach, room)


def _cut_in_plane(
    shape: Shape, tile: Shape, plane: tuple[int, int], reach: int, pixels: int
) -> Tiling | None:
    """Cut a tile's plane until its window has so many pixels. None if little of a core is left."""
    sides = list(tile)
    short, long = sorted(plane, key=shape.__getitem__)
    sides[short] = _even_core(shape[short], math.isqrt(pixels), reach)
    across = Axis(shape[short], sides[short], reach).window
    sides[long] = _even_core(shape[long], pixels // across, reach)
    roomy = all(sides[axis] >= min(shape[axis], 3 * reach) for axis in plane)
    fits = across * Axis(shape[long], sides[long], reach).window <= pixels
    return Tiling(shape, tuple(sides), plane, reach) if roomy and fits else None
