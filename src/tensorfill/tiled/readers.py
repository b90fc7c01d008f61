"""Read a region of any kind of array, at the cost of that region alone."""

from __future__ import annotations

import math
import operator
import sys
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import accumulate, product
from typing import Any

import dask.array as da
import numpy as np
import zarr
from dask.local import get_sync
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from tensorfill.aliases import Array, Region, Shape
from tensorfill.cache import Cache
from tensorfill.errors import Cancelled, InputError
from tensorfill.formats.lazy import Stored, as_dask, explain
from tensorfill.regions import Index, block_at, common, corner, describe, grown, inside, shape_of
from tensorfill.regions import split as split_region

_LARGE_CHUNK = 1 << 21  # bytes; zarr decodes ten chunks at once, so larger ones are read singly
_LEAST_KEPT = 1 << 20  # bytes; smaller chunks are read and kept in groups

# Blocks of dask arrays that the graph has computed already, by their keys.
Blocks = Mapping[Key, np.ndarray]


class UnreadableError(InputError):
    """A part of the input could not be read. It may be readable later."""


def originals(array: Array) -> list[Array]:
    """Return the stored arrays that a dask array reads from, or any other array itself."""
    if not isinstance(array, da.Array):
        return [array]
    layers = array.dask.layers
    found = [layers[name].get(name) for name in layers if str(name).startswith("original-")]
    return [getattr(node, "value", node) for node in found if node is not None]


def _bare(array: Array) -> Array:
    """Look through a dask array that only reads a file, so that its chunks are not kept."""
    if isinstance(array, da.Array) and set(array.dask.layers) == {
        array.name,
        f"original-{array.name}",
    }:
        (original,) = originals(array)
        if isinstance(original, zarr.Array | Stored) and original.shape == array.shape:
            return original
    return array


@dataclass(frozen=True)
class Reader:
    """A NumPy, zarr, dask or file-backed array, seen with the axes of length 1 that `shape` has.

    With a `cache` it reads whole chunks, and keeps them there. What it returns is then read-only.
    """

    array: Any
    shape: Shape
    cache: Cache[np.ndarray] | None = None
    _name: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)

    @classmethod
    def of(cls, array: Array, shape: Shape) -> Reader:
        return cls(_bare(array), shape)

    @property
    def is_dask(self) -> bool:
        return isinstance(self.array, da.Array)

    @property
    def zarr_array(self) -> zarr.Array | None:
        """The zarr array whose values these are, unchanged, if there is one."""
        read = self.array.read if isinstance(self.array, Stored) else None
        array = getattr(read, "__self__", self.array)
        return array if isinstance(array, zarr.Array) and array.shape == self.shape else None

    @property
    def _chunk(self) -> Shape | None:
        chunk = getattr(self.array, "chunksize", None) or getattr(self.array, "chunks", None)
        return chunk and tuple(map(min, chunk, self.array.shape))

    @property
    def chunk_bytes(self) -> int:
        """How much is decoded to read one entry."""
        return math.prod(self._chunk) * self.array.dtype.itemsize if self._chunk else 0

    @cached_property
    def _unit(self) -> Shape | None:
        """What is read and kept at a time, along the array's own axes."""
        if self._chunk is None:
            return None
        itemsize, shards = self.array.dtype.itemsize, getattr(self.zarr_array, "shards", None)
        fits = shards and self.cache and 4 * math.prod(shards) * itemsize <= self.cache.capacity
        return grown(
            shards if shards and fits else self._chunk, self.array.shape, _LEAST_KEPT // itemsize
        )

    @property
    def chunk(self) -> Shape | None:
        """What is decoded at once, along the axes of `shape`. None if any region is as cheap."""
        if self._chunk is None:
            return None
        sides = {
            a: n
            for a, n, size in zip(self.axes, self._chunk, self.array.shape, strict=True)
            if size > 1
        }
        return tuple(sides.get(axis, 1) for axis in range(len(self.shape)))

    @property
    def axes(self) -> list[int]:
        """The axis of the data behind each of the array's own. Any will do for one of length 1."""
        long = iter([axis for axis, size in enumerate(self.shape) if size > 1])
        return [next(long) if size > 1 else 0 for size in self.array.shape]

    def as_dask(self) -> da.Array:
        """Return the array in dask, with the axes of `shape`."""
        if np.ma.isMaskedArray(self.array):
            array = da.from_array(self.array, name=False, asarray=False)
        else:
            array = as_dask(self.array)
        if array.shape == self.shape:
            return array
        return array.squeeze()[tuple(slice(None) if size > 1 else None for size in self.shape)]

    def block_ranges(self, region: Region) -> list[range]:
        """Return which blocks of a dask array lie under a region, along each of its axes."""
        return self._ranges(self._own(region))

    def _ranges(self, own: Region) -> list[range]:
        return [
            range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
            for edges, span in zip(self._edges, own, strict=True)
        ]

    def read(self, region: Region, blocks: Blocks | None = None) -> np.ndarray:
        """Return a region's values, with length 1 on the axes that the array lacks."""
        own = self._own(region)
        if self.is_dask and blocks is not None:
            values = self._join(own, self._pieces(own, blocks))
        elif self.cache is None or self._unit is None:
            values = self._read_now(own)
        else:
            parts = list(split_region(own, self._unit))
            pieces = ((part, self._read_kept(part)) for part in parts)
            values = self._join(own, pieces) if len(parts) > 1 else next(pieces)[1]
        lengths = zip(self.shape, shape_of(region), strict=True)
        return np.asanyarray(values).reshape([1 if size == 1 else n for size, n in lengths])

    def pieces(self, region: Region, blocks: Blocks | None) -> Iterator[tuple[Region, np.ndarray]]:
        """Yield the part of each dask block that lies in a region, with its place in the array."""
        return self._pieces(self._own(region), blocks)

    def _pieces(self, own: Region, blocks: Blocks | None) -> Iterator[tuple[Region, np.ndarray]]:
        keys, cuts, places = [], [], []
        for index in product(*self._ranges(own)):
            places.append(common(self.block_region(index), own))
            keys.append((self.array.name, *index))
            cuts.append(inside(places[-1], self.block_region(index)))
        if blocks is None:
            return zip(places, _compute(self.array, keys, cuts), strict=True)
        return zip(
            places, (blocks[key][cut] for key, cut in zip(keys, cuts, strict=True)), strict=True
        )

    def _own(self, region: Region) -> Region:
        sizes = zip(self.axes, self.array.shape, strict=True)
        return tuple(region[axis] if size > 1 else slice(0, 1) for axis, size in sizes)

    @cached_property
    def _edges(self) -> list[list[int]]:
        return [[0, *accumulate(lengths)] for lengths in self.array.chunks]

    def block_region(self, index: Index) -> Region:
        """Return where a block of a dask array lies."""
        return tuple(slice(*edges[n : n + 2]) for edges, n in zip(self._edges, index, strict=True))

    def _read_kept(self, part: Region) -> np.ndarray:
        assert self.cache is not None
        unit = block_at(corner(part), self._unit or (), self.array.shape)
        kept = self.cache.get((self._name, corner(unit)), partial(self._read_now, unit))
        piece = np.asanyarray(kept)[inside(part, unit)]
        piece.flags.writeable = False
        return piece

    def _read_now(self, own: Region) -> np.ndarray:
        if self.is_dask and _is_on_a_cluster(self.array):
            return self.array[own].compute(scheduler=sys.modules["distributed"].get_client())
        if self.is_dask:
            return self._join(own, self._pieces(own, None))
        if self.chunk_bytes < _LARGE_CHUNK or all(
            map(operator.le, shape_of(own), self._chunk or ())
        ):
            return self.array[own]
        spans = split_region(own, self.array.chunks)
        return self._join(own, ((span, self.array[span]) for span in spans))

    def _join(self, own: Region, pieces: Iterator[tuple[Region, np.ndarray]]) -> np.ndarray:
        joined = np.empty(shape_of(own), self.array.dtype)
        for span, piece in pieces:
            if np.ma.isMaskedArray(piece) and not np.ma.isMaskedArray(joined):
                joined = np.ma.array(joined, mask=False)
            joined[inside(span, own)] = piece
        return joined


def _is_on_a_cluster(array: da.Array) -> bool:
    """Tell whether some of the array's blocks are persisted on workers."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and any(
        isinstance(next(iter(layer.values()), None), distributed.Future)
        for layer in array.dask.layers.values()
        if layer.is_materialized()
    )


def _compute(array: da.Array, keys: Sequence[Key], cuts: Sequence[Region]) -> Sequence[np.ndarray]:
    """Compute parts of blocks on this thread.

    Slicing the array and computing that would optimise its whole graph, for each read again.
    """
    tasks = {
        ("piece", number): Task(("piece", number), partial(_cut, cut), TaskRef(key))
        for number, (key, cut) in enumerate(zip(keys, cuts, strict=True))
    }
    graph = {**array.dask.cull(set(keys)), **tasks}
    # Global callbacks, such as napari's cache, are not safe on several threads.
    return get_sync(graph, list(tasks), callbacks=())


def _cut(region: Region, block: np.ndarray) -> np.ndarray:
    """Copy, so that the block can be freed."""
    return np.asanyarray(block[region]).copy()


def read_region(
    reader: Reader, name: str, region: Region, blocks: Blocks | None = None
) -> np.ndarray:
    """Read, and put any failure in one line."""
    with reading_at(name, region):
        return reader.read(region, blocks)


@contextmanager
def reading_at(name: str, region: Region) -> Iterator[None]:
    """Put any failure to read in one line."""
    try:
        yield
    except (MemoryError, Cancelled):
        raise
    except InputError as error:
        raise UnreadableError(str(error)) from error
    except Exception as error:  # Each codec and file system has errors of its own.
        raise UnreadableError(
            f"Cannot read the {name} at {describe(region)}: {explain(error)}"
        ) from error
