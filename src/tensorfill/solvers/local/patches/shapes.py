"""The patch shapes that suit an array."""

from __future__ import annotations

import math

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.inputs.image_plane import Plane
from tensorfill.solvers.windows import lacks_slice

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


def default_shape(estimate: np.ndarray, missing: np.ndarray, plane: Plane) -> Shape:
    """Guess a shape without trying any: whole spectra where there are such, or else a cube."""
    shape = estimate.shape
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
