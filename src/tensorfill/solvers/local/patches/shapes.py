"""Find an array's image plane from its values, and the patch shapes that suit it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.solvers.local.boxes import lacks_slice

Plane = tuple[int, int]

LONGEST_TUBE = 300  # the longest axis, such as a spectrum, that a patch may take whole


def variety(estimate: np.ndarray, axis: int) -> float:
    """Return the effective rank of an axis: how many different profiles occur along it."""
    lines = np.moveaxis(estimate, axis, -1)[..., :256]
    count = math.prod(lines.shape[:-1])
    chosen = np.unique(np.linspace(0, count - 1, 1500).astype(int))
    rows = lines[np.unravel_index(chosen, lines.shape[:-1])].astype(float)
    rows -= rows.mean(axis=0)
    rows -= rows.mean(axis=1, keepdims=True)  # or a mean spectrum would drown the scene
    values = np.sqrt(np.maximum(np.linalg.eigvalsh(rows.T @ rows), 0))
    return float(values.sum() ** 2 / (np.sum(values**2) + 1e-30))


def find_plane(estimate: np.ndarray, axes: str | None, odds: Sequence[float] = ()) -> Plane:
    """Return Y and X of the hint, or else the two axes along which the data vary most freely.

    Spectra, time courses, directions and colours are mixtures of a few profiles; rows are not.
    `odds` may favour some axes over others.
    """
    hinted = [axis for axis, letter in enumerate(axes or "") if letter in "YX"]
    if len(hinted) == 2:
        return hinted[0], hinted[1]
    scores = [variety(estimate, axis) * length**0.25 for axis, length in enumerate(estimate.shape)]
    scores = list(np.multiply(scores, odds or 1))

    def score(pair: Plane) -> float:
        # The axes of an image plane are nearly always neighbours, and of like length.
        short, long = sorted(estimate.shape[axis] for axis in pair)
        neighbours = 2 if pair[1] - pair[0] == 1 else 1
        return scores[pair[0]] * scores[pair[1]] * neighbours * math.sqrt(short / long)

    return max(combinations(range(estimate.ndim), 2), key=score)


def with_plane(shape: Shape, plane: Plane, depths: dict[int, int]) -> Shape:
    """Return a patch shape with these extents off the plane, and a square in the plane.

    The deeper the patch, the smaller the square, so that it has a few hundred entries at most.
    """
    depth = math.prod(min(extent, shape[axis]) for axis, extent in depths.items())
    limits = ((3, 7), (6, 5), (15, 4), (33, 3), (75, 2), (math.inf, 1))
    side = next(side for deepest, side in limits if depth <= deepest)
    return tuple(
        min(side if axis in plane else depths.get(axis, 1), length)
        for axis, length in enumerate(shape)
    )


def default_shape(estimate: np.ndarray, missing: np.ndarray, axes: str | None) -> Shape:
    """Guess a shape without trying any: whole spectra where there are such, or else a cube."""
    shape, plane = estimate.shape, find_plane(estimate, axes)
    others = sorted(set(range(len(shape))) - set(plane), key=lambda axis: -shape[axis])
    for axis in others:
        # A patch along the whole axis can learn nothing about a slice that it never sees.
        seen = not lacks_slice(missing, axis)
        if (
            seen
            and 12 < shape[axis] <= LONGEST_TUBE
            and variety(estimate, axis) < 0.2 * shape[axis]
        ):
            return with_plane(shape, plane, {axis: shape[axis]})
    return with_plane(shape, plane, dict.fromkeys(others[:1], 5))
