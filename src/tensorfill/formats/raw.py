"""Arrays that lie in a file uncompressed, and writing in a file's order."""

from __future__ import annotations

import gzip
import math
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedRandom
from operator import mul
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.errors import InputError
from tensorfill.formats import lazy
from tensorfill.formats.drafts import draft_folder
from tensorfill.formats.lazy import Stored, block_of, blocks
from tensorfill.formats.limits import check_size
from tensorfill.regions import shape_of, split, whole

_MAPPED_BYTES = 16 << 20
_SHORTEST_WRITE = 4096  # bytes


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

    @property
    def _file_shape(self) -> Shape:
        return tuple(self.shape[axis] for axis in self._order)

    def _pieces(self, region: Region) -> Iterator[Region]:
        """Cut a region, in the file's order of axes, into pieces that each span little of the file.

        Mapped pages count as our memory, and a thin region touches far more of them than it uses.
        """
        shape = self._file_shape
        span = block_of((1,) * len(shape), shape, self.dtype.itemsize, _MAPPED_BYTES)
        return split(whole(shape_of(region)), span)

    def __call__(self, region: Region) -> np.ndarray:
        check_size(self.path, self.end)
        values = np.empty(shape_of(region), self.dtype.newbyteorder("="))
        region = tuple(region[axis] for axis in self._order)
        for piece in self._pieces(region):
            mapped = np.memmap(self.path, self.dtype, "r", self.offset, self._file_shape)
            values.transpose(self._order)[piece] = mapped[region][piece]
        return values

    def stored(self, chunks: Shape | None = None) -> Stored:
        """Return the lazy array, after checking that the file holds all of it."""
        stored = Stored(self, self.shape, self.dtype, str(self.path), chunks)
        check_size(self.path, self.end)
        return stored

    def fill(self, data: da.Array) -> None:
        """Write a dask array, after whatever header the file has.

        It is not written through a memory map, because a full disk would then kill the process.
        """
        self.path.touch()
        with self.path.open("r+b") as file:
            for region, values in blocks(data.transpose(self._order)):
                for piece in self._pieces(region):
                    corner = [a.start + b.start for a, b in zip(region, piece, strict=True)]
                    self._write(file, corner, np.ascontiguousarray(values[piece], self.dtype))

    def _write(self, file: BufferedRandom, corner: list[int], box: np.ndarray) -> None:
        shape = self._file_shape
        strides = [math.prod(shape[axis + 1 :]) * box.itemsize for axis in range(box.ndim)]
        start = self.offset + sum(map(mul, corner, strides))
        # From the last axis that the box covers only in part, it is one run of bytes in the file.
        cut = max((axis for axis in range(box.ndim) if box.shape[axis] < shape[axis]), default=0)
        if cut == 0 or box.shape[cut] * strides[cut] >= _SHORTEST_WRITE:
            for index in np.ndindex(box.shape[:cut]):
                file.seek(start + sum(map(mul, index, strides)))
                file.write(box[index].reshape(-1).view(np.uint8).data)
            return
        # Many short runs: it is quicker to rewrite all that lies between them.
        last = [size - 1 for size in box.shape]
        stretch = bytearray(sum(map(mul, last, strides)) + box.itemsize)
        file.seek(start)
        file.readinto(stretch)
        np.ndarray(box.shape, box.dtype, stretch, 0, strides)[...] = box
        file.seek(start)
        file.write(stretch)


def inflated(path: Path, file: Any, shape: Shape, dtype: np.dtype) -> np.ndarray:
    """Read an array in C order from a decompressing file, and never more than it takes."""
    values = np.empty(shape, dtype)
    content = values.reshape(-1).view(np.uint8)
    for start in range(0, content.size, _MAPPED_BYTES):  # or the decoder holds a copy of it all
        piece = content[start : start + _MAPPED_BYTES]
        if file.readinto(piece.data) < piece.size:
            raise InputError(f"{path} is truncated: it holds fewer voxels than its header says.")
    return values


def has_more(file: Any) -> bool:
    """Tell whether a decompressing file goes on. On reaching its end, it verifies its checksum."""
    try:
        return bool(file.read(1))
    except gzip.BadGzipFile as error:
        if "Not a gzipped file" in str(error):  # only stray bytes, such as a final newline
            return False
        raise


def planes(data: da.Array, ndim: int, folder: Path) -> Iterator[np.ndarray]:
    """Yield the sub-arrays over a dask array's last `ndim` axes in order, reading each chunk once.

    Chunks that reach across too many planes to hold go through a file in `folder` first.
    """
    shape, itemsize = data.shape, data.dtype.itemsize
    outer, chunk = len(shape) - ndim, lazy.chunk_shape(data)
    first = next((axis for axis in range(outer) if chunk[axis] > 1), outer)
    unit = (*chunk[: min(first + 1, outer)], *shape[min(first + 1, outer) :])
    if first == outer or math.prod(unit) * itemsize <= lazy.BLOCK_BYTES:
        for _, values in blocks(data, unit):
            yield from values.reshape(-1, *shape[outer:])
        return
    with draft_folder(folder) as scratch:
        spool = RawArray(scratch / "planes", shape, data.dtype)
        spool.fill(data)
        block = block_of((1,) * outer + shape[outer:], shape, itemsize, lazy.BLOCK_BYTES)
        for region in split(whole(shape), block):
            yield from spool(region).reshape(-1, *shape[outer:])
