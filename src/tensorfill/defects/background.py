"""Recognise a background that was set to one value: a masked brain's, or a CT's corners."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tensorfill.defects.series import spread_out

_PLANES = 9
_LEAST_SHARE = 0.005  # of a plane
_LEAST_RIM = 0.1  # of its outermost pixels
_DRAWING = 0.9  # the share of pixels that equal the next
_TOUCHING = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Background:
    """The value that stands for "nothing here". Such voxels are not broken, and not evidence.

    Attributes
    ----------
    level
        NaN if the data have no such background.
    is_fixed
        Whether it has the same outline in every plane, as a mask drawn once for a series has.
    is_drawing
        Whether nearly all is flat, as in a diagram. Sharp shapes are then no sign of a fault.
    """

    level: float = np.nan
    is_fixed: bool = False
    is_drawing: bool = False

    @classmethod
    def of(cls, stack: np.ndarray) -> Background:
        """Find a value that fills solid areas at the border, other than by whole lines."""
        planes = spread_out(stack, _PLANES)
        rim = np.concatenate([planes[:, [0, -1]].ravel(), planes[:, :, [0, -1]].ravel()])
        levels, counts = np.unique(rim[~np.isnan(rim)], return_counts=True)
        if not levels.size:
            return cls()
        # Sparse photons leave most of a plane flat too, but another part of each.
        is_drawing = bool(np.mean((np.diff(planes) == 0).all(0)) > _DRAWING)
        level = float(levels[counts.argmax()])
        marks = planes == level
        marks = marks[~(marks | np.isnan(planes)).all((1, 2))]
        if not len(marks) or np.mean([_surrounds(plane) for plane in marks]) < 0.5:
            return cls(is_drawing=is_drawing)
        is_fixed = marks.all(0).sum() >= 0.99 * np.median(marks.sum((1, 2)))
        return cls(level, bool(is_fixed), is_drawing)

    def spare(self, stack: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Return the marks of small defects, without those that are part of the background."""
        doubtful = found & (stack == self.level)
        if not doubtful.any():
            return found
        found = found.copy()
        for index in map(tuple, np.argwhere(doubtful.any((-2, -1)))):
            marks = stack[index] == self.level
            solid = ndimage.binary_erosion(marks, _TOUCHING, border_value=1)
            parts, _ = ndimage.label(marks, _TOUCHING)
            found[index] &= ~np.isin(parts, np.unique(parts[solid]))
        return found


def _surrounds(marks: np.ndarray) -> bool:
    """Whole lines of one value may be the very defects that are sought, so look between them."""
    rest = marks[~marks.all(1)][:, ~marks.all(0)]
    rim = np.concatenate([rest[[0, -1]], rest[:, [0, -1]]], None)
    solid = ndimage.binary_opening(rest, _TOUCHING)
    return bool(rim.mean() >= _LEAST_RIM and solid.sum() >= _LEAST_SHARE * marks.size)
