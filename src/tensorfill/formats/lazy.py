"""Lazy arrays over files, which pickle and whose faults are one-line errors."""

from __future__ import annotations

import errno
import math
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from tensorfill.aliases import Array, Region, Shape
from tensorfill.errors import Cancelled, InputError, InputTypeError
from tensorfill.formats.limits import check_grid
from tensorfill.regions import grown, split, whole

CHUNK_BYTES = 4 << 20
BLOCK_BYTES = 32 << 20  # what a writer holds at a time
_COMPLAINTS = (OSError, EOFError, ValueError, RuntimeError, IndexError, OverflowError)
UNEXPECTED = (
    "tensorfill did not expect this of the file or of the library that reads it. If other programs"
    " open the file, please report it."
)


def one_line(error: BaseException) -> str:
    """Return an exception's text, short and on one line."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split())[:200].rstrip(".") or type(error).__name__


def listed(names: Iterable[object], most: int = 12) -> str:
    """Return the first few names, and the number of the others."""
    texts = list(map(str, names))
    return ", ".join(texts[:most]) + f" and {len(texts) - most} more" * (len(texts) > most)


def blames_the_file(error: BaseException) -> bool:
    """Tell a library's complaint about a file from a slip of ours, or in how we call it."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    if type(error).__module__ != "builtins":
        return not isinstance(error, Warning)
    is_ours = frame.f_globals.get("__name__", "").startswith("tensorfill.")
    return not is_ours and type(error) in _COMPLAINTS


def explain(error: BaseException) -> str:
    """Say why reading failed, for an error that has been caught."""
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and _is_the_systems(error)):
        return f"{one_line(error)}."
    if blames_the_file(error):
        return f"{one_line(error)}. It may be damaged or truncated."
    return f"{type(error).__name__}: {one_line(error)}. {UNEXPECTED}"


def _is_the_systems(error: OSError) -> bool:
    return error.errno in errno.errorcode and error.errno != errno.EINVAL  # as from a wild seek


@contextmanager
def reading(path: object, what: str = "") -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into an InputError."""
    try:
        yield
    except (InputError, InputTypeError, Cancelled):
        raise
    except Exception as error:
        raise InputError(f"Cannot read {path}{what}: {explain(error)}") from error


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
        if not self.held_bytes:
            chunks = self.chunks or even_chunks(self.shape, self.dtype.itemsize)
            check_grid(self.path, self.shape, tuple(chunks), self.dtype.itemsize)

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


def block_of(unit: Sequence[int], shape: Shape, itemsize: int, limit: int) -> Shape:
    """Return the largest multiple of `unit` within `limit` bytes, growing the last axes first."""
    return grown(unit, shape, limit // itemsize)


def chunk_shape(data: da.Array) -> Shape:
    """Return the shape of a dask array's largest chunk."""
    return tuple(map(int, data.chunksize))


def blocks(
    data: da.Array, unit: Sequence[int] | None = None
) -> Iterator[tuple[Region, np.ndarray]]:
    """Compute a dask array a block at a time. Blocks are multiples of `unit`, or of a chunk."""
    block = block_of(unit or chunk_shape(data), data.shape, data.dtype.itemsize, BLOCK_BYTES)
    return ((region, np.asarray(data[region])) for region in split(whole(data.shape), block))
