"""Where patches lie in an array."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np


class Grid:
    """The patches of one shape in a C-contiguous array, each named by its corner's flat index.

    A patch takes every `spacing`-th entry along an axis, and so reaches further at no more cost.
    """

    def __init__(
        self, shape: tuple[int, ...], patch: tuple[int, ...], spacing: tuple[int, ...]
    ) -> None:
        self.shape, self.spacing = shape, spacing
        self.patch = tuple(
            min(extent, -(-length // step))
            for extent, length, step in zip(patch, shape, spacing, strict=True)
        )
        self.size = math.prod(self.patch)
        # How many places a corner can take along each axis.
        self.places = tuple(
            length - (extent - 1) * step
            for length, extent, step in zip(shape, self.patch, spacing, strict=True)
        )
        self.count = math.prod(self.places)
        self._strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self.offsets = self._flat(
            [np.arange(extent) * step for extent, step in zip(self.patch, spacing, strict=True)]
        )

    def _flat(self, coordinates: list[np.ndarray]) -> np.ndarray:
        steps = (line * stride for line, stride in zip(coordinates, self._strides, strict=True))
        return reduce(np.add.outer, steps).ravel().astype(np.uint64)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return about this many distinct corners, spread evenly, in order."""
        if count >= self.count:
            return self._flat([np.arange(places) for places in self.places])
        edges = np.arange(count + 1) * self.count // count
        chosen = np.unravel_index(rng.integers(edges[:-1], edges[1:]), self.places)
        return np.ravel_multi_index(chosen, self.shape).astype(np.uint64)

    def touching(self, marks: np.ndarray) -> np.ndarray:
        """Return, for each place of a corner, whether its patch holds a marked entry."""
        for axis, (extent, step) in enumerate(zip(self.patch, self.spacing, strict=True)):
            covered = 1
            while covered < extent:  # each pass doubles the run of entries that is looked at
                reach = min(covered, extent - covered)
                front = np.moveaxis(marks, axis, 0)
                marks = np.moveaxis(front[: -reach * step] | front[reach * step :], 0, axis)
                covered += reach
        return marks

    def tilings(
        self, count: int, wanted: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield the wanted corners of up to `count` shifted tilings, each covering the array."""
        periods = [
            extent if places > 1 else 1
            for extent, places in zip(self.patch, self.places, strict=True)
        ]
        for shift in _shifts(periods, count, rng):
            lines = [self._starts(axis, int(by)) for axis, by in enumerate(shift)]
            found = np.nonzero(wanted[np.ix_(*lines)])
            coordinates = tuple(line[index] for line, index in zip(lines, found, strict=True))
            yield np.ravel_multi_index(coordinates, self.shape).astype(np.uint64)

    def _starts(self, axis: int, shift: int) -> np.ndarray:
        step, last = self.spacing[axis], self.places[axis] - 1
        runs = np.arange(-shift * step, self.shape[axis], self.patch[axis] * step)
        starts = np.add.outer(runs, np.arange(step))
        # A patch that overhangs moves inwards by whole steps, to keep covering the same entries.
        starts = np.where(starts < 0, starts % step, starts)
        starts = np.where(starts > last, last - (last - starts) % step, starts)
        return np.unique(starts[(starts >= 0) & (starts <= last)])


def _shifts(periods: list[int], count: int, rng: np.random.Generator) -> np.ndarray:
    """Distinct shifts that take every value along each axis about equally often."""
    total = math.prod(periods)
    if 2 * count >= total:
        return np.transpose(np.unravel_index(rng.permutation(total)[:count], periods))
    rounds = [[rng.permutation(period) for _ in range(count // period + 1)] for period in periods]
    shifts = np.transpose([np.concatenate(line)[:count] for line in rounds])
    return shifts[np.sort(np.unique(shifts, axis=0, return_index=True)[1])]
