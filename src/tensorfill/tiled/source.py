"""Read any region of the input, and find its gaps."""

from __future__ import annotations

import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, product
from typing import Any, Literal

import dask.array as da
import numpy as np
import zarr

from tensorfill.aliases import Region, Shape
from tensorfill.errors import Cancelled, InputError
from tensorfill.formats.lazy import Stored, as_dask, one_line
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.marked import Marked, find_damage
from tensorfill.inputs.saturation import with_saturation
from tensorfill.tiled.regions import Index, common, describe, inside, shape_of
from tensorfill.tiled.regions import split as split_region

_LARGE_CHUNK = 1 << 21  # bytes; zarr decodes ten chunks at once, so larger ones are read singly

# Blocks of dask arrays that the graph has computed already, by their keys.
Blocks = Mapping[Any, np.ndarray]


class UnreadableError(InputError):
    """A part of the input could not be read. It may be readable later."""


def originals(array: Any) -> list[Any]:
    """Return the stored arrays that a dask array reads from, or any other array itself."""
    if not isinstance(array, da.Array):
        return [array]
    layers = array.dask.layers
    found = [layers[name].get(name) for name in layers if str(name).startswith("original-")]
    return [getattr(node, "value", node) for node in found]


def _bare(array: Any) -> Any:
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
    """A NumPy, zarr, dask or file-backed array, seen with the axes of length 1 that `shape` has."""

    array: Any
    shape: Shape

    @property
    def chunk_bytes(self) -> int:
        """How much is decoded to read one entry."""
        chunk = getattr(self.array, "chunksize", None) or getattr(self.array, "chunks", None)
        return math.prod(chunk) * self.array.dtype.itemsize if chunk else 0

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
        return [
            range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
            for edges, span in zip(self._edges, self._own(region), strict=True)
        ]

    def read(self, region: Region, blocks: Blocks | None = None) -> np.ndarray:
        """Return a region's values, with length 1 on the axes that the array lacks."""
        own = self._own(region)
        if not isinstance(self.array, da.Array):
            values = self._read_stored(own)
        elif blocks is None:
            values = _compute(self.array[own])
        else:
            indices = product(*self.block_ranges(region))
            pieces = ((self.block_region(n), blocks[self.array.name, *n]) for n in indices)
            values = self._join(own, pieces)
        lengths = zip(self.shape, shape_of(region), strict=True)
        return np.asanyarray(values).reshape([1 if size == 1 else n for size, n in lengths])

    def _own(self, region: Region) -> Region:
        sizes = zip(self.axes, self.array.shape, strict=True)
        return tuple(region[axis] if size > 1 else slice(0, 1) for axis, size in sizes)

    @cached_property
    def _edges(self) -> list[list[int]]:
        return [[0, *accumulate(lengths)] for lengths in self.array.chunks]

    def block_region(self, index: Index) -> Region:
        """Return where a block of a dask array lies."""
        return tuple(slice(*edges[n : n + 2]) for edges, n in zip(self._edges, index, strict=True))

    def _read_stored(self, own: Region) -> np.ndarray:
        if self.chunk_bytes < _LARGE_CHUNK:
            return self.array[own]
        spans = split_region(own, self.array.chunks)
        return self._join(own, ((span, self.array[span]) for span in spans))

    def _join(self, own: Region, pieces: Iterator[tuple[Region, np.ndarray]]) -> np.ndarray:
        joined = np.empty(shape_of(own), self.array.dtype)
        for span, piece in pieces:
            if np.ma.isMaskedArray(piece) and not np.ma.isMaskedArray(joined):
                joined = np.ma.array(joined, mask=False)
            shared = common(span, own)
            joined[inside(shared, own)] = piece[inside(shared, span)]
        return joined


def _compute(array: da.Array) -> np.ndarray:
    """Compute on this thread, unless the blocks are persisted on a cluster."""
    distributed = sys.modules.get("distributed")
    if distributed and any(
        isinstance(task, distributed.Future)
        for layer in array.dask.layers.values()
        if layer.is_materialized()
        for task in [next(iter(layer.values()), None)]
    ):
        return array.compute(scheduler=distributed.get_client())
    # Global callbacks, such as napari's cache, are not safe on several threads.
    return array.compute(scheduler="synchronous", callbacks=())


@dataclass(frozen=True)
class Source:
    """A `Marked` array, ready to be read region by region. It pickles."""

    data: Reader
    masks: tuple[Reader, ...] = ()
    missing_values: tuple[complex, ...] = ()
    ignored: tuple[Reader, ...] = ()

    @classmethod
    def of(cls, marked: Marked) -> Source:
        masks, ignored = (
            tuple(Reader(_bare(mask.array), mask.shape) for mask in group)
            for group in (marked.missing, marked.ignored)
        )
        return cls(Reader(_bare(marked.data), marked.shape), masks, marked.missing_values, ignored)

    @property
    def shape(self) -> Shape:
        return self.data.shape

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.data.array.dtype)

    @property
    def readers(self) -> tuple[Reader, ...]:
        return (self.data, *self.masks, *self.ignored)

    @property
    def chunk_bytes(self) -> int:
        return max(reader.chunk_bytes for reader in self.readers)

    def read(self, region: Region, blocks: Blocks | None = None, bounds: bool = False) -> Damaged:
        """Load a region, and find its bad voxels: with `bounds`, the saturated among them too."""
        values = read_region(self.data, "input", region, blocks).astype(self.dtype, copy=False)
        masks, ignored = (
            [read_region(mask, "mask", region, blocks) for mask in group]
            for group in (self.masks, self.ignored)
        )
        damaged = find_damage(values, masks, self.missing_values, ignored)
        return with_saturation(damaged, masks, self.missing_values) if bounds else damaged

    def has_gaps(self, region: Region, blocks: Blocks | None = None) -> bool:
        return bool(self.read(region, blocks).gaps.any())

    def lazy(
        self, mask: Literal["gaps", "ignored", "unusable"], chunks: Shape | None = None
    ) -> da.Array:
        """Return one of the masks of `Damaged` for the whole array, without reading it."""
        read = partial(self._read_mask, mask)
        return as_dask(Stored(read, self.shape, np.dtype(bool), "the mask", chunks))

    def masked(self) -> da.Array:
        """Return the data as a lazy masked array, in which only the measured voxels show."""
        data = self.data.as_dask()
        masks = [mask.as_dask().rechunk(_fitted(data, mask.shape)) for mask in self.readers[1:]]
        meta = np.ma.empty((0,) * data.ndim, data.dtype)
        return da.map_blocks(partial(_masked, self.missing_values), data, *masks, meta=meta)

    def _read_mask(self, mask: str, region: Region) -> np.ndarray:
        marks = getattr(self.read(region), mask)
        return np.zeros(shape_of(region), bool) if marks is None else marks


def _fitted(data: da.Array, shape: Shape) -> tuple[object, ...]:
    return tuple(
        lengths if size > 1 else 1 for lengths, size in zip(data.chunks, shape, strict=True)
    )


def _masked(markers: tuple[complex, ...], values: np.ndarray, *masks: np.ndarray) -> np.ndarray:
    return np.ma.array(values, mask=find_damage(values, masks, markers).gaps)


def read_region(
    reader: Reader, name: str, region: Region, blocks: Blocks | None = None
) -> np.ndarray:
    """Read, and put any failure in one line."""
    try:
        return reader.read(region, blocks)
    except (MemoryError, Cancelled):
        raise
    except InputError as error:
        raise UnreadableError(str(error)) from error
    except Exception as error:  # Each codec and file system has errors of its own.
        raise UnreadableError(
            f"Cannot read the {name} at {describe(region)}: {one_line(error)}."
            " It may be damaged or truncated."
        ) from error
