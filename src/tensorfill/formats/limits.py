"""Check the sizes that a header declares, before anything is looped over, inflated or allocated."""

from __future__ import annotations

import math
import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from dask.utils import format_bytes, parse_bytes

from tensorfill.aliases import Shape
from tensorfill.errors import InputError

_MOST_BYTES = 1 << 50
_MOST_CHUNKS = 10**9
MOST_PLANES = 10**7  # and chunks along one axis, each of which costs a Python object
# Compression and chunks that were never written let a file hold far more than its length.
_FREELY_DECLARED = 4 << 30
_MOST_PER_BYTE = 100_000
_PIECE = 1 << 12  # inflates to about 4 MB at most


def check_size(path: object, needed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    size = Path(str(path)).stat().st_size
    if size < needed:
        raise InputError(f"{path} is truncated: it has {size:,} bytes of the {needed:,} expected.")


def check_declared(path: Path, nbytes: int) -> None:
    """Refuse a compressed or sparse file whose array is out of all proportion to its length."""
    size = path.stat().st_size
    if nbytes > max(_FREELY_DECLARED, _MOST_PER_BYTE * size):
        raise InputError(
            f"{path} has only {size:,} bytes, but declares an array of {format_bytes(nbytes)}: over"
            f" the limit of {_MOST_PER_BYTE:,} times its length. Its header is wrong, or its values"
            " were never written."
        )


def check_grid(path: object, shape: Shape, chunks: Shape, itemsize: int) -> None:
    """Refuse an array that is too large even to list its chunks, or to hold one."""
    counts = [-(-size // max(step, 1)) for size, step in zip(shape, chunks, strict=True)]
    is_huge = math.prod(shape) * itemsize > _MOST_BYTES or math.prod(counts) > _MOST_CHUNKS
    if is_huge or max(counts) > MOST_PLANES:
        raise InputError(
            f"{path} declares an array of shape {shape} in chunks of {chunks}: over the limit of"
            f" {format_bytes(_MOST_BYTES)}, {_MOST_CHUNKS:,} chunks, or {MOST_PLANES:,} along one"
            " axis."
        )
    largest = math.prod(map(min, chunks, shape)) * itemsize
    if largest > (_machine_memory() or math.inf):
        raise InputError(
            f"{path} declares chunks of {format_bytes(largest)}, more than this machine's memory."
        )


def check_fits(path: object, nbytes: int, memory: int | str | None, remedy: str = "") -> None:
    """Refuse to load a file whole if it would not fit the budget, or else the machine."""
    try:
        budget = parse_bytes(memory) if isinstance(memory, str) else memory
    except ValueError as error:
        raise InputError(f"memory={memory!r} is not a size such as '2GB'.") from error
    budget = _machine_memory() if budget is None else budget
    needed = 2 * nbytes  # decoders hold a second copy for a moment
    if budget is not None and needed > budget:
        raise InputError(
            f"{path} can only be loaded whole, which takes {format_bytes(needed)} of memory, over"
            f" the budget of {format_bytes(int(budget))}. Raise --memory, or"
            f" {remedy or 'save the data as zarr or .npy'}."
        )


def check_inflated(
    path: Path, file: BinaryIO, wbits: int, memory: int | str | None, remedy: str
) -> None:
    """Refuse the deflated stream that comes next, if it would not fit once inflated."""
    inflater, size = zlib.decompressobj(wbits), 0
    while not inflater.eof and (piece := file.read(_PIECE)):
        size += len(inflater.decompress(piece))
        check_fits(path, size, memory, remedy)


def _machine_memory() -> int | None:
    with suppress(AttributeError, ValueError):  # Windows has no sysconf
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return None
