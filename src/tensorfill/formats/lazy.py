"""Lazy arrays over files, which pickle and whose faults are one-line errors."""

from __future__ import annotations

import math
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.utils import format_bytes, parse_bytes
from numpy.typing import ArrayLike

from tensorfill.aliases import Array, Region, Shape
from tensorfill.errors import Cancelled, InputError, InputTypeError

CHUNK_BYTES = 4 << 20
BLOCK_BYTES = 32 << 20  # what a writer holds at a time


def one_line(error: BaseException) -> str:
    """Return an exception's text, short and on one line."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split())[:200].rstrip(".") or type(error).__name__


@contextmanager
def reading(path: object, what: str = "") -> Iterator[None]:
    """Turn whatever a library raises on a bad file into an InputError."""
    try:
        yield
    except (InputError, InputTypeError, Cancelled):
        raise
    except (PermissionError, FileNotFoundError, ConnectionError, MemoryError) as error:
        raise InputError(f"Cannot read {path}{what}: {one_line(error)}.") from error
    except Exception as error:
        raise InputError(
            f"Cannot read {path}{what}: {one_line(error)}. It may be damaged or truncated."
        ) from error


def check_size(path: object, needed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    size = Path(str(path)).stat().st_size
    if size < needed:
        raise InputError(f"{path} is truncated: it has {size:,} bytes of the {needed:,} expected.")


def check_fits(path: object, nbytes: int, memory: int | str | None, remedy: str = "") -> None:
    """Refuse to load a file whole if it would not fit the budget, or else the machine."""
    try:
        budget = parse_bytes(memory) if isinstance(memory, str) else memory
    except ValueError as error:
        raise InputError(f"memory={memory!r} is not a size such as '2GB'.") from error
    if budget is None:
        with suppress(AttributeError, ValueError):  # Windows has no sysconf
            budget = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    needed = 2 * nbytes  # decoders hold a second copy for a moment
    if budget is not None and needed > budget:
        raise InputError(
            f"{path} can only be loaded whole, which takes {format_bytes(needed)} of memory, over"
            f" the budget of {format_bytes(int(budget))}. Raise --memory, or"
            f" {remedy or 'save the data as zarr or .npy'}."
        )


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file. `read` pickles, and is only ever given slices with a step of 1."""

    read: Callable[[Region], ArrayLike]
    shape: Shape
    dtype: np.dtype
    path: str
    chunks: Shape | None = None
    held_bytes: int = 0

    def __post_init__(self) -> None:
        if np.dtype(self.dtype).kind not in "biufc":
            raise InputError(f"{self.path} holds {self.dtype}, not an array of numbers.")
        object.__setattr__(self, "shape", tuple(int(size) for size in self.shape))
        object.__setattr__(self, "dtype", np.dtype(self.dtype).newbyteorder("="))
        if not self.shape:
            raise InputError(f"{self.path} holds a single number, not an array.")
        if 0 in self.shape:
            raise InputError(f"{self.path} is empty: its array has the shape {self.shape}.")

    @classmethod
    def loaded(cls, array: np.ndarray, path: object) -> Stored:
        """Wrap an array that is already in memory."""
        return cls(_Copies(array), array.shape, array.dtype, str(path), None, array.nbytes)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        if any(item is Ellipsis for item in index):
            return self[()][index]
        index += (slice(None),) * (self.ndim - len(index))
        picks = [range(size)[item] for item, size in zip(index, self.shape, strict=True)]
        spans = [range(pick, pick + 1) if isinstance(pick, int) else pick for pick in picks]
        within = tuple(0 if isinstance(p, int) else slice(None, None, p.step) for p in picks)
        if not all(spans):
            return np.empty([len(p) for p in picks if isinstance(p, range)], self.dtype)
        region = tuple(slice(min(s[0], s[-1]), max(s[0], s[-1]) + 1) for s in spans)
        with reading(self.path):
            return np.asarray(self.read(region), self.dtype)[within]


@dataclass(frozen=True, eq=False)
class _Copies:
    array: np.ndarray

    def __call__(self, region: Region) -> np.ndarray:
        return self.array[region].copy()


def as_dask(array: Array) -> da.Array:
    """Return a dask array in the machine's byte order, without copying or reading."""
    if isinstance(array, da.Array):
        return array.astype(array.dtype.newbyteorder("="))
    if isinstance(array, np.ndarray):
        array = Stored.loaded(np.ma.getdata(array), "the array")
    elif not isinstance(array, Stored):
        chunks = getattr(array, "chunks", None)
        array = Stored(array.__getitem__, array.shape, array.dtype, "the array", chunks)
    return da.from_array(
        array,
        array.chunks or even_chunks(array.shape, array.dtype.itemsize),
        # A name made from the path would let dask's caches serve a file's former content.
        name=f"read-{uuid.uuid4().hex}",
        fancy=False,
        meta=np.empty((0,) * array.ndim, array.dtype),
    )


def even_chunks(shape: Shape, itemsize: int, limit: int = CHUNK_BYTES) -> Shape:
    """Return a chunk shape of at most `limit` bytes, by halving the longest axis."""
    chunks = list(shape)
    while math.prod(chunks) * itemsize > max(limit, itemsize):
        longest = chunks.index(max(chunks))
        chunks[longest] = -(-chunks[longest] // 2)
    return tuple(chunks)


def grown(unit: Sequence[int], shape: Shape, itemsize: int, limit: int) -> Shape:
    """Return the largest multiple of `unit` within `limit` bytes, growing the last axes first."""
    block = [min(size, whole) for size, whole in zip(unit, shape, strict=True)]
    for axis in reversed(range(len(shape))):
        times = max(1, limit // (math.prod(block) * itemsize))
        block[axis] = min(shape[axis], block[axis] * times)
        if block[axis] < shape[axis]:
            break
    return tuple(block)


def extent(region: Sequence[slice]) -> Shape:
    """Return a region's shape."""
    return tuple(part.stop - part.start for part in region)


def regions(shape: Shape, block: Sequence[int]) -> Iterator[Region]:
    """Cover an array with blocks, in C order."""
    return product(
        *(
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(shape, block, strict=True)
        )
    )


def chunk_shape(data: da.Array) -> Shape:
    """Return the shape of a dask array's largest chunk."""
    return tuple(map(int, data.chunksize))


def blocks(
    data: da.Array, unit: Sequence[int] | None = None
) -> Iterator[tuple[Region, np.ndarray]]:
    """Compute a dask array a block at a time. Blocks are multiples of `unit`, or of a chunk."""
    block = grown(unit or chunk_shape(data), data.shape, data.dtype.itemsize, BLOCK_BYTES)
    return ((region, np.asarray(data[region])) for region in regions(data.shape, block))
