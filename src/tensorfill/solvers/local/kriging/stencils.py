"""The neighbourhoods that are worth a try, given the roles of an array's axes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.solvers.local.kriging.kernels import MOST_POINTS

_COLOURS, _MOST_BANDS = 4, 512
# The squared radius of a disc in the voxel's own plane, and in the planes ever further from it.
_ACROSS_PLANES = (
    (8, 8),  # things that move
    (5, 2, 1, 1),  # noise on what changes slowly
    (13, 2),  # planes with little in common
    (2, 1),  # many gaps, which leave no larger neighbourhood whole
)
_ACROSS_BANDS = (2, 1, 1, 0, 0, 0, 0)
_ACROSS_COLOURS, _ACROSS_OTHERS = 2, 1


class Stencil(NamedTuple):
    """Offsets as (point, axis), and the axis whose slices each get a covariance of their own."""

    offsets: np.ndarray
    axis: int | None


def disc(ndim: int, plane: tuple[int, int], square: int) -> np.ndarray:
    """Return the offsets within the plane up to this squared distance."""
    return _offsets(ndim, plane, square, {})


def candidates(shape: Shape, plane: tuple[int, int], spectral: Sequence[int]) -> list[Stencil]:
    """`spectral` lists the axes that may hold colours or bands, and are seen from end to end."""
    others = [axis for axis, size in enumerate(shape) if axis not in plane and size > 1]
    colours = [axis for axis in spectral if axis in others and shape[axis] <= _COLOURS][-1:]
    series = sorted((a for a in others if a not in colours), key=lambda axis: -shape[axis])
    beside = dict.fromkeys(series[1:], (_ACROSS_OTHERS,))
    found = []
    for own, *further in _ACROSS_PLANES:
        layers = beside | dict.fromkeys(series[:1], tuple(further))
        layers |= {axis: (min(own - 1, _ACROSS_COLOURS),) * (shape[axis] - 1) for axis in colours}
        found.append(Stencil(_offsets(len(shape), plane, own, layers), next(iter(colours), None)))
    for axis in (a for a in spectral if a in series and shape[a] <= _MOST_BANDS):
        layers = dict.fromkeys(others, (_ACROSS_OTHERS,)) | {axis: _ACROSS_BANDS[1:]}
        found.append(Stencil(_offsets(len(shape), plane, _ACROSS_BANDS[0], layers), axis))
    return found


def _offsets(
    ndim: int, plane: tuple[int, int], own: int, layers: Mapping[int, Sequence[int]]
) -> np.ndarray:
    """`layers` gives, for each axis across the plane, the discs at the distances 1, 2 and so on."""
    discs = [(plane[0], 0, own)] + [
        (axis, side * distance, square)
        for axis, squares in layers.items()
        for distance, square in enumerate(squares, 1)
        for side in (-1, 1)
    ]
    points = []
    for axis, distance, square in discs:
        steps = range(-math.isqrt(square), math.isqrt(square) + 1)
        for y, x in (pair for pair in product(steps, steps) if np.dot(pair, pair) <= square):
            point = [0] * ndim
            point[axis] = distance
            point[plane[0]], point[plane[1]] = y, x
            points.append(point)
    points.sort(key=lambda point: np.dot(point, point))
    return np.array(points[:MOST_POINTS], np.int64)
