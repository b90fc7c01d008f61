"""Measure along the outlines of many small shapes at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import ndimage

_FEWEST_PIXELS = 3
_FEWEST_CROSSINGS = 4


class Outlines:
    """The connected shapes of a mask. A result for each shape has entry 0 for "no shape".

    A crossing leads from a pixel of a shape, along a row or a column, to the pixel outside it and
    the one beyond that. Shapes that are too small, too long or too little known have NaN results.

    Attributes
    ----------
    areas
        How many pixels each shape has.
    inner, outer, beyond
        The flat indices of each crossing's three pixels.
    """

    def __init__(self, marks: np.ndarray, known: np.ndarray, longest: int) -> None:
        self.labels, count = ndimage.label(marks)
        self._places = np.flatnonzero(marks)
        self._members = self.labels.ravel()[self._places]
        self.areas = np.bincount(self._members, minlength=count + 1)
        y, x = np.divmod(self._places, marks.shape[1])
        self._boxes = np.array([self._range(y, count), self._range(x, count)])
        self._sides = self._boxes[:, 1] - self._boxes[:, 0] + 1
        fit = (self.areas >= _FEWEST_PIXELS) & (self._sides.max(0) <= longest)
        fit &= 4 * self.areas <= marks.size  # or a small picture is one shape around a few pixels
        y, x = y[fit[self._members]], x[fit[self._members]]
        free, crossings = np.pad(known & ~marks, 2), []
        for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            leaves = free[y + 2 + down, x + 2 + right] & free[y + 2 + 2 * down, x + 2 + 2 * right]
            start = y[leaves] * marks.shape[1] + x[leaves]
            crossings.append(start + np.arange(3)[:, None] * (down * marks.shape[1] + right))
        self.inner, self.outer, self.beyond = np.concatenate(crossings, axis=1)
        self._owners = self.labels.ravel()[self.inner]

    def _range(self, coordinates: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        least, most = np.full(count + 1, self.labels.size), np.zeros(count + 1, int)
        np.minimum.at(least, self._members, coordinates)
        np.maximum.at(most, self._members, coordinates)
        return least, most

    def steps(self, plane: np.ndarray) -> np.ndarray:
        """Return the drop at each crossing."""
        return plane.ravel()[self.inner] - plane.ravel()[self.outer]

    def shoulders(self, plane: np.ndarray) -> np.ndarray:
        """Return the further drop just outside each crossing."""
        return plane.ravel()[self.outer] - plane.ravel()[self.beyond]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return each shape's mean of a value that is given for each crossing."""
        owners, known = self._owners, ~np.isnan(values)
        counts = np.bincount(owners[known], minlength=len(self.areas))
        sums = np.bincount(owners[known], values[known], len(self.areas))
        return sums / np.where(counts >= _FEWEST_CROSSINGS, counts, np.nan)

    def each(self, results: np.ndarray) -> np.ndarray:
        """Return, for each crossing, the result of its shape."""
        return results[self._owners]

    def inner_mean(self, plane: np.ndarray) -> np.ndarray:
        """Return the plane's mean within each shape."""
        sums = np.bincount(self._members, plane.ravel()[self._places], len(self.areas))
        return sums / np.maximum(self.areas, 1)

    def mask(self, chosen: np.ndarray) -> np.ndarray:
        """Return the pixels of the chosen shapes."""
        return chosen[self.labels] & (self.labels > 0)

    @cached_property
    def is_compact(self) -> np.ndarray:
        longest, shortest = self._sides.max(0), self._sides.min(0)
        return (shortest > 1) & (longest <= 3 * shortest) & (2 * self.areas > longest * shortest)

    @cached_property
    def is_rectangle(self) -> np.ndarray:
        return self.areas == self._sides.prod(0)

    @cached_property
    def at_border(self) -> np.ndarray:
        last = np.array(self.labels.shape)[:, None] - 1
        return ((self._boxes[:, 0] == 0) | (self._boxes[:, 1] == last)).any(0)
