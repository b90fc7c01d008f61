"""One volume of an array, seen as a stack of slices along one axis.

A slice always has three axes here, so that rows, planes and whole volumes take one code path.
Those that it lacks come first and have length 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from tensorfill.aliases import Array, JsonObject, Region, Shape
from tensorfill.labels.boxes import Box

Value = TypeVar("Value")


def spatial_axes(shape: Shape) -> Shape:
    """The last three axes longer than 1 are space. Any before them make a series of volumes."""
    return tuple(axis for axis, size in enumerate(shape) if size > 1)[-3:]


def series_axes(shape: Shape) -> Shape:
    return tuple(axis for axis, size in enumerate(shape) if size > 1)[:-3]


@dataclass(frozen=True)
class Slice:
    """One slice of one volume: the index on `axis`, and on each axis of a series."""

    axis: int
    fixed: tuple[tuple[int, int], ...]  # pairs of an axis and an index

    @classmethod
    def through(cls, voxel: Shape, axis: int, shape: Shape) -> Slice:
        return cls(axis, tuple((k, voxel[k]) for k in sorted({axis, *series_axes(shape)})))

    @classmethod
    def holding(cls, voxels: np.ndarray, axis: int, shape: Shape) -> list[Slice]:
        """Return the slices that hold any of some voxels."""
        axes = sorted({axis, *series_axes(shape)})
        codes = np.ravel_multi_index(tuple(voxels[:, axes].T), [shape[k] for k in axes])
        firsts = voxels[np.unique(codes, return_index=True)[1]]
        return [cls.through(tuple(voxel), axis, shape) for voxel in firsts.tolist()]

    @classmethod
    def from_report(cls, place: JsonObject, shape: Shape) -> Slice:
        voxel = [*place["volume"], *[0] * len(shape)]
        voxel[place["axis"]] = place["index"]
        return cls.through(tuple(voxel), place["axis"], shape)

    @property
    def index(self) -> int:
        return dict(self.fixed)[self.axis]

    @property
    def region(self) -> Region:
        at = dict(self.fixed)
        return tuple(
            slice(at[k], at[k] + 1) if k in at else slice(None) for k in range(max(at) + 1)
        )


@dataclass(frozen=True)
class Stack:
    """The slices along `axis` through the voxel `anchor`, of an array of this `shape`.

    With no axis, the whole volume is the one slice.
    """

    shape: Shape
    spacing: tuple[float, ...]
    axis: int | None
    anchor: Shape  # only the axes that are neither `axis` nor in the slice matter

    @cached_property
    def plane(self) -> Shape:
        """The array's axes that lie within a slice."""
        return tuple(axis for axis in spatial_axes(self.shape) if axis != self.axis)

    @property
    def length(self) -> int:
        return 1 if self.axis is None else self.shape[self.axis]

    @cached_property
    def slice_shape(self) -> Shape:
        return self.project(self.shape, 1)

    @cached_property
    def steps(self) -> np.ndarray:
        """A voxel's size along a slice's axes, in units of the smallest."""
        sizes = np.array([self.spacing[axis] for axis in self.plane])
        return np.concatenate([np.ones(3 - len(sizes)), sizes / sizes.min()])

    @cached_property
    def coarsest(self) -> float:
        return float(self.steps.max())

    def slice_at(self, index: int) -> Slice:
        axis = self.axis or 0
        return Slice.through(
            (*self.anchor[:axis], index, *self.anchor[axis + 1 :]), axis, self.shape
        )

    def holds(self, place: Slice) -> bool:
        return place == self.slice_at(place.index)

    def project(self, values: tuple[Value, ...], absent: Value) -> tuple[Value, ...]:
        return (absent,) * (3 - len(self.plane)) + tuple(map(values.__getitem__, self.plane))

    def locate(self, slices: range, box: Box) -> Box:
        """Return the array's box for a box within some slices."""
        sides = [slice(index, index + 1) for index in self.anchor]
        if self.axis is not None:
            sides[self.axis] = slice(slices.start, slices.stop)
        for place, axis in enumerate(self.plane, 3 - len(self.plane)):
            sides[axis] = box[place]
        return Box(sides)

    def seen_in(self, outer: Box) -> tuple[range, Box]:
        """Return the slices, and the box within them, that a box of the array holds."""
        shared = self.locate(range(self.length), Box.whole(self.slice_shape)).shared(outer)
        slices = range(self.length)[slice(None) if self.axis is None else shared[self.axis]]
        return slices if shared.size else range(0), Box(self.project(shared, slice(0, 1)))

    def slices_first(self, block: np.ndarray) -> np.ndarray:
        """View a block cut by `locate` with the slices first. Any channels stay last."""
        shape = (*self.project(block.shape, 1), *block.shape[len(self.shape) :])
        if self.axis:
            block = block.transpose(self.axis, *(k for k in range(block.ndim) if k != self.axis))
        # Only axes of length 1 come and go, so this never copies.
        return block.reshape(1 if self.axis is None else len(block), *shape)

    def read(self, array: Array, slices: range, box: Box) -> np.ndarray:
        return self.slices_first(np.asarray(array[self.locate(slices, box)]))
