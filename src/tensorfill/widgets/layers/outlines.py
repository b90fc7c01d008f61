"""Draw a Shapes layer's shapes into a mask. napari's own way makes a whole array for each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import skimage.draw

from tensorfill.widgets.layers.blanks import Writable


@dataclass(frozen=True)
class Outline:
    """A shape in an image's indices: a polygon, or a stroke if it has a width."""

    points: np.ndarray
    plane: list[int]
    width: float | None

    @classmethod
    def placed(cls, corners: np.ndarray, kind: str, width: float, to_image: np.ndarray) -> Outline:
        linear = to_image[:-1, :-1]
        points = np.asarray(corners)[:, -len(linear) :] @ linear.T + to_image[:-1, -1]
        if kind == "ellipse":  # given by the corners of its bounding box
            turns = np.linspace(0, 2 * np.pi, 180)[:, None]
            across, along = (points[1] - points[0]) / 2, (points[3] - points[0]) / 2
            points = points.mean(0) + np.cos(turns) * across + np.sin(turns) * along
        plane = sorted(np.argsort(np.ptp(points, axis=0) > 1e-3, kind="stable")[-2:].tolist())
        zoom = np.sqrt(abs(np.linalg.det(linear[np.ix_(plane, plane)])))
        return cls(points, plane, width * zoom if kind in ("line", "path") else None)


def draw(outline: Outline, marks: Writable, repeat: Sequence[int]) -> bool:
    """Add a shape to a mask that has length 1 along `repeat`. Tell whether it marked anything."""
    reach = np.zeros(marks.ndim)
    reach[outline.plane] = (outline.width or 0) / 2 + 1
    low = np.rint(outline.points.min(0) - reach).astype(int)
    high = np.rint(outline.points.max(0) + reach).astype(int) + 1
    for axis in range(marks.ndim):
        if axis not in repeat:
            low[axis], high[axis] = max(low[axis], 0), min(high[axis], marks.shape[axis])
    if (high <= low).any():
        return False
    patch = np.zeros((high - low)[outline.plane], bool)
    for polygon in _polygons((outline.points - low)[:, outline.plane], outline.width):
        patch[skimage.draw.polygon(polygon[:, 0], polygon[:, 1], patch.shape)] = True
    flat = tuple(axis for axis in range(marks.ndim) if axis not in outline.plane)
    repeated = tuple(axis for axis in repeat if axis >= 0)
    place = tuple(slice(0, 1) if a in repeat else slice(low[a], high[a]) for a in range(marks.ndim))
    marks[place] |= np.expand_dims(patch, flat).any(axis=repeated, keepdims=True)
    return bool(patch.any())


def _polygons(points: np.ndarray, width: float | None) -> list[np.ndarray]:
    if width is None:
        return [points]
    bars = []
    for start, end in pairwise(points):
        if length := np.linalg.norm(end - start):
            along = (end - start) / length * max(width, 1) / 2
            across = along[::-1] * (1, -1)
            start, end = start - along, end + along  # overlapping ends leave no notch at a bend
            bars.append(np.array([start - across, start + across, end + across, end - across]))
    return bars
