"""Writable arrays of labels that take no memory where they are empty."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Protocol, cast

import dask.array as da
import numpy as np
import zarr
from zarr.storage import MemoryStore

from tensorfill.aliases import Array, Region, Shape
from tensorfill.regions import grown
from tensorfill.results import Progress, ProgressCallback

_CHUNK_SIDE = 512
_BLOCK_VOXELS = 1 << 20


class Writable(Array, Protocol):
    """A NumPy or zarr array."""

    def __setitem__(self, region: Region, values: np.ndarray, /) -> None: ...


class _Store(MemoryStore):
    def written(self) -> list[tuple[int, ...]]:
        """Return the index of each chunk that holds a label."""
        keys = [key.split("/") for key in list(self._store_dict)]
        return [tuple(map(int, key[1:])) for key in keys if key[0] == "c"]


def blank(shape: Shape, *, sparse: bool) -> Writable:
    """Return zeros to paint on: a NumPy array, or compressed chunks for a large image."""
    if not sparse:
        return np.zeros(shape, np.uint8)
    chunks = (*(1 for _ in shape[:-2]), *(min(size, _CHUNK_SIDE) for size in shape[-2:]))
    array = zarr.create_array(_Store(), shape=shape, chunks=chunks, dtype=np.uint8, fill_value=0)
    return cast(Writable, array)


def in_memory(array: Array) -> bool:
    """Tell whether going through an array reads nothing from a disk."""
    return isinstance(array, np.ndarray) or isinstance(getattr(array, "store", None), _Store)


def read(array: object) -> np.ndarray:
    """Compute an array without napari's dask cache, which only the Qt thread may use."""
    return np.asanyarray(array.compute(callbacks=()) if isinstance(array, da.Array) else array)


def blocks(
    array: Array, progress: ProgressCallback, stage: str
) -> Iterator[tuple[Region, np.ndarray]]:
    """Yield an array piece by piece, leaving out the chunks that are known to be empty."""
    store = getattr(array, "store", None)
    sizes = getattr(array, "chunks", None) or grown([1] * array.ndim, array.shape, _BLOCK_VOXELS)
    sizes = da.core.normalize_chunks(sizes, array.shape)
    edges = [np.cumsum([0, *along]).tolist() for along in sizes]
    indices: Iterable[tuple[int, ...]]
    if isinstance(store, _Store):
        indices = written = store.written()
        count = len(written)
    else:
        indices, count = product(*(range(len(s)) for s in sizes)), math.prod(map(len, sizes))
    for done, index in enumerate(indices):
        progress(Progress(done / count, stage))
        region = tuple(slice(edge[i], edge[i + 1]) for edge, i in zip(edges, index, strict=True))
        yield region, read(array[region])


def written_planes(labels: Writable) -> list[tuple[int, ...]]:
    """Return in order the indices of the planes that hold a label."""
    if isinstance(store := getattr(labels, "store", None), _Store):
        return sorted({index[:-2] for index in store.written()})
    return [tuple(index) for index in np.argwhere(read(labels).any(axis=(-2, -1))).tolist()]
