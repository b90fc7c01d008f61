"""Where patches lie in an array."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from tensorfill.solvers.local.patches import motion
from tensorfill.solvers.local.patches.kernels.layout import (
    CELL,
    FORM_BITS,
)


class Grid:
    """The patches of one shape in a C-contiguous array, each named by its corner's flat index.

    A patch takes every `spacing`-th entry along an axis, and so reaches further at no more cost.
    Its entries are at ``corner + offsets[corner >> FORM_BITS]``. Each row of `offsets` is a form:
    here there is one, and `MovingGrid` has one for each velocity. A corner's top bits pick it.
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
        lines = [np.arange(extent) * step for extent, step in zip(self.patch, spacing, strict=True)]
        self.offsets = self._flat(lines)[None]

    def _flat(self, coordinates: list[np.ndarray]) -> np.ndarray:
        steps = (line * stride for line, stride in zip(coordinates, self._strides, strict=True))
        return reduce(np.add.outer, steps).ravel().astype(np.uint64)

    def steered(self, corners: np.ndarray) -> np.ndarray:
        """Put into each corner's top bits the form that follows the motion at its place."""
        return corners

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return about this many distinct corners, spread evenly, in order."""
        if count >= self.count:
            return self._flat([np.arange(places) for places in self.places])
        edges = np.arange(count + 1) * self.count // count
        chosen = np.unravel_index(rng.integers(edges[:-1], edges[1:]), self.places)
        return np.ravel_multi_index(chosen, self.shape).astype(np.uint64)

    def tilings(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the corners of up to `count` shifted tilings, each covering the array."""
        periods = [
            extent if places > 1 else 1
            for extent, places in zip(self.patch, self.places, strict=True)
        ]
        for shift in _shifts(periods, count, rng):
            yield self._flat([self._starts(axis, int(by)) for axis, by in enumerate(shift)])

    def _starts(self, axis: int, shift: int) -> np.ndarray:
        step, last = self.spacing[axis], self.places[axis] - 1
        runs = np.arange(-shift * step, self.shape[axis], self.patch[axis] * step)
        starts = np.add.outer(runs, np.arange(step))
        # A patch that overhangs moves inwards by whole steps, to keep covering the same entries.
        starts = np.where(starts < 0, starts % step, starts)
        starts = np.where(starts > last, last - (last - starts) % step, starts)
        return np.unique(starts[(starts >= 0) & (starts <= last)])


class MovingGrid(Grid):
    """Patches that lean along one axis to follow the image's motion, about their middle plane."""

    def __init__(self, grid: Grid, axes: tuple[int, ...], velocities: np.ndarray) -> None:
        super().__init__(grid.shape, grid.patch, grid.spacing)
        time, *self._plane = axes
        self._velocities = velocities
        self._middle = np.multiply(self.patch, self.spacing) // 2
        self._middle[time] = (self.patch[time] - 1) // 2 * self.spacing[time]
        planes = np.indices(self.patch)[time].ravel() * self.spacing[time]
        moves = motion.displacements(planes - self._middle[time])
        self._least, self._most = moves.min(axis=1), moves.max(axis=1)
        leaning = moves @ [self._strides[axis] for axis in self._plane]
        # Each form's offsets also subtract its own top bits, so corner + offset is a plain index.
        # Negative offsets work because unsigned sums wrap around.
        forms = np.arange(len(moves))[:, None] << FORM_BITS
        self.offsets = self.offsets + (leaning - forms).astype(np.uint64)

    def steered(self, corners: np.ndarray) -> np.ndarray:
        places = np.array(np.unravel_index(corners.view(np.int64), self.shape))
        cells = np.minimum(places + self._middle[:, None], np.array(self.shape)[:, None] - 1)
        cells[self._plane] //= CELL
        forms, within = self._velocities[tuple(cells)], places[self._plane].T
        room = np.array(self.places)[self._plane]
        fits = ((within + self._least[forms] >= 0) & (within + self._most[forms] < room)).all(
            axis=1
        )
        return corners | (forms * fits).astype(np.uint64) << np.uint64(FORM_BITS)


def _shifts(periods: list[int], count: int, rng: np.random.Generator) -> np.ndarray:
    """Distinct shifts that take every value along each axis about equally often."""
    total = math.prod(periods)
    if 2 * count >= total:
        return np.transpose(np.unravel_index(rng.permutation(total)[:count], periods))
    rounds = [[rng.permutation(period) for _ in range(count // period + 1)] for period in periods]
    shifts = np.transpose([np.concatenate(line)[:count] for line in rounds])
    return shifts[np.sort(np.unique(shifts, axis=0, return_index=True)[1])]
