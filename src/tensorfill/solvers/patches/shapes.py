"""Find an array's image plane from its values, and the patch shapes that suit it."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from tensorfill.solvers.boxes import lacks_slice

Shape = tuple[int, ...]
Plane = tuple[int, int]

_COLOURS = 4  # an axis no longer than this is taken whole or not at all
_LONGEST_TUBE = 300


def variety(estimate: np.ndarray, axis: int) -> float:
    """Return the effective rank of an axis: how many different profiles occur along it."""
    lines = np.moveaxis(estimate, axis, -1)[..., :256]
    count = math.prod(lines.shape[:-1])
    chosen = np.unique(np.linspace(0, count - 1, 1500).astype(int))
    rows = lines[np.unravel_index(chosen, lines.shape[:-1])].astype(float)
    rows -= rows.mean(axis=0)
    values = np.sqrt(np.maximum(np.linalg.eigvalsh(rows.T @ rows), 0))
    return float(values.sum() ** 2 / (np.sum(values**2) + 1e-30))


def find_plane(estimate: np.ndarray, axes: str | None) -> Plane:
    """Return Y and X of the hint, or else the two axes along which the data vary most freely.

    Spectra, time courses, directions and colours are mixtures of a few profiles; rows are not.
    """
    hinted = [axis for axis, letter in enumerate(axes or "") if letter in "YX"]
    if len(hinted) == 2:
        return hinted[0], hinted[1]
    scores = [variety(estimate, axis) * length**0.25 for axis, length in enumerate(estimate.shape)]
    # The axes of an image plane are nearly always neighbours.
    return max(
        combinations(range(estimate.ndim), 2),
        key=lambda pair: scores[pair[0]] * scores[pair[1]] * (2 if pair[1] - pair[0] == 1 else 1),
    )


def _with_plane(shape: Shape, plane: Plane, depths: dict[int, int]) -> Shape:
    """Complete the extents off the plane with a square that gives some hundreds of entries."""
    depth = math.prod(min(extent, shape[axis]) for axis, extent in depths.items())
    limits = ((3, 7), (6, 5), (15, 4), (40, 3), (100, 2), (math.inf, 1))
    side = next(side for deepest, side in limits if depth <= deepest)
    return tuple(
        min(side if axis in plane else depths.get(axis, 1), length)
        for axis, length in enumerate(shape)
    )


def first_shapes(shape: Shape, plane: Plane) -> list[Shape]:
    """Return a few unlike shapes: flat, cubic, and narrow along the whole of each other axis."""
    others = [axis for axis, length in enumerate(shape) if axis not in plane and length > 1]
    long = [axis for axis in others if shape[axis] > _COLOURS]
    thin = {axis: 3 if axis in long else shape[axis] for axis in others}
    depths = [{}, thin]
    for axis in others:
        windows = (3, 5, 11) if long == [axis] else (5,)
        depths += [{axis: extent} for extent in windows if 1.4 * extent < shape[axis]]
        whole = {axis: shape[axis] if shape[axis] <= _LONGEST_TUBE else 40}
        depths += [whole, thin | whole]
    shapes = dict.fromkeys(_with_plane(shape, plane, depth) for depth in depths)
    return [patch for patch in shapes if math.prod(patch) <= _LONGEST_TUBE]


def bridges(missing: np.ndarray, plane: Plane) -> list[Shape]:
    """Return thin shapes that cross lost slices: interpolation, with weights that are learnt."""
    shape = missing.shape
    lost = [a for a in range(len(shape)) if a not in plane and lacks_slice(missing, a)]
    extents = (dict.fromkeys(plane, 2) | {axis: 7} for axis in lost if shape[axis] > _COLOURS)
    return [tuple(min(given.get(a, 1), n) for a, n in enumerate(shape)) for given in extents]


def axis_of_motion(patch: Shape, shape: Shape, plane: Plane) -> int | None:
    """Return the one axis off the plane through which a patch is a few planes deep, if any."""
    deep = [a for a in range(len(shape)) if a not in plane and shape[a] > _COLOURS and patch[a] > 1]
    wide = min(patch[axis] for axis in plane) > 1
    return deep[0] if wide and len(deep) == 1 and patch[deep[0]] <= 5 else None


def variations(patch: Shape, shape: Shape, plane: Plane, largest: int) -> list[Shape]:
    """Return larger, smaller, taller and wider versions of a shape, up to so many entries."""
    side = patch[plane[0]]
    sides = [(side + 1 + side // 7,) * 2]
    if side > 2:
        sides += [(side - 1 - side // 7,) * 2, (side // 2, 3 * side), (3 * side, side // 2)]
    shapes = []
    for pair in sides:
        extents = dict(enumerate(patch)) | dict(zip(plane, pair, strict=True))
        shapes.append(tuple(min(extents[axis], length) for axis, length in enumerate(shape)))
    return [new for new in dict.fromkeys(shapes) if new != patch and math.prod(new) <= largest]


def default_shape(estimate: np.ndarray, missing: np.ndarray, axes: str | None) -> Shape:
    """Guess a shape without trying any: whole spectra where there are such, or else a cube."""
    shape, plane = estimate.shape, find_plane(estimate, axes)
    others = sorted(set(range(len(shape))) - set(plane), key=lambda axis: -shape[axis])
    for axis in others:
        # A patch along the whole axis can learn nothing about a slice that it never sees.
        seen = not lacks_slice(missing, axis)
        if (
            seen
            and 12 < shape[axis] <= _LONGEST_TUBE
            and variety(estimate, axis) < 0.2 * shape[axis]
        ):
            return _with_plane(shape, plane, {axis: shape[axis]})
    return _with_plane(shape, plane, dict.fromkeys(others[:1], 5))
