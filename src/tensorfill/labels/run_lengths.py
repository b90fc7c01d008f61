"""Run-length encode the labels along the last axis: all later work follows the drawings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Array, Shape
from tensorfill.labels import kernels
from tensorfill.labels.boxes import Box
from tensorfill.labels.stack import Stack
from tensorfill.regions import grown

_BLOCK_VOXELS = 1 << 20


@dataclass(frozen=True)
class RunLengths:
    """The voxels of one label: each run's first voxel, and its length."""

    first: np.ndarray
    length: np.ndarray

    @classmethod
    def of(cls, masks: Iterable[tuple[np.ndarray, Box]]) -> RunLengths:
        """Encode some masks, each of which covers a box of the array."""
        found = (_runs(mask.reshape(box.shape), box)[1:] for mask, box in masks)
        return cls(*map(np.concatenate, zip(*found, strict=True)))

    def __getitem__(self, chosen: np.ndarray) -> RunLengths:
        return RunLengths(self.first[chosen], self.length[chosen])

    def areas(self, axis: int, size: int) -> np.ndarray:
        """Count the voxels on each slice along an axis."""
        at = self.first[:, axis]
        if axis < self.first.shape[1] - 1:
            return np.bincount(at, self.length, size)
        changes = np.bincount(at, None, size + 1) - np.bincount(at + self.length, None, size + 1)
        return np.cumsum(changes)[:size]

    def grouped(self, axes: Shape) -> Iterator[tuple[Shape, RunLengths]]:
        """Split by position on these axes. Yields a voxel with that position, and the runs."""
        anchor = np.zeros(self.first.shape[1], int)
        if not axes:
            yield tuple(anchor.tolist()), self
            return
        places, groups = np.unique(self.first[:, axes], axis=0, return_inverse=True)
        for number, place in enumerate(places):
            anchor[list(axes)] = place
            yield tuple(anchor.tolist()), self[groups.ravel() == number]

    def on_slice(self, stack: Stack, index: int) -> tuple[Box, np.ndarray] | None:
        """Return the tight box and the mask of what is on one slice, if anything is."""
        plane = np.array(stack.plane, np.int64)
        corner, mask = kernels.rasterise(self.first, self.length, plane, stack.axis or 0, index)
        return (Box.whole(mask.shape).moved(corner.tolist()), mask) if mask.size else None


def blocks_of(array: Array) -> list[Box]:
    """Cut an array into blocks that are cheap to read: its own, if it has some."""
    rows = grown((1,) * array.ndim, array.shape, _BLOCK_VOXELS)
    return list(Box.whole(array.shape).blocks(getattr(array, "block_shape", rows)))


def unsigned(labels: np.ndarray) -> np.ndarray:
    """View labels of any integer type, or bool, as unsigned: 0 is then the smallest."""
    return labels.view(f"u{labels.itemsize}")


def encode_runs(
    labels: Array, wanted: Callable[[Box], np.ndarray] | None, advance: Callable[[float], None]
) -> dict[int, RunLengths]:
    """Return each label's runs, by its bits as an unsigned number.

    `wanted` flags the voxels of a block that count, as a mask that broadcasts to it.
    """
    found, blocks = [], blocks_of(labels)
    for number, box in enumerate(blocks):
        advance(number / len(blocks))
        counted = np.True_ if wanted is None else wanted(box)
        if counted.any():
            block = unsigned(np.asarray(labels[box]))
            if block.max():
                found.append(_runs(block if counted.all() else block * counted, box))
    if not found:
        return {}
    ids, first, length = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(ids, kind="stable")
    names, heads = np.unique(ids[order], return_index=True)
    return {
        name: RunLengths(first[own], length[own])
        for name, own in zip(names.tolist(), np.split(order, heads[1:]), strict=False)
    }


def _runs(block: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    flat = block.ravel()
    begins = np.empty(flat.size, bool)
    np.not_equal(flat[1:], flat[:-1], out=begins[1:])
    begins[:: block.shape[-1]] = True
    heads = np.flatnonzero(begins)
    length = np.diff(heads, append=flat.size)
    drawn = flat[heads] != 0
    heads = heads[drawn]
    first = np.stack(np.unravel_index(heads, block.shape), axis=1) + box.start
    return flat[heads], first.astype(np.int32), length[drawn].astype(np.int32)
