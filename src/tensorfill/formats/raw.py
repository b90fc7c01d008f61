"""Arrays that lie in a file uncompressed, and writing in a file's order."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tensorfill.formats import lazy
from tensorfill.formats.drafts import draft_folder
from tensorfill.formats.lazy import (
    Region,
    Shape,
    Stored,
    blocks,
    check_size,
    extent,
    grown,
    regions,
)

_MAPPED_BYTES = 16 << 20


@dataclass(frozen=True)
class RawArray:
    """An array at `offset` in a file. `order` lists its axes from the slowest to the fastest."""

    path: Path
    shape: Shape
    dtype: np.dtype
    offset: int = 0
    order: Shape | None = None

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    @property
    def _order(self) -> Shape:
        return self.order or tuple(range(len(self.shape)))

    def _views(self, region: Region, mode: Any) -> Iterator[tuple[Region, np.ndarray]]:
        """Map a region piece by piece, in the file's order of axes.

        Mapped pages count as our memory, and a thin region touches far more of them than it uses.
        """
        shape = tuple(self.shape[axis] for axis in self._order)
        span = grown((1,) * len(shape), shape, self.dtype.itemsize, _MAPPED_BYTES)
        for piece in regions(extent(region), span):
            yield piece, np.memmap(self.path, self.dtype, mode, self.offset, shape)[region][piece]

    def __call__(self, region: Region) -> np.ndarray:
        check_size(self.path, self.end)
        values = np.empty(extent(region), self.dtype.newbyteorder("="))
        for piece, view in self._views(tuple(region[axis] for axis in self._order), "r"):
            values.transpose(self._order)[piece] = view
        return values

    def stored(self) -> Stored:
        """Return the lazy array, after checking that the file holds all of it."""
        stored = Stored(self, self.shape, self.dtype, str(self.path))
        check_size(self.path, self.end)
        return stored

    def fill(self, data: Any) -> None:
        """Write a dask array, after whatever header the file has."""
        with self.path.open("ab") as file:
            _reserve(file, self.end)
        for region, values in blocks(data.transpose(self._order)):
            for piece, view in self._views(region, "r+"):
                view[...] = values[piece]


def _reserve(file: Any, size: int) -> None:
    """Claim the space now: writing through a map to a full disk would kill the process."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
        return
    while (left := size - file.tell()) > 0:
        file.write(bytes(min(left, lazy.CHUNK_BYTES)))


def planes(data: Any, ndim: int, folder: Path) -> Iterator[np.ndarray]:
    """Yield the sub-arrays over a dask array's last `ndim` axes in order, reading each chunk once.

    Chunks that reach across too many planes to hold go through a file in `folder` first.
    """
    shape, itemsize = data.shape, data.dtype.itemsize
    outer = len(shape) - ndim
    first = next((axis for axis in range(outer) if data.chunksize[axis] > 1), outer)
    unit = (*data.chunksize[: min(first + 1, outer)], *shape[min(first + 1, outer) :])
    if first == outer or math.prod(unit) * itemsize <= lazy.BLOCK_BYTES:
        for _, values in blocks(data, unit):
            yield from values.reshape(-1, *shape[outer:])
        return
    with draft_folder(folder) as scratch:
        spool = RawArray(scratch / "planes", shape, data.dtype)
        spool.fill(data)
        block = grown((1,) * outer + shape[outer:], shape, itemsize, lazy.BLOCK_BYTES)
        for region in regions(shape, block):
            yield from spool(region).reshape(-1, *shape[outer:])
